cimport cython
cimport numpy as cnp

from spqp._linalg.buffers cimport Buffers
from spqp._model.problem cimport Problem
from spqp._model.scaling cimport Scaling
from spqp._verify.residuals cimport Residuals


@cython.final
cdef class Accuracy(Buffers):
    cdef readonly cnp.ndarray sizes, noise
    cdef readonly double backward_error
    cdef Problem problem
    cdef Scaling scaling
    cdef Residuals point
    cdef int part_count
    cdef int* part
    cdef double* data_noise  # the part of the gradient's noise that is not from multipliers
    cdef double* uncertainty  # of the gradient, from multipliers that do not count in its terms

    cpdef Accuracy measure(self)
    cdef int allow_for_higher_precision(self) except -1
    cdef int find_sizes(self) except -1
    cdef int find_noise(self) except -1
    cdef void find_row_noise(self) noexcept
    cdef int find_gradient_noise(self) except -1
    cdef int add_typical_costs(self) except -1
    cdef void test(
        self, double* gradient, const double* included, const double* below, const double* above
    ) noexcept
