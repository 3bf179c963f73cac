"""Plane rotations, and solves with a row-major upper triangle."""

from libc.math cimport hypot, sqrt

from spqp._linalg.blas cimport axpy, dot


cdef inline (double, double) givens(double a, double b) noexcept nogil:
    """Cosine and sine of the rotation that takes (a, b) to (r, 0)."""
    if b == 0:
        return 1, 0
    cdef double r = sqrt(a * a + b * b)
    if not 1e-140 < r < 1e140:
        r = hypot(a, b)
    return a / r, b / r


cdef inline void solve_upper(int k, const double* U, Py_ssize_t stride, double* x) noexcept nogil:
    cdef int i
    for i in range(k - 1, -1, -1):
        x[i] = (x[i] - dot(k - i - 1, U + i * stride + i + 1, x + i + 1)) / U[i * stride + i]


cdef inline void solve_transposed(
    int k, const double* U, Py_ssize_t stride, double* x
) noexcept nogil:
    cdef int i
    for i in range(k):
        x[i] /= U[i * stride + i]
        axpy(k - i - 1, -x[i], U + i * stride + i + 1, x + i + 1)
