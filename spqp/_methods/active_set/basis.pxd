cimport cython

from spqp._linalg.matrix cimport Row


@cython.final
cdef class Basis:
    cdef Py_ssize_t stride
    cdef int width, size, held
    cdef double* vectors
    cdef double* triangle
    cdef int* members
    cdef double* scratch
    cdef object storage

    cdef inline double* vector(self, int i) noexcept nogil:
        return self.vectors + i * self.stride

    cdef void coordinates(self, Row normal, double* out) noexcept nogil
    cdef void held_coordinates(self, int position, double* out) noexcept nogil
    cdef void gather(self, double* d, const double* combination) noexcept nogil
    cdef void hold(self, int constraint, const double* d) noexcept nogil
    cdef void release(self, int position, double* d) noexcept nogil
    cdef void remove_coordinate(self, int j) noexcept nogil
    cdef void add_coordinate(self, double* entries) noexcept nogil
    cdef void take(self, int i, double* out) noexcept nogil
