"""When to stop, and with what claim: a solution, a certificate, or the best point after a stall."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite

from spqp._linalg.blas cimport array_of, axpy, copy, data, dot, fill, max_abs, zeros
from spqp._linalg.buffers cimport Buffers, new_doubles
from spqp._methods.interior_point.iterate cimport Iterate
from spqp._methods.interior_point.polish cimport Polisher
from spqp._methods.protocol cimport Outcome, optimal
from spqp._verify.residuals cimport Residuals

from spqp._linalg.log import logger

cnp.import_array()

include "parameters.pxi"


@cython.final
cdef class Termination(Buffers):
    """It watches one run of iterations, whose evaluated `iterate` changes in place."""

    def __cinit__(self, Iterate iterate, Polisher polisher, double accuracy):
        self.form, self.iterate, self.polisher = iterate.form, iterate, polisher
        self.verifier, self.convex = polisher.verifier, iterate.newton.solver.convex
        self.accuracy, self.polished_error = accuracy, INFINITY
        self.first_size = max(iterate.x_size, self.form.start_size)
        self.x_threshold = divergence_factor ** 2 * self.form.likely_size
        self.y_threshold = divergence_factor * iterate.dual_size
        self.least_primal = self.least_dual = self.least_mu = INFINITY
        self.least_error = self.least_objective = INFINITY
        self.best_unknowns = new_doubles(self, self.form.size)
        self.best_product = new_doubles(self, self.form.size)
        self.best_dual = new_doubles(self, self.form.count)
        self.keep_as_best()
        self.record_progress()

    def point(self):
        """Return the latest iterate, unless an earlier one was much more accurate."""
        return self.form.point(self.best_unknowns, self.best_product, self.best_dual)

    cdef void record_progress(self) noexcept nogil:
        """Count a stall unless a residual, mu or a nonconvex objective has reached a new low."""
        if not isfinite(self.iterate.objective + self.iterate.gap):
            return
        cdef double objective = self.iterate.objective, error = self.iterate.error
        cdef double primal_noise = progress_noise * self.iterate.primal_size
        cdef double dual_noise = progress_noise * self.iterate.dual_size
        cdef double min_mu = near_min_mu * self.iterate.min_mu
        cdef double violation = self.iterate.primal_residual
        self.is_violation_stalled = violation > max(0.5 * self.least_primal, primal_noise)
        self.is_mu_falling_fast = self.iterate.mu < fast_mu_fall * self.last_mu
        self.have_multipliers_grown = self.iterate.y_size > self.last_y_size
        self.last_mu, self.last_y_size = self.iterate.mu, self.iterate.y_size
        cdef bint fell = (
            _is_new_low(violation, primal_noise, &self.least_primal)
            | _is_new_low(self.iterate.dual_residual, dual_noise, &self.least_dual)
            | _is_new_low(self.iterate.mu, min_mu, &self.least_mu)
        )
        if not self.convex:
            if objective < self.least_objective - objective_progress * self.iterate.objective_size:
                self.least_objective, fell = objective, True
        if fell:
            self.stalls = 0
        else:
            self.stalls += 1 if self.iterate.mu > min_mu else stall_weight_at_min_mu
        cdef bint lost_accuracy = (
            self.convex and self.least_error <= accurate_error
            and not error <= setback * self.least_error
        )
        if not lost_accuracy:
            self.least_error = min(error, self.least_error)
            self.keep_as_best()

    cdef void keep_as_best(self) noexcept nogil:
        copy(self.form.size, self.iterate.unknowns, self.best_unknowns)
        copy(self.form.size, self.iterate.product, self.best_product)
        copy(self.form.count, self.iterate.dual, self.best_dual)

    cdef Outcome check(self):
        """Return the outcome, or None to go on."""
        cdef Iterate iterate = self.iterate
        cdef Outcome outcome = None
        if not isfinite(iterate.objective + iterate.gap):
            return Outcome.numerical(*self.point()) if self.unsettled is None else self.give_up()
        cdef Residuals r = self.solution()
        if r is not None and self.verifier.is_settled(r):
            return optimal(r)
        self.unsettled = self.unsettled if r is None else r
        if self.unsettled is not None:
            self.settling += 1
            return optimal(self.unsettled) if self.settling > settling_iterations else None
        if iterate.y_size > self.y_threshold:
            self.y_threshold = divergence_factor * iterate.y_size
            outcome = self.infeasible(iterate.unknowns)
        # When the violation stops falling, the step of y is a certificate long before y itself is.
        if outcome is None and self.is_violation_stalled and self.have_multipliers_grown:
            outcome = self.infeasible(iterate.step.unknowns)
        if outcome is None and iterate.x_size > self.x_threshold:
            self.x_threshold = divergence_factor * iterate.x_size
            outcome = self.unbounded()
        return self.give_up() if outcome is None and self.stalls >= max_stalls else outcome

    cdef Outcome give_up(self):
        """Return the best point, unless the iterates were running along a ray."""
        if self.unsettled is not None:
            return optimal(self.unsettled)
        return self.unbounded() or Outcome.numerical(*self.point())

    cdef Residuals solution(self):
        """Return the polished iterate if it verifies, or else the iterate itself if it does."""
        cdef Iterate iterate = self.iterate
        cdef Residuals r = None, polished
        cdef double max_violation = max(feasibility_share * self.accuracy, attainable_violation)
        if iterate.error < verify_within * self.accuracy:
            if iterate.primal_residual <= max_violation * iterate.primal_size:
                x, y, z = self.form.point(iterate.unknowns, iterate.product, iterate.dual)
                r = self.verifier.residuals_at(data(x), data(y), data(z))
                r = r if r.converged else None
        cdef bint last_chance = r is not None or self.stalls >= max_stalls
        if 0 < self.settling < settling_iterations and not self.is_mu_falling_fast:
            last_chance = False
        if last_chance or self.is_polish_due():
            polished = self.polished(last_chance and (r is None or self.form.size < small_problem))
            r = r if polished is None else polished
        # Where the gradient is exactly zero, the multipliers are only noise.
        if r is not None and max_abs(self.form.n, self.form.target) == 0:
            if max_abs(self.form.n, data(r.jac)) == 0:
                return self.verifier.residuals_at(data(r.x), NULL, NULL)
        return r

    cdef bint is_polish_due(self) noexcept:
        """Whether the active set is likely to be plain by now.

        In a convex problem mu falls fast once changes of the active set no longer block the steps.
        That is a better sign than a small error, and worth acting on if polishing is cheap.
        """
        cdef double error = self.iterate.error
        cdef bint is_much_better = error < polish_error_reduction * self.polished_error
        if not (self.convex and self.iterate.newton.is_direct):
            return error < first_polish_error and is_much_better
        if self.is_mu_falling_fast:
            return error < min(early_polish_error, early_polish_reduction * self.polished_error)
        return error < late_polish_error and is_much_better

    cdef Residuals polished(self, bint may_be_degenerate):
        """Polish, with more regularization if that has failed at a point with small residuals."""
        self.polished_error = self.iterate.error
        self.polisher.level = settling_regularization if self.settling else 0
        cdef Residuals r = self.polisher.polish_iterate(self.iterate)
        if r is None and may_be_degenerate:
            r = self.polisher.polish_degenerate(self.iterate)
        self.polisher.level = 0
        if r is None or r.settled or self.settling:
            return r
        if self.convex and self.iterate.newton.is_direct:
            r = self.polished_again(r)
        # So early, more iterations are a better way to an accurate point than refinement is.
        return r if r.settled or self.iterate.error < first_polish_error else None

    cdef Residuals polished_again(self, Residuals unsettled):
        """Go on with the least regularization of the rows, since they may be nearly dependent."""
        cdef double* levels = self.iterate.newton.levels
        cdef double level = levels[1]
        logger.debug("interior-point: polishing again with less regularization")
        levels[1] = lowest_level
        cdef Residuals r = self.polisher.polish(self.polisher.unknowns, polish_rounds, few_changes)
        levels[1] = level
        return r if r is not None and r.settled else unsettled

    cdef Outcome infeasible(self, const double* unknowns):
        """Claim infeasibility if the rows, weighted by y, fail for every x within a wide radius."""
        cdef Iterate iterate = self.iterate
        cdef int i, n = self.form.n
        cdef cnp.ndarray multipliers = zeros(self.form.size)
        cdef double* w = data(multipliers)
        cdef double bound, total = 0, terms = 0
        cdef double radius = infeasibility_radius * max(iterate.primal_size, self.first_size)
        for i in range(n, self.form.size):
            if isfinite(self.form.upper[i] if unknowns[i] > 0 else self.form.lower[i]):
                w[i] = unknowns[i]
        self.form.scaled.A_view.add_transposed(w + n, w)
        for i in range(self.form.size):
            w[i] = -w[i] if i < n else w[i]
            if w[i] != 0:
                bound = self.form.upper[i] if w[i] > 0 else self.form.lower[i]
                bound = min(max(bound, -radius), radius) if i < n else bound
                total += w[i] * bound
                terms += fabs(w[i] * bound)
        if not total < -farkas_margin * terms:
            return None
        self.form.scaled.to_user_units(NULL, w + n, NULL)
        return Outcome.infeasible(self.point()[0], multipliers[n:])

    cdef Outcome unbounded(self):
        """Look for a ray along the last step, and along x itself."""
        cdef Iterate iterate = self.iterate
        cdef cnp.ndarray direction
        cdef int along_x, n = self.form.n
        for along_x in range(not iterate.has_stepped, 2):
            direction = array_of(n, iterate.unknowns if along_x else iterate.step.unknowns)
            self.form.scaled.to_user_units(data(direction), NULL, NULL)
            if self.verifier.is_nearly_a_ray(direction):
                ray = self.verifier.find_ray(direction, self.origin_of_ray(direction))
                if ray is not None:
                    return Outcome.unbounded(ray)
        return None

    cdef origin_of_ray(self, direction):
        """Go back along the direction, towards zero, for as far as the bounds allow.

        Far out along a ray, the gradient is mostly rounding error.
        """
        cdef Iterate iterate = self.iterate
        cdef int k, n = self.form.n
        cdef double* d = iterate.newton.rhs
        cdef double* product = iterate.newton.diagonal
        cdef cnp.ndarray x = array_of(n, iterate.unknowns)
        cdef double inward, distance
        copy(n, data(direction), d)
        self.form.scaled.from_user_units(d, NULL, NULL)
        fill(n, 0, product)
        self.form.scaled.A_view.multiply(d, product + n)
        cdef double least_rate = min_blocking_rate * max_abs(n, d)
        cdef double length = dot(n, iterate.unknowns, d) / dot(n, d, d)
        for k in range(self.form.count):
            inward = -self.form.sign[k] * self.form.value(k, d, product)
            if inward > least_rate:
                distance = self.form.distance(k, iterate.unknowns, iterate.product)
                length = min(length, distance / inward)
        axpy(n, -max(length, 0), d, data(x))
        self.form.scaled.to_user_units(data(x), NULL, NULL)
        return x


cdef inline bint _is_new_low(double value, double noise, double* least) noexcept nogil:
    if not noise < value < progress_factor * least[0]:
        return False
    least[0] = value
    return True
