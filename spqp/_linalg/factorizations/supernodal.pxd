cimport cython
from libc.stdint cimport int64_t

from spqp._linalg.buffers cimport Buffers
from spqp._linalg.factorizations.panel cimport Panel
from spqp._linalg.factorizations.short_columns cimport Pivots, ShortColumns
from spqp._linalg.factorizations.symbolic cimport Elimination
from spqp._linalg.matrix cimport Matrix


@cython.final
cdef class Supernodal(Buffers):
    cdef int n, count
    cdef int64_t size, entries
    cdef Pivots pivots
    cdef ShortColumns short_columns
    cdef Panel* panels
    cdef double* lower
    cdef int64_t* destination  # the place in `lower` of each entry of the matrix
    cdef int* owner  # the panel of each column
    cdef int* place
    cdef int* targets
    cdef double* scaled
    cdef double* product
    cdef double* work
    cdef double* batch  # single columns, spread over the rows of the panel that they update
    cdef double* scaled_batch
    cdef int batch_size

    cdef int find_destinations(self, Elimination plan, Matrix pattern) except -1
    cdef bint eliminate(self, const double* values) except -1 nogil
    cdef void wait_for_next(self, int s) noexcept nogil
    cdef void find_places(self, Panel* panel) noexcept nogil
    cdef void update(self, Panel* panel, Panel* earlier) noexcept nogil
    cdef void add_to_batch(
        self, Panel* panel, const double* values, int count, double pivot
    ) noexcept nogil
    cdef void apply_batch(self, Panel* panel) noexcept nogil
    cdef void subtract(
        self, Panel* panel, double* block, int start, int m, int n, int k, double* out, int stride
    ) noexcept nogil
    cdef bint factor_columns(self, Panel* panel, int start, int stop) noexcept nogil
    cdef void solve(self, const double* b, double* solution) noexcept nogil
