cimport cython

from spqp._kkt.solver cimport KKTSolver
from spqp._kkt.system cimport KKTSystem
from spqp._linalg.buffers cimport Buffers
from spqp._methods.interior_point.slack_form cimport SlackForm


@cython.final
cdef class NewtonSystem(Buffers):
    cdef SlackForm form
    cdef KKTSystem system
    cdef KKTSolver solver
    cdef double terms_norm, cost_size
    cdef double error_share  # of its tolerance, in the last `solve` before refinement
    cdef bint is_direct
    cdef double first_level
    cdef double[2] levels  # of the next factor's regularization, for the variables and for the rows
    cdef double[2] multiples  # those of the present factor, as multiples of the solver's level
    cdef const double* curvature
    cdef double* sizes
    cdef double* terms
    cdef double* diagonal
    cdef double* rhs

    cdef inline int multiply(self, const double* vector, double* out) except -1 nogil:
        return self.system.multiply_into(vector, out)

    cdef inline double unit(self, int i) noexcept nogil:
        return self.terms[i] / self.sizes[i]

    cdef void set_uniform_sizes(self, double primal_size, double dual_size) noexcept nogil
    cdef void set_sizes(self, const double* unknowns, const double* product) noexcept nogil
    cdef void add_row_terms(self) noexcept nogil
    cdef int factor(self, bint may_shift, double level) except -1 nogil
    cdef int solve(self, double* step, double tolerance) except -1 nogil
    cdef void balance_levels(self, const double* step, double negligible) noexcept nogil
