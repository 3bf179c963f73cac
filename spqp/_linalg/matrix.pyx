"""One row-wise view of dense and sparse matrices, so that a kernel is written once for both."""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs

from spqp._linalg.blas cimport data, empty, row_products

from spqp._linalg.cores import Split, halves, side_by_side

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

    def sparse_times(self, const double[::1] v):
        """Return the product of a sparse matrix and a vector, from two cores if that pays."""
        product = empty(self.rows)

        def fill(rows):
            cdef const double* x = &v[0] if v.shape[0] else NULL
            cdef double* out = data(product)
            cdef int first = rows.start, last = rows.stop
            with nogil:
                self.multiply_rows(x, out, first, last)

        side_by_side(fill, halves(self.rows, self.indptr[self.rows]))
        return product

    def split(self):
        """Divide a square matrix for a sweep, in which each row writes to its neighbours.

        The seam spans the rows that reach across the middle. A wide one leaves too little to share.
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
