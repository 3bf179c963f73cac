"""The primal-dual point, and Newton's equations at it.

The central path exists only if both the problem and its dual have a strict interior. Without one,
some multipliers or some of x grow without bound. So the bounds and the signs of the duals can be
relaxed, by amounts that vanish with mu.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from spqp._kkt.system cimport fixing_entry
from spqp._linalg.blas cimport fill
from spqp._linalg.buffers cimport Buffers, new_doubles, zero_doubles
from spqp._methods.interior_point.newton cimport NewtonSystem

include "parameters.pxi"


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
        cdef const double* s = self.slack
        cdef const double* z = self.dual
        cdef const double* target = self.form.target
        cdef const char* fixed = self.form.fixed
        cdef double* residual = self.residual
        cdef double r, products = 0, primal = 0, dual = 0, primal_gap = 0, dual_gap = 0
        cdef double x_size = 0, y_size = 0, gradient = 0, linear = 0, quadratic = 0
        cdef double relaxation = self.dual_relaxation, noise = 4 * rounding
        cdef int i, k, n = self.form.n, size = self.form.size, count = self.form.count
        self.gather_row_multipliers()
        self.newton.multiply(u, self.product)
        for i in range(size):
            residual[i] = 0 if fixed[i] else p[i] - target[i]
        for k in range(count):
            i = self.form.index[k]
            if k < self.form.first_row:
                residual[i] += self.form.sign[k] * z[k] - self.form.relaxed_sign[k] * relaxation
            else:
                residual[i] = 0
            r = s[k] - self.form.distance(k, u, p)
            self.slack_residual[k] = r = r if fabs(r) > noise * s[k] else 0
            primal = max(fabs(r), primal)
            primal_gap += fabs(r) * z[k]
            products += s[k] * z[k]
        for i in range(n):
            dual = max(fabs(residual[i]), dual)
            dual_gap += residual[i] * u[i]
            linear -= target[i] * u[i]
            quadratic += p[i] * u[i]
            if not fixed[i]:
                x_size = max(fabs(u[i]), x_size)
                gradient = max(max(fabs(p[i]), fabs(target[i])), gradient)
        for i in range(n, size):
            primal = max(fabs(residual[i]), primal)
            primal_gap += fabs(residual[i] * u[i])
            y_size = max(fabs(u[i]), y_size)
            quadratic -= p[i] * u[i]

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

    cdef int factor(self) except -1 nogil:
        """Factor the matrix of equation (3) at this point."""
        cdef double* diagonal = self.newton.diagonal
        cdef double* ratios = self.ratios
        cdef const char* fixed = self.form.fixed
        cdef int i, k
        self.newton.set_sizes(self.unknowns, self.product)
        fill(self.form.size, 0, ratios)
        for k in range(self.form.count):
            self.inverse_slack[k] = 1 / self.slack[k]
        for k in range(self.form.count):
            self.inverse_dual[k] = 1 / self.dual[k]
        for k in range(self.form.count):
            ratios[self.form.index[k]] += self.dual[k] * self.inverse_slack[k]
        for i in range(self.form.n):
            diagonal[i] = fixing_entry() if fixed[i] else ratios[i]
        for i in range(self.form.n, self.form.size):
            ratios[i] = 1 / ratios[i] if ratios[i] > 0 else 0
            diagonal[i] = -fixing_entry() if fixed[i] else -ratios[i]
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
        """Leave in `step.dual` the part of dz that does not depend on dx."""
        cdef double* rhs = self.newton.rhs
        cdef double* dz = step.dual
        cdef double* condensed = self.condensed
        cdef double relaxation = self.primal_relaxation, change = self.dual_relaxation_change
        cdef int i, k
        fill(self.form.size, 0, condensed)
        for k in range(self.form.count):
            dz[k] = self.inverse_slack[k] * (
                self.dual[k] * (self.slack_residual[k] - relaxation) - step.complementarity[k]
            )
        for k in range(self.form.count):
            condensed[self.form.index[k]] += (
                self.form.sign[k] * dz[k] - self.form.relaxed_sign[k] * change
            )
        for i in range(self.form.n):
            rhs[i] = -self.residual[i] - condensed[i]
        for i in range(self.form.n, self.form.size):
            rhs[i] = -self.residual[i] - condensed[i] * self.ratios[i]

    cdef void recover_step(self, Step* step) noexcept nogil:
        cdef const double* du = step.unknowns
        cdef double* ds = step.slack
        cdef double* dz = step.dual
        cdef double move, primal = 0, dual = 0, relaxation = self.primal_relaxation
        cdef int i, k
        for k in range(self.form.count):
            i = self.form.index[k]
            move = du[i]
            if k >= self.form.first_row:
                # A dx is recovered from dy, which keeps it consistent with the solve.
                move = (move - self.condensed[i]) * self.ratios[i]
            move *= self.form.sign[k]
            ds[k] = relaxation - self.slack_residual[k] - move
            dz[k] += self.dual[k] * self.inverse_slack[k] * move
            primal = max(-ds[k] * self.inverse_slack[k], primal)
            dual = max(-dz[k] * self.inverse_dual[k], dual)
        step.max_primal = 1 / primal if primal > 0 else INFINITY
        step.max_dual = 1 / dual if dual > 0 else INFINITY

    cdef void advance(self, double primal, double dual) noexcept nogil:
        """Move by these lengths along `step`."""
        cdef const double* du = self.step.unknowns
        cdef const char* fixed = self.form.fixed
        cdef double* u = self.unknowns
        cdef int i, k
        for i in range(self.form.n):
            u[i] += 0 if fixed[i] else primal * du[i]
        for i in range(self.form.n, self.form.size):
            u[i] += 0 if fixed[i] else dual * du[i]
        for k in range(self.form.count):
            self.slack[k] += primal * self.step.slack[k]
        for k in range(self.form.count):
            self.dual[k] += dual * self.step.dual[k]
        self.dual_relaxation += dual * self.dual_relaxation_change
        self.has_stepped = True


cdef class Stepper:
    """A rule that moves an evaluated iterate by one iteration."""

    def __cinit__(self, Iterate iterate):
        self.iterate = iterate

    cdef int take_step(self) except -1 nogil:
        return 0
