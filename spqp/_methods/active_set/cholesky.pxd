"""The Cholesky factor H = U'U and its inverse, row-major. Small ones are not worth LAPACK's set-up."""

from libc.math cimport sqrt
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

from spqp._linalg.blas cimport add_rows, fill

cdef enum:
    BLOCKED = 128  # the order from which LAPACK is faster


cdef inline bint cholesky(int n, double* U, double* work) noexcept nogil:
    """Overwrite the upper triangle with its factor. Return whether all pivots were positive."""
    cdef int i, k, info = 0
    cdef double scale
    cdef double* row
    if n >= BLOCKED:
        dpotrf("L", &n, U, &n, &info)
        return info == 0
    for i in range(n):
        row = U + i * n
        for k in range(i):
            work[k] = U[k * n + i]
        add_rows(i, n - i, U + i, n, -1, work, row + i)
        if not row[i] > 0:
            return False
        scale = 1 / sqrt(row[i])
        for k in range(i, n):
            row[k] *= scale
    return True


cdef inline void invert_transposed(int n, double* U, double* V, double* work) noexcept nogil:
    """V = inv(U'). U may be overwritten."""
    cdef Py_ssize_t i, k
    cdef int info = 0
    cdef double scale
    fill(<Py_ssize_t> n * n, 0, V)
    if n >= BLOCKED:
        dtrtri("L", "N", &n, U, &n, &info)
        for i in range(n):
            for k in range(i + 1):
                V[i * n + k] = U[k * n + i]
        return
    for i in range(n):
        V[i * n + i] = scale = 1 / U[i * n + i]
        for k in range(i):
            work[k] = U[k * n + i]
        add_rows(i, i, V, n, -scale, work, V + i * n)
