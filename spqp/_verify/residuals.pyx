"""The first-order test: the KKT residuals of a point, from the user's own data.

With r = H x + f + A'y + z, a point passes the relative test when

    violation of row i  <=  tol * ((|A||x|)_i + floor_i) + rounding_i
    |r_j|               <=  tol * (|Hx|_j + |f_j| + (|A|'|y|)_j + |z_j| + floor_j) + rounding_j
    gap                 <=  tol * (max(|x'Hx|, |f'x|) + floor) + rounding

where gap = |x'r + complementarity|, and complementarity is the sum of each multiplier times the
distance to its bound. Its positive terms must also pass by themselves. These are the KKT conditions
(1) to (3) of [CQP].

A floor gives a scale to a row or variable whose own terms vanish. It is computed in the scaled
problem, so it follows the user's units. It is a small share of the largest terms in the problem.
It is capped by a multiple of the smallest cost or bound (or by a variable's own |H||x|, if that is
larger), so that one large entry cannot loosen the test for the rest. A variable that is exactly on
a bound passes no rounding error on to the others, and does not count among the largest terms. The
allowance for rounding in H x is capped too, so that a huge x cannot hide a nonzero gradient.

Floors and rounding are computed only where a residual exceeds its own terms, which seldom happens
for an exact answer to a small problem. So a ratio below 1 may overstate the true one.
"""

cimport cython
cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from spqp._linalg.blas cimport copy, data, empty, fill, max_abs
from spqp._linalg.matrix cimport Row
from spqp._linalg.simd cimport axpy
from spqp._model.problem cimport Problem
from spqp._model.scaling cimport Scaling

from spqp._model.options import DEFAULT_TOL

cnp.import_array()

cdef double _DEFAULT_TOL = DEFAULT_TOL
cdef double FLOOR = 1e-3  # share of the largest terms
cdef double FLOOR_CAP = 100  # times the smallest cost or bound
cdef double GAP_FLOOR = 100  # times the product of the primal and the dual floor
cdef double NOISE = 1e-14  # share of the largest terms that their rounding errors can reach
cdef double ROUNDINGS = 8  # units in the last place of a product's terms
cdef double ROUNDING_CAP = 20  # times tol, times the problem's largest terms
# Bounds that are meant to be zero can conflict through rounding. Up to this absolute size, such a
# conflict is not reported as infeasibility.
DATA_NOISE = 1e-9
cdef double _DATA_NOISE = DATA_NOISE
# A violation up to this share of its bound hides no infeasibility. The share is smaller where x is
# more than FAR times the size that the data gives it, since it is then x that lets the row pass.
cdef double SLIGHT_VIOLATION = 1e-5, SLIGHT_VIOLATION_IF_FAR = 1e-8, FAR = 1e3
cdef int RELEASE_GIL_FROM = 300  # variables; with fewer, a product is too short to be worth it


cdef Residuals kkt_residuals(
    Problem problem, double tol, double atol, const double* x, const double* y, const double* z,
    const double* Hx,
):
    """Test a point, after moving it into its bounds. A `tol` of zero turns the relative test off.

    A multiplier of an infinite bound is dropped. If `z` is NULL, each bound that x is on gets the
    multiplier that best cancels the gradient.
    """
    cdef Residuals r = Residuals.__new__(Residuals)
    cdef Py_ssize_t n = problem.n, m = problem.m
    r.problem, r.tol, r.atol = problem, tol, atol
    r.x, r.y, r.z, r.jac = empty(n), empty(m), empty(n), empty(n)
    _clip(n, x, data(problem.lb), data(problem.ub), data(r.x))
    if y == NULL:
        fill(m, 0, data(r.y))
    else:
        _keep_admissible(m, y, data(problem.cl), data(problem.cu), data(r.y))
    r.Ax = <double*> PyMem_Malloc((m + 3 * n) * sizeof(double))
    if r.Ax == NULL:
        raise MemoryError
    try:
        r.Hx, r.dual, r.multiplier_terms = r.Ax + m, r.Ax + m + n, r.Ax + m + 2 * n
        r.evaluate(z, Hx)
        r.test_rows()
        r.test_variables()
        r.test_gap()
        r.ratio = max(r.primal_ratio, r.dual_ratio, r.gap_ratio)
        if not isfinite(r.fun + r.gap):
            r.ratio = r.optimality = INFINITY
        r.converged = r.ratio <= 1
        r.allowed_roundings = ROUNDINGS * max(1, tol / _DEFAULT_TOL)
        r.settled = r.converged and (tol == 0 or r.holds_to_rounding())
    finally:
        PyMem_Free(r.Ax)
    return r


