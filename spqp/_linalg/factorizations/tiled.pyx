"""LDL' of a matrix whose entries fill dense tiles of order 8, in a fixed order.

It is a sparse factorization in which each entry is a tile, so there is one index for 64 numbers and
the arithmetic is on vectors. As in `supernodal` there is no pivoting, and the signs of D are the
inertia. With U = L D, step k is

    M[k, k] = L[k, k] D[k] L[k, k]',
    U[i, k] = M[i, k] inv(L[k, k]'),              for i > k,
    M[i, j] -= U[i, k] inv(D[k]) U[j, k]',        for i >= j > k.

U is stored in place of L. If M[k, k] is diagonal and no earlier step changes it, column k of U is
that of the matrix itself. Such a *plain* column is neither copied nor stored twice.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memset

from spqp._linalg.blas cimport copy
from spqp._linalg.buffers cimport Buffers, new_ints, zero_flags, zero_offsets
from spqp._linalg.factorizations.short_columns cimport repaired_pivot
from spqp._linalg.factorizations.symbolic cimport Elimination, Graph
from spqp._linalg.simd cimport loops

from spqp._linalg.checkpoint import checkpoint

cdef extern from "spqp/_linalg/factorizations/tiled.h":
    ctypedef struct Column:
        int count
        const int* rows
        double* tiles
        double* triangle

    ctypedef struct TileKernels:
        void subtract_product(const double*, const double*, const double*, double*) nogil
        void divide_by_triangle(const Column*, const double*, double) nogil
        void multiply(const Column*, const double*, double*, const double*, double*) nogil
        void forward(const Column*, const double*, double*, double*) nogil
        void backward(const Column*, const double*, double*, const double*) nogil

    const TileKernels* tile_kernels(int lanes) nogil

# Fill decays geometrically. Left alone it reaches subnormal numbers, which are very slow.
cdef double FLUSH_TO_ZERO = 1e-130
cdef double UNCHECKED_PRODUCTS = 1e6  # work between two chances for Ctrl-C and the time limit


cdef inline const TileKernels* kernels() noexcept nogil:
    return tile_kernels(loops.lanes)


@cython.final
cdef class TilePattern(Buffers):
    """The tiles of a matrix and of its factor, numbered in the order of a `plan` for their graph.

    `matrix` has a diagonal tile where the plan's node `has_own`, that is, entries off the diagonal
    within its own tile. `factor` has a diagonal tile in every column, but no tile in a plain one.
    """

    @staticmethod
    cdef TilePattern of(Elimination plan, const char* has_own):
        cdef TilePattern pattern = TilePattern.__new__(TilePattern)
        pattern.count, pattern.fill = plan.n, plan.fill
        pattern.find_matrix(plan, has_own)
        pattern.find_factor(plan, has_own)
        return pattern

    cdef int find_matrix(self, Elimination plan, const char* has_own) except -1:
        cdef Graph graph = plan.graph
        cdef int64_t* end = zero_offsets(self, self.count + 2)
        cdef int* rows = new_ints(self, graph.indptr[graph.n] // 2 + graph.n)
        cdef int i, j, node
        cdef int64_t p
        for j in range(self.count):
            node = plan.order[j]
            end[j + 2] = end[j + 1] + has_own[node]
            for p in range(graph.indptr[node], graph.indptr[node + 1]):
                end[j + 2] += plan.position[graph.neighbours[p]] > j
        for i in range(self.count):
            node = plan.order[i]
            if has_own[node]:
                rows[end[i + 1]] = i
                end[i + 1] += 1
            for p in range(graph.indptr[node], graph.indptr[node + 1]):
                j = plan.position[graph.neighbours[p]]
                if j < i:
                    rows[end[j + 1]] = i
                    end[j + 1] += 1
        self.matrix = Columns(end, rows)
        return 0

    cdef int find_factor(self, Elimination plan, const char* has_own) except -1:
        """Row i of L has the columns on the paths in the tree from those of the matrix up to i."""
        cdef Buffers scratch = Buffers.__new__(Buffers)
        cdef Graph graph = plan.graph
        cdef char* is_stored = zero_flags(scratch, self.count)
        cdef int* seen = new_ints(scratch, self.count)
        cdef int64_t* end = zero_offsets(self, self.count + 2)
        cdef int i, j
        cdef int64_t p
        for j in range(self.count):
            is_stored[j] |= has_own[plan.order[j]]
            end[j + 2] = end[j + 1] + is_stored[j] * plan.counts[j]
            if plan.parent[j] >= 0:
                is_stored[plan.parent[j]] = True
        cdef int* rows = new_ints(self, end[self.count + 1])
        for i in range(self.count):
            seen[i] = i
            if is_stored[i]:
                rows[end[i + 1]] = i
                end[i + 1] += 1
            for p in range(graph.indptr[plan.order[i]], graph.indptr[plan.order[i] + 1]):
                j = plan.position[graph.neighbours[p]]
                while j < i and seen[j] != i:
                    if is_stored[j]:
                        rows[end[j + 1]] = i
                        end[j + 1] += 1
                    seen[j], j = i, plan.parent[j]
        self.factor = Columns(end, rows)
        return 0

    cdef int64_t find(self, int row, int column) noexcept nogil:
        """The number of a tile of the matrix, or -1 if there is none in that place."""
        cdef int64_t middle, low = self.matrix.start[column], high = self.matrix.start[column + 1]
        while low < high:
            middle = (low + high) // 2
            if self.matrix.rows[middle] == row:
                return middle
            if self.matrix.rows[middle] < row:
                low = middle + 1
            else:
                high = middle
        return -1


@cython.final
cdef class TiledLDL(Buffers):
    """A symmetric matrix and its factor.

    The matrix starts as zero. The caller writes its `diagonal`, and its strict lower triangle into
    the column-major `tiles`.
    """

    def __cinit__(self, TilePattern pattern not None):
        cdef Py_ssize_t size = TILE * pattern.count
        cdef Py_ssize_t total = size + AREA * pattern.matrix.start[pattern.count]
        self.pattern, self.diagonal = pattern, aligned_doubles(self, total)
        self.tiles = self.diagonal + size
        memset(self.diagonal, 0, total * sizeof(double))

    cdef int allocate_factor(self) except -1:
        self.inverses = aligned_doubles(self, TILE * self.pattern.count)
        self.lower = aligned_doubles(self, AREA * self.pattern.factor.start[self.pattern.count])
        return 0

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        cdef Column column
        cdef int64_t i, k
        for i in range(TILE * self.pattern.count):
            out[i] = self.diagonal[i] * x[i]
        for k in range(self.pattern.count):
            column = _matrix_column(self, k)
            if column.count:
                kernels().multiply(&column, x + TILE * k, out + TILE * k, x, out)

    cdef bint factor(self, const double* shift, bint repair) except -1 nogil:
        """Factor the matrix plus diag(shift), and count the `negative` pivots.

        False means a pivot that is zero or not finite. Set `repair` only if, without the shift,
        the diagonal blocks of the positive and of the negative pivots are semidefinite.
        """
        cdef double products = 0
        cdef int k
        self.load_factor()
        self.negative = 0
        for k in range(self.pattern.count):
            if not self.divide_column(k, shift + TILE * k, repair):
                return False
            products += self.update_later_columns(k)
            if products > UNCHECKED_PRODUCTS:
                products = 0
                _checkpoint()
        return True

    cdef void load_factor(self) noexcept nogil:
        """Copy the columns of the matrix that are not plain."""
        cdef Columns matrix = self.pattern.matrix, factor = self.pattern.factor
        cdef int64_t i, k, source, target
        memset(self.lower, 0, AREA * factor.start[self.pattern.count] * sizeof(double))
        for k in range(self.pattern.count):
            target = factor.start[k]
            if target == factor.start[k + 1]:
                continue
            for source in range(matrix.start[k], matrix.start[k + 1]):
                while factor.rows[target] != matrix.rows[source]:
                    target += 1
                copy(AREA, self.tiles + AREA * source, self.lower + AREA * target)
            for i in range(TILE):
                self.lower[AREA * factor.start[k] + i * (TILE + 1)] = self.diagonal[TILE * k + i]

    cdef bint divide_column(self, int k, const double* shift, bint repair) noexcept nogil:
        cdef Column column = _factor_column(self, k)
        cdef double* inverses = self.inverses + TILE * k
        cdef bint sound = True
        cdef int64_t j
        if column.triangle == NULL:
            for j in range(TILE):
                inverses[j] = _inverse_pivot(self.diagonal[TILE * k + j], shift[j], repair)
        else:
            _factor_tile(column.triangle, shift, repair, inverses)
            kernels().divide_by_triangle(&column, inverses, FLUSH_TO_ZERO)
        for j in range(TILE):
            self.negative += inverses[j] < 0
            sound &= 0 < fabs(inverses[j]) < INFINITY
        return sound

    cdef int update_later_columns(self, int k) noexcept nogil:
        """Return the number of products."""
        cdef Columns factor = self.pattern.factor
        cdef Column column = _factor_column(self, k)
        cdef int64_t i, j, target
        for j in range(column.count):
            target = factor.start[column.rows[j]]
            for i in range(j, column.count):
                while factor.rows[target] != column.rows[i]:
                    target += 1
                kernels().subtract_product(
                    column.tiles + AREA * i, self.inverses + TILE * k, column.tiles + AREA * j,
                    self.lower + AREA * target,
                )
        return column.count * (column.count + 1) // 2

    cdef void solve(self, double* x) noexcept nogil:
        """Overwrite x with the solution."""
        cdef Column column
        cdef int64_t k
        for k in range(self.pattern.count):
            column = _factor_column(self, k)
            kernels().forward(&column, self.inverses + TILE * k, x + TILE * k, x)
        for k in range(self.pattern.count - 1, -1, -1):
            column = _factor_column(self, k)
            kernels().backward(&column, self.inverses + TILE * k, x + TILE * k, x)


cdef inline Column _matrix_column(TiledLDL ldl, int k) noexcept nogil:
    cdef Columns matrix = ldl.pattern.matrix
    cdef int64_t first = matrix.start[k], count = matrix.start[k + 1] - first
    return Column(count, matrix.rows + first, ldl.tiles + AREA * first, NULL)


cdef inline Column _factor_column(TiledLDL ldl, int k) noexcept nogil:
    cdef Columns factor = ldl.pattern.factor
    cdef int64_t first = factor.start[k], count = factor.start[k + 1] - first
    cdef double* own = ldl.lower + AREA * first
    if count == 0:
        return _matrix_column(ldl, k)
    return Column(count - 1, factor.rows + first + 1, own + AREA, own)


cdef inline double _inverse_pivot(double entry, double shift, bint repair) noexcept nogil:
    return 1 / (repaired_pivot(entry + shift, shift) if repair else entry + shift)


cdef inline void _factor_tile(
    double* tile, const double* shift, bint repair, double* inverses
) noexcept nogil:
    """Replace the strict lower triangle of a diagonal tile by that of its L."""
    cdef double inverse, entry
    cdef int i, j, k
    for k in range(TILE):
        inverses[k] = inverse = _inverse_pivot(tile[k * TILE + k], shift[k], repair)
        for j in range(k + 1, TILE):
            entry = tile[k * TILE + j] * inverse
            for i in range(j, TILE):
                tile[j * TILE + i] -= entry * tile[k * TILE + i]
            tile[k * TILE + j] = 0 if fabs(entry) < FLUSH_TO_ZERO else entry


cdef int _checkpoint() except -1 with gil:
    checkpoint()
    return 0
