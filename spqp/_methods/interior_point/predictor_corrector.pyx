"""One iteration for a convex problem (Mehrotra [Meh92], Gondzio [Gon96]).

The predictor is the affine step, with the target t = 0 in equation (2) of the package. If it can
take the mean product from mu to mu_affine, the corrector has the target

    t = sigma mu - ds * dz,    sigma = (mu_affine / mu)**3,

with the predictor's ds and dz. Each centrality corrector then changes the target of the products
that a longer step would leave outside [0.1, 10] sigma mu ([OOQP], `GondzioSolver::solve`).

The corrector also relaxes the bounds by delta = mu / Z. An inequality that every feasible point
satisfies with equality then has a slack of about delta, and so a dual of about Z. Any other dual
hardly depends on Z. If Z were the present size of the multipliers, they would keep whatever size
the start gave them, and the rounding errors of that size. So Z is well below it, and they shrink
until they are no larger than they must be. If the predictor makes them grow, they are too small
already, and a low Z would only hold them back. The signs of the duals are relaxed in the same way,
which shrinks x along an unbounded set of solutions.

Far from the solution, a direct solve is usually many digits more accurate than it need be. So the
residual of a solve is computed only if the last one, allowing for growth, may have come near its
tolerance, or if the step is short. The regularization gets new units only at those times.
"""

cimport cython
from libc.math cimport INFINITY, fabs, log2

from spqp._methods.interior_point.iterate cimport Iterate, Step, Stepper

include "parameters.pxi"


