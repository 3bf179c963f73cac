"""The sifting loop."""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs

from spqp._driver.sifting.rows cimport row_subset
from spqp._driver.sifting.subset cimport Subset
from spqp._driver.sifting.variables cimport variable_subset
from spqp._driver.status cimport Status
from spqp._methods.protocol cimport Method, Outcome, optimal
from spqp._model.monitor cimport Monitor
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier

from spqp._linalg.log import logger
from spqp._model.convexity import Convexity
from spqp._model.options import DEFAULT_OPTIONS, Options

include "parameters.pxi"

cdef object NONCONVEX = Convexity.NONCONVEX
cdef tuple CONVEX_STATUSES = ("optimal", "unbounded", "infeasible", "inconsistent_equalities")


cdef Sifting new_sifting(driver, Verifier verifier, start, named, options):
    """None if sifting does not suit the problem. `named` is the method that the user has named."""
    if verifier.problem.H.view is None or verifier.known_convexity is NONCONVEX:
        return None
    cdef Subset subset = row_subset(verifier, start, driver.method)
    if subset is None:
        subset = variable_subset(verifier, start)
    if subset is None or options.asks_for_pcg:
        return None
    cdef Sifting sifting = Sifting.__new__(Sifting)
    if options is not DEFAULT_OPTIONS:  # limits and hints refer to the whole problem
        options = Options(tol=options.tol, atol=options.atol)
    sifting.subset, sifting.options = subset, options
    sifting.driver = driver.nested(named or subset.method, options, False)
    return sifting


@cython.final
cdef class Sifting(Method):
    """`driver` solves the subproblems."""

    cpdef Outcome solve(self, Problem problem, start, Monitor monitor, Verifier verifier):
        """The claim 'stopped' leaves the whole problem to be solved as it is.

        Rounds are many and cheap, so an iteration lasts until the number of candidates has halved.
        """
        cdef Subset subset = self.subset
        cdef Outcome outcome = None
        cdef Status status
        cdef int rounds = 0, reported = INT_MAX
        self.best_objective = INFINITY
        monitor.begin(subset, INT_MAX)
        subset.price(None)
        while outcome is None:
            subset.admit()
            if subset.size == 0:
                r = verifier.residuals(subset.x, subset.y)
                return optimal(r) if r.converged else Outcome.stopped(subset.x)
            if subset.is_too_costly():
                logger.debug("sifting gives up after %d rounds, at size %d", rounds, subset.size)
                return Outcome.stopped(subset.x)
            status, rounds = self.solve_subproblem(monitor, verifier), rounds + 1
            if status.reason not in CONVEX_STATUSES or verifier.known_convexity is NONCONVEX:
                return Outcome.stopped(subset.x)
            if status.reason == "optimal":
                outcome = self.after_solution(status, verifier)
            else:
                outcome = subset.accept_certificate(status)
            if outcome is not None or 2 * subset.candidates <= reported:
                reported = subset.candidates
                monitor.step(1, outcome is not None)
        logger.debug("sifting ends after %d rounds, at size %d", rounds, subset.size)
        return outcome

    cdef Status solve_subproblem(self, Monitor monitor, Verifier verifier):
        cdef Problem part = self.subset.subproblem()
        self.driver.select(part)
        status = self.driver.solve_part(
            part, self.subset.subproblem_start(), monitor.for_subproblem(part, self.options),
            verifier,
        )
        monitor.check_time()
        return status

    cdef Outcome after_solution(self, Status status, Verifier verifier):
        """Return the outcome for the whole problem, or None if there are candidates."""
        cdef Subset subset = self.subset
        cdef double objective = subset.accept_solution(status.point)
        cdef Residuals whole
        subset.price(None)
        if subset.candidates == 0 or subset.worst_violation <= slight_violation:
            whole = verifier.residuals(subset.x, subset.y)
            whole.settled = whole.converged and verifier.is_settled(whole)
            if not whole.settled:
                subset.price(whole)
            if whole.settled or subset.candidates == 0:
                if subset.has_same_critical_cone(whole):
                    verifier.accept_curvature(whole)
                return optimal(whole)
        if objective + min_progress * fabs(objective) < self.best_objective:
            self.best_objective = objective
            subset.drop_inactive()
        return None
