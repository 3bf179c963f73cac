cimport cython
cimport numpy as cnp

from spqp._linalg.buffers cimport Buffers
from spqp._methods.active_set.constraints cimport Constraints, State
from spqp._methods.active_set.ratio_test cimport BlockedStep, RatioTest
from spqp._methods.active_set.working_set cimport WorkingSet
from spqp._model.problem cimport Problem


@cython.final
cdef class Primal(Buffers):
    cdef int iterations
    cdef int n, since_projection, untested_temporary
    cdef bint convex, working_set_built, started, phase1
    cdef bint subspace_optimal  # x minimizes the objective on the working set
    cdef bint keep_sign  # the direction moves off a bound, so reversing it would be infeasible
    cdef double tolerance, x_scale, gradient_norm, tested_objective
    cdef Problem problem
    cdef Constraints constraints
    cdef WorkingSet working
    cdef RatioTest ratio
    cdef const double* f
    cdef double* x
    cdef double* gradient
    cdef double* direction
    cdef double* multipliers
    cdef char* tested  # the constraints that have been dropped on trial at this objective value

    cdef load(self, Problem problem, start, double x_scale)
    cdef set_tolerance(self, double tolerance)
    cdef void write_point(self, double* x, double* multipliers) noexcept nogil
    cdef cnp.ndarray farkas_vector(self)
    cdef double signed_multiplier(self, int i) noexcept nogil
    cdef cnp.ndarray ray(self)
    cdef cnp.ndarray step_to_boundary(self, direction)
    cdef State run(self, int budget)
    cdef void begin(self) noexcept nogil
    cdef void project(self) noexcept nogil
    cdef double largest_free(self) noexcept nogil
    cdef double mark_violations(self) noexcept nogil
    cdef void enter_phase(self, bint phase1) noexcept nogil
    cdef void update_gradient(self) noexcept nogil
    cdef double slope_tol(self) noexcept nogil
    cdef State price(self) noexcept nogil
    cdef refine_multipliers(self)
    cdef bint test_curvature(self) noexcept nogil
    cdef bint has_negative_curvature(self) noexcept nogil
    cdef void reset_tests(self) noexcept nogil
    cdef State iterate(self) noexcept nogil
    cdef void advance(self, BlockedStep step) noexcept nogil
