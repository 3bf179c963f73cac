cimport cython

from spqp._linalg.buffers cimport Buffers
from spqp._methods.active_set.constraints cimport Constraints


@cython.final
@cython.no_gc
cdef class Pricing(Buffers):
    cdef Constraints constraints
    cdef bint partial, up_to_date
    cdef int n_candidates
    cdef double threshold
    cdef int* candidates
    cdef double* inverse_diagonal
    cdef double* inverse_norms

    cdef inline double inverse_norm(self, int i) noexcept nogil:
        """Return 1 / sqrt(a_i' inv(diag(H)) a_i), which is computed on first use."""
        if self.inverse_norms[i] == 0:
            self.find_inverse_norm(i)
        return self.inverse_norms[i]

    cdef int choose(self, const double* x) noexcept nogil
    cdef int choose_another(self, const double* x, int rejected) noexcept nogil
    cdef int full_pass(self, const double* x) noexcept nogil
    cdef int best_candidate(self, double min_distance) noexcept nogil
    cdef void find_inverse_norm(self, int i) noexcept nogil
