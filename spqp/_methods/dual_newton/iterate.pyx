"""The multipliers y with their x(y), and the damped Newton step from them.

The symbols and equations are those of the package's docstring.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from spqp._linalg.blas cimport array_of, copy, data, dot, fill
from spqp._linalg.buffers cimport Buffers, new_doubles, new_ints
from spqp._linalg.matrix cimport Row, column
from spqp._methods.dual_newton.schur cimport new_schur_complement
from spqp._model.problem cimport Problem

cnp.import_array()

include "parameters.pxi"


cdef inline double _clip(double value, double low, double high) noexcept nogil:
    return min(max(value, low), high)


@cython.final
cdef class DualIterate(Buffers):
    """It serves any problem with the same H and A. If `schur` is None, it cannot be used."""

    def __cinit__(self, Problem problem not None):
        cdef int j
        self.problem, self.n, self.m = problem, problem.n, problem.m
        self.diagonal = problem.H.magnitudes()
        self.h, self.inverse_h = data(self.diagonal), new_doubles(self, self.n)
        for j in range(self.n):
            self.inverse_h[j] = 1 / self.h[j]
        self.schur = new_schur_complement(problem.A_view, self.inverse_h)
        if self.schur is not None:
            self.allocate_vectors()
            self.measure_rows()

    def point(self):
        return array_of(self.n, self.x), array_of(self.m, self.y), None

    cdef int allocate_vectors(self) except -1:
        cdef int n = self.n, m = self.m
        self.u, self.x, self.move = new_doubles(self, n), new_doubles(self, n), new_doubles(self, n)
        self.free, self.kinks = <char*> self.allocate(n), new_ints(self, n)
        self.y, self.residual = new_doubles(self, m), new_doubles(self, m)
        self.shift, self.direction = new_doubles(self, m), new_doubles(self, m)
        self.trial, self.row_curvature = new_doubles(self, m), new_doubles(self, m)
        self.step, self.damping_unit = new_doubles(self, m), new_doubles(self, m)
        return 0

    cdef void measure_rows(self) noexcept:
        """These sizes make the steps independent of the units of the variables and the rows."""
        cdef double total
        cdef int i, k, count
        cdef Row row
        for i in range(self.m):
            row, total, count = self.problem.A_view.row(i), 0, 0
            for k in range(row.size):
                total += row.values[k] * self.inverse_h[column(row, k)] * row.values[k]
                count += row.values[k] != 0
            self.row_curvature[i] = total if total > 0 else INFINITY  # which leaves the row out
            self.damping_unit[i] = total / max(count, 1)

    cdef void start_from(self, Problem problem, const double* y) noexcept:
        """NULL stands for zero. A multiplier of an infinite limit is dropped."""
        cdef int i, j
        self.problem, self.f = problem, data(problem.f)
        self.lb, self.ub = data(problem.lb), data(problem.ub)
        self.cl, self.cu = data(problem.cl), data(problem.cu)
        fill(self.m, 0, self.y)
        copy(self.n, self.f, self.u)
        if y != NULL:
            for i in range(self.m):
                if fabs(self.cu[i] if y[i] > 0 else self.cl[i]) < INFINITY:
                    self.y[i] = y[i]
            problem.A_view.add_transposed(self.y, self.u)
        for j in range(self.n):
            self.u[j] *= -self.inverse_h[j]
        self.evaluate()
        self.first_error, self.damping = self.error, 0

    cdef void evaluate(self) noexcept nogil:
        """Find x, F and the residual from u."""
        cdef const double* u = self.u
        cdef const double* lb = self.lb
        cdef const double* ub = self.ub
        cdef double* x = self.x
        cdef double* r = self.residual
        cdef char* free = self.free
        cdef double y, squares = 0
        cdef int i, j, n = self.n
        for j in range(n):
            x[j] = _clip(u[j], lb[j], ub[j])
        for j in range(n):
            free[j] = (x[j] == u[j]) & (lb[j] < ub[j])
        self.problem.A_view.multiply(x, r)
        for i in range(self.m):
            y = self.y[i]
            r[i] -= _clip(
                r[i], self.cu[i] if y > 0 else self.cl[i], self.cl[i] if y < 0 else self.cu[i]
            )
            squares += r[i] / self.row_curvature[i] * r[i]
        self.error, self.size = sqrt(squares), self.size_of_terms()

    cdef double size_of_terms(self) noexcept nogil:
        """The norm of x, and of f where it may have cancelled in x, in the units of `error`."""
        cdef const double* x = self.x
        cdef const double* f = self.f
        cdef double total = 0
        cdef int j
        for j in range(self.n):
            total += self.h[j] * x[j] * x[j] + self.free[j] * f[j] * self.inverse_h[j] * f[j]
        return sqrt(total)

    cdef bint is_refining(self) noexcept nogil:
        return self.error <= refine_from * self.size

    cdef bint take_step(self) except -1 nogil:
        """Return False if S cannot be factored. Damping fades with the residual."""
        cdef double damping = self.damping * self.error / self.first_error if self.damping else 0
        cdef bint working
        cdef int i
        for i in range(self.m):
            working = (self.y[i] != 0) | (self.residual[i] != 0) | (self.cl[i] == self.cu[i])
            self.shift[i] = (
                regularization * self.row_curvature[i] + damping * self.damping_unit[i]
                if working else INFINITY
            )
        if not self.schur.factor(self.free, self.shift):
            return False
        self.schur.solve(self.residual, self.direction)
        self.length = self.search()
        self.adjust_damping()
        self.evaluate()
        return True

    cdef double search(self) noexcept nogil:
        """Move y and u, and return the length of the step.

        While the path is bent by multipliers that stop at zero, each trial needs a product with A,
        so the search backtracks. On a straight path it needs none, and finds the maximum.
        """
        cdef double fraction, length = 1
        cdef int blocked, backtracks
        for backtracks in range(max_backtracks):
            blocked = self.aim(length)
            if backtracks == 0:
                self.blocked = blocked
            if self.slope > 0:
                self.find_move()
                self.find_kinks()
                if not blocked or self.increase() > sufficient_increase * self.slope:
                    fraction = 1 if blocked else self.best_fraction()
                    self.advance(fraction)
                    return fraction * length
            length *= backtrack
        return 0

    cdef int aim(self, double length) noexcept nogil:
        """Set the step in y and the slope along it. Return how many multipliers stop at zero."""
        cdef const double* y = self.y
        cdef const double* r = self.residual
        cdef double* d = self.step
        cdef double side
        cdef bint stops
        cdef int i, blocked = 0
        for i in range(self.m):
            d[i], side = length * self.direction[i], y[i] if y[i] != 0 else r[i]
            stops = (self.cl[i] < self.cu[i]) & (side * (y[i] + d[i]) < 0)
            d[i] = -y[i] if stops else d[i]
            blocked += stops
        self.slope = dot(self.m, r, d)
        return blocked

    cdef void find_move(self) noexcept nogil:
        """Compute the new u from (1), so that rounding errors do not accumulate.

        But those of (1) itself can be far larger than those of A x. So in the last steps u gets a
        correction instead, as in iterative refinement.
        """
        cdef double* move = self.move
        cdef int i, j
        if self.is_refining():
            fill(self.n, 0, move)
            self.problem.A_view.add_transposed(self.step, move)
            for j in range(self.n):
                move[j] *= -self.inverse_h[j]
            return
        for i in range(self.m):
            self.trial[i] = self.y[i] + self.step[i]
        copy(self.n, self.f, move)
        self.problem.A_view.add_transposed(self.trial, move)
        for j in range(self.n):
            move[j] = -move[j] * self.inverse_h[j] - self.u[j]

    cdef void find_kinks(self) noexcept nogil:
        """The other variables stay free or stay on a bound, and give a constant curvature."""
        cdef const double* move = self.move
        cdef int* kinks = self.kinks
        cdef double u, x, curvature = 0
        cdef int j, stays_free, count = 0
        for j in range(self.n):
            u = self.u[j] + move[j]
            x = _clip(u, self.lb[j], self.ub[j])
            stays_free = self.free[j] & (x == u)
            curvature += stays_free * self.h[j] * move[j] * move[j]
            kinks[count] = j
            count += (1 - stays_free) & (x != self.x[j])
        self.kink_count, self.curvature = count, curvature

    cdef double increase(self) noexcept nogil:
        """The change of the dual function over the whole step."""
        cdef double u, x, total = self.slope - 0.5 * self.curvature
        cdef int j, k
        for k in range(self.kink_count):
            j = self.kinks[k]
            u = self.u[j] + self.move[j]
            x = _clip(u, self.lb[j], self.ub[j])
            total -= self.h[j] * (x - self.x[j]) * (u - 0.5 * (x + self.x[j]))
        return total

    cdef double best_fraction(self) noexcept nogil:
        """Find where the slope along the step vanishes, by Newton's method within a bracket."""
        cdef double slope, curvature, t = 1, low = 0, high = 1
        cdef int _
        for _ in range(max_search_steps):
            slope, curvature = self.derivatives(t)
            if fabs(slope) <= slope_reduction * self.slope or (slope > 0 and t == 1):
                return t
            low, high = (t, high) if slope > 0 else (low, t)
            t += slope / curvature
            if not low < t < high:
                t = sqrt(low * high) if low else high / 16
        return low

    cdef (double, double) derivatives(self, double t) noexcept nogil:
        """The slope of the dual function at a fraction of the step, and the rate of its fall."""
        cdef double u, x, slope = self.slope - t * self.curvature, curvature = self.curvature
        cdef int j, k
        for k in range(self.kink_count):
            j = self.kinks[k]
            u = self.u[j] + t * self.move[j]
            x = _clip(u, self.lb[j], self.ub[j])
            slope -= self.h[j] * self.move[j] * (x - self.x[j])
            curvature += (x == u) * self.h[j] * self.move[j] * self.move[j]
        return slope, curvature

    cdef void advance(self, double fraction) noexcept nogil:
        cdef int i, j
        for i in range(self.m):
            self.y[i] += fraction * self.step[i]
        for j in range(self.n):
            self.u[j] += fraction * self.move[j]

    cdef void adjust_damping(self) noexcept nogil:
        if self.damping == 0:
            self.damping = self.length < singular_step
        elif self.length == 1:
            self.damping *= damping_decrease
        else:
            self.damping *= min(1 / sqrt(self.length), max_damping_increase)
