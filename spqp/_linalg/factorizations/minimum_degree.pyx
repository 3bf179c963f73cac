"""Approximate minimum degree ordering [ADD96].

Eliminating a variable joins its neighbours in a clique. The quotient graph keeps each clique as
one node, an *element*, so it never outgrows the matrix. A variable's list holds its elements
first and then its neighbouring variables; an element's list holds its variables. Variables with
equal lists are merged into one, whose *weight* is their number.
"""

cimport numpy as cnp
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from spqp._linalg.buffers cimport Buffers, new_ints, zero_offsets
from spqp._linalg.factorizations.symbolic cimport Graph

cnp.import_array()

cdef int LOW_DEGREE = 40  # a node with at most this many neighbours never counts as dense
# Ties usually go to the newest node, which gives the least fill. Below this degree the order hardly
# changes the fill, and they go to the oldest. A chain is then eliminated from both ends, whose
# operations the processor can overlap.
cdef enum:
    CHAIN_DEGREE = 3


cdef struct Node:
    int64_t start    # of its list in the pool
    int64_t stamp    # 0 for an absorbed element; otherwise scratch, valid from QuotientGraph.now up
    int length
    int elements     # how many of a variable's list are elements
    int weight       # 0 once eliminated or merged; negated while in the newest element
    int degree       # a variable's approximate degree; an element's total weight
    int after        # neighbours in a degree bucket, or the hash chain and the hash
    int before
    int follower     # the variables merged into this one, as a chain
    int last_follower


cdef struct QuotientGraph:
    int n
    int remaining    # total weight of the variables left
    int least        # no variable has a lower degree
    int stage
    const int* stages
    int64_t now
    int64_t used
    int64_t capacity
    Node* nodes
    int* pool
    int* spare_pool
    int* by_degree
    int* by_hash
    int[CHAIN_DEGREE] last_by_degree