cpdef bint is_far(Problem problem, cnp.ndarray x) except -1:
    """Whether a method has gone so far beyond the data's own sizes that x is no use as a start."""
    cdef Scaling scaling = problem.get_scaling()
    cdef int j
    for j in range(problem.n):
        if not fabs(data(x)[j]) <= FAR * scaling.primal_size * data(scaling.column_scale)[j]:
            return True
    return False


cdef bint may_hide_infeasibility(Problem p, Residuals r) except -1:
    """Whether a violation is large beside its row's bound, however small it is beside a huge x."""
    if not r.violation_exceeds_rounding:
        return False
    cdef Scaling scaling = p.get_scaling()
    cdef const double* row_scale = data(scaling.row_scale)
    cdef double bound, violation, noise = 0, size = scaling.primal_size
    cdef double slight = SLIGHT_VIOLATION_IF_FAR if is_far(p, r.x) else SLIGHT_VIOLATION
    cdef cnp.ndarray values = empty(p.m)
    cdef int i, j
    for j in range(p.n):
        noise = max(noise, 100 * NOISE * fabs(data(r.x)[j]) / data(scaling.column_scale)[j])
    for i in range(p.m):
        size = _least_above(_DATA_NOISE * row_scale[i], size, data(p.cl)[i] * row_scale[i])
        size = _least_above(_DATA_NOISE * row_scale[i], size, data(p.cu)[i] * row_scale[i])
    p.A_view.multiply(data(r.x), data(values))
    for i in range(p.m):
        bound = min(max(data(values)[i], data(p.cl)[i]), data(p.cu)[i])
        violation = fabs(data(values)[i] - bound)
        if violation <= _DATA_NOISE and violation * row_scale[i] <= max(
            noise, SLIGHT_VIOLATION * scaling.primal_size
        ):
            continue
        if violation > slight * max(fabs(bound), size / row_scale[i]):
            return True
    return False


cdef void _clip(
    int n, const double* x, const double* low, const double* high, double* out
) noexcept nogil:
    cdef int j
    for j in range(n):
        out[j] = min(max(x[j], low[j]), high[j])


cdef void _keep_admissible(
    int n, const double* multipliers, const double* low, const double* high, double* out
) noexcept nogil:
    cdef int j
    for j in range(n):
        out[j] = min(max(multipliers[j], 0 if low[j] == -INFINITY else -INFINITY),
                     0 if high[j] == INFINITY else INFINITY)


cdef void _bound_multipliers(
    int n, const double* gradient, const double* x, const double* low, const double* high, double* z
) noexcept nogil:
    cdef int j
    for j in range(n):
        z[j] = min(max(0 - gradient[j], -INFINITY if x[j] == low[j] else 0),
                   INFINITY if x[j] == high[j] else 0)


cdef inline double _complementarity(
    double multiplier, double value, double low, double high
) noexcept nogil:
    return multiplier * ((high if multiplier > 0 else low) - value)


