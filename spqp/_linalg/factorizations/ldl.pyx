"""Sparse P M P' = L D L' in a fixed order, with L unit lower triangular and D diagonal.

Without pivoting it exists for every order when M is definite or quasi-definite (Vanderbei, 1995),
and whenever it exists the signs of D are the inertia of M.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dgemv

from spqp._linalg.blas cimport axpy, dot

import numpy as np

cdef double ONE = 1, MINUS_ONE = -1, ZERO = 0
cdef int UNIT = 1
# Fill decays geometrically. Left alone it reaches subnormal numbers, which are very slow.
cdef double NEGLIGIBLE = 1e-130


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
            self.factor_from(data, added)
        return self.negative == self.n - self.positive

    def solve(self, double[::1] x):
        """Overwrite each of the right-hand sides that lie end to end in x."""
        cdef Py_ssize_t k
        with nogil:
            for k in range(x.shape[0] // max(self.n, 1)):
                self.solve_into(&x[k * self.n], &x[k * self.n])

    cdef int factor_from(self, const double* values, const double* shift) noexcept nogil:
        self.negative = self.repaired = 0
        if not self.eliminate(values, shift):
            self.negative = -1
        return self.negative

    cdef void solve_into(self, const double* b, double* x) noexcept nogil:
        cdef double* work = &self.work[0]
        cdef int j
        for j in range(self.n):
            work[j] = b[self.order[j]]
        self.substitute(work)
        for j in range(self.n):
            x[self.order[j]] = work[j]

    cdef bint eliminate(self, const double* values, const double* shift) noexcept nogil:
        return False

    cdef void substitute(self, double* x) noexcept nogil:
        pass


cdef inline bint accept(Kernel kernel, int j, double pivot) noexcept nogil:
    """Record pivot j, repaired if need be. False means that elimination cannot go on."""
    cdef double sign
    if kernel.repairing:
        sign = 1 if kernel.order[j] < kernel.positive else -1
        if sign * pivot <= kernel.floor[kernel.order[j]]:
            pivot = sign * max(fabs(pivot), kernel.replacement[kernel.order[j]])
            kernel.repaired += 1
    kernel.pivots[j], kernel.inverse_pivots[j] = pivot, 1 / pivot
    kernel.negative += pivot < 0
    return 0 < (pivot if kernel.positive == kernel.n else fabs(pivot)) < INFINITY


cdef inline double less_dot(
    double start, int count, const double* values, const int* rows, const double* x
) noexcept nogil:
    """start - values'x[rows]. The first row was computed last, so nothing else waits for it."""
    cdef double other = 0
    if count == 0:
        return start
    while count > 2:
        count -= 2
        start -= values[count + 1] * x[rows[count + 1]]
        other -= values[count] * x[rows[count]]
    if count == 2:
        other -= values[1] * x[rows[1]]
    return start + other - values[0] * x[rows[0]]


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

    cdef bint eliminate(self, const double* values, const double* shift) noexcept nogil:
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


cdef struct Panel:
    # A supernode's columns of L, column-major: `width` rows of its own, then `below` others.
    double* values
    const int* rows
    int first
    int width
    int below
    int height
    int consumed  # rows below that have updated their own supernodes
    int waiting   # the first panel that has yet to update this one
    int next      # the next panel that waits for the same one as this


