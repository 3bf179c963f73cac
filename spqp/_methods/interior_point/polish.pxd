cimport cython

from spqp._kkt.bordered cimport BorderedKKT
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
    cdef BorderedKKT bordered  # the KKT system, if it is direct
    cdef Verifier verifier
    cdef double level  # the least regularization
    cdef char* active  # for each inequality; the caller sets the first guess
    cdef double least_margin
    cdef double* unknowns
    cdef double* previous  # the unknowns before the last step
    cdef double* product
    cdef double* step
    cdef double* target
    cdef double* moves  # 1 for an unknown that is solved for, and 0 for one that is fixed
    cdef double* margins

    cdef inline double margin_unit(self, int k) noexcept nogil:
        """A margin is either the value of an unknown or the residual of its equation."""
        cdef bint is_residual = self.active[k] == (k < self.form.first_row)
        return (self.newton.terms if is_residual else self.newton.sizes)[self.form.index[k]]

    cdef Residuals polish(self, const double* unknowns, int rounds, double max_changes)
    cdef Residuals try_active_set(self)
    cdef int count_changes(self) noexcept
    cdef void change_active_set(self) noexcept
    cdef Residuals solve_equalities(self)
    cdef Residuals polish_iterate(self, Iterate iterate)
    cdef Residuals polish_degenerate(self, Iterate iterate)
    cdef Residuals refined(self)
    cdef double take_step(self, double error, double tolerance) except -1 nogil
    cdef int solve_with_refinement(self, double tolerance) except -1 nogil
    cdef double advance(self) except -1 nogil
    cdef Residuals verified(self)
    cdef void impose_active_set(self) noexcept nogil
    cdef int factor(self, double level) except -1 nogil
    cdef int solve_on_active_set(self) except -1 nogil
    cdef int solve_regularized(self, const double* centre, double level) except -1 nogil
    cdef double find_residual(self) except -1 nogil
    cdef void find_margins(self) noexcept nogil
