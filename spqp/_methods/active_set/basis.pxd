cimport cython

from spqp._linalg.buffers cimport Buffers
from spqp._linalg.matrix cimport Row


@cython.final
@cython.no_gc
cdef class Basis(Buffers):
    cdef Py_ssize_t stride
    cdef int width, size, n_active
    cdef double* V
    cdef double* R
    cdef int* active
    cdef double* scratch

    cdef inline double* vector(self, int i) noexcept nogil:
        return self.V + i * self.stride

    cdef void coordinates(self, Row normal, double* out) noexcept nogil
    cdef void active_coordinates(self, int position, double* out) noexcept nogil
    cdef void reflect(self, double* d, const double* combination) noexcept nogil
    cdef void reorder(self, const int* order) noexcept nogil
    cdef void solve_R(self, double* v) noexcept nogil
    cdef void solve_R_transposed(self, double* v) noexcept nogil
    cdef void combine(
        self, int first, int last, double a, const double* d, double* x
    ) noexcept nogil
    cdef void add(self, int constraint, const double* d) noexcept nogil
    cdef void drop(self, int position, double* d) noexcept nogil
    cdef void fix_variable(self, int j) noexcept nogil
    cdef void free_variable(self, double* entries) noexcept nogil
    cdef void extract(self, int i, double* out) noexcept nogil
