"""A working subset W of the variables. The others, N, keep their values.

The subproblem has H_WW, the cost f_W + H_WN x_N, and the columns A_W with limits less A_N x_N. A
variable is priced by its reduced gradient d = H x + f + A'y. Its score is the decrease in the
Lagrangian if it alone moved, which does not depend on its units. A round reads only the rows of H
that are in W, so H as a whole is never factored.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from spqp._driver.sifting.subset cimport Subset
from spqp._driver.status cimport Status
from spqp._linalg.blas cimport array_of, copy, data, empty, max_abs, vector, zeros
from spqp._linalg.matrix cimport Matrix, Row, add_row, column, row_times
from spqp._methods.protocol cimport Outcome
from spqp._model.hessian cimport Hessian
from spqp._model.problem cimport Problem, new_problem
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier

from spqp._driver.selection import ACTIVE_SET
from spqp._verify.certificates import Ray

cnp.import_array()

include "parameters.pxi"


cdef Subset variable_subset(Verifier verifier, start):
    """None if the problem, or its start, shows that a subset of the variables is of no use."""
    cdef Problem p = verifier.problem
    if p.n < max(min_variables, min_variables_per_row * p.m):
        return None
    if not (_is_costly_as_a_whole(p) and _are_mostly_bounded(p)):
        return None
    cdef VariableSubset subset = VariableSubset.__new__(VariableSubset, p, start)
    if subset.curvature.min() < 0:
        return None
    if subset.size <= max_free_share * p.n:
        return subset
    # A solution's free variables are a good forecast. Those of a mere guess say nothing, but on a
    # nonconvex problem the guess decides which minimizer is wanted.
    if start is not None and start.z is None and verifier.is_convex():
        return VariableSubset.__new__(VariableSubset, p, None)
    return None


cdef bint _is_costly_as_a_whole(Problem p) except -1:
    """Whether H is dense, and either large or ill-conditioned, judged by a few of its rows.

    With H scaled to a unit diagonal, the mean sum of squares in a row is the mean square of the
    eigenvalues. If that is near 1, few variables can stand in for others, so many end free.
    """
    cdef Matrix H = p.H.view
    cdef double squares = 0, nonzero = 0
    cdef Row row
    cdef int sample, i, k
    for sample in range(sampled_rows):
        row = H.row(_sampled(sample, p.n))
        for k in range(row.size):
            nonzero += row.values[k] != 0
    if nonzero < min_density * sampled_rows * p.n:
        return False
    if p.m and p.n >= any_spread_from:
        return True
    cdef const double* diagonal = data(p.H.magnitudes())
    for sample in range(sampled_rows):
        i = _sampled(sample, p.n)
        row = H.row(i)
        for k in range(row.size):
            if row.values[k] != 0:
                squares += row.values[k] / diagonal[i] * row.values[k] / diagonal[column(row, k)]
    return squares >= min_eigenvalue_spread * sampled_rows


cdef inline int _sampled(Py_ssize_t sample, int n) noexcept:
    return (2 * sample + 1) * n // (2 * sampled_rows)


cdef bint _are_mostly_bounded(Problem p) noexcept:
    cdef int j, free = 0
    for j in range(p.n):
        free += data(p.lb)[j] == -INFINITY and data(p.ub)[j] == INFINITY
    return free <= max_free_share * p.n


cdef cnp.ndarray _first_point(Problem p, start):
    """The start or else zero, within the bounds. A variable follows a bound that has moved."""
    cdef cnp.ndarray x = zeros(p.n) if start is None else array_of(p.n, data(vector(start.x, p.n)))
    cdef cnp.ndarray z = zeros(p.n) if start is None or start.z is None else vector(start.z, p.n)
    cdef double bound
    cdef int j
    for j in range(p.n):
        bound = data(p.ub if data(z)[j] > 0 else p.lb)[j]
        if data(z)[j] != 0 and fabs(bound) < INFINITY:
            data(x)[j] = bound
        data(x)[j] = min(max(data(x)[j], data(p.lb)[j]), data(p.ub)[j])
    return x


@cython.final
cdef class VariableSubset(Subset):
    cdef cnp.ndarray gradient, curvature
    cdef int free_before, entered, warnings

    def __cinit__(self, Problem p, start):
        self.allocate(p, p.n)
        self.method, self.curvature = ACTIVE_SET, p.H.view.diagonal_entries()
        self.x, self.gradient = zeros(p.n), array_of(p.n, data(p.f))
        cdef cnp.ndarray first = _first_point(p, start)
        cdef double low, high
        cdef int j
        for j in range(p.n):
            low, high = data(p.lb)[j], data(p.ub)[j]
            self.members[j] = (
                -low == high == INFINITY or (start is not None and low < data(first)[j] < high)
            )
            self.size += self.members[j]
        for j in range(p.n if self.size <= max_free_share * p.n else 0):
            self.move(j, data(first)[j])
        if start is not None and start.y is not None:
            copy(p.m, data(vector(start.y, p.m)), data(self.y))

    cdef inline void move(self, int j, double value) noexcept:
        if value != data(self.x)[j]:
            add_row(self.problem.H.view.row(j), value - data(self.x)[j], data(self.gradient))
            data(self.x)[j] = value

    cdef Problem subproblem(self):
        """Its cost is computed anew, since `gradient` has the rounding errors of every round."""
        cdef Problem p = self.problem
        cdef cnp.ndarray held = array_of(p.n, data(self.x)), shift = empty(p.m)
        cdef cnp.ndarray f = empty(self.size), lb = empty(self.size), ub = empty(self.size)
        cdef int j, k = 0
        for j in range(p.n):
            data(held)[j] *= not self.members[j]
        cdef bint holds_only_zeros = max_abs(p.n, data(held)) == 0
        for j in range(p.n):
            if self.members[j]:
                data(f)[k], data(lb)[k], data(ub)[k] = data(p.f)[j], data(p.lb)[j], data(p.ub)[j]
                if not holds_only_zeros:
                    data(f)[k] += row_times(p.H.view.row(j), data(held))
                k += 1
        p.A_view.multiply(data(held), data(shift))
        self.work += (self.size / <double> p.n) ** 3
        return new_problem(
            Hessian.__new__(Hessian, p.H.view.select(self.member_mask, self.member_mask)), f,
            p.A_view.select(None, self.member_mask), p.cl - shift, p.cu - shift, lb, ub, None,
        )

    cdef double accept_solution(self, Residuals r) except? -1:
        cdef const double* f = data(self.problem.f)
        cdef double objective = 0
        cdef int j, k = 0
        for j in range(self.problem.n):
            if self.members[j]:
                self.move(j, data(r.x)[k])
                k += 1
        for j in range(self.problem.n):
            objective += 0.5 * data(self.x)[j] * (data(self.gradient)[j] + f[j])
        self.y = r.y
        return objective

    cdef accept_certificate(self, Status status):
        cdef Problem p = self.problem
        if status.reason == "unbounded":
            x, ray = self.x.copy(), zeros(p.n)
            x[self.member_mask], ray[self.member_mask] = status.point.x, status.certificate
            return Outcome.unbounded(Ray(x, ray))
        farkas = vector(status.certificate[0], p.m)
        return None if self.price_by_rows(farkas) else Outcome.infeasible(self.x, farkas)

    cdef int price_by_rows(self, cnp.ndarray farkas) except -1:
        """Find the variables that can lower farkas' A x, and return their number."""
        cdef Problem p = self.problem
        cdef cnp.ndarray image = zeros(p.n)
        p.A_view.add_transposed(data(farkas), data(image))
        cdef double slope, noise = certificate_noise * max_abs(p.n, data(image))
        cdef int j
        self.candidates, self.worst_violation = 0, INFINITY
        for j in range(p.n):
            slope = data(image)[j]
            data(self.scores)[j] = 0
            if not self.members[j] and fabs(slope) > noise and self.room(j, slope) > 0:
                data(self.scores)[j] = fabs(slope) / (sqrt(data(self.curvature)[j]) or 1)
                self.candidates += data(self.scores)[j] > 0
        return self.candidates

    cdef inline double room(self, int j, double slope) noexcept:
        """How far variable j can move downhill."""
        return fabs(data(self.problem.lb if slope > 0 else self.problem.ub)[j] - data(self.x)[j])

    cdef int price(self, Residuals whole) except -1:
        cdef Problem p = self.problem
        cdef cnp.ndarray row_part = zeros(p.n)
        if whole is not None:
            copy(p.n, data(whole.jac), data(self.gradient))
        p.A_view.add_transposed(data(self.y), data(row_part))
        cdef const double* gradient = data(self.gradient)
        cdef const double* from_rows = data(row_part)
        cdef const double* f = data(p.f)
        cdef double* scores = data(self.scores)
        cdef double slope, terms, step, curvature, worst = 0
        cdef int j, count = 0
        for j in range(p.n):
            scores[j], slope = 0, gradient[j] + from_rows[j]
            step = self.room(j, slope)
            terms = fabs(f[j]) + fabs(gradient[j] - f[j]) + fabs(from_rows[j])
            if step == 0 or self.members[j] or not fabs(slope) > rounding * terms:
                continue
            slope, curvature = fabs(slope), data(self.curvature)[j]
            step = min(step, slope / curvature)
            scores[j] = step * (slope - 0.5 * curvature * step) if step < INFINITY else INFINITY
            count += scores[j] > 0
            worst = max(worst, slope / terms)
        self.candidates, self.worst_violation = count, worst
        return 0

    cdef int drop_inactive(self) except -1:
        cdef const double* x = data(self.x)
        cdef int j
        for j in range(self.problem.n):
            if self.members[j] and not data(self.problem.lb)[j] < x[j] < data(self.problem.ub)[j]:
                self.members[j] = False
                self.size -= 1
        return 0

    cdef int admit(self) except -1:
        """Also forecast the final size, as if candidates stayed like those that entered last."""
        cdef cnp.ndarray values = empty(self.problem.m)
        if self.size == self.candidates == 0:  # only a violated row can still call for a variable
            self.problem.A_view.multiply(data(self.x), data(values))
            self.price_by_rows(values - values.clip(self.problem.cl, self.problem.cu))
        cdef double staying = (self.size - self.free_before) / <double> max(self.entered, 1)
        cdef bint is_priced = self.worst_violation < INFINITY and self.entered > 0
        if is_priced and self.size + staying * self.candidates > max_free_share * self.problem.n:
            self.warnings += 1
        else:
            self.warnings = 0
        self.free_before = self.size
        self.admit_best(entering_variables + <int> (entering_variables_share * self.size))
        self.entered = self.size - self.free_before
        return 0

    cdef bint is_too_costly(self) except -1:
        return (
            self.free_before > max_free_share * self.problem.n
            or self.warnings >= rounds_of_warning
            or self.work > max_variable_work
        )

    cdef bint has_same_critical_cone(self, Residuals whole) except -1:
        """It has if every variable outside the subset is fixed, or held by a clear multiplier."""
        cdef Problem p = self.problem
        cdef const double* f = data(p.f)
        cdef double terms
        cdef int j
        for j in range(p.n):
            if self.members[j] or data(p.lb)[j] == data(p.ub)[j]:
                continue
            terms = fabs(f[j]) + fabs(data(whole.jac)[j] - f[j])
            terms += fabs(data(whole.jac)[j] + data(whole.z)[j])
            if not fabs(data(whole.z)[j]) > weak_multiplier * terms:
                return False
        return True
