"""Copy a well-formed float64 CSR or CSC matrix in one pass, without SciPy's bookkeeping.

Anything unusual or wrong is left to `conversion`, which converts it or reports the error.
"""

cimport numpy as cnp
from libc.limits cimport INT_MAX
from libc.stdint cimport int32_t, int64_t, uint64_t

from spqp._linalg.blas cimport copy, data, fill, is_c_double
from spqp._linalg.matrix cimport Matrix, new_dense, new_sparse

from scipy.sparse import csc_array, csc_matrix, csr_array, csr_matrix

cnp.import_array()

# With this share of nonzero entries, dense storage takes little more memory and its products are
# faster. A larger matrix stays as the caller has chosen to store it.
cdef double DENSIFY_FROM_SHARE = 0.4, DENSIFY_UP_TO_ENTRIES = 1e6
cdef double FREE_ZEROS = 200  # so many zeros cost less than the index arrays of sparse storage

ctypedef fused Index:
    int32_t
    int64_t


cdef Matrix read_compressed(M, bint may_densify):
    """A private copy, or None unless M is finite, and without duplicates or stored zeros."""
    kind = type(M)
    cdef bint by_rows = kind is csr_array or kind is csr_matrix
    if not (by_rows or kind is csc_array or kind is csc_matrix):
        return None
    shape, values, indices, indptr = M.shape, M.data, M.indices, M.indptr
    if len(shape) != 2 or not (is_c_double(values) and cnp.PyArray_NDIM(values) == 1):
        return None
    cdef int width = _index_width(indices)
    cdef Py_ssize_t rows = shape[0], columns = shape[1], major = rows if by_rows else columns
    if width == 0 or width != _index_width(indptr) or cnp.PyArray_DIM(indptr, 0) != major + 1:
        return None
    cdef Py_ssize_t stored = min(cnp.PyArray_DIM(values, 0), cnp.PyArray_DIM(indices, 0))
    if max(rows, columns, stored) >= INT_MAX:
        return None
    cdef void* starts = cnp.PyArray_DATA(indptr)
    cdef void* places = cnp.PyArray_DATA(indices)
    if width == 4:
        return _copy(
            <int32_t*> starts, <int32_t*> places, data(values), stored, rows, columns, by_rows,
            may_densify,
        )
    return _copy(
        <int64_t*> starts, <int64_t*> places, data(values), stored, rows, columns, by_rows,
        may_densify,
    )


cdef int _index_width(array) noexcept:
    """The bytes of each entry of a flat array of indices, or 0 if it is something else."""
    if not (cnp.PyArray_CheckExact(array) and cnp.PyArray_ISCARRAY_RO(array)):
        return 0
    if cnp.PyArray_NDIM(array) != 1 or not cnp.PyArray_ISSIGNED(array):
        return 0
    return cnp.PyArray_ITEMSIZE(array) if cnp.PyArray_ITEMSIZE(array) >= 4 else 0


cdef Matrix _copy(
    Index* indptr, Index* indices, const double* values, Py_ssize_t stored, Py_ssize_t rows,
    Py_ssize_t columns, bint by_rows, bint may_densify,
):
    cdef Py_ssize_t i, k, major = rows if by_rows else columns, count = indptr[major]
    cdef double size = <double> rows * columns
    cdef Py_ssize_t minor = columns if by_rows else rows
    cdef Matrix M
    cdef bint is_sorted = True
    if not _is_sound(indptr, indices, values, stored, major, minor, &is_sorted):
        return None
    if not is_sorted:  # as the product of two sparse matrices is
        M = _transposed(indptr, indices, values, major, minor)
        _is_sound(
            <int32_t*> M.indptr, <int32_t*> M.indices, M.values, count, minor, major, &is_sorted
        )
        if not is_sorted:  # it has duplicates
            return None
        return _copy(
            <int32_t*> M.indptr, <int32_t*> M.indices, M.values, count, rows, columns, not by_rows,
            may_densify,
        )
    cdef bint mostly_nonzero = count >= DENSIFY_FROM_SHARE * (size - FREE_ZEROS)
    if may_densify and mostly_nonzero and size <= DENSIFY_UP_TO_ENTRIES:
        return _densified(indptr, indices, values, rows, columns, by_rows)
    if not by_rows:
        return _transposed(indptr, indices, values, columns, rows)
    M = new_sparse(rows, columns, count)
    for i in range(rows + 1):
        M.indptr[i] = indptr[i]
    for k in range(count):
        M.values[k], M.indices[k] = values[k], indices[k]
    return M