@cython.final
cdef class Supernodal(Kernel):
    """L by dense panels, each updated by earlier ones through level-3 BLAS (left-looking)."""

    cdef Panel* panels
    cdef int count
    cdef int64_t[::1] panel_memory
    cdef const int[::1] owner
    cdef int[::1] place, targets
    cdef double[::1] scaled, product

    def __init__(self, order, positive, entries, row_start, rows, owner, const int[::1] boundaries):
        Kernel.__init__(self, order, positive, entries, row_start, rows)
        self.owner, self.count = owner, boundaries.shape[0] - 1
        self.panel_memory = np.empty(self.count * sizeof(Panel) // 8 + 1, np.int64)
        self.panels = <Panel*>&self.panel_memory[0]
        cdef Panel* panel
        cdef int64_t size = 0, largest = 0, widest = 0
        cdef int s
        for s in range(self.count):
            panel = self.panels + s
            panel.first, panel.width = boundaries[s], boundaries[s + 1] - boundaries[s]
            panel.below = self.row_start[s + 1] - self.row_start[s]
            panel.height = panel.width + panel.below
            panel.rows = &self.rows[self.row_start[s]]
            size += <int64_t>panel.height * panel.width
            largest = max(largest, <int64_t>panel.height * panel.width)
            widest = max(widest, panel.width)
        self.lower, self.product = np.empty(size), np.empty(largest)
        self.scaled = np.empty(widest * widest)
        self.place, self.targets = np.empty((2, self.n), np.intc)
        size = 0
        for s in range(self.count):
            self.panels[s].values = &self.lower[size]
            size += <int64_t>self.panels[s].height * self.panels[s].width

    cdef bint eliminate(self, const double* values, const double* shift) noexcept nogil:
        cdef Panel* panel
        cdef int s, earlier, following
        for s in range(self.count):
            self.panels[s].waiting, self.panels[s].consumed = -1, 0
        for s in range(self.count):
            panel = self.panels + s
            self.assemble(panel, values, shift)
            earlier = panel.waiting
            while earlier >= 0:
                following = self.panels[earlier].next
                self.update(panel, self.panels + earlier)
                self.wait_for_next(earlier)
                earlier = following
            if not self.factor_columns(panel, 0, panel.width):
                return False
            self.wait_for_next(s)
        return True

    cdef inline void wait_for_next(self, int s) noexcept nogil:
        cdef Panel* panel = self.panels + s
        cdef Panel* target
        if panel.consumed < panel.below:
            target = self.panels + self.owner[panel.rows[panel.consumed]]
            panel.next, target.waiting = target.waiting, s

    cdef void assemble(
        self, Panel* panel, const double* values, const double* shift
    ) noexcept nogil:
        """Load the matrix's own entries, and note each row's place in the panel."""
        cdef double* column = panel.values
        cdef int* place = &self.place[0]
        cdef const int* rows = panel.rows
        cdef int i, j, first = panel.first, width = panel.width, below = panel.below
        cdef int64_t p
        memset(column, 0, sizeof(double) * panel.height * panel.width)
        for i in range(width):
            place[first + i] = i
        for i in range(below):
            place[rows[i]] = width + i
        for j in range(first, first + width):
            for p in range(self.entry_start[j], self.entry_start[j + 1]):
                column[place[self.entry_index[p]]] += values[self.entry_source[p]]
            if shift:
                column[j - first] += shift[self.order[j]]
            column += panel.height

    cdef void update(self, Panel* panel, Panel* earlier) noexcept nogil:
        """Subtract an earlier panel's share of L D L'."""
        cdef const int* rows = earlier.rows + earlier.consumed
        cdef double* block = earlier.values + earlier.width + earlier.consumed
        cdef int* targets = &self.targets[0]
        cdef double* product = &self.product[0]
        cdef double* column
        cdef double factor
        cdef int i, j, m = earlier.below - earlier.consumed, n = 0, width = panel.width
        for i in range(m):
            targets[i] = self.place[rows[i]]
            n += targets[i] < width
        earlier.consumed += n
        if earlier.width == 1:
            for j in range(n):
                column = panel.values + <int64_t>targets[j] * panel.height
                factor = block[j] * self.pivots[earlier.first]
                for i in range(j, m):
                    column[targets[i]] -= factor * block[i]
        elif targets[m - 1] - targets[0] == m - 1:
            column = panel.values + <int64_t>targets[0] * (panel.height + 1)
            self.subtract(earlier, block, 0, m, n, earlier.width, &ONE, column, panel.height)
        else:
            self.subtract(earlier, block, 0, m, n, earlier.width, &ZERO, product, m)
            for j in range(n):
                column = panel.values + <int64_t>targets[j] * panel.height
                for i in range(j, m):
                    column[targets[i]] += product[i]
                product += m

    cdef inline void subtract(
        self, Panel* panel, double* block, int start, int m, int n, int k,
        double* keep, double* out, int stride,
    ) noexcept nogil:
        """out = keep * out - B D B[:n]', where B is an m-by-k block from column `start` on."""
        cdef double* scaled = &self.scaled[0]
        cdef double pivot
        cdef int i, j
        for j in range(k):
            pivot = self.pivots[panel.first + start + j]
            for i in range(n):
                scaled[j * n + i] = block[<int64_t>j * panel.height + i] * pivot
        dgemm("N", "T", &m, &n, &k, &MINUS_ONE, block, &panel.height, scaled, &n,
              keep, out, &stride)

    cdef bint factor_columns(self, Panel* panel, int start, int stop) noexcept nogil:
        """Factor columns of an updated panel by halves, so that most of the work is BLAS."""
        cdef int64_t height = panel.height
        cdef int i, j, k, middle = start + (stop - start + 4) // 8 * 4
        cdef double* column
        cdef double* left
        cdef double factor, entry
        if stop - start > 4:
            if not self.factor_columns(panel, start, middle):
                return False
            self.subtract(
                panel, panel.values + start * height + middle, start, panel.height - middle,
                stop - middle, middle - start, &ONE, panel.values + middle * (height + 1), height,
            )
            return self.factor_columns(panel, middle, stop)
        for j in range(start, stop):
            column = panel.values + j * height
            for k in range(start, j):
                left = panel.values + k * height
                factor = left[j] * self.pivots[panel.first + k]
                for i in range(j, height):
                    column[i] -= factor * left[i]
            if not accept(self, panel.first + j, column[j]):
                return False
            factor = self.inverse_pivots[panel.first + j]
            for i in range(j + 1, height):
                entry = column[i] * factor
                column[i] = 0 if fabs(entry) < NEGLIGIBLE else entry
        return True

    cdef void substitute(self, double* x) noexcept nogil:
        cdef int s
        for s in range(self.count):
            forward(self.panels + s, x, &self.product[0])
        for s in range(self.n):
            x[s] *= self.inverse_pivots[s]
        for s in range(self.count - 1, -1, -1):
            backward(self.panels + s, x, &self.product[0])


cdef inline bint worth_blas(Panel* panel) noexcept nogil:
    return <int64_t>panel.width * panel.below >= 96


cdef inline void forward(Panel* panel, double* x, double* work) noexcept nogil:
    cdef double* own = x + panel.first
    cdef double* column = panel.values
    cdef double entry = own[0]
    cdef int i, j, width = panel.width
    if width == 1:
        for i in range(panel.below):
            x[panel.rows[i]] -= column[1 + i] * entry
        return
    for j in range(width):
        entry = own[j]
        axpy(width - j - 1, -entry, column + j + 1, own + j + 1)
        if not worth_blas(panel):
            for i in range(panel.below):
                x[panel.rows[i]] -= column[width + i] * entry
        column += panel.height
    if worth_blas(panel):
        dgemv("N", &panel.below, &width, &ONE, panel.values + width, &panel.height,
              own, &UNIT, &ZERO, work, &UNIT)
        for i in range(panel.below):
            x[panel.rows[i]] -= work[i]


cdef inline void backward(Panel* panel, double* x, double* work) noexcept nogil:
    cdef double* own = x + panel.first
    cdef double* column
    cdef int i, j, width = panel.width
    if width == 1:
        own[0] = less_dot(own[0], panel.below, panel.values + 1, panel.rows, x)
        return
    if worth_blas(panel):
        for i in range(panel.below):
            work[i] = x[panel.rows[i]]
        dgemv("T", &panel.below, &width, &MINUS_ONE, panel.values + width, &panel.height,
              work, &UNIT, &ONE, own, &UNIT)
    for j in range(width - 1, -1, -1):
        column = panel.values + <int64_t>j * panel.height
        if not worth_blas(panel):
            own[j] = less_dot(own[j], panel.below, column + width, panel.rows, x)
        own[j] -= dot(width - j - 1, column + j + 1, own + j + 1)
