cimport cython

from spqp._linalg.buffers cimport Buffers
from spqp._linalg.matrix cimport Matrix, Row


@cython.final
cdef class Envelope(Buffers):
    cdef int m
    cdef double products  # that a whole factorization takes
    cdef int stale  # the rows of the factor before this one are out of date
    cdef int* first
    cdef int* block_end
    cdef Py_ssize_t size
    cdef Py_ssize_t* offset
    cdef double* matrix
    cdef double* lower
    cdef double* shift
    cdef double* inverses
    cdef double* weights

    cdef bint allocate_entries(self) except -1
    cdef void clear(self) noexcept nogil
    cdef void add_outer_product(self, Row v, double weight) noexcept nogil
    cdef void factor(self, const double* shift) noexcept nogil
    cdef void eliminate(self, int i) noexcept nogil
    cdef bint find_weights(self, int i, int start, int end) noexcept nogil
    cdef void solve(self, double* x) noexcept nogil
