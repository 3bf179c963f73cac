"""Finding the stages of a KKT matrix, and cutting them into tiles.

Each variable and each row is a node of the matrix's graph. If the problem has stages, a
breadth-first search from one end of the graph meets them one after another, in whatever order they
were given. Its levels are the variables of a stage, the rows that lead to the next, and so on.
Within a level the nodes come in the order of those that reached them, so a block that is a permuted
identity or band becomes one again. The few nodes of very high degree, such as a parameter of every
stage, are left out of the search and form a border.

Each level is cut into tiles of variables and tiles of rows. The tiles are then the nodes of a much
smaller graph, which minimum degree orders. Nothing here has to be true of the matrix: without
stages the tiles are merely almost empty, and the search gives up.

Variables that H couples only within a stage are eliminated first, unless that is much more work.
This leaves a block tridiagonal Schur complement on the rows. If H + D is well conditioned no
accuracy is lost, whereas the pivot of an equality that came first would be its regularization.
"""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.string cimport memset

from spqp._linalg.buffers cimport Buffers, new_ints, zero_flags, zero_offsets
from spqp._linalg.factorizations.minimum_degree cimport dense_degree, minimum_degree
from spqp._linalg.factorizations.symbolic cimport Elimination, Graph
from spqp._linalg.factorizations.tiled cimport TILE, TilePattern
from spqp._linalg.matrix cimport Matrix, Row, column, new_sparse

cnp.import_array()

# Tiles gain a tenth at most with fewer unknowns, or fewer entries for each, so none are looked for.
cdef int MIN_ORDER = 100
cdef double MIN_ENTRIES_PER_UNKNOWN = 3.5
# Of the entries that extend a block. It is above 0.3 with stages, and below 0.1 at random.
cdef double MIN_BLOCK_SHARE = 0.12
# The search gives up if the matrix has fewer entries for each tile of its own, or of its factor.
cdef double MIN_ENTRIES_PER_TILE = 9, MIN_ENTRIES_PER_FACTOR_TILE = 7
cdef double BORDER_FROM_DEGREE = 2  # times the highest degree that is common
# If eliminating the variables first multiplies the number of tiles by more than this, an order
# without that constraint is tried. It is less accurate, so it must save this factor in flops.
cdef double ACCEPTED_FILL = 2, MIN_SAVING = 2

cdef enum:
    UNSEEN = -1  # in place of a level
    BORDER = -2


@cython.final
cdef class Tiling(Buffers):
    """Where the unknowns of a KKT system are among its tiles.

    Attributes
    ----------
    slots : the place of each unknown in a vector that has `TILE` entries for each tile
    unknowns : the inverse of `slots`, with -1 where a tile is padded
    products : about how many products of two tiles a factorization takes
    """


