"""Checked vectors and matrices. Clean dense input is scanned once and never copied."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from spqp._api.compressed cimport read_compressed
from spqp._linalg.blas cimport array_of, data, dot, empty, fill, is_c_double, max_abs
from spqp._linalg.buffers cimport Buffers, new_doubles, new_ints
from spqp._linalg.matrix cimport Matrix, Row, new_dense

import numpy as np
from scipy.sparse import issparse

from spqp._api.conversion import entry_name, real_array, real_sparse

cnp.import_array()

cdef double HUGE = 1e19  # a bound this large counts as infinite
# An empty row's bound counts as zero below ROUNDED_ZERO. Up to MAX_ROUNDED_ZERO, it also does if it
# is below ROUNDED_ZERO_SHARE times the largest entry of A.
cdef double ROUNDED_ZERO = 1e-15, MAX_ROUNDED_ZERO = 1e-9, ROUNDED_ZERO_SHARE = 1e-13

cdef enum:
    BLOCK = 8  # columns in a cache line
    BAND = 256  # rows whose cache lines stay in the cache from one block to the next


cpdef vector(value, name, Py_ssize_t size=-1):
    """A finite vector, of the given size if there is one. It may come as a row or a column."""
    cdef cnp.ndarray array = _flat(value, name, None)
    if size >= 0 and cnp.PyArray_DIM(array, 0) != size:
        raise ValueError(f"{name} must have {size} entries, not {len(array)}")
    _require_finite(array, name)
    return array


cpdef bound_vector(value, name, Py_ssize_t size, int side):
    """Lower (`side` -1) or upper (1) bounds. One number serves for all, and None is no bound."""
    cdef double absent = side * INFINITY
    if value is None:
        return _constant(size, absent)
    cdef cnp.ndarray array = _flat(value, name, absent)
    cdef Py_ssize_t i
    cdef bint own = False
    cdef double bound
    if cnp.PyArray_DIM(array, 0) != size:
        if cnp.PyArray_DIM(array, 0) != 1:
            raise ValueError(f"{name} must have {size} entries, not {len(array)}")
        array = _constant(size, data(array)[0])
    cdef const double* given = data(array)
    cdef double unusual = 0
    for i in range(size):  # a loop that can be vectorized, and is all that most bounds need
        unusual = unusual if (fabs(given[i]) < HUGE) | (given[i] == absent) else 1
    for i in range(size if unusual else 0):
        bound = data(array)[i]
        if fabs(bound) < HUGE or bound == absent:
            continue
        if isnan(bound) or bound == -absent:
            raise ValueError(f"{name}[{i}] is {bound}; it must be a number or {absent}")
        if bound * side > 0:
            if not own:
                array, own = array_of(size, data(array)), True
            data(array)[i] = absent
    return array


cpdef Matrix read_matrix(value, name, Py_ssize_t columns=-1, bint may_densify=True):
    """A finite matrix, with that many columns if given. A vector is one row.

    A sparse one is a private copy, which with `may_densify` may be stored dense.
    """
    cdef Matrix M = None if is_c_double(value) else read_compressed(value, may_densify)
    if M is None and not is_c_double(value) and issparse(value):
        value = real_sparse(value, name)
        M = read_compressed(value, may_densify) if may_densify else None
        M = Matrix.__new__(Matrix, value) if M is None else M
    elif M is None:
        value = _two_dimensional(value if is_c_double(value) else real_array(value, name), name)
        _require_finite(value, name)
        M = Matrix.__new__(Matrix, value)
    if columns < 0 or M.columns == columns:
        return M
    if M.rows == 0 or (M.rows == 1 and M.columns == 0):
        return new_dense(0, columns)
    raise ValueError(f"{name} must have {columns} columns, but its shape is {(M.rows, M.columns)}")


def matrix(value, name, Py_ssize_t columns=-1):
    """`read_matrix`, as an ndarray if the input is dense and a csr_array if it is sparse."""
    return read_matrix(value, name, columns, False).array


cdef cnp.ndarray _constant(Py_ssize_t size, double value):
    cdef cnp.ndarray array = empty(size)
    fill(size, value, data(array))
    return array


cdef cnp.ndarray _flat(value, name, missing):
    if not is_c_double(value):
        if cnp.PyArray_CheckExact(value) and cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE:
            value = cnp.PyArray_FROM_OTF(value, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_CARRAY_RO)
        else:
            value = real_array(value, name, missing)
    if cnp.PyArray_NDIM(value) == 1:
        return value
    if value.size not in (0, max(value.shape or (1,))):
        raise ValueError(f"{name} must be a vector, but its shape is {value.shape}")
    return value.reshape(-1)


cdef cnp.ndarray _two_dimensional(cnp.ndarray array, name):
    if cnp.PyArray_NDIM(array) > 2:
        raise ValueError(f"{name} must have two dimensions, not {array.ndim}")
    return array if cnp.PyArray_NDIM(array) == 2 else array.reshape(1, array.size)


cdef int _require_finite(cnp.ndarray array, name) except -1:
    if not isfinite(dot(cnp.PyArray_SIZE(array), data(array), data(array))):
        for index in np.argwhere(~np.isfinite(array))[:1]:
            raise ValueError(
                f"{entry_name(name, index)} is {array[tuple(index)]}; it must be finite"
            )
    return 0


cpdef tuple symmetric_part(Matrix M):
    """Return (M + M') / 2, and the largest difference from M relative to the entries' own scale.

    A dense M is copied only if it must change. A sparse one is changed in place, and if its pattern
    is not symmetric the answer is None.
    """
    if M.indptr == NULL and _is_finite_and_symmetric(M.values, M.rows):
        return M, 0.0
    cdef Buffers scratch = Buffers.__new__(Buffers)
    cdef int* cursors = NULL if M.indptr == NULL else new_ints(scratch, M.rows)
    cdef bint has_symmetric_pattern = True
    if M.indptr != NULL and _is_symmetric_sparse(M, cursors, &has_symmetric_pattern):
        return M, 0.0
    if not has_symmetric_pattern:
        return None
    cdef double* roots = new_doubles(scratch, M.rows)
    cdef int i
    for i in range(M.rows):
        roots[i] = sqrt(fabs(M.diagonal(i)))
    if M.indptr == NULL:
        M = Matrix(M.array.copy())
        return M, _average_dense(M.values, M.rows, roots)
    return M, _average_sparse(M, cursors, roots)


cpdef bint is_finite_and_symmetric(value) except -1:
    """Whether this is an array that can serve as H unchanged, which one pass over it shows."""
    if not is_c_double(value) or cnp.PyArray_NDIM(value) != 2:
        return False
    cdef Py_ssize_t n = cnp.PyArray_DIM(value, 0)
    return 0 < n == cnp.PyArray_DIM(value, 1) and _is_finite_and_symmetric(data(value), n)


cdef bint _is_finite_and_symmetric(const double* M, Py_ssize_t n) noexcept nogil:
    """Compare a band of rows with its mirror image, by blocks that use whole cache lines."""
    cdef Py_ssize_t j, first = 0, last
    cdef uint64_t faults = 0
    while first < n and not faults:
        j, last = first, min(first + BAND, n)
        while j + BLOCK <= n:
            faults |= _find_faults(M, n, first, min(last, j + BLOCK), j, BLOCK)
            j += BLOCK
        faults |= _find_faults(M, n, first, last, j, n - j)
        first = last
    return not faults


cdef inline uint64_t _find_faults(
    const double* M, Py_ssize_t n, Py_ssize_t first, Py_ssize_t last, Py_ssize_t column, int width
) noexcept nogil:
    """The bits of the block minus its mirror image. Only equal finite entries leave none."""
    cdef uint64_t bits = 0, faults = 0
    cdef double difference
    cdef Py_ssize_t i, k
    for i in range(first, last):
        for k in range(width):
            difference = M[i * n + column + k] - M[(column + k) * n + i]
            memcpy(&bits, &difference, sizeof(double))
            faults |= bits
    return faults


cdef inline void _average(double* a, double* b, double scale, double* worst) noexcept nogil:
    cdef double difference = fabs(a[0] - b[0])
    if difference > worst[0] * scale:
        worst[0] = max(worst[0], difference / max(scale, fabs(a[0]), fabs(b[0])))
    a[0] = b[0] = a[0] + 0.5 * (b[0] - a[0])


cdef double _average_dense(double* M, Py_ssize_t n, const double* roots) noexcept nogil:
    cdef double worst = 0
    cdef Py_ssize_t i, j, block
    for block in range((n + BLOCK - 1) // BLOCK):
        for i in range(block * BLOCK, n):
            for j in range(block * BLOCK, min(i, (block + 1) * BLOCK)):
                _average(&M[i * n + j], &M[j * n + i], roots[i] * roots[j], &worst)
    return worst


cdef bint _is_symmetric_sparse(Matrix M, int* cursors, bint* has_symmetric_pattern) noexcept nogil:
    """The columns are sorted, so `cursors[j]` always points at the next mirror entry in row j."""
    cdef const int* indptr = M.indptr
    cdef const int* indices = M.indices
    cdef bint equal = True
    cdef int i, j, k, mirror
    for i in range(M.rows):
        k = indptr[i]
        while k < indptr[i + 1] and indices[k] < i:
            j = indices[k]
            mirror = cursors[j]
            if mirror == indptr[j + 1] or indices[mirror] != i:
                has_symmetric_pattern[0] = False
                return False
            equal &= M.values[k] == M.values[mirror]
            cursors[j], k = mirror + 1, k + 1
        cursors[i] = k + (k < indptr[i + 1] and indices[k] == i)
    has_symmetric_pattern[0] = memcmp(cursors, indptr + 1, M.rows * sizeof(int)) == 0
    return equal and has_symmetric_pattern[0]


cdef double _average_sparse(Matrix M, int* cursors, const double* roots) noexcept nogil:
    cdef double* values = M.values
    cdef double worst = 0
    cdef int i, j, k
    for i in range(M.rows):
        cursors[i] = M.indptr[i]
    for i in range(M.rows):
        for k in range(cursors[i], M.indptr[i + 1]):
            j = M.indices[k]
            if j > i:
                _average(&values[k], &values[cursors[j]], roots[i] * roots[j], &worst)
                cursors[j] += 1
    return worst


cdef tuple round_empty_rows(Matrix A, cnp.ndarray cl, cnp.ndarray cu):
    """Return the bounds, with zero for any bound that an empty row violates only by rounding.

    An empty row has no terms of its own, so the largest entry of A sets the size of a rounding
    error. That size is clipped to a fixed range, because the other rows may have any units.
    """
    cdef const double* low = data(cl)
    cdef const double* high = data(cu)
    cdef double violation, rounding = 0
    cdef cnp.ndarray lower = cl, upper = cu
    cdef Py_ssize_t i
    for i in range(A.rows):
        violation = max(low[i], -high[i])
        if violation <= 0 or violation > MAX_ROUNDED_ZERO or low[i] > high[i]:
            continue
        if not _is_empty(A.row(i)):
            continue
        if violation > ROUNDED_ZERO and rounding == 0:
            rounding = ROUNDED_ZERO_SHARE * (max_abs(A.stored(), A.values) or 1)
        if violation <= max(ROUNDED_ZERO, rounding):
            if low[i] > 0 or low[i] == high[i]:
                lower = array_of(A.rows, low) if lower is cl else lower
                data(lower)[i] = 0
            if high[i] < 0 or low[i] == high[i]:
                upper = array_of(A.rows, high) if upper is cu else upper
                data(upper)[i] = 0
    return lower, upper


cdef bint _is_empty(Row row) noexcept nogil:
    cdef int k
    for k in range(row.size):
        if row.values[k] != 0:
            return False
    return True
