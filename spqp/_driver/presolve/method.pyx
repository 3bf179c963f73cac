"""Have the reduced problem solved, and return its outcome as one of the given problem."""

cimport cython
cimport numpy as cnp

from spqp._driver.presolve.reduction cimport Reduction
from spqp._driver.presolve.rules cimport Removals
from spqp._driver.status cimport Status
from spqp._linalg.blas cimport data, zeros
from spqp._methods.protocol cimport Method, Outcome, optimal
from spqp._model.monitor cimport Monitor
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier

from spqp._driver.selection import INTERIOR_POINT, USES_PCG
from spqp._linalg.log import logger
from spqp._model.monitor import Stop
from spqp._model.operator import NonFiniteProduct
from spqp._model.options import ABSOLUTE_TEST, Presolve
from spqp._verify.certificates import Ray

cnp.import_array()

# Copying the problem and mapping the answer back pay if this share of the variables and rows go.
cdef double MIN_REMOVED_SHARE = 0.05
cdef double MIN_FURTHER_SHARE = 0.25  # of what is left, for which a sequence gives up its factor
cdef tuple LIMITS = ("maxiter", "time_limit", "xtol", "callback")


@cython.final
cdef class Presolver(Method):
    """`driver` solves the reduced problems, and keeps its set-up from one to the next."""

    def __cinit__(self, options, driver):
        self.options, self.driver = options, driver

    cdef Problem reduce(self, Problem problem):
        """Return the reduced problem, or None if limits conflict or too little can be removed."""
        cdef Problem last = self.declined
        if last is not None and last.A_view is problem.A_view and _have_same_bounds(last, problem):
            return None
        cdef double least = MIN_REMOVED_SHARE * (problem.n + problem.m)
        if self.options.presolve is Presolve.ALWAYS:
            least = 0
        if (problem.m == 0 and _count_fixed(problem) < least) or problem.has_crossed_bounds():
            return None
        cdef Removals removals = self.find_removals(problem, None)
        if self.is_slight_extension(removals):
            removals = self.find_removals(problem, self.reduction.removals)
        if removals.has_conflict:
            return None
        if removals.removed_variables + removals.removed_rows < least:
            self.declined = problem
            return None
        logger.debug(
            "presolve removes %d variables and %d rows",
            removals.removed_variables, removals.removed_rows,
        )
        self.reduction = Reduction.__new__(Reduction, removals, self.reduction)
        return self.reduction.reduced

    cdef Removals find_removals(self, Problem problem, Removals within):
        # Whatever the user gives for a solve refers to all the variables.
        cdef bint keeps_variables = (
            problem.H.view is None or problem.hess_approx is not None
            or self.options.asks_for_pcg or self.options.typical_x is not None
        )
        cdef Removals removals = Removals.__new__(Removals, problem, keeps_variables, within)
        removals.find()
        return removals

    cdef bint is_slight_extension(self, Removals removals) except -1:
        """Whether a little more can be removed than last time, which is not worth a new factor.

        With `ALWAYS`, a named method may depend on every removal.
        """
        if self.reduction is None or self.reduction.given.A_view is not removals.A:
            return False
        if self.options.presolve is Presolve.ALWAYS and self.driver.preferred in USES_PCG:
            return False
        cdef const char* kept_before = self.reduction.removals.kept
        cdef int i, more = 0, size_before = self.reduction.reduced.n + self.reduction.reduced.m
        for i in range(removals.size):
            more += kept_before[i] and not removals.kept[i]
        return 0 < more < MIN_FURTHER_SHARE * size_before

    cpdef Outcome solve(self, Problem problem, start, Monitor monitor, Verifier verifier):
        cdef Problem reduced = self.reduction.reduced
        if reduced.n == 0:
            point = self.reduction.given_point(zeros(0), zeros(reduced.m), zeros(0), True)
            return self.optimal_outcome(point, verifier)
        start = None if start is None else self.reduction.reduced_start(start)
        monitor.postsolve = self.postsolve
        try:
            status = self.driver.solve_part(reduced, start, monitor, verifier)
        finally:
            monitor.postsolve = monitor.origin = monitor.source = None
        if reduced.H is not problem.H:
            problem.H.products += reduced.H.products
            reduced.H.products = 0
        if status.reason in LIMITS or status.fault:
            self.last_point = self.postsolve(status.point.x, status.point.y, status.point.z)
            monitor.source = self
            raise NonFiniteProduct(status.fault) if status.fault else Stop(status.reason)
        return self.given_outcome(status, verifier)

    def point(self):
        return self.last_point

    def postsolve(self, x, y, z):
        """Map an iterate, which may lack multipliers or be outside its bounds."""
        cdef Problem reduced = self.reduction.reduced
        # The product with H is needed only to estimate z.
        Hx = None if z is None else zeros(reduced.n)
        r = Verifier(reduced, ABSOLUTE_TEST).residuals(x, y, z, Hx)
        return self.reduction.given_point(r.x, r.y, r.z, False)

    cdef Outcome given_outcome(self, Status status, Verifier verifier):
        cdef Residuals r = status.point
        cdef bint is_optimal = status.reason == "optimal"
        cdef bint on_bounds = is_optimal and self.driver.method != INTERIOR_POINT
        point = self.reduction.given_point(r.x, r.y, r.z, on_bounds)
        if is_optimal:
            return self.optimal_outcome(point, verifier)
        if status.certificate is None:
            return Outcome.stopped(*point)
        if status.reason in ("unbounded", "negative_curvature"):
            return Outcome.unbounded(Ray(point[0], self.reduction.given_ray(status.certificate)))
        return Outcome.infeasible(point[0], self.reduction.given_farkas(status.certificate[0]))

    cdef Outcome optimal_outcome(self, tuple point, Verifier verifier):
        """The KKT conditions are tested again, on the user's data.

        The feasible directions are the same in both problems, so the second-order test carries
        over. So does the accuracy of x, except to a slack, whose row can magnify an error.
        """
        cdef Residuals r = verifier.residuals(*point)
        verifier.accept_curvature(r)
        r.settled |= r.converged and self.reduction.removals.slack_count == 0
        return optimal(r)


cdef int _count_fixed(Problem p) noexcept:
    cdef int j, count = 0
    for j in range(p.n):
        count += data(p.lb)[j] == data(p.ub)[j]
    return count


cdef inline bint _have_same_bounds(Problem one, Problem other) noexcept:
    return one.lb is other.lb and one.ub is other.ub
