"""The structure of a Cholesky factor, from the pattern alone.

Column j's parent in the elimination tree is the first row below the diagonal in column j of L.
Row i of L is the subtree spanned by the entries in row i of the matrix, so column counts follow
from those subtrees' leaves in nearly linear time (Gilbert, Ng and Peyton, 1994).
"""

from libc.stdint cimport int64_t

import numpy as np

cdef int WIDEST = 192  # columns in a supernode: enough for BLAS, and little is wasted above them


def adjacency(const int[::1] indptr, const int[::1] indices):
    """Return the graph (indptr, neighbours) of a CSR matrix's strict lower triangle."""
    cdef int n = indptr.shape[0] - 1
    cdef int i, j, p, sweep
    pointers = np.zeros(n + 2, np.int64)
    cdef int64_t[::1] end = pointers
    cdef int[::1] seen = np.empty(n, np.intc), neighbours = None
    for sweep in range(2):  # count, then fill
        with nogil:
            for i in range(n):
                seen[i] = i
                for p in range(indptr[i], indptr[i + 1]):
                    j = indices[p]
                    if j >= i or seen[j] == i:
                        continue
                    seen[j] = i
                    if sweep:
                        neighbours[end[i + 1]], neighbours[end[j + 1]] = j, i
                    end[i + 2 - sweep] += 1
                    end[j + 2 - sweep] += 1
        if not sweep:
            accumulate(end)
            neighbours = result = np.empty(end[n + 1], np.intc)
    return pointers[:n + 1], result


cdef void accumulate(int64_t[::1] counts) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(1, counts.shape[0]):
        counts[i] += counts[i - 1]


