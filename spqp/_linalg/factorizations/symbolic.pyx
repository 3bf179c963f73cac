"""The structure of a Cholesky factor, from the pattern alone.

Column j's parent in the elimination tree is the first row below the diagonal in column j of L.
Row i of L is the subtree spanned by the entries in row i of the matrix, so column counts follow
from those subtrees' leaves in nearly linear time [GNP94].
"""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from spqp._linalg.buffers cimport Buffers, new_ints, new_zeros, zero_offsets
from spqp._linalg.matrix cimport Matrix

import numpy as np
import scipy.sparse as sp

cnp.import_array()

cdef int MAX_SUPERNODE_WIDTH = 192  # enough for BLAS, and little is wasted above the diagonal
# Explicit zeros that a supernode may store: a few, plus a share of its entries. The share is larger
# for a narrow one, which gains more from growing.
cdef double ZEROS_PER_MERGE = 24, ZEROS_IF_NARROW = 0.25, ZEROS_IF_WIDE = 0.06
cdef int NARROW_SUPERNODE = 16
# Short columns are sorted within sections of the tree that have about this many entries, so that a
# section stays in the cache. Those that are this high in the tree form chains, and are sorted as
# one last section, where the processor can overlap them.
cdef int SECTION_ENTRIES = 16_000, CHAIN_HEIGHT = 100


@cython.final
cdef class Graph(Buffers):
    """The adjacency lists of a sparse symmetric matrix, read from its strict lower triangle."""

    def __cinit__(self, Matrix pattern not None):
        cdef int i, j, p, filling, n = pattern.rows
        cdef Buffers scratch = Buffers.__new__(Buffers)
        cdef int* seen = new_ints(scratch, n)
        cdef int64_t* end = zero_offsets(self, n + 2)
        self.n, self.indptr = n, end
        for filling in range(2):  # the first pass counts
            for i in range(n):
                seen[i] = i
                for p in range(pattern.indptr[i], pattern.indptr[i + 1]):
                    j = pattern.indices[p]
                    if j >= i or seen[j] == i:
                        continue
                    seen[j] = i
                    if filling:
                        self.neighbours[end[i + 1]], self.neighbours[end[j + 1]] = j, i
                    end[i + 2 - filling] += 1
                    end[j + 2 - filling] += 1
            if not filling:
                _accumulate(n + 2, end)
                self.neighbours = new_ints(self, end[n + 1])

    def degrees(self):
        cdef cnp.ndarray result = np.empty(self.n, np.intc)
        cdef int i
        for i in range(self.n):
            (<int*> cnp.PyArray_DATA(result))[i] = self.indptr[i + 1] - self.indptr[i]
        return result

    def adjacency(self):
        """A copy of the lists, as a Boolean matrix."""
        indptr = _copy(self.indptr, self.n + 1, cnp.NPY_INT64)
        indices = _copy(self.neighbours, self.indptr[self.n], cnp.NPY_INT)
        return sp.csr_array((np.ones(indices.size, bool), indices, indptr), (self.n, self.n))


cdef _copy(void* entries, cnp.npy_intp size, int dtype):
    return cnp.PyArray_SimpleNewFromData(1, &size, dtype, entries).copy()


cdef void _accumulate(Py_ssize_t size, int64_t* counts) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(1, size):
        counts[i] += counts[i - 1]


