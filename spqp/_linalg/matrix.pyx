"""One row-wise view of dense and sparse matrices, so that a kernel is written once for both."""

cimport cython
cimport numpy as cnp
from libc.limits cimport INT_MAX
from libc.math cimport fabs

from spqp._linalg.blas cimport copy, data, empty, fill, vector
from spqp._linalg.buffers cimport Buffers, new_ints
from spqp._linalg.simd cimport abs_dot, add_rows, row_products

from scipy.sparse import csr_array

from spqp._linalg.cores import Split, halves, side_by_side

cnp.import_array()

# A dense matrix with at least this many entries, of which at most this share are nonzero, is
# multiplied faster in sparse storage.
cdef Py_ssize_t COMPRESS_FROM_SIZE = 2000
cdef double COMPRESS_BELOW_DENSITY = 0.1


@cython.final
@cython.no_gc
@cython.freelist(4)
cdef class Matrix:
    """A C-ordered float64 array, or a CSR matrix whose int32 indices are distinct in each row."""

    def __cinit__(self, array=None):
        if array is None:  # one of the functions below fills it in
            return
        if cnp.PyArray_Check(array):
            if not cnp.PyArray_IS_C_CONTIGUOUS(array):
                array = cnp.PyArray_GETCONTIGUOUS(array)
            self.rows, self.columns = cnp.PyArray_DIM(array, 0), cnp.PyArray_DIM(array, 1)
            self._array, self.values = array, data(array)
            return
        self._array, (self.rows, self.columns) = array, array.shape
        self._values = cnp.PyArray_ContiguousFromAny(array.data, cnp.NPY_DOUBLE, 1, 1)
        self._indices = array.indices.astype("intc", copy=False)
        self._indptr = array.indptr.astype("intc", copy=False)
        _point_at_arrays(self)

    @property
    def array(self):
        """The entries as an ndarray or a csr_array, which is slow to make and so made on demand."""
        if self._array is None:
            # Filling in an empty array avoids SciPy's checks of the indices.
            array, stored = csr_array((self.rows, self.columns)), self.stored()
            array.data, array.indices = self._values[:stored], self._indices[:stored]
            array.indptr, self._array = self._indptr, array
        return self._array

    @property
    def is_dense(self):
        return self.indptr == NULL

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        if self.indptr == NULL:
            row_products(self.rows, self.columns, self.values, self.columns, x, out)
        else:
            self.multiply_rows(x, out, 0, self.rows)

    cdef void multiply_rows(self, const double* x, double* out, int first, int last) noexcept nogil:
        cdef int i, k
        cdef double total
        for i in range(first, last):
            total = 0
            for k in range(self.indptr[i], self.indptr[i + 1]):
                total += self.values[k] * x[self.indices[k]]
            out[i] = total

    cdef void add_transposed(self, const double* y, double* out) noexcept nogil:
        """out += M'y."""
        cdef int i
        if self.indptr == NULL:
            add_rows(self.rows, self.columns, self.values, self.columns, 1, y, out)
        else:
            for i in range(self.rows):
                add_row(self.row(i), y[i], out)

    def sparse_times(self, v):
        """Return the product of a sparse matrix and a vector, on two cores if that pays."""
        v, product = vector(v, self.columns), empty(self.rows)

        def multiply(rows):
            cdef const double* x = data(v)
            cdef double* out = data(product)
            cdef int first = rows.start, last = rows.stop
            with nogil:
                self.multiply_rows(x, out, first, last)

        side_by_side(multiply, halves(self.rows, self.indptr[self.rows]))
        return product

    def split(self):
        """Divide a square matrix between two cores, for a sweep that writes to neighbouring rows.

        The separator spans the rows with an entry on the other side of the middle. If it is wide,
        too little work is left to share, and the matrix stays in one part.
        """
        cdef int i, k, n = self.rows, middle = n // 2, first = middle, last = middle
        if self.indptr != NULL and len(halves(n, self.indptr[n])) == 2:
            with nogil:
                for i in range(n):
                    for k in range(self.indptr[i], self.indptr[i + 1]):
                        if (i < middle) != (self.indices[k] < middle):
                            first, last = min(first, i), max(last, i + 1)
                    if last - first > n // 4:
                        break
            if last - first <= n // 4:
                return Split(range(first, last), (range(first), range(last, n)))
        return Split(range(0), (range(n),))

    cdef double row_terms(self, int i, const double* x) noexcept nogil:
        """Entry i of |M| |x|."""
        cdef Row row = self.row(i)
        cdef double total = 0
        cdef int k
        if row.columns == NULL:
            return abs_dot(row.size, row.values, x)
        for k in range(row.size):
            total += fabs(row.values[k] * x[row.columns[k]])
        return total

    cdef double entry(self, int i, int j) noexcept nogil:
        return _entry(self.row(i), j)

    cpdef cnp.ndarray diagonal_entries(self):
        cdef cnp.ndarray result = empty(self.rows)
        cdef double* diagonal = data(result)
        cdef int i
        for i in range(self.rows):
            diagonal[i] = _entry(self.row(i), i)
        return result

    cdef void write_dense(self, double* out, Py_ssize_t stride) noexcept nogil:
        """Write the rows, zeros included, `stride` entries apart."""
        cdef int i
        for i in range(self.rows):
            if self.indptr == NULL:
                copy(self.columns, self.row(i).values, out + i * stride)
            else:
                fill(self.columns, 0, out + i * stride)
                add_row(self.row(i), 1, out + i * stride)

    cdef Matrix scaled(self, const double* row_scale, const double* column_scale):
        """diag(row_scale) M diag(column_scale), stored in the form with the faster products."""
        cdef Matrix source = self, result
        cdef Py_ssize_t size = self.stored()
        if self.indptr == NULL and size >= COMPRESS_FROM_SIZE:
            if _has_few_nonzeros(self, COMPRESS_BELOW_DENSITY * size):
                source = _compressed(self)
        if source.indptr == NULL:
            result = new_dense(self.rows, self.columns)
        else:
            result = Matrix.__new__(Matrix)
            result.rows, result.columns = self.rows, self.columns
            result._values = empty(source.stored())
            result._indices, result._indptr = source._indices, source._indptr
            _point_at_arrays(result)
        cdef double* out = result.values
        cdef double factor
        cdef Row row
        cdef int i, k
        for i in range(self.rows):
            row, factor = source.row(i), row_scale[i]
            if row.columns == NULL:
                for k in range(row.size):
                    out[k] = row.values[k] * factor * column_scale[k]
            else:
                for k in range(row.size):
                    out[k] = row.values[k] * factor * column_scale[row.columns[k]]
            out += row.size
        return result

    def scaled_by(self, row_scale, column_scale):
        row_scale, column_scale = vector(row_scale, self.rows), vector(column_scale, self.columns)
        return self.scaled(data(row_scale), data(column_scale))

    cpdef Matrix select(self, row_mask, column_mask):
        """The submatrix on the rows and columns that two boolean arrays mark. None marks all."""
        cdef Buffers scratch = Buffers.__new__(Buffers)
        cdef int* row_at = new_ints(scratch, self.rows)
        cdef int* column_at = new_ints(scratch, self.columns)
        cdef int i, k, rows = _number(row_mask, self.rows, row_at)
        cdef int columns = _number(column_mask, self.columns, column_at)
        cdef Py_ssize_t count = 0
        cdef Row row
        if rows == self.rows and columns == self.columns:
            return self
        if self.indptr == NULL:
            return _select_dense(self, row_at, column_at, new_dense(rows, columns))
        for i in range(self.rows):
            if row_at[i] >= 0:
                for k in range(self.indptr[i], self.indptr[i + 1]):
                    count += column_at[self.indices[k]] >= 0
        cdef Matrix result = new_sparse(rows, columns, count)
        count = 0
        for i in range(self.rows):
            if row_at[i] < 0:
                continue
            row = self.row(i)
            for k in range(row.size):
                if column_at[row.columns[k]] >= 0:
                    result.values[count] = row.values[k]
                    result.indices[count] = column_at[row.columns[k]]
                    count += 1
            result.indptr[row_at[i] + 1] = count
        return result

    cpdef Py_ssize_t count_nonzero(self) noexcept:
        """For a sparse matrix, the number of stored entries."""
        return _count_nonzero(self.stored(), self.values) if self.indptr == NULL else self.stored()

    cpdef bint is_diagonally_dominant(self) noexcept:
        """Whether Gershgorin's discs prove a symmetric matrix semidefinite, up to rounding."""
        cdef Row row
        cdef double total, diagonal
        cdef int i, k
        for i in range(self.rows):
            row, total, diagonal = self.row(i), 0, 0
            for k in range(row.size):
                total += fabs(row.values[k])
                if column(row, k) == i:
                    diagonal = row.values[k]
            if total > (2 + 1e-12) * diagonal:
                return False
        return True