cpdef int dense_degree(Graph graph) except -1:
    """Return the degree above which a node is simply ordered last.

    Let h be the largest number such that h nodes have a degree of at least h. The dense block that
    those nodes fill at the end is no larger than their own rows. If they, or up to twice as many,
    touch nearly every edge, their order hardly matters and searching for one is slow.
    """
    cdef Buffers scratch = Buffers.__new__(Buffers)
    cdef int i, degree, h, n = graph.n
    cdef int64_t* nodes_above = zero_offsets(scratch, n + 1)
    cdef int64_t* edges_above = zero_offsets(scratch, n + 1)
    for i in range(n):
        degree = graph.indptr[i + 1] - graph.indptr[i]
        if degree > LOW_DEGREE:
            nodes_above[degree - 1] += 1
            edges_above[degree - 1] += degree
    for degree in range(n - 1, LOW_DEGREE - 1, -1):
        nodes_above[degree] += nodes_above[degree + 1]
        edges_above[degree] += edges_above[degree + 1]
    if n <= LOW_DEGREE or nodes_above[LOW_DEGREE] == 0:
        return LOW_DEGREE
    h = LOW_DEGREE
    while nodes_above[h] > h:
        h += 1
    if h <= 4 * LOW_DEGREE:
        for degree in (h, max(LOW_DEGREE, h // 2)):
            if nodes_above[degree] <= 2 * h and edges_above[degree] > 0.45 * graph.indptr[n]:
                return degree
    return min(2 * h, <int> (10 * sqrt(n)))


cpdef minimum_degree(Graph graph, int dense, stages):
    """Return a fill-reducing elimination order.

    Nodes with more than `dense` neighbours, which would make the search quadratic, come last.
    If `stages` is not None, a node waits until those of lower stages are done.
    """
    cdef Buffers scratch = Buffers.__new__(Buffers)
    cdef cnp.npy_intp n = graph.n
    cdef QuotientGraph g
    g.n, g.stage, g.stages = n, 0, NULL
    if stages is not None:
        stages = cnp.PyArray_ContiguousFromAny(stages, cnp.NPY_INT, 1, 1)
        g.stages = <int*> cnp.PyArray_DATA(stages)
    g.capacity = graph.indptr[n] + graph.indptr[n] // 2 + 3 * n + 1
    g.nodes = <Node*> scratch.allocate(n * sizeof(Node))
    g.pool, g.spare_pool = new_ints(scratch, g.capacity), new_ints(scratch, g.capacity)
    g.by_degree = <int*> memset(new_ints(scratch, n + 1), -1, (n + 1) * sizeof(int))
    g.by_hash = <int*> memset(new_ints(scratch, n + 1), -1, (n + 1) * sizeof(int))
    result = cnp.PyArray_EMPTY(1, &n, cnp.NPY_INT, 0)
    cdef int* order = <int*> cnp.PyArray_DATA(result)
    cdef int pivot, member, done
    with nogil:
        done = load(&g, graph, dense, order)
        while g.remaining > 0:
            pivot = next_pivot(&g)
            form_element(&g, pivot)
            measure_outside(&g, pivot)
            update_lists(&g, pivot)
            merge_indistinguishable(&g, pivot)
            requeue(&g, pivot)
            member = pivot
            while member >= 0:
                order[done] = member
                done += 1
                member = g.nodes[member].follower
    return result


cdef int load(QuotientGraph* g, Graph graph, int dense, int* order) noexcept nogil:
    """Copy the graph in, and return how many nodes are ordered at once.

    Dense nodes go to the end of the order, and leaves to its start. Next come the nodes of lower
    degree than all their neighbours, since the search would take each before those. Eliminating
    them one by one would scan the long lists of their neighbours each time, as for the variables
    of a linear program and its rows.
    """
    cdef const int64_t* indptr = graph.indptr
    cdef int i, k, length, leaves, done
    g.remaining, g.least, g.now, g.used = g.n, 0, 2, indptr[g.n]
    memcpy(g.pool, graph.neighbours, g.used * sizeof(int))
    for i in range(g.n):
        length = indptr[i + 1] - indptr[i]
        g.nodes[i] = Node(indptr[i], 1, length, 0, 1, length, -1, -1, -1, i)
    for i in range(g.n):
        if g.nodes[i].length > dense:
            g.nodes[i].weight = 0
            g.remaining -= 1
            order[g.remaining] = i
    done = leaves = remove_leaves(g, order)
    for i in range(g.n):
        if may_go_first(g, i) and is_local_minimum(g, g.nodes + i):
            g.nodes[i].weight = 0
            order[done], done = i, done + 1
    g.remaining -= done
    for k in range(g.remaining + done, g.n):
        g.nodes[order[k]].length = g.nodes[order[k]].stamp = 0
    for k in range(leaves, done):
        count_variables(g, g.nodes + order[k])
    memset(g.spare_pool, -1, g.n * sizeof(int))
    for i in range(g.n):
        if g.nodes[i].weight:
            find_elements(g, i)
            enqueue(g, i)
    return done


cdef inline bint may_go_first(QuotientGraph* g, int i) noexcept nogil:
    return g.nodes[i].weight and not (g.stages and g.stages[i])


cdef int remove_leaves(QuotientGraph* g, int* order) noexcept nogil:
    """Order the nodes that have one neighbour, or come to have one, and return their number.

    They cause no fill, so they simply leave the graph.
    """
    cdef Node* node
    cdef int i, k, done = 0, found = 0
    for i in range(g.n):
        if g.nodes[i].degree <= 1 and may_go_first(g, i):
            order[found], found, g.nodes[i].weight = i, found + 1, 0
    while done < found:
        node, done = g.nodes + order[done], done + 1
        for k in range(node.length):
            i = g.pool[node.start + k]
            g.nodes[i].degree -= 1
            if g.nodes[i].degree <= 1 and may_go_first(g, i):
                order[found], found, g.nodes[i].weight = i, found + 1, 0
        node.length = node.stamp = 0
    for i in range(g.n):
        node = g.nodes + i
        if node.weight and node.degree < node.length:
            drop_leaves(g, node)
    return done


cdef inline void drop_leaves(QuotientGraph* g, Node* node) noexcept nogil:
    cdef int* entries = g.pool + node.start
    cdef int k, kept = 0
    for k in range(node.length):
        entries[kept] = entries[k]
        kept += g.nodes[entries[k]].stamp != 0
    node.length = kept


cdef inline bint is_local_minimum(QuotientGraph* g, Node* node) noexcept nogil:
    cdef int k
    for k in range(node.length):
        if g.nodes[g.pool[node.start + k]].length <= node.length:
            return False
    return True


cdef inline void count_variables(QuotientGraph* g, Node* element) noexcept nogil:
    """Turn an eliminated node into an element, without its dense neighbours."""
    cdef int* members = g.pool + element.start
    cdef int k, kept = 0
    for k in range(element.length):
        members[kept] = members[k]
        kept += g.nodes[members[k]].weight
    element.length = element.degree = kept


cdef inline void find_elements(QuotientGraph* g, int i) noexcept nogil:
    """Put a variable's elements at the front of its list, and count its exact degree."""
    cdef Node* node = g.nodes + i
    cdef Node* other
    cdef int* entries = g.pool + node.start
    cdef int* seen = g.spare_pool
    cdef int k, e, j, degree = 0
    seen[i] = i
    for k in range(node.length):
        j = entries[k]
        other = g.nodes + j
        if other.weight:
            degree += seen[j] != i
            seen[j] = i
        elif other.stamp:
            entries[k], entries[node.elements] = entries[node.elements], j
            node.elements += 1
            for e in range(other.length):
                j = g.pool[other.start + e]
                degree += seen[j] != i
                seen[j] = i
    node.degree = degree


cdef inline int next_pivot(QuotientGraph* g) noexcept nogil:
    cdef int i
    while g.by_degree[g.least] < 0:
        g.least += 1
        if g.least == g.n:
            g.least, g.stage = 0, g.stage + 1
            for i in range(g.n):
                if g.stages[i] == g.stage and g.nodes[i].weight:
                    enqueue(g, i)
    return g.by_degree[g.least]


cdef inline void enqueue(QuotientGraph* g, int i) noexcept nogil:
    cdef Node* node = g.nodes + i
    if g.stages and g.stages[i] > g.stage:
        return
    node.before, node.after = -1, g.by_degree[node.degree]
    if node.degree < CHAIN_DEGREE and node.after >= 0:
        node.before, node.after = g.last_by_degree[node.degree], -1
    link(g, node.degree, node.before, i)
    link(g, node.degree, i, node.after)


cdef inline void dequeue(QuotientGraph* g, int i) noexcept nogil:
    cdef Node* node = g.nodes + i
    if not (g.stages and g.stages[i] > g.stage):
        link(g, node.degree, node.before, node.after)


cdef inline void link(QuotientGraph* g, int degree, int before, int after) noexcept nogil:
    """Make two nodes neighbours in a degree's bucket. -1 stands for either end of it."""
    if before >= 0:
        g.nodes[before].after = after
    else:
        g.by_degree[degree] = after
    if after >= 0:
        g.nodes[after].before = before
    elif degree < CHAIN_DEGREE:
        g.last_by_degree[degree] = before


cdef inline void attach(QuotientGraph* g, int leader, int i) noexcept nogil:
    """Take variable i out of the graph, to be eliminated right after `leader`."""
    g.nodes[g.nodes[leader].last_follower].follower = i
    g.nodes[leader].last_follower = g.nodes[i].last_follower
    g.nodes[i].weight = g.nodes[i].length = 0


cdef void compact(QuotientGraph* g) noexcept nogil:
    """Move the live lists to the spare pool."""
    cdef int i
    g.used = 0
    for i in range(g.n):
        memcpy(g.spare_pool + g.used, g.pool + g.nodes[i].start, g.nodes[i].length * sizeof(int))
        g.nodes[i].start = g.used
        g.used += g.nodes[i].length
    g.pool, g.spare_pool = g.spare_pool, g.pool


cdef inline int* collect(
    QuotientGraph* g, Node* element, int* source, int count, int* out
) noexcept nogil:
    """Append to `out` the live variables of `source` that the new element lacks."""
    cdef int k
    cdef Node* node
    for k in range(count):
        node = g.nodes + source[k]
        if node.weight > 0:
            element.degree += node.weight
            node.weight = -node.weight
            dequeue(g, source[k])
            out[0] = source[k]
            out += 1
    return out


cdef void form_element(QuotientGraph* g, int pivot) noexcept nogil:
    """Turn the pivot into the element of all it reaches, absorbing its own elements."""
    cdef Node* new = g.nodes + pivot
    cdef Node* old
    cdef int k
    dequeue(g, pivot)
    g.remaining -= new.weight
    new.weight = new.degree = 0
    if g.used + g.remaining > g.capacity:
        compact(g)
    cdef int* own = g.pool + new.start
    if new.elements:
        new.start = g.used
    cdef int* end = g.pool + new.start
    for k in range(new.elements):
        old = g.nodes + own[k]
        end = collect(g, new, g.pool + old.start, old.length, end)
        old.stamp = old.length = 0
    end = collect(g, new, own + new.elements, new.length - new.elements, end)
    new.length = end - (g.pool + new.start)
    if new.elements:
        g.used += new.length


cdef void measure_outside(QuotientGraph* g, int pivot) noexcept nogil:
    """Stamp each element that meets the new one with now + its weight outside the new one."""
    cdef int* members = g.pool + g.nodes[pivot].start
    cdef int* entries
    cdef Node* node
    cdef Node* element
    cdef int k, e
    for k in range(g.nodes[pivot].length):
        node = g.nodes + members[k]
        entries = g.pool + node.start
        for e in range(node.elements):
            element = g.nodes + entries[e]
            if element.stamp >= g.now:
                element.stamp += node.weight
            elif element.stamp:
                element.stamp = g.now + element.degree + node.weight


cdef void update_lists(QuotientGraph* g, int pivot) noexcept nogil:
    """Prune each member's list, bound its degree outside the new element, and hash it."""
    cdef Node* new = g.nodes + pivot
    cdef Node* node
    cdef Node* other
    cdef int* entries
    cdef int k, e, i, kept, elements
    cdef int64_t outside
    cdef unsigned int digest
    for k in range(new.length):
        i = g.pool[new.start + k]
        node = g.nodes + i
        entries = g.pool + node.start
        outside = digest = kept = 0
        for e in range(node.elements):
            other = g.nodes + entries[e]
            if other.stamp > g.now:
                outside += other.stamp - g.now
                digest += entries[e]
                entries[kept] = entries[e]
                kept += 1
            else:
                other.stamp = other.length = 0
        elements = kept
        for e in range(node.elements, node.length):
            other = g.nodes + entries[e]
            if other.weight > 0:
                outside += other.weight
                digest += entries[e]
                entries[kept] = entries[e]
                kept += 1
        if outside == 0:  # eliminating it next adds no fill
            new.degree += node.weight
            g.remaining += node.weight
            attach(g, pivot, i)
            continue
        node.degree = min(node.degree, outside)
        # The pivot, or an element it absorbed, has left the list, so there is room.
        entries[kept] = entries[elements]
        entries[elements] = entries[0]
        entries[0] = pivot
        node.elements, node.length = elements + 1, kept + 1
        node.before = (<uint64_t> <unsigned int> (digest * 2654435761U) * g.n) >> 32  # Fibonacci
        node.after = g.by_hash[node.before]
        g.by_hash[node.before] = i
    g.now += g.n + 1


cdef void merge_indistinguishable(QuotientGraph* g, int pivot) noexcept nogil:
    """Merge members of the new element whose lists are equal."""
    cdef Node* node
    cdef Node* previous
    cdef int k, e, i, j
    for k in range(g.nodes[pivot].length):
        node = g.nodes + g.pool[g.nodes[pivot].start + k]
        if node.weight == 0:
            continue
        i = g.by_hash[node.before]
        g.by_hash[node.before] = -1
        while i >= 0 and g.nodes[i].after >= 0:
            node = previous = g.nodes + i
            for e in range(1, node.length):
                g.nodes[g.pool[node.start + e]].stamp = g.now
            while previous.after >= 0:
                j = previous.after
                if has_same_list(g, node, g.nodes + j):
                    node.weight += g.nodes[j].weight
                    attach(g, i, j)
                    previous.after = g.nodes[j].after
                else:
                    previous = g.nodes + j
            g.now += 1
            i = node.after


cdef inline bint has_same_list(QuotientGraph* g, Node* stamped, Node* other) noexcept nogil:
    cdef int e
    if other.length != stamped.length or other.elements != stamped.elements:
        return False
    for e in range(1, other.length):
        if g.nodes[g.pool[other.start + e]].stamp != g.now:
            return False
    return True


cdef void requeue(QuotientGraph* g, int pivot) noexcept nogil:
    """File the surviving members under their new degrees."""
    cdef Node* new = g.nodes + pivot
    cdef Node* node
    cdef int* members = g.pool + new.start
    cdef int k, kept = 0
    for k in range(new.length):
        node = g.nodes + members[k]
        if node.weight:
            node.weight = -node.weight
            node.degree = min(node.degree + new.degree, g.remaining) - node.weight
            g.least = min(g.least, node.degree)
            enqueue(g, members[k])
            members[kept] = members[k]
            kept += 1
    new.length = kept
