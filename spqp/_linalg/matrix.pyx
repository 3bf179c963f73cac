"""One row-wise view of dense and sparse matrices, so that a kernel is written once for both."""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs

from spqp._linalg.blas cimport data, row_products

cnp.import_array()


@cython.final
cdef class Matrix:
    """A C-ordered float64 array, or a canonical CSR array with int32 indices."""

    def __cinit__(self, array):
        self.array = array
        if cnp.PyArray_Check(array):
            if not cnp.PyArray_IS_C_CONTIGUOUS(array):
                self.array = array = cnp.PyArray_GETCONTIGUOUS(array)
            self.rows, self.columns = cnp.PyArray_DIM(array, 0), cnp.PyArray_DIM(array, 1)
            self.values = data(array)
            return
        self.rows, self.columns = array.shape
        values, indices, indptr = self.buffers = (
            cnp.PyArray_ContiguousFromAny(array.data, cnp.NPY_DOUBLE, 1, 1),
            array.indices.astype("intc", copy=False),
            array.indptr.astype("intc", copy=False),
        )
        self.values = data(values)
        self.indices = <int*> cnp.PyArray_DATA(indices)
        self.indptr = <int*> cnp.PyArray_DATA(indptr)

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        cdef int i, k
        cdef double total
        if self.indptr == NULL:
            row_products(self.rows, self.columns, self.values, self.columns, x, out)
            return
        for i in range(self.rows):
            total = 0
            for k in range(self.indptr[i], self.indptr[i + 1]):
                total += self.values[k] * x[self.indices[k]]
            out[i] = total

    cdef double row_terms(self, int i, const double* x) noexcept nogil:
        """Entry i of |M| |x|."""
        cdef Row row = self.row(i)
        cdef double total = 0
        cdef int k
        for k in range(row.size):
            total += fabs(row.values[k] * x[column(row, k)])
        return total

    cdef double entry(self, int i, int j) noexcept nogil:
        cdef Row row = self.row(i)
        cdef int k
        if row.columns == NULL:
            return row.values[j]
        for k in range(row.size):
            if row.columns[k] == j:
                return row.values[k]
        return 0

    def is_diagonally_dominant(self):
        """Whether Gershgorin's discs prove a symmetric matrix semidefinite, up to rounding."""
        cdef Row row
        cdef double total
        cdef int i, k
        for i in range(self.rows):
            row, total = self.row(i), 0
            for k in range(row.size):
                total += fabs(row.values[k])
            if total > (2 + 1e-12) * self.diagonal(i):
                return False
        return True
