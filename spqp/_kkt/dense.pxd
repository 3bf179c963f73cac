cimport cython

from spqp._kkt.system cimport DirectKKT


@cython.final
cdef class DenseKKT(DirectKKT):
    cdef bint pivoting
    cdef double* lower
    cdef double* weighted_rows
    cdef double* row_weights
    cdef int* swaps
    cdef double* work

    cdef bint factor_condensed(self, const double* diagonal) noexcept nogil
    cdef bint factor_pivoted(self, const double* diagonal) noexcept nogil