@cython.final
@cython.freelist(4)
cdef class Residuals:
    """A point with its residuals. A ratio is a residual divided by its tolerance."""

    cdef evaluate(self, const double* given_z, const double* given_Hx):
        cdef Problem p = self.problem
        cdef const double* x = data(self.x)
        if given_Hx != NULL:
            copy(p.n, given_Hx, self.Hx)
        elif p.n < RELEASE_GIL_FROM:
            p.H.multiply(x, self.Hx)
        else:
            with nogil:
                p.H.multiply(x, self.Hx)
        cdef const double* y = data(self.y)
        cdef const double* Hx = self.Hx
        cdef const double* f = data(p.f)
        cdef double* jac = data(self.jac)
        cdef double* z = data(self.z)
        cdef double* dual = self.dual
        cdef double quadratic = 0, linear = 0
        cdef int i, j, n = p.n
        p.A_view.multiply(x, self.Ax)
        fill(2 * n, 0, dual)
        for i in range(p.m):
            if y[i] != 0:
                self.add_row(p.A_view.row(i), y[i])
        for j in range(n):
            quadratic += x[j] * Hx[j]
            linear += x[j] * f[j]
            jac[j] = Hx[j] + f[j]
            dual[j] += jac[j]
        if given_z == NULL:
            _bound_multipliers(n, dual, x, data(p.lb), data(p.ub), z)
        else:
            _keep_admissible(n, given_z, data(p.lb), data(p.ub), z)
        for j in range(n):
            dual[j] += z[j]
        self.fun = 0.5 * quadratic + linear
        self.objective_terms = max(fabs(quadratic), fabs(linear))

    cdef void add_row(self, Row row, double multiplier) noexcept nogil:
        cdef int k
        if row.columns == NULL:
            axpy(row.size, multiplier, row.values, self.dual)
            for k in range(row.size):
                self.multiplier_terms[k] += fabs(multiplier * row.values[k])
            return
        for k in range(row.size):
            self.dual[row.columns[k]] += multiplier * row.values[k]
            self.multiplier_terms[row.columns[k]] += fabs(multiplier * row.values[k])

    cdef test_rows(self):
        cdef Problem p = self.problem
        cdef const double* Ax = self.Ax
        cdef const double* cl = data(p.cl)
        cdef const double* cu = data(p.cu)
        cdef double violation, terms
        cdef Py_ssize_t i
        for i in range(p.m):
            if cl[i] <= Ax[i] <= cu[i]:
                continue
            violation = fabs(Ax[i] - min(max(Ax[i], cl[i]), cu[i]))
            self.violation = max(self.violation, violation)
            terms = fabs(Ax[i])
            if violation > min(self.tol, SLIGHT_VIOLATION_IF_FAR) * terms:
                terms = p.A_view.row_terms(i, data(self.x))
                self.violation_exceeds_rounding |= violation > min(NOISE * terms, _DATA_NOISE)
            if self.tol == 0:
                continue
            if violation > self.tol * terms:
                self.find_floors()
                terms += (self.primal_floor + self.primal_noise / self.tol) / self.row_scale[i]
            self.primal_ratio = max(self.primal_ratio, violation / (self.tol * terms))
        self.primal_ratio = max(self.primal_ratio, self.violation / self.atol)

    cdef test_variables(self):
        cdef Problem p = self.problem
        cdef const double* f = data(p.f)
        cdef const double* Hx = self.Hx
        cdef const double* z = data(self.z)
        cdef double residual, terms, allowed, all_terms, unit, floor, largest = 0, ratio = 0
        cdef int j
        for j in range(p.n):
            residual = fabs(self.dual[j])
            largest = max(largest, residual)
            terms = fabs(Hx[j]) + fabs(f[j]) + self.multiplier_terms[j] + fabs(z[j])
            allowed = self.tol * terms
            if residual <= ratio * allowed or self.tol == 0:
                continue
            if residual > allowed:
                self.find_floors()
                all_terms, unit = self.hessian_terms(j), 1 / self.column_scale[j]
                floor = min(all_terms, FLOOR * self.gradient_size * unit)
                floor = max(self.dual_floor * unit, floor)
                allowed += self.tol * floor + self.capped_rounding(all_terms, self.dual_size * unit)
            ratio = max(ratio, residual / allowed)
        self.optimality, self.dual_ratio = largest, max(ratio, largest / self.atol)

    cdef test_gap(self):
        cdef Problem p = self.problem
        cdef const double* x = data(self.x)
        cdef const double* y = data(self.y)
        cdef const double* z = data(self.z)
        cdef const double* dual = self.dual
        cdef double total = 0, slack = 0, all_terms = 0, term, worst, allowed, size
        cdef int i, j
        for i in range(p.m):
            if y[i] == 0:
                continue
            term = _complementarity(y[i], self.Ax[i], data(p.cl)[i], data(p.cu)[i])
            total += term
            if term > 0 and data(p.cl)[i] < data(p.cu)[i]:
                slack += term
        cdef const double* lb = data(p.lb)
        cdef const double* ub = data(p.ub)
        for j in range(p.n):
            total += x[j] * dual[j]
            if z[j] != 0 and x[j] != (ub[j] if z[j] > 0 else lb[j]):
                term = _complementarity(z[j], x[j], lb[j], ub[j])
                total += term
                slack += term
        self.gap, self.signed_gap = fabs(total), total
        self.gap_ratio = self.gap / self.atol
        worst = max(self.gap, slack)  # the terms of the gap must not be small by cancelling
        if worst == 0 or self.tol == 0:
            return
        allowed = self.tol * self.objective_terms
        if worst > allowed:
            self.find_floors()
            for j in range(p.n):
                if x[j] != 0:
                    all_terms += fabs(x[j]) * (
                        self.hessian_terms(j) + self.multiplier_terms[j] + fabs(data(p.f)[j])
                    )
            size = self.primal_floor * self.dual_floor
            allowed += self.tol * GAP_FLOOR * size
            allowed += self.capped_rounding(all_terms, max(self.objective_terms, size / FLOOR**2))
        self.gap_ratio = max(self.gap_ratio, worst / allowed)

    cdef bint holds_to_rounding(self) except -1:
        """The accuracy check without its floors, which is all that most exact answers need."""
        cdef Problem p = self.problem
        cdef const double* x = data(self.x)
        cdef const double* y = data(self.y)
        cdef const double* z = data(self.z)
        cdef const double* f = data(p.f)
        cdef const double* low = data(p.cl)
        cdef const double* high = data(p.cu)
        cdef double error, value, allowed = self.allowed_roundings * DBL_EPSILON
        cdef bint active_rows_hold = True
        cdef Row row
        cdef int i, j
        for i in range(p.m):
            value = self.Ax[i]
            if y[i] == 0 and low[i] <= value <= high[i]:
                continue
            error = max(low[i] - value, value - high[i])
            if y[i] != 0:
                error = fabs(value - (high[i] if y[i] > 0 else low[i]))
            if error <= allowed * fabs(value) or error <= allowed * p.A_view.row_terms(i, x):
                continue
            row = p.A_view.row(i)
            if y[i] == 0 and max_abs(row.size, row.values) > 0:
                return False
            active_rows_hold &= y[i] == 0
        self.inactive_rows_hold = True
        if not active_rows_hold:
            return False
        low, high = data(p.lb), data(p.ub)
        for j in range(p.n):
            if z[j] != 0 and x[j] != (high[j] if z[j] > 0 else low[j]):
                return False
            if self.dual[j] == 0 and self.multiplier_terms[j] == 0:
                continue
            if self.is_rounding_error(j, fabs(f[j]) + fabs(self.Hx[j])):
                continue
            if p.H.view is None:
                return False
            if not self.is_rounding_error(j, fabs(f[j]) + p.H.view.row_terms(j, x)):
                return False
        return True

    cdef inline bint is_rounding_error(self, int j, double terms) except -1:
        """Whether entry j of the dual residual is one, given the terms of H x + f."""
        cdef double from_rows = self.multiplier_terms[j]
        if not fabs(self.dual[j]) <= self.allowed_roundings * DBL_EPSILON * (terms + from_rows):
            return False
        terms += fabs(data(self.z)[j])
        return from_rows <= terms or from_rows <= max_multiplier_terms(
            terms, data(self.problem.H.magnitudes())[j], min(1, fabs(data(self.x)[j]))
        )

    cdef double capped_rounding(self, double all_terms, double size) noexcept:
        return min(self.rounding * all_terms, ROUNDING_CAP * self.tol * size)

    cdef double hessian_terms(self, int j) except? -1:
        """(|H||x|)_j, which for an operator is estimated."""
        if self.problem.H.view is None:
            return sqrt(data(self.problem.H.magnitudes())[j]) * self.operator_terms
        return self.problem.H.view.row_terms(j, data(self.x))

    cdef int find_floors(self) except -1:
        if self.column_scale != NULL:
            return 0
        cdef Problem p = self.problem
        cdef const double* magnitudes = data(p.H.magnitudes())
        cdef int j
        cdef Scaling scaling = p.get_scaling()
        self.column_scale, self.row_scale = data(scaling.column_scale), data(scaling.row_scale)
        self.primal_size, self.dual_size = scaling.primal_size, scaling.dual_size
        self.rounding = min(ROUNDINGS * <double> p.H.precision, self.tol)
        self.find_primal_floor()
        self.find_dual_floor()
        if p.H.view is None:
            for j in range(p.n):
                self.operator_terms = max(
                    self.operator_terms, 2 * sqrt(magnitudes[j]) * fabs(data(self.x)[j])
                )
        return 0

    cdef void find_primal_floor(self) noexcept:
        cdef const double* x = data(self.x)
        cdef const double* lb = data(self.problem.lb)
        cdef const double* ub = data(self.problem.ub)
        cdef double noise = 0, least = INFINITY
        cdef int i, j
        for j in range(self.problem.n):
            noise = max(noise, min(fabs(x[j]), x[j] - lb[j], ub[j] - x[j]) / self.column_scale[j])
        noise *= NOISE
        for i in range(self.problem.m):
            least = _least_above(noise, least, data(self.problem.cl)[i] * self.row_scale[i])
            least = _least_above(noise, least, data(self.problem.cu)[i] * self.row_scale[i])
        for j in range(self.problem.n):
            least = _least_above(noise, least, lb[j] / self.column_scale[j])
            least = _least_above(noise, least, ub[j] / self.column_scale[j])
        self.primal_floor = min(FLOOR * self.primal_size, FLOOR_CAP * least)
        self.primal_noise = noise

    cdef void find_dual_floor(self) noexcept:
        cdef const double* f = data(self.problem.f)
        cdef const double* z = data(self.z)
        cdef double size = 0, least = INFINITY, terms
        cdef int j
        for j in range(self.problem.n):
            terms = max(fabs(f[j]), fabs(self.Hx[j])) * self.column_scale[j]
            self.dual_size = max(self.dual_size, terms)
            if fabs(z[j]) * self.column_scale[j] > 0.5 * terms:
                terms = min(terms, fabs(f[j] + self.Hx[j] + z[j]) * self.column_scale[j])
            size = max(size, terms)
        for j in range(self.problem.n):
            least = _least_above(NOISE * size, least, f[j] * self.column_scale[j])
        self.gradient_size = size
        self.dual_floor = min(FLOOR * self.dual_size, FLOOR_CAP * least) + NOISE * size / self.tol


cdef inline double _least_above(double noise, double least, double value) noexcept nogil:
    return fabs(value) if noise < fabs(value) < least else least
