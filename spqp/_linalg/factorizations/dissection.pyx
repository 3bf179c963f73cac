"""Nested dissection by level sets (George and Liu, 1978).

Each level of a breadth-first search separates the nodes before it from those after it. On a mesh
that is a short cut, and eliminating the cuts last beats minimum degree, above all in 3-D.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

import numpy as np

cdef int SMALLEST = 400  # nodes in a part worth cutting
cdef int DEPTH = 24


def dissect(const int64_t[::1] indptr, const int[::1] neighbours, int dense):
    """Return each node's stage of elimination: 0 inside a part, and higher in an earlier cut.

    Nodes with more than `dense` neighbours would bridge every cut, and are left out.
    """
    cdef Dissection work = Dissection(indptr, neighbours, dense)
    cdef int stage, i
    with nogil:
        for stage in range(DEPTH, 0, -1):
            for i in range(work.stage.shape[0]):
                if work.visit[i] >= 0:
                    work.visit[i] = 0
            for i in range(work.stage.shape[0]):
                if work.visit[i] == 0:
                    work.cut(i, stage)
    return np.asarray(work.stage)


cdef class Dissection:
    cdef const int64_t[::1] indptr
    cdef const int[::1] neighbours
    cdef int[::1] stage, queue, level_start
    cdef int[::1] visit  # the last search to reach a node in this round, or -1 once it is settled

    def __init__(self, indptr, neighbours, int dense):
        self.indptr, self.neighbours = indptr, neighbours
        left_out = (np.diff(indptr) > dense).astype(np.intc)
        self.stage, self.visit = left_out * (DEPTH + 1), -left_out
        self.queue, self.level_start = np.empty((2, len(indptr) + 1), np.intc)

    cdef int search(self, int root, int mark) noexcept nogil:
        """Fill the queue with the root's part, level by level, and return how many there are."""
        cdef int levels = 0, head = 0, tail = 1, j
        cdef int64_t p
        self.queue[0], self.visit[root], self.level_start[0] = root, mark, 0
        while head < tail:
            levels += 1
            self.level_start[levels] = tail
            while head < self.level_start[levels]:
                for p in range(self.indptr[self.queue[head]], self.indptr[self.queue[head] + 1]):
                    j = self.neighbours[p]
                    if self.visit[j] == mark - 1:
                        self.queue[tail], self.visit[j] = j, mark
                        tail += 1
                head += 1
        return levels

    cdef void cut(self, int root, int stage) noexcept nogil:
        """Search from a far end of the root's part, and take its thinnest balanced level."""
        cdef int levels = self.search(root, 1), size = self.level_start[levels]
        cdef int k, best = 0
        cdef double before, after, ratio, least = INFINITY
        if size >= SMALLEST:
            levels = self.search(self.queue[size - 1], 2)
            for k in range(1, levels - 1):
                before, after = self.level_start[k], size - self.level_start[k + 1]
                ratio = (size - before - after) / (before * after)
                if ratio < least and 8 * min(before, after) > size:
                    best, least = k, ratio
        if best:
            self.separate(best, stage)
        else:
            for k in range(size):
                self.visit[self.queue[k]] = -1

    cdef void separate(self, int level, int stage) noexcept nogil:
        """Only the nodes of a level that touch the next one are needed in the cut."""
        cdef int k, i
        cdef int64_t p
        for k in range(self.level_start[level + 1], self.level_start[level + 2]):
            self.visit[self.queue[k]] = 3
        for k in range(self.level_start[level], self.level_start[level + 1]):
            i = self.queue[k]
            for p in range(self.indptr[i], self.indptr[i + 1]):
                if self.visit[self.neighbours[p]] == 3:
                    self.stage[i], self.visit[i] = stage, -1
                    break
