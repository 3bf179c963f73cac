cimport cython
cimport numpy as cnp

from spqp._linalg.buffers cimport Buffers
from spqp._methods.dual_newton.schur cimport SchurComplement
from spqp._model.problem cimport Problem


@cython.final
cdef class DualIterate(Buffers):
    cdef Problem problem
    cdef SchurComplement schur
    cdef int n, m
    cdef cnp.ndarray diagonal
    cdef const double* h
    cdef const double* f
    cdef const double* lb
    cdef const double* ub
    cdef const double* cl
    cdef const double* cu
    cdef double* inverse_h
    cdef double* row_curvature  # the diagonal of A inv(H) A'
    cdef double* damping_unit  # the same, for an average variable of the row

    cdef double* y
    cdef double* u
    cdef double* x
    cdef char* free
    cdef double* residual
    cdef double error, first_error  # the norm of the scaled residual
    cdef double size  # the same for the terms of x
    cdef double damping

    cdef double* shift
    cdef double* direction
    cdef double* step  # in y
    cdef double* trial  # y + step
    cdef double* move  # the step in u
    cdef int* kinks  # the variables that reach or leave a bound along the step
    cdef int kink_count
    cdef double slope, curvature  # of the dual function; the latter without those variables
    cdef double length  # of the last step
    cdef int blocked  # multipliers that its full length would have taken past zero

    cdef int allocate_vectors(self) except -1
    cdef void measure_rows(self) noexcept
    cdef void start_from(self, Problem problem, const double* y) noexcept
    cdef void evaluate(self) noexcept nogil
    cdef double size_of_terms(self) noexcept nogil
    cdef bint is_refining(self) noexcept nogil
    cdef bint take_step(self) except -1 nogil
    cdef double search(self) noexcept nogil
    cdef int aim(self, double length) noexcept nogil
    cdef void find_move(self) noexcept nogil
    cdef void find_kinks(self) noexcept nogil
    cdef double increase(self) noexcept nogil
    cdef double best_fraction(self) noexcept nogil
    cdef (double, double) derivatives(self, double t) noexcept nogil
    cdef void advance(self, double fraction) noexcept nogil
    cdef void adjust_damping(self) noexcept nogil
