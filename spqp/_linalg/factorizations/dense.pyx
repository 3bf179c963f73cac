"""Dense Cholesky factorization H = U'U, and solves with its factor.

U is upper triangular and stored by rows. The entries below its diagonal are workspace. The routines
take a few rows at a time, a panel. One matrix product applies all the earlier rows to a panel, and
is nearly all of the work. Up to an order of several hundred, that is faster than LAPACK.
"""

from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

from spqp._linalg.blas cimport fill
from spqp._linalg.simd cimport add_products, add_rows, loops, row_products

cdef enum:
    PANEL = 8  # rows
    STRIP = 24  # columns of a triangular matrix in one product, whose zeros are not skipped
    # LAPACK and its threads are faster from these orders on, with and without vector instructions.
    LAPACK_ORDER_WIDE = 600
    LAPACK_ORDER_PLAIN = 160


cdef bint cholesky(int n, double* U, int stride) noexcept nogil:
    """Overwrite the upper triangle of H with U. Return whether H is positive definite."""
    cdef int info = 0
    cdef Py_ssize_t i, first = 0
    cdef double* corner
    if _suits_lapack(n):
        dpotrf("L", &n, U, &stride, &info)
        return info == 0
    for i in range(n):
        if i == first + PANEL:
            first = i
            corner = U + i * stride + i
            add_products(min(PANEL, n - i), n - i, i, -1, U + i, U + i, corner, stride)
        _eliminate_in_panel(U, first, i, U + first, n - first, stride)
        if not U[i * stride + i] > 0:
            return False
        _scale(n - first, 1 / sqrt(U[i * stride + i]), U + i * stride + first)
    return True


cdef void add_gram(int n, int rows, const double* W, double* U, int stride) noexcept nogil:
    """Add W'W to the upper triangle of U."""
    cdef double one = 1
    cdef Py_ssize_t i = 0
    if _suits_lapack(n):
        dsyrk("L", "N", &n, &rows, &one, <double*> W, &stride, &one, U, &stride)
        return
    while i < n:
        add_products(min(PANEL, n - i), n - i, rows, 1, W + i, W + i, U + i * stride + i, stride)
        i += PANEL


cdef void invert_transposed(int n, double* U, double* V, int stride) noexcept nogil:
    """V = inv(U'). U may be overwritten."""
    cdef Py_ssize_t i, j, first = 0
    cdef int info = 0
    fill(<Py_ssize_t> n * stride, 0, V)
    if _suits_lapack(n):
        dtrtri("L", "N", &n, U, &stride, &info)
        for i in range(n):
            for j in range(i + 1):
                V[i * stride + j] = U[j * stride + i]
        return
    for i in range(n):
        if i == first + PANEL:
            first, j = i, 0
            while j < i:
                add_products(
                    min(PANEL, n - i), min(STRIP, i - j), i - j, -1, U + j * stride + i,
                    V + j * stride + j, V + i * stride + j, stride,
                )
                j += STRIP
        _eliminate_in_panel(U, first, i, V, min(first + PANEL, n), stride)
        V[i * stride + i] = 1
        _scale(i + 1, 1 / U[i * stride + i], V + i * stride)


cdef void solve_upper(int n, const double* U, Py_ssize_t stride, double* x) noexcept nogil:
    """Overwrite x with inv(U) x."""
    cdef double[PANEL] known
    cdef Py_ssize_t i, end, first = n - n % PANEL
    _substitute(n - first, U + first * stride + first, stride, x + first, True)
    while first > 0:
        first, end = first - PANEL, first
        row_products(PANEL, n - end, U + first * stride + end, stride, x + end, known)
        for i in range(PANEL):
            x[first + i] -= known[i]
        _substitute(PANEL, U + first * stride + first, stride, x + first, True)


cdef void solve_transposed(int n, const double* U, Py_ssize_t stride, double* x) noexcept nogil:
    """Overwrite x with inv(U') x."""
    cdef Py_ssize_t first = 0, end = PANEL
    while end <= n:
        _substitute(PANEL, U + first * stride + first, stride, x + first, False)
        add_rows(PANEL, n - end, U + first * stride + end, stride, -1, x + first, x + end)
        first, end = end, end + PANEL
    _substitute(n - first, U + first * stride + first, stride, x + first, False)


cdef inline void _substitute(
    int size, const double* U, Py_ssize_t stride, double* x, bint backward
) noexcept nogil:
    """Solve with a diagonal block of U, or forward with its transpose.

    The loops have constant bounds, so the compiler unrolls them and keeps x in registers.
    """
    cdef double[PANEL] solved
    cdef double total
    cdef int step, earlier, i, j
    for step in range(PANEL):
        if step == size:
            break
        i = size - 1 - step if backward else step
        total = x[i]
        for earlier in range(step):
            j = size - 1 - earlier if backward else earlier
            total -= U[i * stride + j if backward else j * stride + i] * solved[earlier]
        # A division of `total` would have to wait for it, and takes longer.
        x[i] = solved[step] = total * (1 / U[i * stride + i])


cdef inline bint _suits_lapack(int n) noexcept nogil:
    return n >= (LAPACK_ORDER_WIDE if loops.lanes > 1 else LAPACK_ORDER_PLAIN)


cdef inline void _eliminate_in_panel(
    const double* U, Py_ssize_t first, Py_ssize_t i, double* X, int columns, int stride
) noexcept nogil:
    """Subtract from row i of X each earlier row k of its panel, times U[k, i]."""
    cdef double[PANEL] weights
    cdef bint is_coupled = False
    cdef Py_ssize_t k
    for k in range(first, i):
        weights[k - first] = U[k * stride + i]
        is_coupled |= weights[k - first] != 0
    if is_coupled:
        add_rows(i - first, columns, X + first * stride, stride, -1, weights, X + i * stride)


cdef inline void _scale(int n, double factor, double* x) noexcept nogil:
    cdef int j
    for j in range(n):
        x[j] *= factor
