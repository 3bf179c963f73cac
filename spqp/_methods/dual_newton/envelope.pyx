"""A sum of sparse outer products, stored and factored within its envelope.

Row i holds the entries from column `first[i]` to the diagonal, and `first` never decreases. That
covers a dense, a banded and a block tridiagonal matrix, and needs no indices. Rows with the same
`first` form a block, which is stored as a rectangle for BLAS.

The factorization is L' inv(D) L, with D the diagonal of the lower triangular L. It runs from the
last row to the first, so a change leaves the rows after it valid. In a control problem, it is
mostly the constraints of the first stages that change.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from spqp._kkt.system cimport trivial_bytes
from spqp._linalg.blas cimport copy, fill, max_abs
from spqp._linalg.buffers cimport Buffers, new_doubles, new_ints, zero_doubles
from spqp._linalg.factorizations.band cimport NARROW
from spqp._linalg.factorizations.short_columns cimport repaired_pivot
from spqp._linalg.matrix cimport Matrix, Row
from spqp._linalg.simd cimport add_rows, axpy, dot

from spqp._linalg.memory import fits

include "parameters.pxi"


@cython.final
cdef class Envelope(Buffers):
    """It has room for the outer product of each row of `vectors`, whose indices are sorted.

    Entry (i, j) of the sum is `matrix[offset[i] + j]`, and that of L is at the same place in
    `lower`. `inverses` are those of the pivots, and zero for a row that is left out.
    """

    def __cinit__(self, Matrix vectors not None):
        cdef int i, j, k, m = vectors.columns
        cdef int* first = new_ints(self, m)
        cdef Row v
        self.m, self.first = m, first
        for i in range(m):
            first[i] = i
        for j in range(vectors.rows):
            v = vectors.row(j)
            if v.size:
                k = v.columns[v.size - 1]
                first[k] = min(first[k], v.columns[0])
        for i in range(m - 2, -1, -1):
            first[i] = min(first[i], first[i + 1])
        for i in range(m):
            self.products += 0.5 * (i - first[i] + 1.0) * (i - first[i])

    cdef bint allocate_entries(self) except -1:
        """Return whether they fit in memory."""
        cdef int i, end = self.m, m = self.m
        self.block_end = new_ints(self, m)
        self.offset = <Py_ssize_t*> self.allocate(m * sizeof(Py_ssize_t))
        for i in range(m - 1, -1, -1):
            self.block_end[i] = end
            if i and self.first[i - 1] != self.first[i]:
                end = i
        for i in range(m):
            self.offset[i] = self.size - self.first[i]
            self.size += self.block_end[i] - self.first[i]
        if 16.0 * self.size > trivial_bytes() and not fits(16.0 * self.size):
            return False
        self.matrix, self.lower = new_doubles(self, self.size), new_doubles(self, self.size)
        self.shift, self.inverses = zero_doubles(self, m), new_doubles(self, m)
        self.weights = new_doubles(self, m)
        self.clear()
        return True

    cdef void clear(self) noexcept nogil:
        fill(self.size, 0, self.matrix)
        self.stale = self.m

    cdef void add_outer_product(self, Row v, double weight) noexcept nogil:
        """Add weight * v v'. The entries of v from `run` on are consecutive, and need no index."""
        cdef int a, b, run = v.size - 1
        cdef double factor
        cdef double* row
        if v.size == 0:
            return
        while run > 0 and v.columns[run - 1] == v.columns[run] - 1:
            run -= 1
        run = run if v.size - run >= 8 else v.size
        for a in range(v.size):
            row, factor = self.matrix + self.offset[v.columns[a]], weight * v.values[a]
            for b in range(min(a + 1, run)):
                row[v.columns[b]] += factor * v.values[b]
            if a >= run:
                axpy(a + 1 - run, factor, v.values + run, row + v.columns[run])
        self.stale = max(self.stale, v.columns[v.size - 1] + 1)

    cdef void factor(self, const double* shift) noexcept nogil:
        """Factor the sum plus diag(shift). An infinite shift leaves its row out."""
        cdef int i, end = self.m
        while end > self.stale and shift[end - 1] == self.shift[end - 1]:
            end -= 1
        copy(end, shift, self.shift)
        copy(self.offset[end - 1] + end if end else 0, self.matrix, self.lower)
        for i in range(end - 1, -1, -1):
            self.inverses[i] = 0
            if shift[i] < INFINITY:
                self.eliminate(i)
        self.stale = 0

    cdef inline void eliminate(self, int i) noexcept nogil:
        """Compute row i of L, with one matrix-vector product for each block that reaches it."""
        cdef double* row = self.lower + self.offset[i]
        cdef const double* block
        cdef int first, end, k = i + 1
        while k < self.m and self.first[k] <= i:
            first, end = self.first[k], self.block_end[k]
            block = self.lower + self.offset[k]
            if end == k + 1:
                _axpy(i + 1 - first, -block[i] * self.inverses[k], block + first, row + first)
            elif self.find_weights(i, k, end):
                add_rows(
                    end - k, i + 1 - first, block + first, end - first, -1, self.weights + k,
                    row + first,
                )
            k = end
        self.inverses[i] = 1 / repaired_pivot(row[i] + self.shift[i], self.shift[i])

    cdef inline bint find_weights(self, int i, int start, int end) noexcept nogil:
        """Take them from column i of inv(D) L. Return whether any is nonzero."""
        cdef bint any_nonzero = False
        cdef int k
        for k in range(start, end):
            self.weights[k] = self.lower[self.offset[k] + i] * self.inverses[k]
            any_nonzero |= self.weights[k] != 0
        return any_nonzero

    cdef void solve(self, double* x) noexcept nogil:
        """Along a chain of rows the solution can decay into subnormal numbers, which are slow."""
        cdef double negligible = negligible_share * max_abs(self.m, x)
        cdef double largest = 0
        cdef const double* row
        cdef int i, first
        for i in range(self.m - 1, -1, -1):
            first = self.first[i]
            x[i] = x[i] * self.inverses[i] if not fabs(x[i]) <= negligible else 0
            if x[i] != 0:
                _axpy(i - first, -x[i], self.lower + self.offset[i] + first, x + first)
        for i in range(self.m):
            first = self.first[i]
            row = self.lower + self.offset[i] + first
            x[i] -= self.inverses[i] * _dot(i - first, row, x + first)
            largest = max(largest, fabs(x[i]))
            if fabs(x[i]) < negligible_share * largest:
                x[i] = 0


# In a narrow band, each row reads what the last one has just written. Vector instructions are then
# slower than scalar ones, since they cannot be fed from stores of another width.

cdef inline void _axpy(int n, double a, const double* x, double* y) noexcept nogil:
    cdef int k
    if n > NARROW:
        axpy(n, a, x, y)
        return
    for k in range(NARROW):
        if k == n:
            break
        y[k] += a * x[k]


cdef inline double _dot(int n, const double* x, const double* y) noexcept nogil:
    cdef double total = 0
    cdef int k
    if n > NARROW:
        return dot(n, x, y)
    for k in range(NARROW):
        if k == n:
            break
        total += x[k] * y[k]
    return total
