from libc.math cimport hypot, sqrt

from spqp._linalg.buffers cimport Buffers, new_doubles

cdef enum:
    CACHE_LINE = 8  # in doubles


cdef inline Py_ssize_t padded_stride(Py_ssize_t columns) noexcept nogil:
    """Whole cache lines, but no multiple of four, or a column's entries would evict each other."""
    cdef Py_ssize_t lines = (columns + CACHE_LINE - 1) // CACHE_LINE
    return CACHE_LINE * (lines + (lines % 4 == 0))


cdef inline double* new_aligned(Buffers owner, Py_ssize_t count) except NULL:
    """A buffer that starts on a cache line, so that no vector instruction has to read two."""
    cdef double* start = new_doubles(owner, count + CACHE_LINE - 1)
    return start + (-(<size_t> start // sizeof(double))) % CACHE_LINE


cdef inline (double, double) givens(double a, double b) noexcept nogil:
    """Cosine and sine of the rotation that takes (a, b) to (r, 0)."""
    if b == 0:
        return 1, 0
    cdef double r = sqrt(a * a + b * b)
    if not 1e-140 < r < 1e140:  # the squares may have underflowed or overflowed
        r = hypot(a, b)
    return a / r, b / r


cdef bint cholesky(int n, double* U, int stride) noexcept nogil
cdef void add_gram(int n, int rows, const double* W, double* U, int stride) noexcept nogil
cdef void invert_transposed(int n, double* U, double* V, int stride) noexcept nogil
cdef void solve_upper(int n, const double* U, Py_ssize_t stride, double* x) noexcept nogil
cdef void solve_transposed(int n, const double* U, Py_ssize_t stride, double* x) noexcept nogil