cdef class Elimination:
    """An elimination order, rearranged so that each subtree is contiguous, with its cost."""

    cdef readonly int[::1] order, position, parent, counts
    cdef readonly int64_t fill
    cdef readonly double flops
    cdef int n

    def __init__(self, const int64_t[::1] indptr, const int[::1] neighbours, const int[::1] order):
        self.n = order.shape[0]
        cdef int[:, ::1] kept = np.empty((4, self.n), np.intc)
        cdef int[:, ::1] work = np.empty((4, self.n), np.intc)
        self.order, self.position, self.parent, self.counts = kept[0], kept[1], kept[2], kept[3]
        with nogil:
            self.find_tree(indptr, neighbours, order, work[0], work[1])
            self.postorder(order, work[0], work[1], work[2], work[3])
            self.count_columns(indptr, neighbours, work[3], work[0], work[1], work[2])

    cdef void find_tree(
        self, const int64_t[::1] indptr, const int[::1] neighbours, const int[::1] order,
        int[::1] parent, int[::1] ancestor,
    ) noexcept nogil:
        cdef int i, j, above
        cdef int64_t p
        for i in range(self.n):
            self.position[order[i]] = i
        for i in range(self.n):
            parent[i] = -1
            ancestor[i] = i
            for p in range(indptr[order[i]], indptr[order[i] + 1]):
                j = self.position[neighbours[p]]
                while j < i:
                    above, ancestor[j] = ancestor[j], i
                    if above == j:
                        parent[j] = above = i
                    j = above

    cdef void postorder(
        self, const int[::1] order, int[::1] parent, int[::1] size, int[::1] end, int[::1] first
    ) noexcept nogil:
        """Number each subtree consecutively, from first[root] to its root."""
        cdef int j, new, roots_end = self.n
        size[:] = 1
        for j in range(self.n):
            if parent[j] >= 0:
                size[parent[j]] += size[j]
        for j in range(self.n - 1, -1, -1):
            if parent[j] < 0:
                new = roots_end - 1
                roots_end -= size[j]
                self.parent[new] = -1
            else:
                new = end[parent[j]] - 1
                end[parent[j]] -= size[j]
                self.parent[new] = self.position[order[parent[j]]]
            end[j], first[new] = new, new - size[j] + 1
            self.order[new], self.position[order[j]] = order[j], new

    cdef void count_columns(
        self, const int64_t[::1] indptr, const int[::1] neighbours, int[::1] first,
        int[::1] last_seen, int[::1] last_leaf, int[::1] ancestor,
    ) noexcept nogil:
        """Add 1 at each leaf of a row's subtree, take 1 where paths join, and sum upwards."""
        cdef int i, j, join
        cdef int64_t p
        for j in range(self.n):
            self.counts[j], ancestor[j] = first[j] == j, j
            last_seen[j] = last_leaf[j] = -1
        for j in range(self.n):
            for p in range(indptr[self.order[j]], indptr[self.order[j] + 1]):
                i = self.position[neighbours[p]]
                if i < j:
                    continue
                if last_seen[i] < first[j]:
                    self.counts[j] += 1
                    join, last_leaf[i] = last_leaf[i], j
                    if join >= 0:
                        while ancestor[join] != join:
                            ancestor[join] = ancestor[ancestor[join]]
                            join = ancestor[join]
                        self.counts[join] -= 1
                last_seen[i] = j
            if self.parent[j] >= 0:
                ancestor[j] = self.parent[j]
                self.counts[self.parent[j]] += self.counts[j] - 1
            self.fill += self.counts[j]
            self.flops += <double>self.counts[j] * self.counts[j]

    def supernodes(self):
        """Return the boundaries of runs of columns that are nearly dense when stored together."""
        result = np.empty(self.n + 1, np.intc)
        cdef int[::1] boundaries = result
        cdef int j, width = 0, found = 0
        cdef double entries = 0, stored, zeros_allowed
        for j in range(self.n):
            width += 1
            entries += self.counts[j]
            stored = width * (self.counts[j] + 0.5 * (width - 1))
            zeros_allowed = 24 + stored * (0.25 if width <= 16 else 0.06)
            if j == 0 or width > WIDEST or not self.extends(j, stored - entries <= zeros_allowed):
                boundaries[found] = j
                found += 1
                width, entries = 1, self.counts[j]
        boundaries[found] = self.n
        return result[:found + 1]

    cdef bint extends(self, int j, bint may_add_zeros) noexcept:
        """Whether column j has all the later rows of column j - 1, and may be stored with it."""
        cdef int parent = self.parent[j]
        if self.parent[j - 1] == j:
            return may_add_zeros or self.counts[j] < self.counts[j - 1]
        # Siblings qualify if j is full, as are the variables under a block of dense rows.
        return (
            may_add_zeros and parent >= 0 and self.parent[j - 1] == parent
            and self.counts[j] > self.counts[parent]
        )

    def rows_below(self, const int64_t[::1] indptr, const int[::1] neighbours, int[::1] boundaries):
        """Return (pointers, rows, owner): the sorted rows of L under each run of columns."""
        cdef int runs = boundaries.shape[0] - 1
        cdef int i, s
        cdef int64_t p
        pointers, owners = np.zeros(runs + 2, np.int64), np.empty(self.n, np.intc)
        cdef int64_t[::1] end = pointers
        cdef int[::1] owner = owners, seen = np.empty(runs, np.intc)
        for s in range(runs):
            end[s + 2] = end[s + 1] + self.counts[boundaries[s + 1] - 1] - 1
            for i in range(boundaries[s], boundaries[s + 1]):
                owner[i] = s
        result = np.zeros(end[runs + 1] + 1, np.intc)  # never empty, so that it has an address
        cdef int[::1] rows = result
        with nogil:
            for i in range(self.n):
                seen[owner[i]] = i
                for p in range(indptr[self.order[i]], indptr[self.order[i] + 1]):
                    if self.position[neighbours[p]] > i:
                        continue
                    s = owner[self.position[neighbours[p]]]
                    while seen[s] != i:
                        seen[s] = i
                        rows[end[s + 1]] = i
                        end[s + 1] += 1
                        s = owner[self.parent[boundaries[s + 1] - 1]]
        return pointers[:runs + 1], result, owners

    def entries(self, const int[::1] indptr, const int[::1] indices, bint by_row):
        """Return (pointers, other index, place in the data) of the reordered lower triangle."""
        cdef int i, p, a, b, sweep
        pointers = np.zeros(self.n + 2, np.int64)
        cdef int64_t[::1] end = pointers
        cdef int[::1] other = None, source = None
        for sweep in range(2):  # count, then fill
            with nogil:
                for i in range(self.n):
                    for p in range(indptr[i], indptr[i + 1]):
                        if indices[p] > i:
                            continue
                        a, b = self.position[i], self.position[indices[p]]
                        if (a < b) == by_row:
                            a, b = b, a
                        if sweep:
                            other[end[a + 1]], source[end[a + 1]] = b, p
                        end[a + 2 - sweep] += 1
            if not sweep:
                accumulate(end)
                other, source = np.empty((2, end[self.n + 1]), np.intc)
        return pointers[:self.n + 1], other, source
