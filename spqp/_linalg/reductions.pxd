"""The extreme entries of long vectors.

A compiler may not reorder floating-point operations, so it would compare one entry at a time.
Each extreme is therefore kept in several independent lanes, which it can put in vector registers.
"""

from libc.math cimport fabs

cdef enum:
    LANES = 8


cdef inline double largest_abs(Py_ssize_t n, const double* x) noexcept nogil:
    cdef double[LANES] lanes = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef double largest = 0
    cdef Py_ssize_t k, i = 0
    while i + LANES <= n:
        for k in range(LANES):
            lanes[k] = max(fabs(x[i + k]), lanes[k])
        i += LANES
    for k in range(LANES):
        largest = max(lanes[k], largest)
    for k in range(i, n):
        largest = max(fabs(x[k]), largest)
    return largest


cdef inline double largest_abs_product(
    Py_ssize_t n, const double* x, const double* y
) noexcept nogil:
    cdef double[LANES] lanes = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef double largest = 0
    cdef Py_ssize_t k, i = 0
    while i + LANES <= n:
        for k in range(LANES):
            lanes[k] = max(fabs(x[i + k] * y[i + k]), lanes[k])
        i += LANES
    for k in range(LANES):
        largest = max(lanes[k], largest)
    for k in range(i, n):
        largest = max(fabs(x[k] * y[k]), largest)
    return largest


cdef inline double least_product(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    """The least of zero and the entries of x * y."""
    cdef double[LANES] lanes = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef double least = 0
    cdef Py_ssize_t k, i = 0
    while i + LANES <= n:
        for k in range(LANES):
            lanes[k] = min(x[i + k] * y[i + k], lanes[k])
        i += LANES
    for k in range(LANES):
        least = min(lanes[k], least)
    for k in range(i, n):
        least = min(x[k] * y[k], least)
    return least
