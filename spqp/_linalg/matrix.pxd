cimport cython

from spqp._linalg.blas cimport axpy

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


@cython.final
cdef class Matrix:
    cdef readonly object array
    cdef object buffers
    cdef int rows, columns
    cdef const double* values
    cdef const int* indices
    cdef const int* indptr

    cdef inline Row row(self, int i) noexcept nogil:
        if self.indptr == NULL:
            return Row(self.columns, self.values + <Py_ssize_t> i * self.columns, NULL)
        return Row(
            self.indptr[i + 1] - self.indptr[i],
            self.values + self.indptr[i],
            self.indices + self.indptr[i],
        )

    cdef void multiply(self, const double* x, double* out) noexcept nogil
    cdef void multiply_rows(self, const double* x, double* out, int first, int last) noexcept nogil
    cdef double row_terms(self, int i, const double* x) noexcept nogil
    cdef double entry(self, int i, int j) noexcept nogil

    cdef inline double diagonal(self, int i) noexcept nogil:
        return self.entry(i, i)