@cython.final
cdef class Elimination(Buffers):
    """An elimination order, rearranged so that each subtree is contiguous, with its cost."""

    def __cinit__(self, Graph graph not None, order):
        order = cnp.PyArray_ContiguousFromAny(order, cnp.NPY_INT, 1, 1)
        cdef const int* given = <int*> cnp.PyArray_DATA(order)
        cdef Buffers scratch = Buffers.__new__(Buffers)
        cdef int* work[4]
        cdef int k, n = graph.n
        self.n, self.graph = n, graph
        self.order, self.position = new_ints(self, n), new_ints(self, n)
        self.parent, self.counts = new_ints(self, n), new_ints(self, n)
        for k in range(4):
            work[k] = new_ints(scratch, n)
        with nogil:
            self.find_tree(given, work[0], work[1])
            self.postorder(given, work[0], work[1], work[2], work[3])
            self.count_columns(work[3], work[0], work[1], work[2])

    def permutation(self):
        return _copy(self.order, self.n, cnp.NPY_INT).astype(np.intp)

    cdef void find_tree(self, const int* order, int* parent, int* ancestor) noexcept nogil:
        cdef const int64_t* indptr = self.graph.indptr
        cdef const int* neighbours = self.graph.neighbours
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
        self, const int* order, int* parent, int* size, int* end, int* first
    ) noexcept nogil:
        """Number each subtree consecutively, from first[root] to its root."""
        cdef int j, new, roots_end = self.n
        for j in range(self.n):
            size[j] = 1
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
        self, const int* first, int* last_seen, int* last_leaf, int* ancestor
    ) noexcept nogil:
        """Add 1 at each leaf of a row's subtree, subtract 1 where paths join, and sum upwards."""
        cdef const int64_t* indptr = self.graph.indptr
        cdef const int* neighbours = self.graph.neighbours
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
            self.flops += <double> self.counts[j] * self.counts[j]

    cdef int move_short_columns_first(self, int max_length) except -1:
        """Reorder, without changing the fill, and return the number of short columns.

        A column is short if neither it nor one below it in the tree has more than `max_length`
        entries under the diagonal. They are sorted by section, then by height in the tree, so that
        neighbours seldom wait for each other, and then by length.
        """
        cdef Buffers scratch = Buffers.__new__(Buffers)
        cdef int j, k, count = 0, n = self.n
        cdef int* height = <int*> new_zeros(scratch, n * sizeof(int))  # n or more, unless short
        cdef int* old = new_ints(scratch, n)
        cdef int* new = new_ints(scratch, n)
        cdef int* work = new_ints(scratch, max(n, max_length + 2) + 1)
        for j in range(n):
            if self.counts[j] - 1 > max_length or height[j] >= n:
                height[j] = n
            else:
                old[count], count = j, count + 1
            if self.parent[j] >= 0:
                height[self.parent[j]] = max(height[self.parent[j]], height[j] + 1)
        _sort_by(count, old, self.counts, max_length + 2, work, new)
        _sort_by(count, new, height, n, work, old)
        if self.fill > 2 * SECTION_ENTRIES:
            self.sort_by_section(count, old, height, work)
        k = count
        for j in range(n):
            if height[j] == n:
                old[k], k = j, k + 1
        for j in range(n):
            new[old[j]] = j
        for j in range(n):
            work[j] = -1 if self.parent[old[j]] < 0 else new[self.parent[old[j]]]
            height[j], self.position[self.order[old[j]]] = self.counts[old[j]], j
        for j in range(n):
            self.parent[j], self.counts[j], self.order[self.position[j]] = work[j], height[j], j
        return count

    cdef int sort_by_section(self, int count, int* columns, const int* height, int* work) except -1:
        cdef Buffers scratch = Buffers.__new__(Buffers)
        cdef int* section = new_ints(scratch, self.n)
        cdef int* unsorted = <int*> memcpy(new_ints(scratch, count), columns, count * sizeof(int))
        cdef int j, current = 0, entries = 0
        for j in range(self.n):
            if entries > SECTION_ENTRIES:
                current, entries = current + 1, 0
            section[j] = current
            entries += self.counts[j] if height[j] < CHAIN_HEIGHT else 0
        for j in range(self.n):
            section[j] = section[j] if height[j] < CHAIN_HEIGHT else current
        _sort_by(count, unsorted, section, current + 1, work, columns)
        return 0

    cdef int find_supernodes(self, int n_short, int* boundaries) noexcept nogil:
        """Find the runs of columns that are nearly dense when stored together. Return how many.

        Each short column is a run of its own.
        """
        cdef int j, width = 0, found = 0
        cdef double entries = 0, stored, share
        for j in range(self.n):
            width += 1
            entries += self.counts[j]
            stored = width * (self.counts[j] + 0.5 * (width - 1))
            share = ZEROS_IF_NARROW if width <= NARROW_SUPERNODE else ZEROS_IF_WIDE
            if j <= n_short or width > MAX_SUPERNODE_WIDTH or not self.extends_supernode(
                j, stored - entries <= ZEROS_PER_MERGE + share * stored
            ):
                boundaries[found] = j
                found += 1
                width, entries = 1, self.counts[j]
        boundaries[found] = self.n
        return found

    cdef bint extends_supernode(self, int j, bint may_add_zeros) noexcept nogil:
        """Whether column j has all the later rows of column j - 1, and may be stored with it."""
        cdef int parent = self.parent[j]
        if self.parent[j - 1] == j:
            return may_add_zeros or self.counts[j] < self.counts[j - 1]
        # Siblings qualify if j has every row of their parent, as under a block of dense rows.
        return (
            may_add_zeros and parent >= 0 and self.parent[j - 1] == parent
            and self.counts[j] > self.counts[parent]
        )

    cdef void find_rows(
        self, const int* boundaries, const int* owner, int64_t* end, int* rows, int* seen
    ) noexcept nogil:
        """Write the sorted rows of L below each run of columns.

        `owner` gives each column's run. `end[s]` comes in as the place of run s in `rows`, and is
        advanced past it.
        """
        cdef const int64_t* indptr = self.graph.indptr
        cdef int i, j, s
        cdef int64_t p
        for i in range(self.n):
            seen[owner[i]] = i
            for p in range(indptr[self.order[i]], indptr[self.order[i] + 1]):
                j = self.position[self.graph.neighbours[p]]
                if j > i:
                    continue
                s = owner[j]
                while seen[s] != i:
                    seen[s] = i
                    rows[end[s]] = i
                    end[s] += 1
                    s = owner[self.parent[boundaries[s + 1] - 1]]

    cdef void group_entries(
        self, Matrix pattern, int64_t* end, int* row, int* source
    ) noexcept nogil:
        """Group the entries of the reordered lower triangle by column.

        `end` comes in as n + 2 zeros and leaves as the groups' pointers. Each entry gets its row,
        and its place in the matrix's values.
        """
        cdef int i, p, a, b, filling
        for filling in range(2):  # the first pass counts
            for i in range(self.n):
                for p in range(pattern.indptr[i], pattern.indptr[i + 1]):
                    if pattern.indices[p] > i:
                        continue
                    a, b = self.position[i], self.position[pattern.indices[p]]
                    a, b = min(a, b), max(a, b)
                    if filling:
                        row[end[a + 1]], source[end[a + 1]] = b, p
                    end[a + 2 - filling] += 1
            if not filling:
                _accumulate(self.n + 2, end)


cdef void _sort_by(
    int count, const int* items, const int* keys, int limit, int* end, int* out
) noexcept:
    """A stable counting sort of the items by their keys, which are below `limit`."""
    cdef int k
    for k in range(limit + 1):
        end[k] = 0
    for k in range(count):
        end[keys[items[k]] + 1] += 1
    for k in range(limit):
        end[k + 1] += end[k]
    for k in range(count):
        out[end[keys[items[k]]]] = items[k]
        end[keys[items[k]]] += 1
