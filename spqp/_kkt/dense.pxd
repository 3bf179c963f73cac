cimport cython

from spqp._kkt.system cimport DirectKKT
from spqp._linalg.matrix cimport Row


@cython.final
cdef class DenseKKT(DirectKKT):
    cdef bint pivoting
    cdef int n_free, stride
    cdef int* free
    cdef double* triangle
    cdef double* weighted_rows
    cdef double* row_weights
    cdef int* swaps
    cdef double* work

    cdef bint factor_condensed(self, const double* diagonal) noexcept nogil
    cdef void write_free_block(self, const double* diagonal) noexcept nogil
    cdef void add_weighted_rows(self, const double* row_diagonal) noexcept nogil
    cdef void write_free_entries(self, Row row, double a, int first, double* out) noexcept nogil
    cdef void solve_condensed(self, const double* rhs, double* out) noexcept nogil
    cdef bint factor_pivoted(self, const double* diagonal) noexcept nogil
