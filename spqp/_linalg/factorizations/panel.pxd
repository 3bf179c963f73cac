"""A supernode's columns of L, and substitution with them.

Most panels are narrow. Their loops are called with a constant width, which the compiler unrolls.
The others are taken a strip of columns at a time, by vector loops.
"""

from libc.stdint cimport int64_t

from spqp._linalg.simd cimport add_rows, row_products

cdef enum:
    NARROW = 8  # columns up to which loops may beat a call of BLAS
    STRIP = 4


cdef struct Panel:
    # Column-major: `width` rows of its own, then `below` others.
    double* values
    const int* rows
    int first
    int width
    int below
    int height
    int consumed  # rows below that have updated their own supernodes
    int waiting   # the first panel that has yet to update this one
    int next      # the next panel that waits for the same one as this


cdef inline bint is_wide(Panel* panel) noexcept nogil:
    return panel.width > NARROW or (panel.width > 3 and panel.width * panel.below >= 200)


cdef inline void forward(Panel* panel, double* x, double* work) noexcept nogil:
    cdef int width = panel.width
    if width == 1:
        forward_narrow(panel, x, 1)
    elif width == 2:
        forward_narrow(panel, x, 2)
    elif width == 3:
        forward_narrow(panel, x, 3)
    elif not is_wide(panel):
        forward_narrow(panel, x, width)
    else:
        forward_wide(panel, x, work)


cdef inline void backward(Panel* panel, double* x, double* work) noexcept nogil:
    cdef int width = panel.width
    if width == 1:
        backward_narrow(panel, x, 1)
    elif width == 2:
        backward_narrow(panel, x, 2)
    elif width == 3:
        backward_narrow(panel, x, 3)
    elif not is_wide(panel):
        backward_narrow(panel, x, width)
    else:
        backward_wide(panel, x, work)


cdef inline void forward_wide(Panel* panel, double* x, double* work) noexcept nogil:
    cdef double* own = x + panel.first
    cdef const double* L = panel.values
    cdef int64_t i, j, k, end, start = 0, height = panel.height
    for i in range(height):
        work[i] = 0
    while start < panel.width:
        end = min(start + STRIP, panel.width)
        for j in range(start, end):
            own[j] += work[j]
            for k in range(start, j):
                own[j] -= L[k * height + j] * own[k]
        add_rows(
            end - start, height - end, L + start * height + end, height, -1, own + start, work + end
        )
        start = end
    for i in range(panel.below):
        x[panel.rows[i]] += work[panel.width + i]


cdef inline void backward_wide(Panel* panel, double* x, double* work) noexcept nogil:
    cdef double[STRIP] sums = [0, 0, 0, 0]
    cdef double* own = x + panel.first
    cdef const double* L = panel.values
    cdef int64_t i, j, k, start, end = panel.width, height = panel.height
    for i in range(panel.below):
        work[panel.width + i] = x[panel.rows[i]]
    while end > 0:
        start = (end - 1) // STRIP * STRIP
        row_products(end - start, height - end, L + start * height + end, height, work + end, sums)
        for j in range(end - 1, start - 1, -1):
            own[j] -= sums[j - start]
            for k in range(end - 1, j, -1):
                own[j] -= L[j * height + k] * own[k]
            work[j] = own[j]
        end = start


cdef inline void forward_narrow(Panel* panel, double* x, int width) noexcept nogil:
    cdef double[NARROW] own
    cdef const double* L = panel.values
    cdef double total
    cdef int64_t i, j, k, height = panel.height
    for j in range(width):
        total = x[panel.first + j]
        for k in range(j):
            total -= L[k * height + j] * own[k]
        own[j] = x[panel.first + j] = total
    for i in range(width, height):
        total = L[i] * own[0]
        for k in range(1, width):
            total += L[k * height + i] * own[k]
        x[panel.rows[i - width]] -= total


cdef inline void backward_narrow(Panel* panel, double* x, int width) noexcept nogil:
    cdef double[NARROW] own
    cdef const double* L = panel.values
    cdef double entry
    cdef int64_t i, j, k, height = panel.height
    for k in range(width):
        own[k] = x[panel.first + k]
    for i in range(height - 1, width - 1, -1):  # the first row was computed last
        entry = x[panel.rows[i - width]]
        for k in range(width):
            own[k] -= L[k * height + i] * entry
    for j in range(width - 1, -1, -1):
        x[panel.first + j] = own[j]
        for k in range(j):
            own[k] -= L[k * height + j] * own[j]
