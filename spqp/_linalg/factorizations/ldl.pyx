"""Sparse P M P' = L D L' in a fixed order, with L unit lower triangular and D diagonal.

Without pivoting it exists for every order when M is definite or quasi-definite (Vanderbei, 1995),
and whenever it exists the signs of D are the inertia of M.
"""

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memset

import numpy as np


cdef class Kernel:
    """What the two ways of storing L share: the order, the pivots and the calls."""

    def __init__(self, order, int positive, entries, row_start, rows):
        self.order, self.positive, self.n = order, positive, len(order)
        self.entry_start, self.entry_index, self.entry_source = entries
        self.row_start, self.rows = row_start, rows
        self.pivots, self.inverse_pivots, self.work = np.zeros((3, self.n + 1))

    def repair(self, floor, replacement):
        self.repairing = floor is not None
        self.floor, self.replacement = floor, replacement

    def factor(self, const double[::1] values, const double[::1] shift):
        cdef const double* data = &values[0] if values.shape[0] else NULL
        cdef const double* added = &shift[0] if shift is not None and self.n else NULL
        with nogil:
            self.negative = 0
            if not self.eliminate(data, added):
                self.negative = -1
        return self.negative == self.n - self.positive

    def solve(self, const double[::1] b, double[::1] x):
        """Solve for each of the right-hand sides that lie end to end in b."""
        cdef double* work = &self.work[0]
        cdef Py_ssize_t start = 0
        cdef int j
        with nogil:
            while start < b.shape[0]:
                for j in range(self.n):
                    work[j] = b[start + self.order[j]]
                self.substitute(work)
                for j in range(self.n):
                    x[start + self.order[j]] = work[j]
                start += self.n

    cdef bint eliminate(self, const double* values, const double* shift) except -1 nogil:
        return False

    cdef void substitute(self, double* x) noexcept nogil:
        pass


@cython.final
cdef class Simplicial(Kernel):
    """L by sparse columns, computed a row at a time: the faster way when columns are short."""

    cdef int64_t[::1] column_start, filled
    cdef int[::1] columns  # the pattern of L by rows

    def __init__(self, order, positive, entries, row_start, rows):
        Kernel.__init__(self, order, positive, entries, row_start, rows)
        cdef int64_t p, fill = self.row_start[self.n]
        cdef int j
        self.lower, self.columns = np.empty(fill + 1), np.empty(fill, np.intc)
        self.column_start, self.filled = np.zeros((2, self.n + 2), np.int64)
        with nogil:
            for p in range(fill):
                self.column_start[self.rows[p] + 2] += 1
            for j in range(self.n):
                self.column_start[j + 2] += self.column_start[j + 1]
            for j in range(self.n):
                for p in range(self.row_start[j], self.row_start[j + 1]):
                    self.columns[self.column_start[self.rows[p] + 1]] = j
                    self.column_start[self.rows[p] + 1] += 1

    cdef bint eliminate(self, const double* values, const double* shift) except -1 nogil:
        cdef double* row = &self.work[0]
        cdef double* lower = &self.lower[0]
        cdef double pivot, entry
        cdef int64_t p, q, end
        cdef int i, j
        memset(row, 0, self.n * sizeof(double))
        for i in range(self.n):
            self.filled[i] = self.row_start[i]
            for p in range(self.entry_start[i], self.entry_start[i + 1]):
                row[self.entry_index[p]] += values[self.entry_source[p]]
            pivot, row[i] = row[i] + (shift[self.order[i]] if shift else 0), 0
            for q in range(self.column_start[i], self.column_start[i + 1]):
                j = self.columns[q]
                entry, row[j], end = row[j], 0, self.filled[j]
                for p in range(self.row_start[j], end):
                    row[self.rows[p]] -= lower[p] * entry
                lower[end] = entry * self.inverse_pivots[j]
                pivot -= lower[end] * entry
                self.filled[j] = end + 1
            if not accept(self, i, pivot):
                return False
        return True

    cdef void substitute(self, double* x) noexcept nogil:
        cdef const double* lower = &self.lower[0]
        cdef const int* rows = &self.rows[0]
        cdef double entry
        cdef int64_t p
        cdef int j
        for j in range(self.n):
            entry = x[j]
            for p in range(self.row_start[j], self.row_start[j + 1]):
                x[rows[p]] -= lower[p] * entry
        for j in range(self.n - 1, -1, -1):
            p, entry = self.row_start[j], x[j] * self.inverse_pivots[j]
            x[j] = less_dot(entry, self.row_start[j + 1] - p, lower + p, rows + p, x)