@cython.final
cdef class PredictorCorrector(Stepper):
    cdef Step other  # the predictor, and then each trial of a centrality corrector
    cdef int max_correctors
    cdef double dual_relaxation
    cdef double error_share  # the share of its tolerance that the error of a solve may have reached
    cdef bint has_restarted

    def __cinit__(self, Iterate iterate):
        self.other, self.error_share = iterate.new_step(), INFINITY
        self.max_correctors = <int> log2(
            max(iterate.newton.system.factor_cost / solves_per_corrector, 1)
        )

    cdef int take_step(self) except -1 nogil:
        if self.has_outgrown_start() and not self.has_restarted:
            self.restart()
        self.error_share *= solve_error_growth
        if self.trusts_solves():
            self.iterate.factor_in_old_units()
        else:
            self.iterate.factor()
        cdef double affine_length = self.affine_step()
        cdef double sigma = min(1, self.affine_mu() / (self.iterate.mu or 1)) ** 3
        cdef double mu = max(sigma * self.iterate.mu, self.iterate.min_mu)
        self.relax(mu)
        self.combined_step(mu, 1 if affine_length > min_affine_step else affine_length)
        self.correct_centrality(mu)
        cdef double fraction = min(max(min_step_fraction, 1 - sigma), max_step_fraction)
        self.iterate.advance(
            min(1, fraction * self.iterate.step.max_primal),
            min(1, fraction * self.iterate.step.max_dual),
        )
        return 0

    cdef bint trusts_solves(self) noexcept nogil:
        return self.error_share < trusted_error and self.iterate.newton.solver.convex

    cdef int solve_for(self, Step* step) except -1 nogil:
        """Compute a step that may be taken."""
        if self.trusts_solves():
            self.iterate.solve_for(step, False)
            if _length(step) > blocked_step:
                return 0
        self.iterate.solve_for(step, True)
        self.error_share = self.iterate.newton.error_share
        return 0

    cdef bint has_outgrown_start(self) noexcept nogil:
        """Whether mu is far too small for the dual residual, at the size that x has reached.

        The iterates would then creep along the bounds. Multipliers that outgrow the start are left
        alone, since they are usually on their way to a Farkas certificate.
        """
        return (
            self.iterate.has_stepped
            and _length(&self.iterate.step) < blocked_step
            and self.iterate.error > distant_error
            and self.iterate.dual_gap > max_gap_ratio * self.iterate.form.count * self.iterate.mu
        )

    cdef int restart(self) except -1 nogil:
        """Make the slacks and duals as large as the point itself.

        This happens only once, because each time carries x further along a direction that is
        nearly a ray.
        """
        cdef double dual_size = self.iterate.dual_size
        self.iterate.move_inside(self.iterate.primal_size * dual_size, dual_size)
        self.has_restarted, self.error_share = True, INFINITY
        return self.iterate.evaluate()

    cdef double affine_step(self) except -1 nogil:
        """Compute the predictor, and return the shorter of its two lengths."""
        self.iterate.relax(0, 0)
        self.iterate.set_target(&self.other, 0)
        self.iterate.solve_for(&self.other, False)
        if not _length(&self.other) > suspect_affine_step:
            self.iterate.solve_for(&self.other, True)
        return _length(&self.other)

    cdef double affine_mu(self) noexcept nogil:
        cdef double primal = min(1, self.other.max_primal), dual = min(1, self.other.max_dual)
        cdef const double* s = self.iterate.slack
        cdef const double* z = self.iterate.dual
        cdef double total = 0
        cdef int k, count = self.iterate.form.count
        for k in range(count):
            total += (s[k] + primal * self.other.slack[k]) * (z[k] + dual * self.other.dual[k])
        return total / max(count, 1)

    cdef void relax(self, double mu) noexcept nogil:
        """Keep the residuals from falling far ahead of mu, but let each step halve them."""
        cdef int n = self.iterate.form.n, size = self.iterate.form.size
        cdef double primal_size = self.iterate.primal_size * self.size_share(0, n)
        cdef double dual_size = self.iterate.dual_size * self.size_share(n, size)
        cdef double primal = min(
            primal_relaxation_rate * mu / dual_size, 0.5 * self.iterate.primal_residual
        )
        self.dual_relaxation = min(
            dual_relaxation_rate * mu / primal_size,
            0.5 * (self.iterate.dual_residual + self.dual_relaxation),
        )
        self.iterate.relax(primal, self.dual_relaxation)

    cdef double size_share(self, int first, int last) noexcept nogil:
        """The share of their size at which to aim these unknowns: all of it if they must grow."""
        cdef const double* u = self.iterate.unknowns
        cdef const double* du = self.other.unknowns
        cdef double present = 0, predicted = 0
        cdef int i
        for i in range(first, last):
            present, predicted = max(fabs(u[i]), present), max(fabs(u[i] + du[i]), predicted)
        return shrunk_size_share if predicted < min_growth * present else 1

    cdef int combined_step(self, double mu, double weight) except -1 nogil:
        cdef Step* step = &self.iterate.step
        cdef int k
        for k in range(self.iterate.form.count):
            step.complementarity[k] = (
                self.other.complementarity[k] - mu
                + weight * self.other.slack[k] * self.other.dual[k]
            )
        return self.solve_for(step)

    cdef int correct_centrality(self, double mu) except -1 nogil:
        """Correct the products that would block a longer step, for as long as that helps."""
        cdef Step* step = &self.iterate.step
        cdef const double* s = self.iterate.slack
        cdef const double* z = self.iterate.dual
        cdef double primal, dual, product, gain, low = mu / central_band, high = mu * central_band
        cdef int k, _
        for _ in range(self.max_correctors):
            if _length(step) > good_step:
                break
            primal = min(1, trial_step_factor * step.max_primal + trial_step_increase)
            dual = min(1, trial_step_factor * step.max_dual + trial_step_increase)
            for k in range(self.iterate.form.count):
                product = (s[k] + primal * step.slack[k]) * (z[k] + dual * step.dual[k])
                self.other.complementarity[k] = (
                    step.complementarity[k] + min(product - min(max(product, low), high), high)
                )
            self.solve_for(&self.other)
            gain = _total_length(&self.other) - _total_length(step)
            if gain > 0:
                step[0], self.other = self.other, step[0]
            if gain < min_corrector_gain:
                break
        return 0


cdef inline double _length(const Step* step) noexcept nogil:
    return min(1, step.max_primal, step.max_dual)


cdef inline double _total_length(const Step* step) noexcept nogil:
    return min(1, step.max_primal) + min(1, step.max_dual)
