cimport cython

from spqp._methods.active_set.constraints cimport Constraints


@cython.final
cdef class Pricing:
    cdef Constraints constraints
    cdef bint thrifty, current
    cdef int listed
    cdef double worthwhile
    cdef int* shortlist
    cdef double* inverse_diagonal
    cdef double* weight
    cdef object storage

    cdef int furthest(self, const double* x) noexcept nogil
    cdef int next_furthest(self, const double* x, int passed_over) noexcept nogil
    cdef int survey(self, const double* x) noexcept nogil
    cdef int pick(self, double least) noexcept nogil
    cdef double weight_of(self, int i) noexcept nogil
