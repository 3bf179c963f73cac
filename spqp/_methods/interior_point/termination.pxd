cimport cython

from spqp._linalg.buffers cimport Buffers
from spqp._methods.interior_point.iterate cimport Iterate
from spqp._methods.interior_point.polish cimport Polisher
from spqp._methods.interior_point.slack_form cimport SlackForm
from spqp._methods.protocol cimport Outcome
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier


@cython.final
cdef class Termination(Buffers):
    cdef SlackForm form
    cdef Iterate iterate
    cdef Polisher polisher
    cdef Verifier verifier
    cdef bint convex, is_violation_stalled, is_mu_falling_fast, have_multipliers_grown
    cdef int stalls, settling
    cdef Residuals unsettled  # the latest point that fails only the accuracy check
    cdef double accuracy, polished_error, first_size, x_threshold, y_threshold
    cdef double last_mu, last_y_size
    cdef double least_primal, least_dual, least_mu, least_error, least_objective
    cdef double* best_unknowns
    cdef double* best_product
    cdef double* best_dual

    cdef void record_progress(self) noexcept nogil
    cdef void keep_as_best(self) noexcept nogil
    cdef Outcome check(self)
    cdef Outcome give_up(self)
    cdef Residuals solution(self)
    cdef bint is_polish_due(self) noexcept
    cdef Residuals polished(self, bint may_be_degenerate)
    cdef Residuals polished_again(self, Residuals unsettled)
    cdef Outcome infeasible(self, const double* unknowns)
    cdef Outcome unbounded(self)
    cdef origin_of_ray(self, direction)