cdef Tiling find_tiling(Matrix H, Matrix A, Py_ssize_t entries):
    """Return None if the tiles would be almost empty. The cheapest tests come first."""
    cdef int size = H.rows + A.rows
    if size < MIN_ORDER or entries < MIN_ENTRIES_PER_UNKNOWN * size:
        return None
    if not _has_blocks(H, A, MIN_BLOCK_SHARE * entries):
        return None
    cdef Levels levels = Levels.__new__(Levels, H, A, entries)
    with nogil:
        levels.cut_into_tiles()
    cdef Matrix joined = levels.join_tiles(<int64_t> (entries / MIN_ENTRIES_PER_TILE))
    if joined is None:
        return None
    cdef Elimination plan = _order_tiles(Graph.__new__(Graph, joined), levels.kinds)
    if plan.fill > entries / MIN_ENTRIES_PER_FACTOR_TILE:
        return None
    cdef Tiling tiling = Tiling.__new__(Tiling)
    cdef int i, slot
    tiling.slots, tiling.unknowns = new_ints(tiling, size), _unset(tiling, TILE * plan.n)
    for i in range(size):
        slot = TILE * plan.position[levels.slots[i] // TILE] + levels.slots[i] % TILE
        tiling.slots[i], tiling.unknowns[slot] = slot, i
    tiling.pattern, tiling.products = TilePattern.of(plan, levels.has_own), plan.flops / 2
    return tiling


cdef bint _has_blocks(Matrix H, Matrix A, double needed) except -1:
    """Whether enough entries extend a block, which takes at most one pass to tell.

    An entry does if its column and that of the entry before it were last seen in one earlier row.
    That is so for most entries of a dense block, in any order of the rows and columns.
    """
    cdef Buffers scratch = Buffers.__new__(Buffers)
    cdef int* last_row = _unset(scratch, H.rows)
    cdef int i, j, k, before, n = H.rows
    cdef Py_ssize_t count = 0
    cdef Row row
    for i in range(n + A.rows):
        row, before = H.row(i) if i < n else A.row(i - n), -1
        for k in range(row.size):
            j = column(row, k)
            if j <= i and row.values[k] != 0:
                count += (last_row[j] == before) & (before >= 0)
                before, last_row[j] = last_row[j], i
        if count >= needed:
            return True
    return False


cdef enum Kind:  # of a tile
    VARIABLES
    ROWS
    BORDER_VARIABLES
    BORDER_ROWS


@cython.final
cdef class Levels(Buffers):
    """The graph of a KKT matrix, and the state of the search."""

    cdef int n, size, count  # of variables, of nodes, and of tiles
    cdef int64_t* start
    cdef int* neighbours
    cdef int* level
    cdef int* queue
    cdef char* leads_on  # whether a node has a neighbour in the next level
    cdef int* slots
    cdef int[4] next_slot  # for each kind of tile
    cdef char* kinds
    cdef char* has_own

    def __cinit__(self, Matrix H, Matrix A, Py_ssize_t entries):
        cdef int size = H.rows + A.rows
        self.n, self.size = H.rows, size
        self.level, self.queue = new_ints(self, size), new_ints(self, size)
        self.leads_on, self.kinds = zero_flags(self, size), zero_flags(self, size)
        self.slots = new_ints(self, size)
        self.read_graph(H, A, entries)

    cdef int read_graph(self, Matrix H, Matrix A, Py_ssize_t entries) except -1:
        cdef int64_t* end = zero_offsets(self, self.size + 2)
        cdef int* neighbours = new_ints(self, 2 * entries)
        cdef int i, j, k, filling, n = self.n
        cdef int64_t own
        cdef Row row
        for filling in range(2):  # the first pass counts
            for i in range(self.size):
                row, own = H.row(i) if i < n else A.row(i - n), end[i + 2 - filling]
                for k in range(row.size):
                    j = column(row, k)
                    if j < i and row.values[k] != 0:
                        if filling:
                            neighbours[own], neighbours[end[j + 1]] = j, i
                        own += 1
                        end[j + 2 - filling] += 1
                end[i + 2 - filling] = own
            for i in range(0 if filling else self.size):
                end[i + 2] += end[i + 1]
        self.start, self.neighbours = end, neighbours
        return 0

    cdef void cut_into_tiles(self) noexcept nogil:
        """Give each node a slot. A first search in each component finds one of its ends."""
        cdef double limit = BORDER_FROM_DEGREE * self.common_degree()
        cdef int i, k, found, first
        for i in range(self.size):
            self.level[i] = BORDER if self.degree(i) > limit else UNSEEN
        for i in range(self.size):
            if self.level[i] != UNSEEN:
                continue
            found = self.search(i)
            for k in range(found):
                self.level[self.queue[k]] = UNSEEN
            self.search(self.queue[found - 1])
            first = 0
            for k in range(1, found + 1):
                if k == found or self.level[self.queue[k]] != self.level[self.queue[first]]:
                    self.place_level(self.queue + first, k - first)
                    first = k
        for i in range(self.size):
            if self.level[i] == BORDER:
                self.place(i, BORDER_VARIABLES if i < self.n else BORDER_ROWS)

    cdef inline int degree(self, int node) noexcept nogil:
        return self.start[node + 1] - self.start[node]

    cdef int common_degree(self) noexcept nogil:
        """The largest h such that h nodes have a degree of at least h."""
        cdef int* with_degree = <int*> memset(self.queue, 0, self.size * sizeof(int))
        cdef int i, nodes = 0, h = self.size
        for i in range(self.size):
            with_degree[self.degree(i)] += 1
        while nodes < h:
            h -= 1
            nodes += with_degree[h]
        return h

    cdef int search(self, int root) noexcept nogil:
        """Put the root's component into `queue`, level by level, and return its size."""
        cdef const int* neighbours = self.neighbours
        cdef int* level = self.level
        cdef int* queue = self.queue
        cdef int node, other, following, done = 0, found = 1
        cdef bint leads_on
        cdef int64_t p
        queue[0], level[root] = root, 0
        while done < found:
            node, done = queue[done], done + 1
            following, leads_on = level[node] + 1, False
            for p in range(self.start[node], self.start[node + 1]):
                other = neighbours[p]
                if level[other] == UNSEEN:
                    level[other], queue[found] = following, other
                    found += 1
                leads_on |= level[other] == following
            self.leads_on[node] = leads_on
        return found

    cdef void place_level(self, const int* nodes, int count) noexcept nogil:
        """Place four groups: variables and rows, each of those that lead on and of the others.

        This parts the states of a stage from its inputs. A group starts a new tile unless all of
        it fits into the last one.
        """
        cdef int[4] sizes = [0, 0, 0, 0]
        cdef int k, group, used
        cdef Kind kind
        for k in range(count):
            sizes[self.group(nodes[k])] += 1
        for group in range(4):
            kind = ROWS if group >= 2 else VARIABLES
            used = self.next_slot[<int> kind] % TILE
            if used + sizes[group] > TILE:
                self.next_slot[<int> kind] -= used
            for k in range(count if sizes[group] else 0):
                if self.group(nodes[k]) == group:
                    self.place(nodes[k], kind)

    cdef inline int group(self, int node) noexcept nogil:
        return 2 * (node >= self.n) + self.leads_on[node]

    cdef inline void place(self, int node, Kind kind) noexcept nogil:
        cdef int slot = self.next_slot[<int> kind]
        if slot % TILE == 0:
            slot, self.kinds[self.count] = TILE * self.count, kind
            self.count += 1
        self.slots[node], self.next_slot[<int> kind] = slot, slot + 1

    cdef Matrix join_tiles(self, int64_t max_tiles):
        """The strict lower triangle of the tiles' pattern, or None if there are too many."""
        cdef Py_ssize_t room = min(max_tiles - self.count, self.start[self.size] // 2)
        if room < 0:
            return None
        cdef Matrix joined = new_sparse(self.count, self.count, room)
        cdef int* nodes = _unset(self, TILE * self.count)
        cdef int* seen = _unset(self, self.count)
        cdef int i, tile, other, node, found = 0
        cdef int64_t p
        self.has_own = zero_flags(self, self.count)
        for i in range(self.size):
            nodes[self.slots[i]] = i
        for tile in range(self.count):
            for node in nodes[TILE * tile:TILE * (tile + 1)]:
                if node < 0:
                    break
                for p in range(self.start[node], self.start[node + 1]):
                    other = <unsigned> self.slots[self.neighbours[p]] // TILE
                    if seen[other] == tile:
                        continue
                    seen[other] = tile
                    if other < tile:
                        if found == room:
                            return None
                        joined.indices[found] = other
                        found += 1
            joined.indptr[tile + 1], self.has_own[tile] = found, seen[tile] == tile
        return joined


cdef Elimination _order_tiles(Graph graph, const char* kinds):
    cdef int dense = dense_degree(graph)
    order = minimum_degree(graph, dense, _postponed(graph, kinds))
    cdef Elimination stable = Elimination.__new__(Elimination, graph, order), other
    if stable.fill <= ACCEPTED_FILL * (graph.n + graph.indptr[graph.n] // 2):
        return stable
    other = Elimination.__new__(Elimination, graph, minimum_degree(graph, dense, None))
    return other if MIN_SAVING * other.flops < stable.flops else stable


cdef cnp.ndarray _postponed(Graph graph, const char* kinds):
    """Mark all tiles but those of variables that belong to a diagonal block of H.

    The tiles of such a block are all joined, so each has the same first neighbour among them.
    """
    cdef Buffers scratch = Buffers.__new__(Buffers)
    cdef cnp.npy_intp count = graph.n
    cdef cnp.ndarray result = cnp.PyArray_EMPTY(1, &count, cnp.NPY_INT, 0)
    cdef int* postponed = <int*> cnp.PyArray_DATA(result)
    cdef int* first = new_ints(scratch, count)
    cdef int tile, other
    for tile in range(count):
        first[tile] = tile
        for other in graph.neighbours[graph.indptr[tile]:graph.indptr[tile + 1]]:
            if kinds[other] == VARIABLES:
                first[tile] = min(first[tile], other)
    for tile in range(count):
        postponed[tile] = kinds[tile] != VARIABLES
        for other in graph.neighbours[graph.indptr[tile]:graph.indptr[tile + 1]]:
            postponed[tile] |= kinds[other] == VARIABLES and first[other] != first[tile]
    return result


cdef inline int* _unset(Buffers owner, Py_ssize_t count) except NULL:
    return <int*> memset(new_ints(owner, count), -1, count * sizeof(int))
