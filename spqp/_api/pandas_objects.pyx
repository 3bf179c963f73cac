"""Recognize pandas objects without importing pandas, and at no cost to NumPy input."""

cimport numpy as cnp

import sys

cnp.import_array()

cdef dict _MODULES = sys.modules


cdef inline bint _is_plain(value) noexcept:
    if value is None or value is ... or cnp.PyArray_CheckExact(value):
        return True
    return isinstance(value, (float, int))


cpdef bint is_labelled(value) except -1:
    """Whether this is a Series or a DataFrame. There is none unless the user imported pandas."""
    if _is_plain(value):
        return False
    pandas = _MODULES.get("pandas")
    if pandas is None:
        return False
    # While another thread is importing pandas, the module may not have these names yet.
    return isinstance(value, (getattr(pandas, "Series", ()), getattr(pandas, "DataFrame", ())))


cpdef bint holds_labels(value, int depth=4) except -1:
    """Whether there is a pandas object in the value, also inside lists, tuples and dicts.

    The default depth reaches a row of a constraint in a list, in a tuple of arguments.
    """
    if "pandas" not in _MODULES:
        return False
    if isinstance(value, dict):
        value = list(value.values())
    elif not isinstance(value, (list, tuple)):
        return is_labelled(value)
    for item in value if depth else ():
        if not _is_plain(item) and holds_labels(item, depth - 1):
            return True
    return False
