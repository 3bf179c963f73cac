"""The first-order test, the one place that decides success, from the user's own data.

With r = H x + f + A'y + z, a point passes the relative test when

    violation of row i  <=  tol * ((|A||x|)_i + floor_i)
    |r_j|               <=  tol * (|Hx|_j + |f_j| + (|A|'|y|)_j + |z_j| + floor_j) + rounding_j
    gap                 <=  tol * (max(|x'Hx|, |f'x|) + floor) + rounding

where gap = |x'r + sum of each multiplier times the distance to its limit|. A floor gives a scale to
a row or variable whose own terms vanish. It is a small share of the equilibrated problem's size, so
it follows the user's units, and it all but disappears where there is a limit or cost to go by.
Rounding is what evaluating H x can lose. It is capped, so that a huge x excuses nothing.

Floors and rounding are worked out only where the own terms fall short, which an exact answer to a
small problem seldom needs. An excess below 1 is therefore an upper bound.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from spqp._linalg.blas cimport axpy, data, empty, fill, vector
from spqp._linalg.matrix cimport Row, column
from spqp._problem.problem cimport Problem

cnp.import_array()

cdef double FLOOR = 1e-3
cdef double FLOOR_BESIDE_DATA = 1e-6
cdef double GAP_FLOOR = 1e-4
cdef double ROUNDINGS = 8  # units in the last place
cdef double ROUNDING_CAP = 50  # times tol, times the problem's largest terms


def measure(Problem problem not None, options, x, y=None, z=None, Hx=None):
    """Judge a point, first moved into its bounds.

    Multipliers that push on no limit are dropped. Without `z`, each bound that x sits on takes
    whatever pushes against it.
    """
    cdef Residuals r = Residuals.__new__(Residuals)
    r.load(problem, options, x, y)
    r.evaluate(z, Hx)
    r.judge_rows()
    r.judge_variables()
    r.judge_gap()
    r.excess = max(r.primal_excess, r.dual_excess, r.gap_excess)
    if not isfinite(r.fun + r.gap):
        r.excess = INFINITY
    r.met = r.excess <= 1
    return r


cdef inline double _admissible(double multiplier, double low, double high) noexcept nogil:
    if (multiplier > 0 and high == INFINITY) or (multiplier < 0 and low == -INFINITY):
        return 0
    return multiplier


cdef inline double _slackness(
    double multiplier, double value, double low, double high
) noexcept nogil:
    if multiplier == 0:
        return 0
    return multiplier * ((high if multiplier > 0 else low) - value)


@cython.final
cdef class Residuals:
    """A point with its residuals. An excess is a residual over what it is allowed."""

    cdef readonly cnp.ndarray x, y, z, jac
    cdef readonly double fun, optimality, violation, gap
    cdef readonly double excess, primal_excess, dual_excess, gap_excess
    cdef readonly bint met
    cdef public bint curvature_checked
    cdef public object downhill

    cdef Problem problem
    cdef double tol, atol, objective_terms
    cdef cnp.ndarray Hx, workspace
    cdef double* Ax
    cdef double* dual
    cdef double* row_pull  # |A|'|y|

    # Set by find_floors.
    cdef const double* columns
    cdef const double* rows
    cdef double primal_size, dual_size, rounding, operator_reach

    cdef load(self, Problem problem, options, x, y):
        cdef int i, j, n = problem.n, m = problem.m
        cdef cnp.ndarray given = vector(x, n)
        tol, atol = options.tol, options.atol
        self.problem = problem
        self.tol, self.atol = 0 if tol is None else tol, INFINITY if atol is None else atol
        self.x, self.y, self.z, self.jac = empty(n), empty(m), empty(n), empty(n)
        self.workspace = empty(m + 2 * n)
        self.Ax = data(self.workspace)
        self.dual, self.row_pull = self.Ax + m, self.Ax + m + n
        for j in range(n):
            data(self.x)[j] = min(max(data(given)[j], data(problem.lb)[j]), data(problem.ub)[j])
        if y is None:
            fill(m, 0, data(self.y))
            return
        given = vector(y, m)
        for i in range(m):
            data(self.y)[i] = _admissible(data(given)[i], data(problem.cl)[i], data(problem.cu)[i])

    cdef evaluate(self, z, Hx):
        cdef Problem p = self.problem
        cdef cnp.ndarray given = None if z is None else vector(z, p.n)
        self.Hx = p.H.times(self.x) if Hx is None else vector(Hx, p.n)
        cdef const double* x = data(self.x)
        cdef const double* lb = data(p.lb)
        cdef const double* ub = data(p.ub)
        cdef double quadratic = 0, linear = 0, push
        cdef int i, j
        p.rows.multiply(x, self.Ax)
        fill(2 * p.n, 0, self.dual)
        for i in range(p.m):
            if data(self.y)[i] != 0:
                self.add_row(p.rows.row(i), data(self.y)[i])
        for j in range(p.n):
            quadratic += x[j] * data(self.Hx)[j]
            linear += x[j] * data(p.f)[j]
            data(self.jac)[j] = data(self.Hx)[j] + data(p.f)[j]
            self.dual[j] += data(self.jac)[j]
            if given is None:
                push = -self.dual[j]
                push = push if x[j] == (ub[j] if push > 0 else lb[j]) else 0
            else:
                push = _admissible(data(given)[j], lb[j], ub[j])
            data(self.z)[j] = push
            self.dual[j] += push
        self.fun = 0.5 * quadratic + linear
        self.objective_terms = max(fabs(quadratic), fabs(linear))

    cdef inline void add_row(self, Row row, double multiplier) noexcept nogil:
        cdef int k
        if row.columns == NULL:
            axpy(row.size, multiplier, row.values, self.dual)
        else:
            for k in range(row.size):
                self.dual[row.columns[k]] += multiplier * row.values[k]
        for k in range(row.size):
            self.row_pull[column(row, k)] += fabs(multiplier * row.values[k])

    cdef judge_rows(self):
        cdef Problem p = self.problem
        cdef double limit, violation, terms
        cdef int i
        for i in range(p.m):
            limit = min(max(self.Ax[i], data(p.cl)[i]), data(p.cu)[i])
            violation = fabs(self.Ax[i] - limit)
            self.violation = max(self.violation, violation)
            if violation == 0 or self.tol == 0:
                continue
            terms = fabs(self.Ax[i])
            if violation > self.tol * terms:
                terms = p.rows.row_terms(i, data(self.x))
            if violation > self.tol * terms:
                self.find_floors()
                terms += (FLOOR_BESIDE_DATA if limit else FLOOR) * self.primal_size / self.rows[i]
            self.primal_excess = max(self.primal_excess, violation / (self.tol * terms))
        self.primal_excess = max(self.primal_excess, self.violation / self.atol)

    cdef judge_variables(self):
        cdef Problem p = self.problem
        cdef const double* f = data(p.f)
        cdef const double* Hx = data(self.Hx)
        cdef const double* z = data(self.z)
        cdef double residual, terms, allowed, gross, size, floor
        cdef int j
        for j in range(p.n):
            residual = fabs(self.dual[j])
            self.optimality = max(self.optimality, residual)
            terms = fabs(Hx[j]) + fabs(f[j]) + self.row_pull[j] + fabs(z[j])
            allowed = self.tol * terms
            if residual <= self.dual_excess * allowed or self.tol == 0:
                continue
            if residual > allowed:
                self.find_floors()
                gross, size = self.hessian_terms(j), self.dual_size / self.columns[j]
                floor = FLOOR * size
                if f[j] != 0:
                    floor = min(floor, max(gross, FLOOR_BESIDE_DATA * size))
                allowed += self.tol * floor + self.capped_rounding(gross, size)
            self.dual_excess = max(self.dual_excess, residual / allowed)
        self.dual_excess = max(self.dual_excess, self.optimality / self.atol)

    cdef judge_gap(self):
        cdef Problem p = self.problem
        cdef const double* x = data(self.x)
        cdef const double* y = data(self.y)
        cdef double total = 0, slack = 0, gross = 0, term, worst, allowed, size
        cdef int i, j
        for i in range(p.m):
            term = _slackness(y[i], self.Ax[i], data(p.cl)[i], data(p.cu)[i])
            total += term
            if term > 0 and data(p.cl)[i] < data(p.cu)[i]:
                slack += term
        for j in range(p.n):
            term = _slackness(data(self.z)[j], x[j], data(p.lb)[j], data(p.ub)[j])
            total += term + x[j] * self.dual[j]
            slack += term
        self.gap = fabs(total)
        self.gap_excess = self.gap / self.atol
        worst = max(self.gap, slack)  # the terms of the gap must not be small by cancelling
        if worst == 0 or self.tol == 0:
            return
        allowed = self.tol * self.objective_terms
        if worst > allowed:
            self.find_floors()
            for j in range(p.n):
                gross += fabs(x[j]) * (self.hessian_terms(j) + self.row_pull[j])
            size = self.primal_size * self.dual_size
            allowed += self.tol * GAP_FLOOR * size
            allowed += self.capped_rounding(gross, max(self.objective_terms, size))
        self.gap_excess = max(self.gap_excess, worst / allowed)

    cdef inline double capped_rounding(self, double gross, double size) noexcept:
        return min(self.rounding * gross, ROUNDING_CAP * self.tol * size)

    cdef inline double hessian_terms(self, int j) except? -1:
        """(|H||x|)_j, which for an operator is estimated."""
        if self.problem.H.view is None:
            return sqrt(data(self.problem.H.magnitudes())[j]) * self.operator_reach
        return self.problem.H.view.row_terms(j, data(self.x))

    cdef inline int find_floors(self) except -1:
        if self.columns != NULL:
            return 0
        cdef Problem p = self.problem
        cdef const double* magnitudes = data(p.H.magnitudes())
        cdef int j
        columns, rows, self.primal_size, self.dual_size = p.scaling
        self.columns, self.rows = data(columns), data(rows)
        self.rounding = min(ROUNDINGS * <double> p.H.precision, self.tol)
        for j in range(p.n):
            self.dual_size = max(self.dual_size, fabs(data(self.Hx)[j]) * self.columns[j])
        if p.H.view is None:
            for j in range(p.n):
                self.operator_reach = max(
                    self.operator_reach, 2 * sqrt(magnitudes[j]) * fabs(data(self.x)[j])
                )
        return 0
