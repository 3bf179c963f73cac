"""The checks of one solve, for the methods to steer by and for the driver to decide the status."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, pow

from spqp._linalg.blas cimport data, dot, empty, max_abs, vector
from spqp._model.problem cimport Problem
from spqp._model.scaling cimport Scaling
from spqp._verify.accuracy cimport Accuracy
from spqp._verify.curvature cimport curvature_margin, find_convexity, find_negative_curvature
from spqp._verify.dominance cimport bounds_the_error
from spqp._verify.residuals cimport Residuals, kkt_residuals

from spqp._linalg.log import logger
from spqp._model.convexity import Convexity
from spqp._verify.certificates import NEARLY_FEASIBLE, Ray, ray_certificate

__all__ = ["Ray", "Verifier"]

cnp.import_array()

cdef object UNKNOWN = Convexity.UNKNOWN, PROVED = Convexity.PROVED
cdef object ASSUMED = Convexity.ASSUMED, NOT_REFUTED = Convexity.NOT_REFUTED
cdef object NONCONVEX = Convexity.NONCONVEX
cdef double _NEARLY_FEASIBLE = NEARLY_FEASIBLE
cdef int MAX_ORDER_TO_ANALYSE_AGAIN = 100  # below it, an analysis costs less than calling NumPy
cdef double X_TOL = 100  # times tol
# The run of conjugate gradients that shows whether x has settled has at least MIN_RUN iterations.
# Where they are cheap it has more, up to RUN_ENTRIES over the number of variables.
cdef double MIN_RUN = 30, RUN_ENTRIES = 3e5


@cython.final
@cython.freelist(4)
cdef class Verifier:
    """It checks against the problem's own data, and knows nothing of how a point was found.

    `known_convexity` starts as what the caller knows of H, and only ever gains information.
    """

    def __init__(self, Problem problem not None, options, convexity=UNKNOWN):
        _set_up(self, problem, options, convexity)

    def residuals(self, x, y=None, z=None, Hx=None):
        """Return the KKT residuals of a point, which is first moved into its bounds."""
        cdef int n = self.problem.n
        x = vector(x, n)
        y = None if y is None else vector(y, self.problem.m)
        z = None if z is None else vector(z, n)
        Hx = None if Hx is None else vector(Hx, n)
        return kkt_residuals(
            self.problem, self.tol, self.atol, data(x), _entries(y), _entries(z), _entries(Hx)
        )

    cdef Residuals residuals_at(
        self, const double* x, const double* y, const double* z, double stricter_tol=0
    ):
        """The same from raw vectors. A method may ask for a stricter tolerance than the user."""
        cdef double tol = min(self.tol or INFINITY, stricter_tol) if stricter_tol else self.tol
        return kkt_residuals(self.problem, tol, self.atol, x, y, z, NULL)

    cpdef record_convexity_proof(self):
        """A method has factored H, or has an exact semidefinite model of it."""
        self.known_convexity = PROVED

    cdef try_to_prove_convex(self, system, scale):
        """Test with a method's KKT system of the scaled H and no rows, to save an analysis."""
        if self.known_convexity is UNKNOWN and self.problem.n > MAX_ORDER_TO_ANALYSE_AGAIN:
            margin = curvature_margin(self.problem)
            if _is_dominant(self.problem) or system.factor(margin * scale * scale):
                self.known_convexity = PROVED

    cpdef convexity(self):
        """Return what is known of convexity, after testing for it if nothing is."""
        if self.known_convexity is UNKNOWN:
            self.known_convexity = find_convexity(self.problem)
        return self.known_convexity

    cpdef bint is_convex(self) except -1:
        """Whether to treat H as semidefinite: that is proved, assumed or not refuted."""
        return self.convexity() is not NONCONVEX

    cpdef negative_curvature(self, Residuals r):
        """Return a feasible direction of negative curvature at `r.x`, or None if it passes."""
        if r is self.last_tested:
            return self.last_direction
        # With rows, or a dominant diagonal, testing all of H is cheaper than testing a subspace.
        if self.known_convexity is UNKNOWN and self.problem.m:
            self.known_convexity = find_convexity(self.problem)
        elif self.known_convexity is UNKNOWN and _is_dominant(self.problem):
            self.known_convexity = PROVED
        if self.known_convexity is PROVED or self.known_convexity is ASSUMED:
            return None
        # Lanczos has searched all of H already, but an exact test can find what it missed.
        exact_only = self.known_convexity is NOT_REFUTED
        self.last_direction = find_negative_curvature(self.problem, r, exact_only)
        self.last_tested = r
        if self.last_direction is not None:
            self.known_convexity = NONCONVEX
        return self.last_direction

    cpdef accept_curvature(self, Residuals r):
        """The point has passed the second-order test in a problem with the same critical cone."""
        self.last_tested, self.last_direction = r, None

    cpdef bint is_optimal(self, Residuals r) except -1:
        """Whether the point passes the first-order and the second-order test."""
        return r.converged and self.negative_curvature(r) is None

    cpdef bint is_settled(self, Residuals r, Py_ssize_t cg_niter=0) except -1:
        """Whether a point passes the accuracy check. If not, `shortfall` says by what factor.

        A method that calls this as it goes passes its count of conjugate-gradient iterations. With
        an operator, a point then passes too if a bounded run of them has hardly moved it.
        """
        if r.settled or not self.checks_accuracy:
            return True
        cdef Accuracy accuracy = Accuracy.__new__(Accuracy, r, self.earlier_scaling)
        if self.problem.m == 0 and self.problem.H.view is not None:
            r.settled = bounds_the_error(r, data(accuracy.sizes), X_TOL * self.tol)
            if r.settled:
                return True
        self.shortfall = accuracy.measure().backward_error / r.allowed_roundings
        r.settled = self.shortfall <= 1 or (
            cg_niter and self.problem.H.view is None
            # Conjugate gradients do not move a part whose objective is far smaller than the rest.
            and accuracy.backward_error * self.problem.H.precision <= self.tol
            and self.has_stopped_moving(r, accuracy.sizes, cg_niter)
        )
        return r.settled

    cdef void accept_error_bound(self, Residuals r, double bound) noexcept:
        """A method with a factor has bounded Newton's step on the active set, of a connected H."""
        cdef double size = min(1, max_abs(self.problem.n, data(r.x)))
        r.settled |= r.inactive_rows_hold and bound <= X_TOL * self.tol * size

    cdef bint has_stopped_moving(self, Residuals r, sizes, Py_ssize_t cg_niter) except -1:
        """Compare with the point of a run ago. Otherwise limit `shortfall` to what a run gains."""
        cdef double run = max(MIN_RUN, RUN_ENTRIES / self.problem.n)
        cdef double done = cg_niter - self.earlier_cg_niter
        if self.earlier is not None and done >= run:
            # The slower the convergence has been, the less of the error one run removes.
            if (abs(r.x - self.earlier.x) * (cg_niter / done) <= self.x_tol * sizes).all():
                return True
        if self.earlier is None or done >= run:
            self.earlier, self.earlier_cg_niter = r, cg_niter
        self.shortfall = min(self.shortfall, max(2, pow(self.tol, -run / cg_niter)))
        return False

    @property
    def x_tol(self):
        """The error that x may have, as a share of its size."""
        return X_TOL * self.tol

    def find_ray(self, direction, *origins):
        """Return a verified Ray near `direction`, from one of the `origins`, or None.

        The origins are taken to be feasible.
        """
        if not self.is_nearly_a_ray(direction):
            return None
        ray = ray_certificate(self.problem, self.convexity(), direction, origins)
        if ray is None:
            logger.debug("a direction that was nearly a ray did not verify")
        return ray

    cdef bint is_nearly_a_ray(self, direction) except -1:
        """A quick test, for two products, that turns most directions away."""
        cdef Problem p = self.problem
        cdef cnp.ndarray given = vector(direction, p.n), unblocked = empty(p.n)
        cdef double* d = data(unblocked)
        cdef double entry, bound, length = 0, squares = 0
        cdef int i, j
        for j in range(p.n):
            entry = data(given)[j]
            d[j] = entry if fabs(data(p.ub if entry > 0 else p.lb)[j]) == INFINITY else 0
            length = max(length, fabs(d[j]))
        if not 0 < length < INFINITY:
            return False
        cdef Scaling scaling = p.get_scaling()
        length = 0
        for j in range(p.n):
            length = max(length, fabs(d[j]) / data(scaling.column_scale)[j])
        for j in range(p.n):
            d[j] /= length
            squares += (d[j] / data(scaling.column_scale)[j]) ** 2
        if self.known_convexity is PROVED and dot(p.n, d, data(p.f)) >= 0:
            return False
        cdef cnp.ndarray moves = empty(p.m)
        p.A_view.multiply(d, data(moves))
        for i in range(p.m):
            entry = data(moves)[i] * data(scaling.row_scale)[i]
            bound = data(p.cu if entry > 0 else p.cl)[i]
            if fabs(entry) > _NEARLY_FEASIBLE and fabs(bound) < INFINITY:
                return False
        moves = p.H.times(unblocked)
        return dot(p.n, d, data(moves)) <= self.max_ray_curvature * squares


cdef Verifier new_verifier(Problem problem, options, convexity):
    """The same as calling the class, without the cost of a Python call."""
    cdef Verifier verifier = Verifier.__new__(Verifier)
    _set_up(verifier, problem, options, convexity)
    return verifier


cdef int _set_up(Verifier verifier, Problem problem, options, convexity) except -1:
    tol, atol = options.tol, options.atol
    verifier.tol, verifier.atol = 0 if tol is None else tol, INFINITY if atol is None else atol
    if convexity is UNKNOWN and options.assume_convex:
        convexity = PROVED if _is_dominant(problem) else ASSUMED
    verifier.problem, verifier.known_convexity = problem, convexity
    verifier.checks_accuracy, verifier.max_ray_curvature = tol is not None, _NEARLY_FEASIBLE ** 2
    return 0


cdef inline bint _is_dominant(Problem problem) noexcept:
    return problem.H.view is not None and problem.H.view.is_diagonally_dominant()


cdef inline const double* _entries(array) noexcept:
    return NULL if array is None else data(array)
