cimport cython
from libc.stdint cimport int64_t

from spqp._linalg.buffers cimport Buffers
from spqp._linalg.matrix cimport Matrix


@cython.final
cdef class Graph(Buffers):
    cdef readonly int n
    cdef int64_t* indptr
    cdef int* neighbours


@cython.final
cdef class Elimination(Buffers):
    cdef readonly int64_t fill
    cdef readonly double flops
    cdef int n
    cdef Graph graph
    cdef int* order
    cdef int* position  # the inverse of `order`
    cdef int* parent
    cdef int* counts  # entries in each column of L, with the diagonal

    cdef void find_tree(self, const int* order, int* parent, int* ancestor) noexcept nogil
    cdef void postorder(
        self, const int* order, int* parent, int* size, int* end, int* first
    ) noexcept nogil
    cdef void count_columns(
        self, const int* first, int* last_seen, int* last_leaf, int* ancestor
    ) noexcept nogil
    cdef int move_short_columns_first(self, int max_length) except -1
    cdef int sort_by_section(self, int count, int* columns, const int* height, int* work) except -1
    cdef int find_supernodes(self, int n_short, int* boundaries) noexcept nogil
    cdef bint extends_supernode(self, int j, bint may_add_zeros) noexcept nogil
    cdef void find_rows(
        self, const int* boundaries, const int* owner, int64_t* end, int* rows, int* seen
    ) noexcept nogil
    cdef void group_entries(
        self, Matrix pattern, int64_t* end, int* row, int* source
    ) noexcept nogil
