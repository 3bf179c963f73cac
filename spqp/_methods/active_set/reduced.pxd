cimport cython

from spqp._linalg.matrix cimport Matrix


@cython.final
cdef class ReducedHessian:
    cdef Matrix H
    cdef Py_ssize_t n, products
    cdef int size, width
    cdef bint flat, singular
    cdef double curvature, pivot
    cdef int* free
    cdef double* vectors
    cdef double* triangle
    cdef double* direction
    cdef double* row_sums
    cdef double* weights
    cdef double* packed
    cdef double* image
    cdef object storage

    cdef inline double* vector(self, int i) noexcept nogil:
        return self.vectors + i * self.n

    cdef void pack(self, const double* whole, double* packed) noexcept nogil
    cdef void admit(self) noexcept nogil
    cdef bint expel(self, const double* normal, double* out) noexcept nogil
    cdef void pop(self, double* out) noexcept nogil
    cdef double newton(self, const double* gradient) noexcept nogil
    cdef void add_coordinate(self, int variable) noexcept nogil
    cdef void remove_coordinate(self, int j) noexcept nogil
    cdef void settle_last_pivot(self) noexcept nogil
    cdef void accept_pivot(self) noexcept nogil
    cdef void combine(self) noexcept nogil
