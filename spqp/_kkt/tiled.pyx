"""The tiled form of the KKT matrix, for problems with stages or other dense blocks."""

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memset

from spqp._kkt.stages cimport Tiling
from spqp._kkt.system cimport DirectKKT
from spqp._linalg.blas cimport fill
from spqp._linalg.buffers cimport Buffers, new_ints, zero_offsets
from spqp._linalg.factorizations.tiled cimport AREA, TILE, TiledLDL, TilePattern, aligned_doubles
from spqp._linalg.matrix cimport Matrix, Row, column
from spqp._model.hessian cimport Hessian

from spqp._linalg.cost import solve_seconds

# In the units of `_linalg/cost.py`.
cdef double PRODUCT_SECONDS = 3e-8  # to multiply two tiles
cdef double TRIANGLE_SECONDS = 2e-7  # to factor a diagonal tile
cdef double ENTRIES_PER_TILE = 10  # of a sparse matrix, that take as long in a solve or a product


@cython.final
cdef class TiledKKT(DirectKKT):
    """The whole matrix, by a quasi-definite LDL' of its tiles. `load` it before any other use."""

    def __cinit__(self, Hessian H, Matrix A, Py_ssize_t entries, Tiling tiling not None):
        cdef TilePattern pattern = tiling.pattern
        cdef double tiles = pattern.matrix.start[pattern.count]
        cdef double factor_tiles = pattern.factor.start[pattern.count]
        self.name, self.tiling = "tiled", tiling
        self.flops = 2 * TILE * AREA * tiling.products
        self.nbytes = 8 * (AREA * (tiles + factor_tiles) + 4 * TILE * pattern.count)
        self.seconds = PRODUCT_SECONDS * tiling.products + TRIANGLE_SECONDS * pattern.count
        self.factor_cost = self.seconds / solve_seconds(
            ENTRIES_PER_TILE * (tiles + pattern.fill) + 10 * self.size
        )

    cdef TiledKKT with_values(self, Hessian H, Matrix A, Py_ssize_t entries):
        """Return a loaded system with the same tiles, or None if H and A do not fit into them."""
        if H is self.H and A is self.A:
            return self
        if H.n != self.n or A.rows != self.A.rows:
            return None
        cdef TiledKKT system = TiledKKT.__new__(TiledKKT, H, A, entries, self.tiling)
        return system if system.load() else None

    cdef bint load(self) except -1:
        """Write H and A into the tiles. False means that one of their entries lies in none."""
        cdef TilePattern pattern = self.tiling.pattern
        self.ldl = TiledLDL.__new__(TiledLDL, pattern)
        self.padded = aligned_doubles(self, 2 * TILE * pattern.count)
        self.product = self.padded + TILE * pattern.count
        cdef Buffers scratch = Buffers.__new__(Buffers)
        cdef unsigned* seen = <unsigned*> new_ints(scratch, pattern.count)
        cdef int64_t* found = zero_offsets(scratch, pattern.count)
        cdef const int* slots = self.tiling.slots
        cdef double* tiles = self.ldl.tiles
        cdef unsigned slot, other, tile, low, high
        cdef int i, k
        cdef Row row
        memset(seen, -1, pattern.count * sizeof(int))
        for slot in range(<unsigned> (TILE * pattern.count)):
            i = self.tiling.unknowns[slot]
            if i < 0:
                continue
            row = self.H.view.row(i) if i < self.n else self.A.row(i - self.n)
            for k in range(row.size):
                if column(row, k) == i:
                    self.ldl.diagonal[slot] = row.values[k]
                if column(row, k) >= i or row.values[k] == 0:
                    continue
                other = slots[column(row, k)]
                tile, low, high = other // TILE, min(slot, other), max(slot, other)
                if seen[tile] != slot // TILE:
                    seen[tile], found[tile] = slot // TILE, pattern.find(high // TILE, low // TILE)
                    if found[tile] < 0:
                        return False
                tiles[AREA * found[tile] + TILE * (low % TILE) + high % TILE] = row.values[k]
        return True

    cdef int allocate_factor(self) except -1 with gil:
        return self.ldl.allocate_factor() if self.ldl.lower == NULL else 0

    cdef int multiply_into(self, const double* v, double* out) except -1 nogil:
        self.H.count_products(1)
        self.pad(v, 0)
        self.ldl.multiply(self.padded, self.product)
        self.unpad(self.product, out)
        return 0

    cdef bint factor_with(self, const double* diagonal) except -1 nogil:
        if self.ldl.lower == NULL:
            self.allocate_factor()
        self.pad(diagonal, 1)
        return (
            self.ldl.factor(self.padded, self.semidefinite)
            and self.ldl.negative == self.size - self.n
        )

    cdef bint solve_into(
        self, const double* rhs, double* out, const double* weights, double tolerance
    ) except -1 nogil:
        self.pad(rhs, 0)
        self.ldl.solve(self.padded)
        self.unpad(self.padded, out)
        return True

    cdef void pad(self, const double* v, double padding) noexcept nogil:
        cdef const int* slots = self.tiling.slots
        cdef int i
        fill(TILE * self.tiling.pattern.count, padding, self.padded)
        for i in range(self.size):
            self.padded[slots[i]] = v[i]

    cdef void unpad(self, const double* padded, double* out) noexcept nogil:
        cdef const int* slots = self.tiling.slots
        cdef int i
        for i in range(self.size):
            out[i] = padded[slots[i]]
