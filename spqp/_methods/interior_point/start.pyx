"""The first iterate: from nothing, or from a point that is known."""

cimport cython
from libc.math cimport INFINITY, fabs, pow, sqrt

from spqp._kkt.system cimport fixing_entry
from spqp._linalg.blas cimport copy, data, fill, max_abs
from spqp._methods.interior_point.iterate cimport Iterate
from spqp._methods.interior_point.newton cimport NewtonSystem
from spqp._methods.interior_point.polish cimport Polisher
from spqp._methods.interior_point.slack_form cimport SlackForm
from spqp._methods.interior_point.warm_polish cimport polish_warm
from spqp._verify.residuals cimport Residuals

include "parameters.pxi"

# Slacks and duals both start at this power of an earlier solution's relative error, even if only
# one of its residuals is large. With less, a large change can take three times the iterations of a
# cold start. With more, a small change gains nothing.
cdef double WARM_MARGIN_POWER = 0.75


cdef Iterate cold_start(NewtonSystem newton):
    """Minimize with a proximal term in place of the inequalities, then move inside all of them.

    The term's centre is the middle of a narrow range, or else the point of the range nearest zero.
    The largest violation sets the least slack, and the largest proximal gradient sets the duals.
    """
    cdef SlackForm form = newton.form
    cdef Iterate iterate = Iterate.__new__(Iterate, newton)
    cdef double* centre = iterate.residual  # which is not in use yet
    cdef double* u = iterate.unknowns
    cdef double weight = form.scaled.dual_size / form.likely_size, level = 0
    cdef int i, k, n = form.n
    for i in range(form.size):
        centre[i] = min(max(0, form.lower[i]), form.upper[i])
        if form.upper[i] - form.lower[i] < wide_range * form.likely_size:
            centre[i] = 0.5 * (form.lower[i] + form.upper[i])
        newton.diagonal[i] = form.fixed[i] * (fixing_entry() if i < n else -fixing_entry())
    for k in range(form.count):
        newton.diagonal[form.index[k]] = weight if k < form.first_row else -1 / weight
    for i in range(n):
        u[i] = centre[i]
        if newton.diagonal[i] == 0:
            level = start_regularization
    with nogil:
        newton.set_uniform_sizes(form.likely_size, form.scaled.dual_size)
        newton.factor(True, level)
        newton.multiply(u, iterate.product)
        for i in range(form.size):
            newton.rhs[i] = (form.target[i] if i < n else centre[i]) - iterate.product[i]
        newton.solver.solve_regularized_into(
            newton.rhs, iterate.step.unknowns, min_size_share * newton.solver.norm(newton.rhs)
        )
        for i in range(form.size):
            u[i] += 0 if form.fixed[i] else iterate.step.unknowns[i]
        newton.multiply(u, iterate.product)

    cdef double min_slack = min_size_share * form.likely_size
    cdef double gradient = min_size_share * form.scaled.dual_size
    for k in range(form.count):
        min_slack = max(min_slack, -form.distance(k, u, iterate.product))
        gradient = max(
            gradient, weight * fabs(form.value(k, u, iterate.product) - centre[form.index[k]])
        )
    cdef double mu = max(
        dual_margin * min_slack * gradient,
        min_barrier_share * newton.solver.shift * form.likely_size ** 2,
    )
    for k in range(form.count):
        iterate.slack[k] = max(form.distance(k, u, iterate.product), min_slack)
        iterate.dual[k] = mu / iterate.slack[k]
    return iterate


@cython.final
cdef class WarmStart:
    """A known point: the user's, the last solution, or one reached from a saddle point."""

    def __cinit__(self, NewtonSystem newton, x, y, z):
        cdef SlackForm form = newton.form
        cdef Iterate iterate = Iterate.__new__(Iterate, newton)
        cdef double* u = iterate.unknowns
        cdef double* multipliers = iterate.residual  # which is not in use yet
        cdef double value, gradient
        cdef int i, k, n = form.n
        self.form, self.iterate, self.has_multipliers = form, iterate, y is not None
        copy(n, data(x), u)
        fill(n, 0, multipliers)
        if y is not None:
            copy(form.size - n, data(y), u + n)
        if z is not None:
            copy(n, data(z), multipliers)
        form.scaled.from_user_units(u, u + n, multipliers)
        for i in range(n):
            u[i] = min(max(u[i], form.lower[i]), form.upper[i])
        for i in range(n, form.size):
            multipliers[i] = u[i] = 0 if form.fixed[i] else u[i]
        newton.multiply(u, iterate.product)

        self.primal_size = max(max_abs(n, u), form.scaled.primal_size)
        self.dual_size = max(max_abs(form.size, multipliers), form.scaled.dual_size)
        for i in range(n):
            gradient = iterate.product[i] - form.target[i]
            self.dual_size = max(self.dual_size, fabs(gradient))
            if not form.fixed[i]:
                self.dual_residual = max(self.dual_residual, fabs(gradient + multipliers[i]))
        for i in range(n, form.size):
            value = iterate.product[i]
            self.violation = max(self.violation, form.lower[i] - value, value - form.upper[i])
        for k in range(form.count):
            iterate.slack[k] = form.distance(k, u, iterate.product)
            iterate.dual[k] = max(form.sign[k] * multipliers[form.index[k]], 0)

    cdef Residuals polished(self, Polisher polisher):
        """Solve the problem on the point's active set, or on one that a few changes reach."""
        cdef Iterate iterate = self.iterate
        cdef bint any_active = False
        cdef int k
        for k in range(self.form.count):
            polisher.active[k] = (
                iterate.slack[k] / self.primal_size <= iterate.dual[k] / self.dual_size + on_bound
            )
            any_active |= polisher.active[k]
        # A point without multipliers says nothing of the active set unless it is on some bound.
        if self.form.count and not self.has_multipliers:
            if self.violation > on_bound * self.primal_size or not any_active:
                return None
        iterate.newton.set_sizes(iterate.unknowns, iterate.product)
        if self.has_multipliers and iterate.newton.solver.convex:
            return polish_warm(polisher, iterate)
        return polisher.polish(
            iterate.unknowns,
            long_polish_rounds,
            few_changes + self.has_multipliers * warm_changes_share * self.form.count,
        )

    cdef double error(self) noexcept:
        """The relative residuals of the point, in this problem."""
        return self.violation / self.primal_size + self.dual_residual / self.dual_size

    cdef Iterate interior_iterate(self, double gain):
        """Move inside the bounds, but not so far that the barrier outweighs a recent `gain`."""
        cdef Iterate iterate = self.iterate
        cdef bint was_solution = self.has_multipliers and gain == INFINITY
        cdef double share = warm_margin if was_solution else guess_margin
        if was_solution and iterate.newton.solver.convex:
            share = max(share, pow(min(self.error(), 1), WARM_MARGIN_POWER))
        cdef double min_slack = max(share * self.primal_size, self.violation)
        cdef double min_dual = max(share * self.dual_size, self.dual_residual)
        cdef double mu = min(min_slack * min_dual, min_saddle_gain * gain / max(self.form.count, 1))
        iterate.move_inside(mu, min_dual * sqrt(mu / (min_slack * min_dual)))
        return iterate
