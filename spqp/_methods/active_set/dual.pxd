cimport cython
cimport numpy as cnp

from spqp._linalg.buffers cimport Buffers
from spqp._linalg.matrix cimport Matrix
from spqp._methods.active_set.basis cimport Basis
from spqp._methods.active_set.constraints cimport Constraints, State
from spqp._methods.active_set.pricing cimport Pricing
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier


@cython.final
cdef class Dual(Buffers):
    cdef bint definite, regularized, has_zero, stationary
    cdef int iterations
    cdef int n, entering, entering_side, iterations_left
    cdef bint inverted, is_reused, started, dual_feasible
    cdef double entering_multiplier
    cdef double V_norm  # a bound on the norm of V, or zero until that is needed
    cdef double x_norm  # the largest H-norm of x or a step so far, which sets the rounding level
    cdef Problem problem
    cdef Matrix H
    cdef Basis basis
    cdef Constraints constraints
    cdef Pricing pricing
    cdef int* order  # of the variables in the Cholesky factor, or NULL for their own
    cdef const double* f
    cdef double* x
    cdef double* u  # multipliers by position in the basis, positive at an upper bound
    cdef double* d  # V a, for the normal a whose multiplier is changing
    cdef double* dual_step  # inv(R) V1 a
    cdef double* primal_step  # V2'V2 a

    cdef choose_order(self, start)
    cdef void write_hessian(self, double* U) noexcept
    cdef bint factor(self, const double* diagonal, double share) noexcept
    cdef void invert(self) noexcept nogil
    cdef Residuals residuals(self, Verifier verifier)
    cdef refine(self)
    cdef double bound_newton_step(self, Residuals r) except? -1
    cdef double bound_norm_of_V(self) except -1
    cdef load(self, Problem problem, start)
    cdef void write_point(self, double* x, double* multipliers) noexcept nogil
    cdef cnp.ndarray farkas_vector(self)
    cdef State run(self, int budget)
    cdef State loop(self, int budget) noexcept nogil
    cdef bint build_working_set(self, int budget) noexcept nogil
    cdef void minimize_on_working_set(self) noexcept nogil
    cdef void correct(self) noexcept nogil
    cdef bint drop_wrong_signs(self, int budget) noexcept nogil
    cdef bint choose_entering(self) noexcept nogil
    cdef State iterate(self) noexcept nogil
    cdef double transform_normal(self, int i) noexcept nogil
    cdef double d_norm_squared(self) noexcept nogil
    cdef void find_dual_step(self) noexcept nogil
    cdef void advance(self, double t) noexcept nogil
    cdef void add(self, int i, int side, double multiplier, const double* p) noexcept nogil
    cdef void drop(self, int position) noexcept nogil
