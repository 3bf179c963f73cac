"""A whole solve: take steps until the point verifies, or until that is unlikely to pay."""

cimport cython
cimport numpy as cnp
from libc.math cimport isfinite

from spqp._linalg.blas cimport data, vector, zeros
from spqp._methods.dual_newton.iterate cimport DualIterate
from spqp._methods.protocol cimport Method, Outcome, optimal
from spqp._model.monitor cimport Monitor
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier

from spqp._linalg.log import logger
from spqp._model.feasibility import satisfies_rows

cnp.import_array()

include "parameters.pxi"


@cython.final
cdef class DualNewton(Method):
    """It keeps S and its factor for as long as H and A stay the same.

    Its only claims are 'optimal' and 'stopped'. A solve that is stopped makes it sit out the next
    ones, ever more of them, so that a sequence that does not suit it pays for few attempts.
    """

    cdef DualIterate iterate
    cdef Py_ssize_t pause, solves_to_skip

    cpdef Outcome solve(self, Problem problem, start, Monitor monitor, Verifier verifier):
        if self.solves_to_skip:
            self.solves_to_skip -= 1
            return Outcome.stopped(zeros(problem.n))
        verifier.record_convexity_proof()
        if _may_be_a_solution(problem, start):
            return Outcome.stopped(start.x)
        if self.iterate is None or not _same_matrices(problem, self.iterate.problem):
            self.iterate = DualIterate.__new__(DualIterate, problem)
        if self.iterate.schur is None:
            return self.give_up("the Schur complement would be costly")
        y = None if start is None or start[1] is None else vector(start[1], problem.m)
        self.iterate.start_from(problem, NULL if y is None else data(y))
        monitor.begin(self.iterate, max_iterations)
        return self.run(self.iterate, monitor, verifier)

    cdef Outcome run(self, DualIterate iterate, Monitor monitor, Verifier verifier):
        """Steps of refinement do not count as iterations."""
        cdef Progress progress = Progress.__new__(Progress, iterate)
        cdef double previous_error
        cdef bint is_refinement, has_stepped, is_ready = iterate.error == 0
        cdef int verifications = 0
        cdef Residuals r
        while True:
            if is_ready:
                r = verifier.residuals_at(iterate.x, iterate.y, NULL)
                verifications += 1
                if r.converged and (verifications == max_verifications or verifier.is_settled(r)):
                    self.pause = max(self.pause - 1, 0)
                    return optimal(r)
                if verifications == max_verifications:
                    return self.give_up("its point does not verify")
            if why := progress.reason_to_stop():
                return self.give_up(why)
            if 2 * monitor.nit >= monitor.maxiter and not iterate.is_refining():
                return self.give_up("half of the iterations are spent")
            previous_error, is_refinement = iterate.error, iterate.is_refining()
            with nogil:
                has_stepped = iterate.take_step()
            if not has_stepped:
                return self.give_up("the Schur complement cannot be factored cheaply")
            progress.record_step()
            monitor.step(not is_refinement, iterate.is_refining())
            is_ready = is_refinement and iterate.is_refining() and (
                iterate.error <= rounding_level * iterate.size
                or iterate.error > refinement_gain * previous_error
            )

    cdef Outcome give_up(self, str why):
        """The set-up is dropped, so that its memory is free for the next method."""
        logger.debug("dual Newton gives up, because %s", why)
        cdef int n = self.iterate.n
        self.solves_to_skip = self.pause = pause_growth * (self.pause + 1)
        self.iterate = None
        return Outcome.stopped(zeros(n))


cdef bint _may_be_a_solution(Problem p, start) except -1:
    """This method has no use for a point without multipliers, but interior-point can polish it."""
    if start is None or start.y is not None or not start.x.any():
        return False
    return satisfies_rows(p.A, p.cl, p.cu, start.x, feasible_start)


cdef inline bint _same_matrices(Problem one, Problem other) noexcept:
    return one.H is other.H and one.A_view is other.A_view


@cython.final
cdef class Progress:
    """The work of one solve by the cost model, beside what interior-point would need."""

    cdef DualIterate iterate
    cdef double spent, spent_at_progress, error_at_progress
    cdef int blocked_steps

    def __cinit__(self, DualIterate iterate not None):
        self.iterate, self.error_at_progress = iterate, iterate.error

    cdef void record_step(self) noexcept:
        cdef DualIterate iterate = self.iterate
        self.spent += (
            iterate.schur.seconds + step_seconds_per_unknown * (<double> iterate.n + iterate.m)
            + step_seconds_per_entry * iterate.schur.columns.stored()
        )
        if iterate.error <= 0.5 * self.error_at_progress:
            self.spent_at_progress, self.error_at_progress = self.spent, iterate.error
        self.blocked_steps += iterate.length < 1 and iterate.blocked >= many_blocked

    cdef str reason_to_stop(self):
        cdef double rival_seconds = self.iterate.schur.rival_seconds
        if not isfinite(self.iterate.error + self.iterate.size):
            return "its residual has overflowed"
        if self.blocked_steps >= max_blocked_steps:
            return "its working set does not settle"
        if self.spent - self.spent_at_progress > patience * rival_seconds:
            return "its residual has stopped falling"
        if self.spent > total_patience * rival_seconds and not self.iterate.is_refining():
            return "it converges too slowly"
        return None
