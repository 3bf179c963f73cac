"""Convexity, and the second-order test: is there negative curvature along the active constraints?

Both test the scaled H plus a small `margin` on its diagonal, so that rounding errors in a singular
H are not taken for negative curvature.

It is enough for the second-order test that H is semidefinite on the null space of the strongly
active constraints, those with a nonzero multiplier. One factorization usually shows that. If not,
`curvature_search` looks for a direction, with the weakly active constraints taken into account.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs

from spqp._kkt.direct cimport is_definite_with_penalty
from spqp._linalg.blas cimport data, empty, fill, max_abs
from spqp._linalg.matrix cimport Matrix, new_dense
from spqp._model.hessian cimport Hessian
from spqp._model.problem cimport Problem, ScaledProblem
from spqp._model.scaling cimport Scaling
from spqp._verify.residuals cimport Residuals

from spqp._model.convexity import Convexity
from spqp._verify.curvature_search import (
    MAX_FLOPS, exact_search_size, lanczos_refutes_convexity, search
)

cnp.import_array()

# A constraint is active within this share of the size of x, but never beyond this share of the
# distance between its two bounds.
cdef double ACTIVE = 1e-8, ACTIVE_SHARE_OF_RANGE = 1e-3
# Nor beyond MAX_DISTANCE plus the share NOISE, since a distant origin can be what makes x large.
cdef double MAX_DISTANCE = 1e-6, NOISE = 1e-14
cdef double ZERO_MULTIPLIER = 1e-11  # share of the gradient's terms
# A distant origin makes those terms large too, so the share falls as x grows, by up to this factor.
cdef double MAX_TIGHTENING = 100
cdef double GRADIENT_OF_X = 1e-2  # share of the scaled x that those terms are taken to be, at least
# The margin is a share of a variable's own curvature, plus a smaller share of the scaled H.
# Curvature that is as small beside a variable's cost, anywhere within its bounds, is noise too.
cdef double OWN_MARGIN = 1e-9, COMMON_MARGIN = 1e-13, COST_MARGIN = 1e-14
cdef double PENALTY = 1e4  # on scaled rows; a larger one would round off more than the margin
# The penalty is tried only if A'A has at most this many entries. Lanczos is cheaper beyond that.
cdef double PENALTY_ENTRIES = 1e5, PENALTY_ENTRIES_PER_VARIABLE = 50


cpdef cnp.ndarray curvature_margin(Problem p):
    """The diagonal, in the user's units, within which curvature counts as zero."""
    cdef cnp.ndarray margin = empty(p.n)
    cdef const double* scale = data(p.get_scaling().column_scale)
    cdef const double* magnitudes = data(p.H.magnitudes())
    cdef double extent
    cdef int j
    for j in range(p.n):
        extent = max(fabs(data(p.lb)[j]), fabs(data(p.ub)[j]))
        data(margin)[j] = (
            OWN_MARGIN * magnitudes[j]
            + COMMON_MARGIN / (scale[j] * scale[j])
            + COST_MARGIN * fabs(data(p.f)[j]) / (extent if extent else INFINITY)
        )
    return margin


cdef find_convexity(Problem problem):
    """Test H by diagonal dominance, a factorization or Lanczos, whichever is first affordable."""
    cdef Matrix H = problem.H.view
    if H is not None:
        if H.is_diagonally_dominant():
            return Convexity.PROVED
        definite = _is_definite(H, curvature_margin(problem))
        if definite is not None:
            return Convexity.PROVED if definite else Convexity.NONCONVEX
    refuted = lanczos_refutes_convexity(problem, curvature_margin(problem))
    return Convexity.NONCONVEX if refuted else Convexity.NOT_REFUTED


cdef find_negative_curvature(Problem problem, Residuals r, bint exact_only):
    """Return a feasible direction of negative curvature at `r.x`, or None.

    With `exact_only`, a point with too many free variables for an exact search is not tested.
    """
    cdef cnp.npy_intp n = problem.n, m = problem.m, size = n + m
    cdef cnp.ndarray side = empty(size)
    cdef cnp.ndarray weakly_active = cnp.PyArray_EMPTY(1, &size, cnp.NPY_BOOL, 0)
    cdef cnp.ndarray free = cnp.PyArray_EMPTY(1, &n, cnp.NPY_BOOL, 0)
    cdef cnp.ndarray binding = cnp.PyArray_EMPTY(1, &m, cnp.NPY_BOOL, 0)
    cdef Py_ssize_t i, free_count = 0
    _classify(problem, r, data(side), _flags(weakly_active))
    for i in range(n):
        _flags(free)[i] = data(side)[i] == 0 or _flags(weakly_active)[i]
        free_count += _flags(free)[i]
    for i in range(m):
        _flags(binding)[i] = data(side)[n + i] != 0 and not _flags(weakly_active)[n + i]
    if free_count == 0 or (exact_only and free_count > exact_search_size(problem)):
        return None

    margin, definite = curvature_margin(problem), None
    if problem.H.view is not None:
        definite = _is_definite_on_null_space(problem, margin, free, binding)
    if definite:
        return None
    return search(problem, r, margin, side, weakly_active, definite is not None)


