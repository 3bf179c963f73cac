from spqp._linalg.buffers cimport Buffers
from spqp._linalg.matrix cimport Matrix


cdef class SchurComplement(Buffers):
    cdef Matrix A, columns
    cdef const double* inverse_h
    cdef double seconds  # of the last factorization, by the cost model
    cdef double rival_seconds  # of a whole solve by interior-point

    cdef bint factor(self, const char* free, const double* shift) except -1 nogil
    cdef void solve(self, const double* rhs, double* out) noexcept nogil


cdef SchurComplement new_schur_complement(Matrix A, const double* inverse_h)
