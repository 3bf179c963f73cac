"""Connected components, and the step of equilibration that scales them against each other."""

from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from spqp._linalg.matrix cimport Matrix, Row, column


cdef struct Mean:
    double total
    double count


cdef struct Component:
    # Means of logarithms: of diag(H~), of f~, and of the bounds that force x~ away from zero.
    Mean curvature
    Mean cost
    Mean size
    double shift  # to add to the logarithms of its columns' scales, and take from its rows'


cdef inline double log2_of(double value) noexcept nogil:
    """log2 |value| within 0.05, read off the bits."""
    cdef int64_t bits = 0
    value = fabs(value)
    memcpy(&bits, &value, 8)
    return bits / 4503599627370496.0 - 1022.96


cdef inline void add_logarithm(Mean* mean, double value, double offset) noexcept nogil:
    if value != 0:
        mean.total += log2_of(value) + offset
        mean.count += 1


cdef inline int _root(int* parent, int j) noexcept nogil:
    while parent[j] != j:
        parent[j] = parent[parent[j]]
        j = parent[j]
    return j


cdef inline int _join(Row row, int first, int* parent) noexcept nogil:
    """Join a row's columns to the root `first`. Return how many components fewer there are."""
    cdef int j, k, joined = 0
    for k in range(row.size):
        if row.values[k] != 0 and parent[column(row, k)] != first:
            j = _root(parent, column(row, k))
            first = j if first < 0 else first
            joined += j != first
            parent[max(j, first)] = min(j, first)
            first = min(j, first)
    return joined


cdef inline int _label(int size, int* parent) noexcept nogil:
    """Replace each parent by the number of its component, and return how many there are."""
    cdef int j, count = 0
    for j in range(size):  # every parent comes before its children
        if parent[j] == j:
            parent[j], count = count, count + 1
        else:
            parent[j] = parent[parent[j]]
    return count


cdef inline int find_components(Matrix A, int* owner) noexcept nogil:
    """Label each column and then each row with its connected component. Return their number."""
    cdef int i, n = A.columns
    for i in range(n + A.rows):
        owner[i] = i
    for i in range(A.rows):
        _join(A.row(i), n + i, owner)
    return _label(n + A.rows, owner)


cdef inline int find_parts(Matrix H, Matrix A, int* part) noexcept:
    """Label each variable with its component under both H and A."""
    cdef int i, n = A.columns, count = n
    for i in range(n):
        part[i] = i
    for i in range(n + A.rows):
        if count == 1:
            break
        count -= _join(H.row(i), _root(part, i), part) if i < n else _join(A.row(i - n), -1, part)
    return _label(n, part)


cdef inline void _merge(Mean* into, Mean mean, double offset) noexcept nogil:
    into.total += mean.total + offset * mean.count
    into.count += mean.count


cdef inline void choose_shifts(Component* components, int count) noexcept nogil:
    """Choose each component's common factor.

    A component with curvature is scaled so that its mean curvature is 1. One without is scaled so
    that its costs match those of the components with curvature. One without costs either is scaled
    so that its bounds give x~ the size that it has in the others.
    """
    cdef Mean cost = Mean(0, 0), size = Mean(0, 0), flat_cost = Mean(0, 0), flat_size = Mean(0, 0)
    cdef Component* b
    cdef int k
    for k in range(count):
        b = &components[k]
        if b.curvature.count:
            b.shift = -0.5 * b.curvature.total / b.curvature.count
            _merge(&cost, b.cost, b.shift)
            _merge(&size, b.size, -b.shift)
        else:
            _merge(&flat_cost, b.cost, 0)
            _merge(&flat_size, b.size, 0)
    # With curvature 1, x~ and its gradient are of one size, so either stands in for the other.
    cost = cost if cost.count else size
    size = size if size.count else cost
    cost = cost if cost.count else flat_cost
    for k in range(count):
        b = &components[k]
        if b.cost.count and not b.curvature.count:
            b.shift = cost.total / cost.count - b.cost.total / b.cost.count
            _merge(&size, b.size, -b.shift)
    size = size if size.count else flat_size
    for k in range(count):
        b = &components[k]
        if b.size.count and not (b.cost.count or b.curvature.count):
            b.shift = b.size.total / b.size.count - size.total / size.count