cdef _is_definite_on_null_space(Problem problem, cnp.ndarray margin, free, binding):
    """A sufficient test: H on the free variables is definite, with or without a penalty on the
    binding rows. None means that even the first would cost too much to factor."""
    if problem.H.view.select(free, free).is_diagonally_dominant():
        return True
    cdef ScaledProblem scaled = problem.get_scaled()
    cdef Matrix block = scaled.H.view.select(free, free), rows = scaled.A_view.select(binding, free)
    cdef Py_ssize_t j, count = 0
    cdef cnp.ndarray diagonal = empty(block.rows + rows.rows)
    for j in range(problem.n):
        if _flags(free)[j]:
            data(diagonal)[count] = data(margin)[j] * data(scaled.column_scale)[j] ** 2
            count += 1
    fill(rows.rows, -1 / PENALTY, data(diagonal) + count)
    definite = _is_definite(block, diagonal)
    if definite is False and rows.rows and _penalty_is_cheap(rows):
        return bool(is_definite_with_penalty(Hessian(block), rows, diagonal, MAX_FLOPS))
    return definite


cdef bint _penalty_is_cheap(Matrix rows) noexcept:
    cdef double entries = 0
    cdef int i
    for i in range(rows.rows):
        entries += <double> rows.row(i).size ** 2
    entries = min(entries, <double> rows.columns ** 2)
    return entries < PENALTY_ENTRIES + PENALTY_ENTRIES_PER_VARIABLE * rows.columns


cdef _is_definite(Matrix H, cnp.ndarray margin):
    """Whether H + diag(margin) is positive definite, or None if factoring it would cost too much.

    Variables that are coupled to no other are tested apart. In many problems they are the majority.
    """
    cdef cnp.npy_intp j, count = 0, n = H.rows
    cdef cnp.ndarray coupled = cnp.PyArray_EMPTY(1, &n, cnp.NPY_BOOL, 0), kept = empty(n)
    for j in range(n):
        if H.diagonal(j) + data(margin)[j] < 0:
            return False
        _flags(coupled)[j] = H.row(j).size > (H.diagonal(j) != 0)
        data(kept)[count] = data(margin)[j]
        count += _flags(coupled)[j]
    cdef Hessian block = Hessian.__new__(Hessian, H.select(coupled, coupled))
    if count == 0:
        return True
    return is_definite_with_penalty(block, new_dense(0, count), kept[:count], MAX_FLOPS)


cdef void _classify(Problem p, Residuals r, double* side, char* weakly_active) except *:
    """For bounds and then rows: the active side (-1, 0 or 1), and whether it is weakly active."""
    cdef Scaling scaling = p.get_scaling()
    cdef const double* f = data(p.f)
    cdef double value, low, high, unit, multiplier, near, terms, size, of_x, gradient_size = 0
    cdef const double* curvature = data(p.H.magnitudes())
    cdef int i, j, n = p.n
    for j in range(n):
        # A cost that a bound's multiplier cancels adds no rounding error to the other multipliers.
        terms = fabs(data(r.jac)[j] - f[j]) + min(fabs(f[j]), fabs(f[j] + data(r.z)[j]))
        unit = data(scaling.column_scale)[j]
        size = fabs(data(r.x)[j])
        # Without curvature, a large x adds nothing to the gradient's terms.
        of_x = min(size / unit, max(curvature[j] * size * unit, 1 / unit))
        gradient_size = max(gradient_size, terms * unit, GRADIENT_OF_X * of_x)
    cdef double zero = ZERO_MULTIPLIER / min(max(max_abs(n, data(r.x)), 1), MAX_TIGHTENING)
    p.A_view.multiply(data(r.x), side + n)
    for i in range(n + p.m):
        if i < n:
            value, low, high = data(r.x)[i], data(p.lb)[i], data(p.ub)[i]
            unit, multiplier = data(scaling.column_scale)[i], data(r.z)[i]
        else:
            value, low, high = side[i], data(p.cl)[i - n], data(p.cu)[i - n]
            unit, multiplier = 1 / data(scaling.row_scale)[i - n], data(r.y)[i - n]
        size = fabs(value) + scaling.primal_size * unit
        near = min(ACTIVE * size, MAX_DISTANCE + NOISE * size, ACTIVE_SHARE_OF_RANGE * (high - low))
        side[i] = -1 if value - low <= near else high - value <= near
        weakly_active[i] = (
            side[i] != 0 and low < high
            and fabs(multiplier) * unit <= zero * gradient_size
        )


cdef inline char* _flags(mask) noexcept:
    return <char*> cnp.PyArray_DATA(<cnp.ndarray> mask)
