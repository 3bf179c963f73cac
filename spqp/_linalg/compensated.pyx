"""Sums of products that are as accurate as if they were computed in twice the precision.

The rounding error of a product is found exactly by a fused multiply-add, and that of a sum by
Knuth's TwoSum. The errors are added up separately (Dot2 of Ogita, Rump and Oishi [ORO05]).
"""

cimport cython
cimport numpy as cnp
from libc.math cimport fma

from spqp._linalg.blas cimport array_of, data, vector, zeros
from spqp._linalg.matrix cimport Matrix, Row, column

cnp.import_array()


@cython.final
cdef class CompensatedSum:
    """A vector `high + low`, which begins as `first`."""

    cdef readonly cnp.ndarray high, low
    cdef Py_ssize_t size

    def __cinit__(self, first):
        self.size = len(first)
        self.high, self.low = array_of(self.size, data(vector(first, self.size))), zeros(self.size)

    def add(self, v):
        v = vector(v, self.size)
        cdef Py_ssize_t i
        for i in range(self.size):
            _add(data(v)[i], 0, data(self.high) + i, data(self.low) + i)
        return self

    def add_product(self, Matrix M not None, v, bint transposed=False):
        """Add M v, or M'v."""
        if self.size != (M.columns if transposed else M.rows):
            raise ValueError(f"expected a matrix whose product has {self.size} entries")
        v = vector(v, M.rows if transposed else M.columns)
        cdef const double* factors = data(v)
        cdef double* high = data(self.high)
        cdef double* low = data(self.low)
        cdef double factor, product
        cdef Row row
        cdef int i, k, at
        with nogil:
            for i in range(M.rows):
                row = M.row(i)
                for k in range(row.size):
                    at = column(row, k) if transposed else i
                    factor = factors[i if transposed else column(row, k)]
                    product = row.values[k] * factor
                    _add(product, fma(row.values[k], factor, -product), high + at, low + at)
        return self

    def rounded(self):
        return self.high + self.low


cdef inline void _add(double term, double error, double* high, double* low) noexcept nogil:
    cdef double total = high[0] + term, taken = total - high[0]
    low[0] += ((high[0] - (total - taken)) + (term - taken)) + error
    high[0] = total
