cimport cython
cimport numpy as cnp

from spqp._linalg.blas cimport axpy, dot

cdef struct Row:
    int size
    const double* values
    const int* columns  # NULL in a dense row


cdef inline int column(Row row, int k) noexcept nogil:
    return k if row.columns == NULL else row.columns[k]


cdef inline void add_row(Row row, double weight, double* out) noexcept nogil:
    cdef int k
    if row.columns == NULL:
        axpy(row.size, weight, row.values, out)
        return
    for k in range(row.size):
        out[row.columns[k]] += weight * row.values[k]


cdef inline double row_times(Row row, const double* x) noexcept nogil:
    cdef double total = 0
    cdef int k
    if row.columns == NULL:
        return dot(row.size, row.values, x)
    for k in range(row.size):
        total += row.values[k] * x[row.columns[k]]
    return total


@cython.final
@cython.no_gc
cdef class Matrix:
    cdef object _array, _values, _indices, _indptr
    cdef readonly int rows, columns
    cdef double* values
    cdef int* indices
    cdef int* indptr  # NULL in a dense matrix

    cdef inline Row row(self, int i) noexcept nogil:
        if self.indptr == NULL:
            return Row(self.columns, self.values + <Py_ssize_t> i * self.columns, NULL)
        return Row(
            self.indptr[i + 1] - self.indptr[i],
            self.values + self.indptr[i],
            self.indices + self.indptr[i],
        )

    cdef inline Py_ssize_t stored(self) noexcept nogil:
        if self.indptr == NULL:
            return <Py_ssize_t> self.rows * self.columns
        return self.indptr[self.rows]

    cdef inline double diagonal(self, int i) noexcept nogil:
        return self.entry(i, i)

    cdef void multiply(self, const double* x, double* out) noexcept nogil
    cdef void multiply_rows(self, const double* x, double* out, int first, int last) noexcept nogil
    cdef void add_transposed(self, const double* y, double* out) noexcept nogil
    cdef double row_terms(self, int i, const double* x) noexcept nogil
    cdef double entry(self, int i, int j) noexcept nogil
    cpdef cnp.ndarray diagonal_entries(self)
    cdef void write_dense(self, double* out, Py_ssize_t stride) noexcept nogil
    cdef Matrix scaled(self, const double* row_scale, const double* column_scale)
    cpdef Matrix select(self, row_mask, column_mask)
    cpdef Py_ssize_t count_nonzero(self) noexcept
    cpdef bint is_diagonally_dominant(self) noexcept


cdef Matrix new_dense(Py_ssize_t rows, Py_ssize_t columns)
cdef Matrix new_sparse(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t entries)
cdef Matrix stack_rows(list blocks)
cpdef Matrix zero_matrix(Py_ssize_t rows, Py_ssize_t columns)
