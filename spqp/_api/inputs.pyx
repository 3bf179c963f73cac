"""From the arguments of a call to a Problem and a Start."""

cimport numpy as cnp

from spqp._api.arrays cimport (
    bound_vector, is_finite_and_symmetric, read_matrix, round_empty_rows, symmetric_part, vector
)
from spqp._api.constraints cimport read_bounds, read_rows
from spqp._linalg.blas cimport array_of, data, zeros
from spqp._linalg.matrix cimport Matrix, zero_matrix
from spqp._model.hessian cimport Hessian
from spqp._model.problem cimport Problem, new_problem

import numpy as np
from scipy.optimize import OptimizeResult

from spqp._api.constraints import count_bounds
from spqp._api.hessians import (
    SYMMETRY_TOLERANCE, own_diagonal, read_approximation, read_operator, symmetrize
)
from spqp._api.settings import require_mapping
from spqp._methods.protocol import Start

cnp.import_array()


cpdef tuple read_problem(H, f, constraints, bounds, options, x0=None):
    """Return the checked problem, and the number of rows in each constraint."""
    cdef Hessian hessian
    cdef Py_ssize_t n
    if options is not None and type(options) is not dict:
        require_mapping(options)
    if H is None:
        n = _count_variables(f, constraints, bounds, x0)
        hessian = Hessian.__new__(Hessian, zero_matrix(n, n))
    else:
        hessian = read_hessian(H, "H", True)
    n = hessian.n
    f = zeros(n) if f is None else vector(f, "f", n)
    A, cl, cu, row_counts = read_rows(constraints, n)
    cl, cu = round_empty_rows(A, cl, cu)
    lb, ub = read_bounds(bounds, n)
    approximation = options.get("hess_approx") if options else None
    if approximation is None and hessian.view is None:
        approximation = own_diagonal(H)
    if approximation is not None:
        approximation = read_approximation(approximation, n)
    return new_problem(hessian, f, A, cl, cu, lb, ub, approximation), row_counts


cpdef Hessian read_hessian(H, name="H", bint may_densify=False):
    if is_finite_and_symmetric(H):
        return Hessian.__new__(Hessian, Matrix.__new__(Matrix, H))
    if callable(H):
        return read_operator(H, name)
    cdef Matrix M = read_matrix(H, name, -1, may_densify)
    symmetric = symmetric_part(M) if M.rows == M.columns > 0 else None
    if symmetric is None or symmetric[1] > SYMMETRY_TOLERANCE:
        return Hessian(symmetrize(H, name))
    return Hessian.__new__(Hessian, symmetric[0])


cdef Py_ssize_t _count_variables(f, constraints, bounds, x0) except -1:
    """The number of variables, when there is no H to give it."""
    if f is not None:
        n = vector(f, "f").size
    elif not (n := read_rows(constraints, -1)[0].columns):
        n = count_bounds(bounds) if x0 is None else np.size(getattr(x0, "x", x0))
    if n == 0:
        raise ValueError("the problem has no variables: H is None, and f is None or empty")
    return n


cpdef read_start(x0, Problem problem):
    """An earlier result's multipliers are used if they fit the problem."""
    if not isinstance(x0, OptimizeResult):
        return Start(vector(x0, "x0", problem.n))
    x, v = vector(x0.get("x"), "x0.x", problem.n), x0.get("v")
    if not isinstance(v, list) or sum(map(np.size, v)) != problem.m + problem.n:
        return Start(x)
    multipliers = vector(np.concatenate(v), "x0.v")
    return Start(x, multipliers[: problem.m], multipliers[problem.m :])


def with_vectors(Problem p, tuple row_bounds, f, lb, ub, cl, cu):
    """Return the problem with checked copies of the new vectors. `...` keeps an old one.

    Also return cl and cu before `round_empty_rows`, because a later A may have other empty rows.
    """
    cdef Py_ssize_t n = p.n, m = p.m
    f = p.f if f is ... else zeros(n) if f is None else _copy(vector(f, "f", n))
    lb = p.lb if lb is ... else _copy(bound_vector(lb, "lb", n, -1))
    ub = p.ub if ub is ... else _copy(bound_vector(ub, "ub", n, 1))
    cl = row_bounds[0] if cl is ... else _copy(bound_vector(cl, "constraint_lb", m, -1))
    cu = row_bounds[1] if cu is ... else _copy(bound_vector(cu, "constraint_ub", m, 1))
    lower, upper = round_empty_rows(p.A_view, cl, cu)
    return new_problem(p.H, f, p.A_view, lower, upper, lb, ub, p.hess_approx), (cl, cu)


cdef inline cnp.ndarray _copy(cnp.ndarray array):
    return array_of(cnp.PyArray_DIM(array, 0), data(array))
