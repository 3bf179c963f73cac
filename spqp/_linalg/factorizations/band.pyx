"""LDL' of a definite matrix with a narrow band, which needs no ordering and no indices.

Each row waits for the one before, so latency sets the speed. The two commonest widths get loops of
their own, in which the compiler keeps the last entries in registers.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY

from spqp._linalg.blas cimport data, fill, vector, zeros
from spqp._linalg.buffers cimport Buffers, new_doubles
from spqp._linalg.factorizations.short_columns cimport repaired_pivot
from spqp._linalg.matrix cimport Matrix, Row, column

import numpy as np

from spqp._linalg.cost import factor_seconds

cnp.import_array()

MAX_WIDTH = NARROW


cpdef int bandwidth(Matrix matrix, int limit) noexcept:
    """The greatest distance of an entry below the diagonal, or else some number over `limit`.

    The zeros of a dense matrix do not count.
    """
    cdef int i, k, width = 0
    cdef Row row
    for i in range(matrix.rows):
        row = matrix.row(i)
        for k in range(row.size):
            if i - column(row, k) > width and (row.columns != NULL or row.values[k] != 0):
                width = i - column(row, k)
        if width > limit:
            break
    return width


@cython.final
cdef class NarrowBand(Buffers):
    """Entry (i, i - k) of the matrix is `diagonals[k * n + i]`.

    That of L is `lower[i * width + k - 1]`, and `inverses` are those of the pivots. Entries that
    would be left of the first column are zero.
    """

    name = "banded"

    def __cinit__(self, Matrix pattern not None, int width):
        cdef Py_ssize_t n = pattern.rows
        self.pattern, self.n, self.width = pattern, n, width
        self.fill, self.flops = n * (width + 1), n * (width + 1) * (width + 1)
        self.diagonals = new_doubles(self, n * (width + 1))
        self.lower, self.inverses = new_doubles(self, n * width), new_doubles(self, n)

    @property
    def nbytes(self):
        return 16 * self.fill

    @property
    def seconds(self):
        return factor_seconds(self.fill, self.flops)

    cdef void load(self, const double* values) noexcept nogil:
        """Take the values of a matrix with this pattern."""
        cdef Py_ssize_t i, k, depth, n = self.n
        cdef Row row
        fill(n * (self.width + 1), 0, self.diagonals)
        for i in range(n):
            row = self.pattern.row(i)
            for k in range(row.size):
                depth = i - column(row, k)
                if 0 <= depth <= self.width:
                    self.diagonals[depth * n + i] += values[row.values - self.pattern.values + k]

    cdef void multiply(self, const double* v, double* out) noexcept nogil:
        if self.width == 1:
            _multiply(self, 1, v, out)
        elif self.width == 2:
            _multiply(self, 2, v, out)
        else:
            _multiply_rows(self, 0, self.n, v, out)

    cdef bint factor_loaded(self, const double* shift, bint repair) noexcept nogil:
        """Factor the matrix plus diag(shift). Return whether it is positive definite."""
        if self.width == 1:
            return _factor(self, 1, shift, repair)
        if self.width == 2:
            return _factor(self, 2, shift, repair)
        return _factor(self, self.width, shift, repair)

    cdef void solve_into(self, const double* b, double* x) noexcept nogil:
        if self.width == 1:
            _solve(self, 1, b, x)
        elif self.width == 2:
            _solve(self, 2, b, x)
        else:
            _solve(self, self.width, b, x)

    def factor(self, values, shift=None):
        values = vector(values[: self.pattern.stored()], self.pattern.stored())
        shift = zeros(self.n) if shift is None else vector(shift, self.n)
        cdef const double* entries = data(values)
        cdef const double* diagonal = data(shift)
        cdef bint definite
        with nogil:
            self.load(entries)
            definite = self.factor_loaded(diagonal, False)
        return definite

    def solve(self, b):
        if len(b) != self.n:
            raise ValueError("solve needs a right-hand side of the matrix's order")
        cdef cnp.ndarray x = np.array(b, dtype=float, order="F")
        cdef double* entries = data(x)
        cdef Py_ssize_t k, n = self.n, count = cnp.PyArray_SIZE(x) // max(n, 1)
        with nogil:
            for k in range(count):
                self.solve_into(entries + k * n, entries + k * n)
        return x


cdef inline void _multiply(NarrowBand band, int w, const double* v, double* out) noexcept nogil:
    """One pass, apart from the rows at each end."""
    cdef const double* diagonals = band.diagonals
    cdef Py_ssize_t i, k, n = band.n, first = min(w, n), last = max(n - w, first)
    cdef double total
    _multiply_rows(band, 0, first, v, out)
    for i in range(first, last):
        total = diagonals[i] * v[i]
        for k in range(1, w + 1):
            total += diagonals[k * n + i] * v[i - k] + diagonals[k * n + i + k] * v[i + k]
        out[i] = total
    _multiply_rows(band, last, n, v, out)


cdef void _multiply_rows(
    NarrowBand band, Py_ssize_t first, Py_ssize_t last, const double* v, double* out
) noexcept nogil:
    """A pass for each diagonal."""
    cdef const double* diagonal = band.diagonals
    cdef Py_ssize_t i, k, n = band.n
    for i in range(first, last):
        out[i] = diagonal[i] * v[i]
    for k in range(1, band.width + 1):
        diagonal += n
        for i in range(max(first, k), last):
            out[i] += diagonal[i] * v[i - k]
        for i in range(first, min(last, n - k)):
            out[i] += diagonal[i + k] * v[i + k]


cdef inline bint _factor(NarrowBand band, int w, const double* shift, bint repair) noexcept nogil:
    cdef Py_ssize_t i, n = band.n
    cdef int k, m
    cdef double pivot
    cdef double[NARROW + 1] row  # of L times D, by distance from the diagonal
    cdef double[NARROW + 1] inverses  # of the pivots, likewise
    cdef double* lower = band.lower
    for k in range(w + 1):
        inverses[k] = 0
    for i in range(n):
        pivot = band.diagonals[i] + shift[i]
        for k in range(w, 0, -1):
            row[k] = band.diagonals[k * n + i]
            for m in range(k + 1, w + 1 if k <= i else 0):
                row[k] -= row[m] * lower[(i - k) * w + m - k - 1]
            lower[i * w + k - 1] = row[k] * inverses[k]
            pivot -= row[k] * (row[k] * inverses[k])
        if repair:
            pivot = repaired_pivot(pivot, shift[i])
        if not 0 < pivot < INFINITY:
            return False
        band.inverses[i] = inverses[0] = 1 / pivot
        for k in range(w, 0, -1):
            inverses[k] = inverses[k - 1]
    return True


cdef inline void _solve(NarrowBand band, int w, const double* b, double* x) noexcept nogil:
    """`b` may be `x`."""
    cdef Py_ssize_t i
    cdef int k
    cdef double value
    cdef double[NARROW + 1] near  # the last entries of x, and then the updates that await the next
    cdef const double* lower = band.lower
    cdef const double* inverses = band.inverses
    for k in range(w + 1):
        near[k] = 0
    for i in range(band.n):
        value = b[i]
        for k in range(w - 1, -1, -1):
            value -= lower[i * w + k] * near[k]
            near[k + 1] = near[k]
        x[i] = near[0] = value
    for k in range(NARROW + 1):
        near[k] = 0
    value = 0  # the update from the row just below, which is kept apart because it comes last
    for i in range(band.n - 1, -1, -1):
        x[i] = value = (x[i] * inverses[i] - near[0]) - value
        near[0] = near[1]
        for k in range(1, w):
            near[k] = near[k + 1] + lower[i * w + k] * value
        value = lower[i * w] * value if w else 0
