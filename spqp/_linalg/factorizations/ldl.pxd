from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t


cdef class Kernel:
    cdef readonly int n, negative
    cdef int positive
    cdef bint repairing
    cdef const double[::1] floor, replacement
    cdef const int[::1] order
    cdef const int64_t[::1] entry_start, row_start
    cdef const int[::1] entry_index, entry_source, rows
    cdef double[::1] pivots, inverse_pivots, lower, work

    cdef bint eliminate(self, const double* values, const double* shift) except -1 nogil
    cdef void substitute(self, double* x) noexcept nogil


cdef inline bint accept(Kernel kernel, int j, double pivot) noexcept nogil:
    """Record pivot j, repaired if need be. False means that elimination cannot go on."""
    cdef double sign
    if kernel.repairing:
        sign = 1 if kernel.order[j] < kernel.positive else -1
        if sign * pivot <= kernel.floor[kernel.order[j]]:
            pivot = sign * max(fabs(pivot), kernel.replacement[kernel.order[j]])
    kernel.pivots[j], kernel.inverse_pivots[j] = pivot, 1 / pivot
    kernel.negative += pivot < 0
    return 0 < (pivot if kernel.positive == kernel.n else fabs(pivot)) < INFINITY


cdef inline double less_dot(
    double start, int count, const double* values, const int* rows, const double* x
) noexcept nogil:
    """start - values'x[rows]. The first row was computed last, so nothing else waits for it."""
    cdef double other = 0
    if count == 0:
        return start
    while count > 2:
        count -= 2
        start -= values[count + 1] * x[rows[count + 1]]
        other -= values[count] * x[rows[count]]
    if count == 2:
        other -= values[1] * x[rows[1]]
    return start + other - values[0] * x[rows[0]]
