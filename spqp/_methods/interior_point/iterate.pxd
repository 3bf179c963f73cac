cimport cython

from spqp._linalg.buffers cimport Buffers
from spqp._methods.interior_point.newton cimport NewtonSystem
from spqp._methods.interior_point.slack_form cimport SlackForm


cdef struct Step:
    double* unknowns
    double* slack
    double* dual
    double* complementarity  # s * z less its target: what the step is to take off each product
    double max_primal  # the lengths at which a slack and a dual reach zero
    double max_dual


@cython.final
cdef class Iterate(Buffers):
    cdef SlackForm form
    cdef NewtonSystem newton
    cdef double* unknowns
    cdef double* slack
    cdef double* dual
    cdef double* product  # (H x + A'y, A x)
    cdef Step step  # the one that led here, or is being computed
    cdef bint has_stepped

    # Set by `evaluate`.
    cdef double mu, gap, objective, objective_size, x_size, y_size, gradient_size
    cdef double primal_residual, dual_residual
    cdef double dual_gap  # what the dual residual adds to the gap
    cdef double primal_size, dual_size, min_mu, error

    cdef double primal_relaxation, dual_relaxation, dual_relaxation_change
    cdef double* residual
    cdef double* slack_residual
    cdef double* ratios  # for a row, the inverse of z / s summed over its bounds
    cdef double* condensed  # what its inequalities add to the equation of a row
    cdef double* inverse_slack
    cdef double* inverse_dual

    cdef Step new_step(self) except *
    cdef void move_inside(self, double mu, double min_dual) noexcept nogil
    cdef void gather_row_multipliers(self) noexcept nogil
    cdef int evaluate(self) except -1 nogil
    cdef void find_residuals(self) noexcept nogil
    cdef void add_residuals(self, int first, int last) noexcept nogil
    cdef int factor(self) except -1 nogil
    cdef int factor_in_old_units(self) except -1 nogil
    cdef void relax(self, double primal, double dual) noexcept nogil
    cdef void set_target(self, Step* step, double mu) noexcept nogil
    cdef int solve_for(self, Step* step, bint refine) except -1 nogil
    cdef void build_rhs(self, Step* step) noexcept nogil
    cdef void condense(self, Step* step, int first, int last) noexcept nogil
    cdef void recover_step(self, Step* step) noexcept nogil
    cdef void recover_section(self, Step* step, int first, int last) noexcept nogil
    cdef void advance(self, double primal, double dual) noexcept nogil


cdef class Stepper:
    cdef Iterate iterate

    cdef int take_step(self) except -1 nogil
