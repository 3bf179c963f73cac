from libc.stdint cimport int64_t


cdef class Kernel:
    cdef readonly int n, negative, repaired
    cdef int positive
    cdef bint repairing
    cdef const double[::1] floor, replacement
    cdef const int[::1] order
    cdef const int64_t[::1] entry_start, row_start
    cdef const int[::1] entry_index, entry_source, rows
    cdef readonly double[::1] pivots
    cdef double[::1] inverse_pivots, lower, work

    cdef int factor_from(self, const double* values, const double* shift) noexcept nogil
    cdef void solve_into(self, const double* b, double* x) noexcept nogil
    cdef bint eliminate(self, const double* values, const double* shift) noexcept nogil
    cdef void substitute(self, double* x) noexcept nogil