cdef Py_ssize_t _count_nonzero(Py_ssize_t size, const double* values) noexcept nogil:
    """The counts are doubles in eight lanes, so that the loop vectorizes on any processor."""
    cdef double[8] lanes = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t k, count = 0, i = 0
    while i + 8 <= size:
        for k in range(8):
            lanes[k] += 1.0 if values[i + k] != 0 else 0.0
        i += 8
    for k in range(8):
        count += <Py_ssize_t> lanes[k] + (i + k < size and values[i + k] != 0)
    return count


cdef bint _has_few_nonzeros(Matrix M, double limit) noexcept:
    """Whether a dense matrix has at most so many. The count ends as soon as it has more."""
    cdef int i
    for i in range(M.rows):
        limit -= _count_nonzero(M.columns, M.row(i).values)
        if limit < 0:
            return False
    return True


cdef inline double _entry(Row row, int j) noexcept nogil:
    cdef int k
    if row.columns == NULL:
        return row.values[j]
    for k in range(row.size):
        if row.columns[k] == j:
            return row.values[k]
    return 0


cdef inline void _point_at_arrays(Matrix M) noexcept:
    M.values = data(<cnp.ndarray> M._values)
    M.indices = <int*> cnp.PyArray_DATA(<cnp.ndarray> M._indices)
    M.indptr = <int*> cnp.PyArray_DATA(<cnp.ndarray> M._indptr)


