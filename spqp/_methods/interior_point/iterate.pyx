"""The primal-dual point, and Newton's equations at it.

The central path exists only if both the problem and its dual have a strict interior. Without one,
some multipliers or some of x grow without bound. So the bounds and the signs of the duals can be
relaxed, by amounts that vanish with mu.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from spqp._kkt.system cimport fixing_entry
from spqp._linalg.blas cimport abs_dot, dot, fill
from spqp._linalg.buffers cimport Buffers, new_doubles, zero_doubles
from spqp._linalg.reductions cimport largest_abs, least_product
from spqp._methods.interior_point.newton cimport NewtonSystem

include "parameters.pxi"

# A loop with indices does not vectorize, so the arithmetic on the inequalities has loops of its
# own. They take so many at a time, which stay in the cache from one loop to the next.
cdef enum:
    SECTION = 512


@cython.final
cdef class Iterate(Buffers):
    """The unknowns (x, y), with a slack and a dual for each inequality. A start fills them in.

    `error` is a cheap, normwise measure of the KKT residuals. It steers the method, and never
    decides success.
    """

    def __cinit__(self, NewtonSystem newton):
        cdef int size = newton.form.size, count = newton.form.count
        self.form, self.newton = newton.form, newton
        self.unknowns, self.product = zero_doubles(self, size), new_doubles(self, size)
        self.slack, self.dual = new_doubles(self, count), new_doubles(self, count)
        self.residual, self.slack_residual = new_doubles(self, size), new_doubles(self, count)
        self.ratios, self.condensed = new_doubles(self, size), new_doubles(self, size)
        self.inverse_slack, self.inverse_dual = new_doubles(self, count), new_doubles(self, count)
        self.step = self.new_step()

    cdef Step new_step(self) except *:
        cdef int count = self.form.count
        return Step(
            new_doubles(self, self.form.size), zero_doubles(self, count), zero_doubles(self, count),
            new_doubles(self, count), 0, 0,
        )

    cdef void move_inside(self, double mu, double min_dual) noexcept nogil:
        """Raise each product to at least mu, by a slack of no more than mu / min_dual."""
        cdef int k
        for k in range(self.form.count):
            self.slack[k] = max(self.slack[k], mu / max(self.dual[k], min_dual))
            self.dual[k] = max(self.dual[k], mu / self.slack[k])

    cdef void gather_row_multipliers(self) noexcept nogil:
        """The multiplier of an inequality row is the signed sum of its duals."""
        cdef const int* index = self.form.index
        cdef double relaxation = self.dual_relaxation
        cdef int k
        for k in range(self.form.first_row, self.form.count):
            self.unknowns[index[k]] = 0
        for k in range(self.form.first_row, self.form.count):
            self.unknowns[index[k]] += (
                self.form.sign[k] * self.dual[k] - self.form.relaxed_sign[k] * relaxation
            )

    cdef int evaluate(self) except -1 nogil:
        """Compute the residuals, the sizes and the error."""
        cdef const double* u = self.unknowns
        cdef const double* p = self.product
        cdef const double* target = self.form.target
        cdef const double* residual = self.residual
        cdef int i, n = self.form.n, m = self.form.size - n, count = self.form.count
        self.gather_row_multipliers()
        self.newton.multiply(u, self.product)
        self.find_residuals()
        cdef double primal = largest_abs(count, self.slack_residual)
        primal = max(largest_abs(m, residual + n), primal)
        cdef double dual = largest_abs(n, residual), dual_gap = dot(n, residual, u)
        cdef double primal_gap = abs_dot(count, self.slack_residual, self.dual)
        primal_gap += abs_dot(m, residual + n, u + n)
        cdef double products = dot(count, self.slack, self.dual)
        cdef double linear = -dot(n, target, u), quadratic = dot(n, p, u) - dot(m, p + n, u + n)
        cdef double x_size = 0, y_size = largest_abs(m, u + n), gradient = 0
        for i in range(n):
            if not self.form.fixed[i]:
                x_size = max(fabs(u[i]), x_size)
                gradient = max(max(fabs(p[i]), fabs(target[i])), gradient)

        cdef double primal_floor = min_size_share * self.form.scaled.primal_size
        cdef double dual_floor = min_size_share * self.form.scaled.dual_size
        self.mu, self.dual_gap = products / max(count, 1), fabs(dual_gap)
        self.gap = products + primal_gap + self.dual_gap
        self.primal_residual, self.dual_residual = primal, dual
        self.x_size, self.y_size, self.gradient_size = x_size, y_size, gradient
        self.primal_size = max(x_size, primal_floor)
        self.dual_size = max(y_size, gradient, dual_floor)
        self.objective = 0.5 * quadratic + linear
        self.objective_size = max(fabs(quadratic), fabs(linear))
        self.objective_size += objective_floor * primal_floor * dual_floor
        self.min_mu = min_relative_gap * self.objective_size / max(count, 1)
        self.error = max(
            primal / self.primal_size, dual / self.dual_size, self.gap / self.objective_size
        )
        return 0

    cdef void find_residuals(self) noexcept nogil:
        cdef int i, k
        for i in range(self.form.size):
            self.residual[i] = self.product[i] - self.form.target[i]
        for k in range(self.form.fixed_count):
            self.residual[self.form.fixed_index[k]] = 0
        for k in range(_sections(self.form.count)):
            self.add_residuals(k * SECTION, min((k + 1) * SECTION, self.form.count))

    cdef void add_residuals(self, int first, int last) noexcept nogil:
        """Find the residuals of these inequalities, and add their duals to the gradient."""
        cdef const double* s = self.slack
        cdef const double* sign = self.form.sign
        cdef const int* index = self.form.index
        cdef double* residual = self.residual
        cdef double* slack_residual = self.slack_residual
        cdef double r, relaxation = self.dual_relaxation, noise = 4 * rounding
        cdef int k
        for k in range(first, min(last, self.form.first_row)):
            residual[index[k]] += sign[k] * self.dual[k] - self.form.relaxed_sign[k] * relaxation
            slack_residual[k] = self.unknowns[index[k]]
        for k in range(max(first, self.form.first_row), last):
            residual[index[k]], slack_residual[k] = 0, self.product[index[k]]
        for k in range(first, last):
            r = s[k] - sign[k] * (self.form.bound[k] - slack_residual[k])
            slack_residual[k] = r if fabs(r) > noise * s[k] else 0

    cdef int factor(self) except -1 nogil:
        """Factor the matrix of equation (3) at this point."""
        self.newton.set_sizes(self.unknowns, self.product)
        return self.factor_in_old_units()

    cdef int factor_in_old_units(self) except -1 nogil:
        """The same, with the regularization that suited an earlier point."""
        cdef double* diagonal = self.newton.diagonal
        cdef double* ratios = self.ratios
        cdef int i, k, n = self.form.n
        for k in range(self.form.count):
            self.inverse_slack[k] = 1 / self.slack[k]
            self.inverse_dual[k] = 1 / self.dual[k]
        fill(self.form.size, 0, diagonal)
        for k in range(self.form.count):
            diagonal[self.form.index[k]] += self.dual[k] * self.inverse_slack[k]
        for i in range(n, self.form.size):
            ratios[i] = 1 / diagonal[i] if diagonal[i] > 0 else 0
            diagonal[i] = -ratios[i]
        for k in range(self.form.fixed_count):
            i = self.form.fixed_index[k]
            diagonal[i] = fixing_entry() if i < n else -fixing_entry()
        return self.newton.factor(True, 0)

    cdef void relax(self, double primal, double dual) noexcept nogil:
        """Let the next steps leave values `primal` beyond their bounds, duals `dual` below zero."""
        self.primal_relaxation, self.dual_relaxation_change = primal, dual - self.dual_relaxation

    cdef void set_target(self, Step* step, double mu) noexcept nogil:
        """Make mu the step's target for every product of slack and dual."""
        cdef int k
        for k in range(self.form.count):
            step.complementarity[k] = self.slack[k] * self.dual[k] - mu

    cdef int solve_for(self, Step* step, bint refine) except -1 nogil:
        """Solve (3) and (2) for a step whose `complementarity` is set."""
        cdef double terms = self.newton.terms_norm
        cdef double tolerance = max(forcing * self.gap / terms, rounding * terms)
        self.build_rhs(step)
        if refine:
            self.newton.solve(step.unknowns, tolerance)
        else:
            self.newton.solver.solve_regularized_into(self.newton.rhs, step.unknowns, tolerance)
        self.recover_step(step)
        return 0

    cdef void build_rhs(self, Step* step) noexcept nogil:
        cdef double* rhs = self.newton.rhs
        cdef int i, k, n = self.form.n
        for i in range(n):
            rhs[i] = -self.residual[i]
        fill(self.form.size - n, 0, self.condensed + n)
        for k in range(_sections(self.form.count)):
            self.condense(step, k * SECTION, min((k + 1) * SECTION, self.form.count))
        for i in range(n, self.form.size):
            rhs[i] = -self.residual[i] - self.condensed[i] * self.ratios[i]

    cdef void condense(self, Step* step, int first, int last) noexcept nogil:
        """Leave in `step.dual` the part of dz that does not depend on dx, and substitute it."""
        cdef double* rhs = self.newton.rhs
        cdef double* dz = step.dual
        cdef const double* sign = self.form.sign
        cdef const double* relaxed_sign = self.form.relaxed_sign
        cdef const int* index = self.form.index
        cdef double relaxation = self.primal_relaxation, change = self.dual_relaxation_change
        cdef int k
        for k in range(first, last):
            dz[k] = self.inverse_slack[k] * (
                self.dual[k] * (self.slack_residual[k] - relaxation) - step.complementarity[k]
            )
        for k in range(first, min(last, self.form.first_row)):
            rhs[index[k]] -= sign[k] * dz[k] - relaxed_sign[k] * change
        for k in range(max(first, self.form.first_row), last):
            self.condensed[index[k]] += sign[k] * dz[k] - relaxed_sign[k] * change

    cdef void recover_step(self, Step* step) noexcept nogil:
        cdef int k
        step.max_primal = step.max_dual = INFINITY
        for k in range(_sections(self.form.count)):
            self.recover_section(step, k * SECTION, min((k + 1) * SECTION, self.form.count))

    cdef void recover_section(self, Step* step, int first, int last) noexcept nogil:
        """Find ds and dz for these inequalities, and shorten the step's lengths to suit them."""
        cdef const double* du = step.unknowns
        cdef const int* index = self.form.index
        cdef double* ds = step.slack
        cdef double* dz = step.dual
        cdef double move, relaxation = self.primal_relaxation
        cdef int i, k
        for k in range(first, min(last, self.form.first_row)):
            ds[k] = du[index[k]]
        for k in range(max(first, self.form.first_row), last):
            # A dx is recovered from dy, which keeps it consistent with the solve.
            i = index[k]
            ds[k] = (du[i] - self.condensed[i]) * self.ratios[i]
        for k in range(first, last):
            move = self.form.sign[k] * ds[k]
            dz[k] += self.dual[k] * self.inverse_slack[k] * move
            ds[k] = relaxation - self.slack_residual[k] - move
        step.max_primal = min(step.max_primal, _longest_step(first, last, ds, self.inverse_slack))
        step.max_dual = min(step.max_dual, _longest_step(first, last, dz, self.inverse_dual))

    cdef void advance(self, double primal, double dual) noexcept nogil:
        """Move by these lengths along `step`."""
        cdef double* du = self.step.unknowns
        cdef double* u = self.unknowns
        cdef int i, k
        for k in range(self.form.fixed_count):
            du[self.form.fixed_index[k]] = 0
        for i in range(self.form.n):
            u[i] += primal * du[i]
        for i in range(self.form.n, self.form.size):
            u[i] += dual * du[i]
        for k in range(self.form.count):
            self.slack[k] += primal * self.step.slack[k]
        for k in range(self.form.count):
            self.dual[k] += dual * self.step.dual[k]
        self.dual_relaxation += dual * self.dual_relaxation_change
        self.has_stepped = True


cdef inline int _sections(int count) noexcept nogil:
    return (count + SECTION - 1) // SECTION


cdef inline double _longest_step(
    int first, int last, const double* changes, const double* inverse_values
) noexcept nogil:
    """The length at which the first of these positive values reaches zero."""
    cdef double rate = least_product(last - first, changes + first, inverse_values + first)
    return -1 / rate if rate < 0 else INFINITY


cdef class Stepper:
    """A rule that moves an evaluated iterate by one iteration."""

    def __cinit__(self, Iterate iterate):
        self.iterate = iterate

    cdef int take_step(self) except -1 nogil:
        return 0
