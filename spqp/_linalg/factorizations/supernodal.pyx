"""The LDL' factor in dense panels, for when its columns are long (Ng and Peyton, 1993).

A supernode is a run of columns with the same rows below it. Each one gathers the updates of the
earlier ones that reach it, by level-3 BLAS, and is then factored as a dense matrix.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dgemv

from spqp._linalg.blas cimport axpy, dot
from spqp._linalg.factorizations.ldl cimport Kernel, accept, less_dot

import numpy as np

from spqp._linalg.checkpoint import checkpoint

cdef double ONE = 1, MINUS_ONE = -1, ZERO = 0
cdef int UNIT = 1
# Fill decays geometrically. Left alone it reaches subnormal numbers, which are very slow.
cdef double NEGLIGIBLE = 1e-130
cdef double UNCHECKED_FLOPS = 1e9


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

    cdef bint eliminate(self, const double* values, const double* shift) except -1 nogil:
        cdef Panel* panel
        cdef int s, earlier, following
        cdef double flops = 0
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
                flops += 2.0 * panel.height * panel.width * self.panels[earlier].width
                if flops > UNCHECKED_FLOPS:
                    flops = 0
                    with gil:
                        checkpoint()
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