cdef int _number(mask, int size, int* position) except -1:
    """Number the marked entries from 0, give the others -1, and return how many are marked."""
    cdef const char* marked = NULL
    cdef int i, count = 0
    if mask is not None:
        mask = cnp.PyArray_ContiguousFromAny(mask, cnp.NPY_BOOL, 1, 1)
        if cnp.PyArray_SIZE(mask) != size:
            raise ValueError(f"expected a mask of {size} entries")
        marked = <char*> cnp.PyArray_DATA(mask)
    for i in range(size):
        position[i] = count if marked == NULL or marked[i] else -1
        count += position[i] >= 0
    return count


cdef Matrix _select_dense(Matrix M, const int* row_at, int* column_at, Matrix result):
    """Fill in the result. `column_at` is overwritten by the list of the selected columns."""
    cdef double* out = result.values
    cdef Row row
    cdef int i, k
    for k in range(M.columns):
        if column_at[k] >= 0:
            column_at[column_at[k]] = k
    for i in range(M.rows):
        if row_at[i] >= 0:
            row = M.row(i)
            for k in range(result.columns):
                out[k] = row.values[column_at[k]]
            out += result.columns
    return result


cdef Matrix new_dense(Py_ssize_t rows, Py_ssize_t columns):
    """A matrix whose entries the caller must write."""
    cdef cnp.npy_intp[2] shape = [rows, columns]
    cdef Matrix M = Matrix.__new__(Matrix)
    M._array = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)
    M.rows, M.columns, M.values = rows, columns, data(<cnp.ndarray> M._array)
    return M


cdef Matrix new_sparse(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t entries):
    """A matrix of which the caller must write everything but `indptr[0]`."""
    cdef cnp.npy_intp count = entries, pointers = rows + 1
    cdef Matrix M = Matrix.__new__(Matrix)
    if entries >= INT_MAX:
        raise MemoryError(f"a sparse matrix with {entries} entries is too large")
    M.rows, M.columns, M._values = rows, columns, empty(entries)
    M._indices = cnp.PyArray_EMPTY(1, &count, cnp.NPY_INT, 0)
    M._indptr = cnp.PyArray_EMPTY(1, &pointers, cnp.NPY_INT, 0)
    _point_at_arrays(M)
    M.indptr[0] = 0
    return M


cpdef Matrix zero_matrix(Py_ssize_t rows, Py_ssize_t columns):
    cdef Matrix M = new_sparse(rows, columns, 0)
    cdef Py_ssize_t i
    for i in range(rows):
        M.indptr[i + 1] = 0
    return M


cdef int _append_rows(Matrix target, int first, Matrix block) noexcept:
    """Write the nonzero entries of `block` from row `first` on, and return the next free row."""
    cdef int i, k, count = target.indptr[first]
    cdef Row row
    for i in range(block.rows):
        row = block.row(i)
        for k in range(row.size):
            if row.values[k] != 0 or row.columns != NULL:
                target.values[count], target.indices[count] = row.values[k], column(row, k)
                count += 1
        target.indptr[first + i + 1] = count
    return first + block.rows


cdef Matrix _compressed(Matrix M):
    cdef Matrix result = new_sparse(M.rows, M.columns, M.count_nonzero())
    _append_rows(result, 0, M)
    return result


cdef Matrix stack_rows(list blocks):
    """The matrices one above the other. The result is dense if they all are."""
    cdef Matrix block, result
    cdef Py_ssize_t rows = 0, entries = 0, columns = (<Matrix> blocks[0]).columns
    cdef bint dense = True
    for block in blocks:
        rows += block.rows
        dense &= block.indptr == NULL
    for block in () if dense else blocks:
        entries += block.count_nonzero()
    result = new_dense(rows, columns) if dense else new_sparse(rows, columns, entries)
    rows = 0
    for block in blocks:
        if dense:
            block.write_dense(result.values + rows * columns, columns)
        else:
            _append_rows(result, rows, block)
        rows += block.rows
    return result
