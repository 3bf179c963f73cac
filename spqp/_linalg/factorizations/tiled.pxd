cimport cython
from libc.stdint cimport int64_t

from spqp._linalg.buffers cimport Buffers
from spqp._linalg.factorizations.symbolic cimport Elimination

cdef enum:
    TILE = 8  # the order of a tile, as in tiled.h
    AREA = TILE * TILE


cdef struct Columns:
    # Where the tiles of a lower triangle are: column j has rows[start[j]:start[j + 1]], in order.
    int64_t* start
    int* rows


@cython.final
cdef class TilePattern(Buffers):
    cdef int count
    cdef Columns matrix, factor
    cdef int64_t fill  # the tiles of L, with those that it shares with the matrix

    @staticmethod
    cdef TilePattern of(Elimination plan, const char* has_own)
    cdef int find_matrix(self, Elimination plan, const char* has_own) except -1
    cdef int find_factor(self, Elimination plan, const char* has_own) except -1
    cdef int64_t find(self, int row, int column) noexcept nogil


@cython.final
cdef class TiledLDL(Buffers):
    cdef TilePattern pattern
    cdef double* diagonal
    cdef double* tiles
    cdef double* lower
    cdef double* inverses
    cdef int negative

    cdef int allocate_factor(self) except -1
    cdef void multiply(self, const double* x, double* out) noexcept nogil
    cdef bint factor(self, const double* shift, bint repair) except -1 nogil
    cdef void load_factor(self) noexcept nogil
    cdef bint divide_column(self, int k, const double* shift, bint repair) noexcept nogil
    cdef int update_later_columns(self, int k) noexcept nogil
    cdef void solve(self, double* x) noexcept nogil


cdef inline double* aligned_doubles(Buffers owner, Py_ssize_t count) except NULL:
    """A buffer that starts on a cache line, so that no vector straddles two."""
    return <double*> ((<size_t> owner.allocate(count * sizeof(double) + 63) + 63) // 64 * 64)
