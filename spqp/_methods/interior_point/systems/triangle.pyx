"""The lower triangle of the equilibrated matrix [[H, A'], [A, 0]], in CSR form."""

cimport cython
from libc.limits cimport INT_MAX

from spqp._linalg.matrix cimport Matrix, Row, column

import numpy as np

from spqp._linalg.memory import require


def count_entries(H, A):
    """Return how many nonzero entries the triangle has."""
    cdef Matrix top = Matrix(H), bottom = Matrix(A)
    cdef Py_ssize_t count = 0
    cdef Row row
    cdef int i, k
    with nogil:
        for i in range(top.rows + bottom.rows):
            row = top.row(i) if i < top.rows else bottom.row(i - top.rows)
            for k in range(row.size):
                count += (row.values[k] != 0) & (column(row, k) <= i)
    return count


@cython.final
cdef class Triangle:
    """`H` and `A` are dense or sparse; their zeros are left out."""

    cdef readonly object indptr, indices, values
    cdef int[::1] start, place
    cdef double[::1] entry
    cdef int size

    def __init__(self, H, A, const double[::1] units, Py_ssize_t entries):
        cdef Matrix top = Matrix(H), bottom = Matrix(A)
        cdef Row row
        cdef int i, j, k, count = 0
        if entries > INT_MAX // 2:
            raise MemoryError(f"a saddle-point matrix with {entries} entries is too large")
        require(12 * entries, "the saddle-point matrix")
        self.size = top.rows + bottom.rows
        self.start = self.indptr = np.zeros(self.size + 1, dtype=np.intc)
        self.place = self.indices = np.empty(entries, dtype=np.intc)
        self.entry = self.values = np.empty(entries)
        with nogil:
            for i in range(self.size):
                row = top.row(i) if i < top.rows else bottom.row(i - top.rows)
                for k in range(row.size):
                    j = column(row, k)
                    if row.values[k] != 0 and j <= i:
                        self.place[count] = j
                        self.entry[count] = row.values[k] * units[i] * units[j]
                        count += 1
                self.start[i + 1] = count

    def multiply(self, const double[::1] vector):
        """Return the product of the whole symmetric matrix with `vector`."""
        result = np.empty(self.size)
        cdef double[::1] out = result
        cdef double total, factor
        cdef int i, k, end
        with nogil:
            for i in range(self.size):
                total, factor, end = 0, vector[i], self.start[i + 1]
                if end > self.start[i] and self.place[end - 1] == i:
                    end -= 1
                    total = self.entry[end] * factor
                for k in range(self.start[i], end):
                    total += self.entry[k] * vector[self.place[k]]
                    out[self.place[k]] += self.entry[k] * factor
                out[i] = total
        return result
