cimport cython

from spqp._linalg.buffers cimport Buffers
from spqp._methods.interior_point.iterate cimport Iterate
from spqp._methods.interior_point.newton cimport NewtonSystem
from spqp._methods.interior_point.slack_form cimport SlackForm
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier


@cython.final
cdef class Polisher(Buffers):
    cdef SlackForm form
    cdef NewtonSystem newton
    cdef Verifier verifier
    cdef double level  # the least regularization
    cdef char* active  # for each inequality; the caller sets the first guess
    cdef double* unknowns
    cdef double* product
    cdef double* step
    cdef double* target
    cdef double* moves  # 1 for an unknown that is solved for, and 0 for one that is fixed
    cdef double* margins

    cdef Residuals polish(self, const double* unknowns, int rounds, double max_changes)
    cdef Residuals solve_equalities(self)
    cdef Residuals polish_iterate(self, Iterate iterate)
    cdef Residuals polish_degenerate(self, Iterate iterate)
    cdef Residuals refined(self)
    cdef int take_step(self, double tolerance) except -1 nogil
    cdef Residuals verified(self)
    cdef int factor(self) except -1 nogil
    cdef double solve_on_active_set(self) except? -1 nogil
    cdef double find_residual(self) except -1 nogil
    cdef double find_margins(self) noexcept nogil
