cimport cython

from spqp._model.problem cimport Problem
from spqp._model.scaling cimport Scaling
from spqp._verify.residuals cimport Residuals


@cython.final
cdef class Verifier:
    cdef readonly Problem problem
    cdef readonly object known_convexity
    cdef readonly double tol, atol
    cdef Scaling earlier_scaling  # of a problem with the same matrices, or None
    cdef Residuals last_tested
    cdef object last_direction
    cdef public bint checks_accuracy
    cdef readonly double shortfall
    cdef double max_ray_curvature  # of a scaled direction that is worth testing as a ray
    cdef Residuals earlier
    cdef Py_ssize_t earlier_cg_niter

    cdef Residuals residuals_at(
        self, const double* x, const double* y, const double* z, double stricter_tol=*
    )
    cpdef record_convexity_proof(self)
    cdef try_to_prove_convex(self, system, scale)
    cpdef convexity(self)
    cpdef bint is_convex(self) except -1
    cpdef negative_curvature(self, Residuals r)
    cpdef accept_curvature(self, Residuals r)
    cpdef bint is_optimal(self, Residuals r) except -1
    cpdef bint is_settled(self, Residuals r, Py_ssize_t cg_niter=*) except -1
    cdef void accept_error_bound(self, Residuals r, double bound) noexcept
    cdef bint has_stopped_moving(self, Residuals r, sizes, Py_ssize_t cg_niter) except -1
    cdef bint is_nearly_a_ray(self, direction) except -1


cdef Verifier new_verifier(Problem problem, options, convexity)
