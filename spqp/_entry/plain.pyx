"""Read the commonest form of call in about a microsecond.

It is the same checks as for any other form, without the Python that tells the forms apart.
"""

cimport numpy as cnp

from spqp._entry.arrays cimport limits, matrix, settle_zero_rows, symmetric_part, vector
from spqp._linalg.blas cimport empty, is_plain
from spqp._problem.hessian cimport Hessian
from spqp._problem.problem cimport Problem

from scipy.optimize import Bounds, LinearConstraint

from spqp._entry.hessians import ROUNDING

cnp.import_array()


def read_plain(H, f, constraints, bounds):
    """The problem and its row counts, or None unless H is a symmetric float64 array, `bounds` is a
    Bounds or None, and there is at most one LinearConstraint."""
    if not is_plain(H) or cnp.PyArray_NDIM(H) != 2 or f is None:
        return None
    cdef cnp.npy_intp[2] shape = [0, cnp.PyArray_DIM(H, 0)]
    cdef Py_ssize_t n = shape[1]
    if n == 0 or cnp.PyArray_DIM(H, 1) != n or not (bounds is None or type(bounds) is Bounds):
        return None
    names = "constraints.A", "constraints.lb", "constraints.ub"
    if type(constraints) is list or type(constraints) is tuple:
        if len(constraints) > 1 or (constraints and constraints[0] is None):
            return None
        names = "constraints[0].A", "constraints[0].lb", "constraints[0].ub"
        constraints = constraints[0] if constraints else None
    if not (constraints is None or type(constraints) is LinearConstraint):
        return None

    H, asymmetry = symmetric_part(matrix(H, "H", n))
    if asymmetry > ROUNDING:
        return None
    f = vector(f, "f", n)
    if constraints is None:
        A, row_counts = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0), []
        cl = cu = empty(0)
    else:
        A = matrix(constraints.A, names[0], n)
        m = cnp.PyArray_DIM(A, 0) if is_plain(A) else A.shape[0]
        cl, cu = limits(constraints.lb, names[1], m, -1), limits(constraints.ub, names[2], m, 1)
        (cl, cu), row_counts = settle_zero_rows(A, cl, cu), [m]
    lb = limits(None if bounds is None else bounds.lb, "bounds.lb", n, -1)
    ub = limits(None if bounds is None else bounds.ub, "bounds.ub", n, 1)
    return Problem.__new__(Problem, Hessian.__new__(Hessian, H), f, A, cl, cu, lb, ub), row_counts
