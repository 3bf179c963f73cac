"""Read `constraints` and `bounds` in each of their forms."""

from spqp._api.arrays cimport bound_vector, read_matrix
from spqp._linalg.blas cimport copy, data, empty
from spqp._linalg.matrix cimport Matrix, new_dense, stack_rows

cimport numpy as cnp

from functools import lru_cache

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

cnp.import_array()

_FORMS = "a LinearConstraint or a tuple (A, lb, ub)"


@lru_cache(maxsize=64)
def _names(index):
    """How to name a constraint and its parts in an error. Formatting them each time is slow."""
    name = "constraints" if index is None else f"constraints[{index}]"
    return name, name + ".A", name + ".lb", name + ".ub"


cdef tuple _ONLY_NAMES = _names(None), _FIRST_NAMES = _names(0)


cpdef tuple read_rows(constraints, Py_ssize_t n):
    """Return the stacked A, cl and cu, and the number of rows in each constraint.

    With n < 0, the first constraint sets the number of columns.
    """
    cdef Py_ssize_t index
    if is_single(constraints):
        return _read_constraint(constraints, _ONLY_NAMES, n)
    if constraints is None:
        constraints = ()
    elif not isinstance(constraints, (list, tuple)):
        raise TypeError(
            f"constraints must be {_FORMS}, or a sequence of them, not {type(constraints).__name__}"
        )
    if len(constraints) == 1:
        return _read_constraint(constraints[0], _FIRST_NAMES, n)
    if not constraints:
        return new_dense(0, max(n, 0)), empty(0), empty(0), []
    blocks, lower, upper, counts = [], [], [], []
    for index in range(len(constraints)):
        A, cl, cu, count = _read_constraint(constraints[index], _names(index), n)
        n = (<Matrix> A).columns
        blocks.append(A)
        lower.append(cl)
        upper.append(cu)
        counts += count
    A = stack_rows(blocks)
    return A, _joined(lower, (<Matrix> A).rows), _joined(upper, (<Matrix> A).rows), counts


cdef cnp.ndarray _joined(list parts, Py_ssize_t size):
    cdef cnp.ndarray part, joined = empty(size)
    cdef double* end = data(joined)
    for part in parts:
        copy(cnp.PyArray_DIM(part, 0), data(part), end)
        end += cnp.PyArray_DIM(part, 0)
    return joined


cpdef bint is_single(constraints) except -1:
    """Whether this is one constraint, and not a sequence of them."""
    if not isinstance(constraints, (list, tuple)):
        return _is_constraint(constraints)
    if len(constraints) != 3 or _is_constraint(constraints[1]) or _is_constraint(constraints[2]):
        return False
    return not (isinstance(constraints, list) and {tuple}.issuperset(map(type, constraints)))


cdef bint _is_constraint(item) except -1:
    if isinstance(item, (list, tuple)):  # and not the bounds of three rows, flat or as a column
        return len(item) == 3 and (np.ndim(item[0]) == 2 or np.size(item[0]) > 1)
    return isinstance(item, (LinearConstraint, NonlinearConstraint, dict))


cdef tuple _read_constraint(constraint, tuple names, Py_ssize_t n):
    if isinstance(constraint, LinearConstraint):
        A, cl, cu = constraint.A, constraint.lb, constraint.ub
    elif isinstance(constraint, (list, tuple)) and len(constraint) == 3:
        A, cl, cu = constraint
    elif isinstance(constraint, (NonlinearConstraint, dict)):
        raise TypeError(f"{names[0]} may be nonlinear, as it is given by a function; pass {_FORMS}")
    else:
        raise TypeError(f"{names[0]} must be {_FORMS}, not {type(constraint).__name__}")
    cdef Matrix M = read_matrix(A, names[1], n)
    cl, cu = bound_vector(cl, names[2], M.rows, -1), bound_vector(cu, names[3], M.rows, 1)
    return M, cl, cu, [M.rows]


cpdef tuple read_bounds(bounds, Py_ssize_t n):
    if bounds is None:
        lb = ub = None
    elif isinstance(bounds, Bounds):
        lb, ub = bounds.lb, bounds.ub
    else:
        lb, ub = _split_bounds(bounds, n)
    return bound_vector(lb, "bounds.lb", n, -1), bound_vector(ub, "bounds.ub", n, 1)


def count_bounds(bounds):
    """The number of variables that the bounds imply, when nothing else gives it."""
    if bounds is None:
        return 0
    if isinstance(bounds, Bounds):
        return np.size(bounds.lb)
    if isinstance(bounds, tuple) and len(bounds) == 2 and not isinstance(bounds[0], tuple):
        return max(map(np.size, bounds))
    try:
        return len(bounds)
    except TypeError:
        raise TypeError(
            f"bounds must be a Bounds, (min, max) pairs or (lb, ub), not {type(bounds).__name__}"
        ) from None


def _split_bounds(bounds, n):
    if not isinstance(bounds, (list, tuple)):
        table = np.asanyarray(bounds) if hasattr(bounds, "__array__") else None
        if table is not None and table.shape in ((n, 2), (1, 2), (2,)):
            return table[..., 0], table[..., 1]
        if table is not None and table.shape == (2, n):
            return table[0], table[1]
        if table is not None or isinstance(bounds, (str, dict)) or not np.iterable(bounds):
            kind = type(bounds).__name__ if table is None else f"an array of shape {table.shape}"
            error = TypeError if table is None else ValueError
            raise error(f"bounds must be a Bounds, {n} (min, max) pairs or (lb, ub), not {kind}")
        bounds = list(bounds)
    if len(bounds) == 0:
        return None, None
    if len(bounds) == 2 and is_lb_and_ub(bounds, n):
        return bounds[0], bounds[1]
    if len(bounds) not in (1, n):
        raise ValueError(f"bounds must have {n} (min, max) pairs, not {len(bounds)}")
    for index, pair in enumerate(bounds):
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise ValueError(f"bounds[{index}] must be a (min, max) pair, not {pair!r}")
    low, high = zip(*bounds, strict=True)
    return low, high


def is_lb_and_ub(bounds, n):
    """Whether two items are (lb, ub), and not the pairs of two variables."""
    if any(isinstance(item, tuple) for item in bounds):
        return False
    if n != 2 or any(np.shape(item) != (2,) for item in bounds):
        return True
    if isinstance(bounds, tuple) and all(isinstance(item, list) for item in bounds):
        raise ValueError(
            "bounds is ambiguous: with two variables, a tuple of two lists could be (lb, ub) or "
            "two (min, max) pairs. Pass scipy.optimize.Bounds(lb, ub)."
        )
    return isinstance(bounds, tuple)