cdef Matrix _densified(
    Index* indptr, Index* indices, const double* values, Py_ssize_t rows, Py_ssize_t columns,
    bint by_rows,
):
    """The indices must be sorted and distinct."""
    cdef Matrix M = new_dense(rows, columns)
    cdef Py_ssize_t i, k
    fill(rows * columns, 0, M.values)
    for i in range(rows if by_rows else columns):
        if by_rows and indptr[i + 1] - indptr[i] == columns:
            copy(columns, values + indptr[i], M.values + i * columns)
            continue
        for k in range(indptr[i], indptr[i + 1]):
            M.values[i * columns + indices[k] if by_rows else indices[k] * columns + i] = values[k]
    return M


cdef Matrix _transposed(
    Index* indptr, Index* indices, const double* values, Py_ssize_t major, Py_ssize_t minor
):
    """The transpose of a CSR matrix. Its indices never fall within a row."""
    cdef Py_ssize_t i, k, count = indptr[major]
    cdef Matrix M = new_sparse(minor, major, count)
    cdef int* ends = M.indptr + 1
    cdef int total = 0
    for i in range(minor):
        ends[i] = 0
    for k in range(count):
        ends[indices[k]] += 1
    for i in range(minor):
        ends[i], total = total, total + ends[i]
    for i in range(major):
        for k in range(indptr[i], indptr[i + 1]):
            M.values[ends[indices[k]]], M.indices[ends[indices[k]]] = values[k], i
            ends[indices[k]] += 1
    return M


cdef bint _is_sound(
    Index* indptr, Index* indices, const double* values, Py_ssize_t stored, Py_ssize_t major,
    Py_ssize_t minor, bint* is_sorted,
) noexcept:
    """Whether the pointers and indices are safe to follow, and the entries finite and nonzero.

    If so, `is_sorted` says whether the indices rise within each row.
    """
    cdef Py_ssize_t i, k, count = indptr[major]
    cdef Index unsound = indptr[0] != 0 or count > stored, falls = 0, outside = 0, last = minor - 1
    for i in range(major):
        unsound |= indptr[i] > indptr[i + 1]
    if unsound:
        return False
    # These loops ignore the rows, so that they can be vectorized.
    for k in range(count):
        outside |= (indices[k] < 0) | (indices[k] > last)
    for k in range(1, count):
        falls += indices[k] <= indices[k - 1]
    for i in range(major):
        if 0 < indptr[i] < indptr[i + 1]:  # a fall from one row to the next does not count
            falls -= indices[indptr[i]] <= indices[indptr[i] - 1]
    is_sorted[0] = falls == 0
    return not outside and _are_finite_and_nonzero(count, values)


cdef inline bint _are_finite_and_nonzero(Py_ssize_t count, const double* values) noexcept:
    """Test the bits, which is several times faster than comparing the numbers.

    Without its sign, only zero borrows from the top bit when 1 is subtracted, and only the exponent
    of infinity and NaN carries into it when that is increased.
    """
    cdef const uint64_t* bits = <const uint64_t*> values
    cdef uint64_t magnitude, flags = 0, one = 1
    cdef Py_ssize_t k
    for k in range(count):
        magnitude = bits[k] & ~(one << 63)
        flags |= (magnitude - 1) | (magnitude + (one << 52))
    return not flags >> 63
