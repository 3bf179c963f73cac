"""BLAS on raw pointers, for row-major data. Small operands take a loop, which beats the call."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport daxpy, ddot

cdef enum:
    SHORT = 24  # entries of a vector, below which a loop is used
    UNTHREADED = 8192  # entries of a dot product for which BLAS does not wake its threads to spin


cdef inline double* data(cnp.ndarray array) noexcept:
    """The entries of a contiguous float64 array, without the cost of a memoryview."""
    return <double*> cnp.PyArray_DATA(array)


cdef inline bint is_c_double(object value) noexcept:
    """Whether this is a C-ordered, aligned, native float64 array of no subclass."""
    return (
        cnp.PyArray_CheckExact(value)
        and cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(value)
    )


cdef inline cnp.ndarray vector(object values, Py_ssize_t size):
    """`values` as an array whose `size` entries are safe to read through `data`."""
    if not is_c_double(values):
        values = cnp.PyArray_ContiguousFromAny(values, cnp.NPY_DOUBLE, 1, 1)
    if cnp.PyArray_SIZE(values) != size:
        raise ValueError(f"expected {size} entries, got {cnp.PyArray_SIZE(values)}")
    return values


cdef inline cnp.ndarray empty(cnp.npy_intp size):
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)


cdef inline void fill(Py_ssize_t n, double value, double* x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = value


cdef inline void copy(Py_ssize_t n, const double* x, double* y) noexcept nogil:
    memmove(y, x, n * sizeof(double))


cdef inline cnp.ndarray zeros(cnp.npy_intp size):
    return cnp.PyArray_ZEROS(1, &size, cnp.NPY_DOUBLE, 0)


cdef inline cnp.ndarray array_of(Py_ssize_t n, const double* x):
    cdef cnp.ndarray array = empty(n)
    copy(n, x, data(array))
    return array


cdef inline double dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    cdef int i, piece, one = 1
    cdef double even = 0, odd = 0
    while n >= SHORT:
        piece = min(n, UNTHREADED)
        even += ddot(&piece, <double*> x, &one, <double*> y, &one)
        n, x, y = n - piece, x + piece, y + piece
    for i in range(n // 2):
        even += x[2 * i] * y[2 * i]
        odd += x[2 * i + 1] * y[2 * i + 1]
    return even + odd + (x[n - 1] * y[n - 1] if n % 2 == 1 else 0)


cdef inline void axpy(int n, double a, const double* x, double* y) noexcept nogil:
    cdef Py_ssize_t i
    cdef int one = 1
    if n >= SHORT:
        daxpy(&n, &a, <double*> x, &one, y, &one)
        return
    for i in range(n):
        y[i] += a * x[i]


cdef inline double max_abs(Py_ssize_t n, const double* x) noexcept nogil:
    cdef double largest = 0
    cdef Py_ssize_t i
    for i in range(n):
        largest = max(largest, fabs(x[i]))
    return largest


cdef inline double abs_dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    """The sum of |x * y|, in four lanes so that it vectorizes."""
    cdef double[4] lanes = [0, 0, 0, 0]
    cdef Py_ssize_t k, i = 0
    while i + 4 <= n:
        for k in range(4):
            lanes[k] += fabs(x[i + k] * y[i + k])
        i += 4
    for k in range(i, n):
        lanes[0] += fabs(x[k] * y[k])
    return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
