"""Polishing: solve the problem exactly on the active set that the iterates approach.

The active inequalities become equalities and the others are dropped ([OSQP], "Polishing";
[SBGBB20]). That is only another diagonal for the KKT matrix of the iterations. The system is solved
by proximal steps from the iterate. If it has many solutions, or many multipliers, those steps end
at the nearest, which is well inside the bounds and has the right signs. A wrong guess of the active
set is corrected as in a primal-dual active-set method. After a few changes, the factor is bordered
and not computed again.
"""

cimport cython
from libc.math cimport INFINITY

from spqp._kkt.bordered cimport BorderedKKT
from spqp._kkt.system cimport fixing_entry
from spqp._linalg.blas cimport copy
from spqp._linalg.buffers cimport Buffers, new_doubles, zero_doubles, zero_flags
from spqp._methods.interior_point.iterate cimport Iterate
from spqp._methods.interior_point.newton cimport NewtonSystem
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier

from spqp._kkt.solver import Breakdown
from spqp._linalg.log import logger

include "parameters.pxi"


@cython.final
cdef class Polisher(Buffers):
    """An inequality's margin is its multiplier if it is active, and its slack if not, relative to
    the sizes at the starting point. The active set is right when no margin is negative."""

    def __cinit__(self, NewtonSystem newton, Verifier verifier):
        cdef int size = newton.form.size, count = newton.form.count
        self.form, self.newton, self.verifier = newton.form, newton, verifier
        self.bordered = newton.system if type(newton.system) is BorderedKKT else None
        self.active, self.margins = zero_flags(self, count), new_doubles(self, count)
        self.unknowns, self.product = zero_doubles(self, size), zero_doubles(self, size)
        self.step, self.target = new_doubles(self, size), new_doubles(self, size)
        self.moves, self.previous = new_doubles(self, size), new_doubles(self, size)

    def point(self):
        """For the monitor, while `solve_equalities` is the whole solve."""
        return self.form.point(self.unknowns, self.product, NULL)

    cdef Residuals solve_equalities(self):
        """Without inequalities there is no path to follow, and polishing the origin is enough."""
        self.newton.set_uniform_sizes(self.form.likely_size, self.form.scaled.dual_size)
        self.level = start_regularization
        r = self.polish(self.unknowns, 1, 0)
        self.level = 0
        return r

    cdef Residuals polish_iterate(self, Iterate iterate):
        """Guess the active set by Tapia's indicator: the slack falls faster than the dual."""
        cdef int k
        self.newton.set_sizes(iterate.unknowns, iterate.product)
        for k in range(self.form.count):
            self.active[k] = (
                iterate.step.slack[k] * iterate.dual[k] < iterate.step.dual[k] * iterate.slack[k]
            )
        return self.polish(
            iterate.unknowns, polish_rounds, few_changes + few_changes_share * self.form.count
        )

    cdef Residuals polish_degenerate(self, Iterate iterate):
        """Polish where some inequalities lose both slack and dual, and so are weakly active.

        Imposing them gives x exactly. Dropping them then leaves x alone, and gives the multipliers.
        """
        cdef double unit
        cdef int k
        cdef double* ratios = new_doubles(self, self.form.count)
        for k in range(self.form.count):
            unit = self.newton.unit(self.form.index[k])
            ratios[k] = iterate.dual[k] / iterate.slack[k]
            ratios[k] = ratios[k] / unit if k < self.form.first_row else ratios[k] * unit
            self.active[k] = ratios[k] > 1 / decisive_ratio
        copy(self.form.size, iterate.unknowns, self.unknowns)
        try:
            with nogil:
                self.solve_on_active_set()
        except Breakdown:
            return None
        for k in range(self.form.count):
            self.active[k] = ratios[k] > decisive_ratio
        return self.polish(self.unknowns, long_polish_rounds, INFINITY)

    cdef Residuals polish(self, const double* unknowns, int rounds, double max_changes):
        """Return a verified solution on the `active` inequalities or a set near them, or None.

        If none passes the accuracy check, the last one with small residuals is returned.
        """
        cdef Residuals r, unsettled = None
        cdef int changes, _
        copy(self.form.size, unknowns, self.unknowns)
        for _ in range(rounds):
            try:
                r = self.try_active_set()
            except Breakdown:
                break
            if r is not None and r.settled:
                return r
            unsettled = unsettled if r is None else r
            changes = self.count_changes()
            if not 0 < changes <= max_changes:
                break
            self.change_active_set()
            max_changes = max(changes_reduction * changes, min_changes)
        return unsettled

    cdef Residuals try_active_set(self):
        """Solve on the active set, and return the point if it has small residuals."""
        with nogil:
            self.solve_on_active_set()
        if self.bordered is not None and self.bordered.is_updated:
            logger.debug("polishing: the factor is kept, with a border of %d", self.bordered.width)
        return self.refined() if self.least_margin >= -sign_tolerance else None

    cdef int count_changes(self) noexcept:
        cdef int k, changes = 0
        for k in range(self.form.count):
            changes += self.margins[k] < -sign_noise
        return changes

    cdef void change_active_set(self) noexcept:
        """Add each violated inequality, and drop each whose multiplier has the wrong sign."""
        cdef int k
        for k in range(self.form.count):
            self.active[k] ^= self.margins[k] < -sign_noise

    cdef Residuals refined(self):
        """Return the point if it has small residuals, after more steps if it is not settled."""
        cdef Residuals r = self.verified(), best = None
        cdef double shortfall = INFINITY
        cdef int done
        for done in range(settling_steps + 1):
            if not r.converged:
                break
            best = r
            if self.verifier.is_settled(r):
                r.settled = True
            if r.settled or done == settling_steps or self.verifier.shortfall > 0.9 * shortfall:
                break
            shortfall = self.verifier.shortfall
            with nogil:
                self.solve_with_refinement(settling_rtol * self.find_residual())
                self.advance()
                self.find_margins()
            r = self.verified()
        return best

    cdef double take_step(self, double error, double tolerance) except -1 nogil:
        """Return the new error. Most steps need no refinement, which costs one more product."""
        self.newton.solver.solve_regularized_into(self.newton.rhs, self.step, tolerance)
        cdef double new_error = self.advance()
        if new_error <= tolerance:
            return new_error
        if not new_error <= error:
            self.unknowns, self.previous = self.previous, self.unknowns
            self.find_residual()
        self.solve_with_refinement(tolerance)
        return self.advance()

    cdef int solve_with_refinement(self, double tolerance) except -1 nogil:
        """An updated factor is replaced if it does not reach the tolerance."""
        self.newton.solver.solve_into(self.newton.rhs, self.step, tolerance)
        if self.bordered is not None and self.bordered.is_updated:
            if not self.newton.solver.norm(self.newton.solver.residual) <= tolerance:
                self.bordered.has_base = False
                self.factor(self.level)
                self.newton.solver.solve_into(self.newton.rhs, self.step, tolerance)
        return 0

    cdef double advance(self) except -1 nogil:
        """Add `step` to the unknowns, and return the new error."""
        cdef int i
        self.unknowns, self.previous = self.previous, self.unknowns
        for i in range(self.form.size):
            self.unknowns[i] = self.previous[i] + self.moves[i] * self.step[i]
        return self.find_residual()

    cdef Residuals verified(self):
        cdef double* point = self.step
        cdef int n = self.form.n
        copy(self.form.size, self.unknowns, point)
        self.form.scaled.to_user_units(point, point + n, NULL)
        return self.verifier.residuals_at(point, point + n, NULL)

    cdef void impose_active_set(self) noexcept nogil:
        """Fix the variables on their active bounds, and leave the inactive rows out."""
        cdef double* diagonal = self.newton.diagonal
        cdef int i, k, n = self.form.n
        cdef bint equal
        copy(self.form.size, self.form.target, self.target)
        for i in range(self.form.size):
            equal = self.form.lower[i] == self.form.upper[i]
            self.moves[i] = equal != (i < n)
            if equal and i < n:
                self.unknowns[i] = self.form.lower[i]
        for k in range(self.form.count):
            if self.active[k]:
                i = self.form.index[k]
                self.moves[i] = i >= n
                (self.unknowns if i < n else self.target)[i] = self.form.bound[k]
        for i in range(n):
            diagonal[i] = (1 - self.moves[i]) * fixing_entry()
        for i in range(n, self.form.size):
            diagonal[i] = (self.moves[i] - 1) * fixing_entry()
            self.unknowns[i] *= self.moves[i]

    cdef int factor(self, double level) except -1 nogil:
        if self.bordered is not None:
            self.bordered.may_update = self.newton.solver.convex
        return self.newton.factor(False, level)

    cdef int solve_on_active_set(self) except -1 nogil:
        """Move `unknowns` to a solution on the active set, and find its margins."""
        cdef double before, floor = rounding * self.newton.terms_norm
        cdef bint converged
        cdef int done
        self.impose_active_set()
        self.factor(self.level)
        cdef double error = self.find_residual()
        for done in range(proximal_steps):
            before = error
            error = self.take_step(error, max(polish_rtol * error, polish_floor * floor))
            converged = error <= floor or error > proximal_contraction * before
            if done == 0 or converged or done == proximal_steps - 1:
                self.find_margins()
                if converged or self.least_margin < -sign_violation:
                    break
        return 0

    cdef int solve_regularized(self, const double* centre, double level) except -1 nogil:
        """Take one proximal step from the centre on the active set, and find its margins."""
        copy(self.form.size, centre, self.unknowns)
        self.impose_active_set()
        self.factor(level)
        self.find_residual()
        self.newton.solver.solve_regularized_into(self.newton.rhs, self.step, 0)
        self.advance()
        self.find_margins()
        return 0

    cdef double find_residual(self) except -1 nogil:
        cdef double* rhs = self.newton.rhs
        cdef int i
        self.newton.multiply(self.unknowns, self.product)
        for i in range(self.form.size):
            rhs[i] = self.moves[i] * (self.target[i] - self.product[i])
        return self.newton.solver.norm(rhs)

    cdef void find_margins(self) noexcept nogil:
        cdef double margin, least = 0
        cdef int i, k
        for k in range(self.form.count):
            i = self.form.index[k]
            if not self.active[k]:
                margin = self.form.distance(k, self.unknowns, self.product)
            elif k < self.form.first_row:
                margin = self.form.sign[k] * (self.target[i] - self.product[i])
            else:
                margin = self.form.sign[k] * self.unknowns[i]
            margin /= self.margin_unit(k)
            self.margins[k] = margin
            least = min(least, margin)
        self.least_margin = least
