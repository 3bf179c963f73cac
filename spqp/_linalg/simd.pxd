"""Operations on small and medium dense matrices, which are stored by rows, `stride` entries apart.

At these sizes BLAS spends much of its time on checking arguments, copying operands and handling the
ends of rows. So they take loops with the processor's widest vector instructions (`simd.h`). Larger
operands go to BLAS, as do all but the smallest if there are no such loops for the processor.
"""

from scipy.linalg.cython_blas cimport daxpy, dgemm, dgemv, drot

from spqp._linalg cimport blas

cdef extern from "spqp/_linalg/simd_table.h" nogil:
    ctypedef Py_ssize_t Size "ptrdiff_t"
    ctypedef struct Loops:
        int lanes
        double (*dot)(Size, const double*, const double*) noexcept nogil
        double (*abs_dot)(Size, const double*, const double*) noexcept nogil
        double (*weighted_squares)(Size, const double*, const double*) noexcept nogil
        void (*axpy)(Size, double, const double*, double*) noexcept nogil
        void (*rotate)(Size, double, double, double*, double*) noexcept nogil
        void (*row_products)(Size, Size, const double*, Size, const double*, double*) noexcept nogil
        void (*add_rows)(
            Size, Size, const double*, Size, double, const double*, double*
        ) noexcept nogil
        void (*add_outer)(
            Size, Size, double*, Size, double, const double*, const double*
        ) noexcept nogil
        void (*add_products)(
            Size, Size, Size, double, const double*, const double*, double*, Size
        ) noexcept nogil

cdef Loops loops
cdef Py_ssize_t max_vector, max_matrix


cdef inline double dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    return loops.dot(n, x, y) if n <= max_vector else blas.dot(n, x, y)


cdef inline double abs_dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    """The sum of |x * y|."""
    return loops.abs_dot(n, x, y)


cdef inline double weighted_squares(Py_ssize_t n, const double* x, const double* w) noexcept nogil:
    """The sum of w * x**2."""
    return loops.weighted_squares(n, x, w)


cdef inline void axpy(int n, double a, const double* x, double* y) noexcept nogil:
    cdef int one = 1
    if n <= max_vector:
        loops.axpy(n, a, x, y)
    else:
        daxpy(&n, &a, <double*> x, &one, y, &one)


cdef inline void rotate(int n, double c, double s, double* x, double* y) noexcept nogil:
    """(x, y) becomes (c x + s y, c y - s x)."""
    cdef int one = 1
    if n <= max_vector:
        loops.rotate(n, c, s, x, y)
    else:
        drot(&n, x, &one, y, &one, &c, &s)


cdef inline void row_products(
    int rows, int columns, const double* M, int stride, const double* x, double* out
) noexcept nogil:
    """out = M x."""
    cdef int one = 1
    cdef double unit = 1, zero = 0
    if <Py_ssize_t> rows * columns <= max_matrix:
        loops.row_products(rows, columns, M, stride, x, out)
    else:
        dgemv("T", &columns, &rows, &unit, <double*> M, &stride, <double*> x, &one,
              &zero, out, &one)


cdef inline void add_rows(
    int rows, int columns, const double* M, int stride, double a, const double* w, double* out
) noexcept nogil:
    """out += a M'w."""
    cdef int one = 1
    cdef double unit = 1
    if <Py_ssize_t> rows * columns <= max_matrix:
        loops.add_rows(rows, columns, M, stride, a, w, out)
    else:
        dgemv("N", &columns, &rows, &a, <double*> M, &stride, <double*> w, &one,
              &unit, out, &one)


cdef inline void add_outer(
    int rows, int columns, double* M, Py_ssize_t stride, double a, const double* w, const double* x
) noexcept nogil:
    """M += a w x'."""
    cdef int i
    if columns <= max_vector:
        loops.add_outer(rows, columns, M, stride, a, w, x)
        return
    for i in range(rows):
        if w[i] != 0:
            axpy(columns, a * w[i], x, M + i * stride)


cdef inline void add_products(
    int rows, int columns, int depth, double a, const double* A, const double* B, double* C,
    int stride,
) noexcept nogil:
    """C += a A'B, where C is `rows` by `columns`, and A and B have `depth` rows."""
    cdef double unit = 1
    if <Py_ssize_t> depth * columns <= max_matrix:
        loops.add_products(rows, columns, depth, a, A, B, C, stride)
    else:
        dgemm("N", "T", &columns, &rows, &depth, &a, <double*> B, &stride, <double*> A, &stride,
              &unit, C, &stride)
