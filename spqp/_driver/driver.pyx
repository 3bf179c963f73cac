"""Run methods until one's claim is verified.

Every solve goes through the driver, which is compiled so that it adds little to a tiny problem.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY

from spqp._driver.presolve.method cimport Presolver
from spqp._driver.selection cimport pcg_method, select_method, unsupported_reason
from spqp._driver.sifting.method cimport new_sifting
from spqp._driver.status cimport Status, new_status, verify_outcome, verify_stop
from spqp._linalg.blas cimport zeros
from spqp._methods.protocol cimport Method, Outcome, optimal
from spqp._model.monitor cimport Monitor
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport is_far
from spqp._verify.verifier cimport Verifier, new_verifier

from logging import DEBUG

import numpy as np

from spqp._driver.handover import MAX_FALLBACK, MAX_FALLBACK_IF_NEARLY_SOLVED, Handover
from spqp._driver.second_attempt import SecondAttempt
from spqp._driver.selection import (
    ACTIVE_SET, DUAL_NEWTON, INTERIOR_POINT, TRUST_REFLECTIVE, USES_PCG, new_method,
    warn_of_substitute,
)
from spqp._linalg.buffers import keep_freed_memory
from spqp._linalg.checkpoint import checking
from spqp._linalg.log import logger
from spqp._linalg.memory import DoesNotFit
from spqp._methods.protocol import Start
from spqp._model.convexity import Convexity
from spqp._model.monitor import Stop
from spqp._model.operator import NonFiniteProduct
from spqp._model.options import ABSOLUTE_TEST, DEFAULT_OPTIONS, Presolve

cnp.import_array()

cdef int ALWAYS_DIRECT = 2000  # n + m up to which the KKT matrix is always factored
# Below this n + m, presolve and sifting would cost more than they can save.
cdef int REDUCE_FROM = 100
cdef double KEEP_MEMORY_FROM = 1e4  # n * (n + m) from which a solve may free enough to matter
cdef object UNKNOWN = Convexity.UNKNOWN
cdef object OFF = Presolve.OFF, IF_WORTHWHILE = Presolve.IF_WORTHWHILE, ALWAYS = Presolve.ALWAYS
cdef tuple PASSED_TO_PARTS = (Convexity.PROVED, Convexity.ASSUMED)
cdef object is_logged = logger.isEnabledFor


@cython.final
@cython.freelist(4)
cdef class Driver:
    """It owns the methods, with the set-up that they keep, and what is known of H's convexity."""

    def __cinit__(self, preferred, options, bint repeated):
        self.preferred, self.options, self.repeated, self.kept = preferred, options, repeated, {}
        self.insists, self.presolve = True, options.presolve
        self.sifts = self.presolve is not OFF

    cpdef Driver nested(self, preferred, options, bint sifts):
        """A driver for the smaller problems that presolve or sifting makes."""
        cdef Driver driver = Driver.__new__(Driver, preferred, options, self.repeated)
        driver.is_nested, driver.presolve, driver.sifts = True, OFF, sifts
        driver.insists = self.insists and preferred == self.preferred
        return driver

    cpdef select(self, Problem problem):
        """Choose the method, and whether it gets the presolved problem."""
        cdef Problem reduced = self.reduce(problem) if self.presolve is ALWAYS else None
        preferred = self.preferred
        self.needs_reduction = reduced is not None and bool(unsupported_reason(problem, preferred))
        if self.needs_reduction:
            preferred = None
        self.method, why = select_method(problem, preferred, self.options, self.repeated)
        if self.presolve is IF_WORTHWHILE and self.may_reduce(problem):
            reduced = self.reduce(problem)
        self.whole_method, self.is_presolved = self.method, reduced is not None
        if self.is_presolved:
            self.select_for_reduced(reduced)
        elif why is not self.why and is_logged(DEBUG):  # a QPSolver does not repeat itself
            logger.debug("method: %s, because %s", self.method, why)
        self.why = why

    cdef bint may_reduce(self, Problem problem) except -1:
        """Active-set is selected only for small problems, and loses little by what is redundant.

        With equalities alone, a step of a sequence is already one solve with a kept factor.
        """
        if problem.n + problem.m < REDUCE_FROM:
            return False
        if self.repeated and problem.m and self.method == TRUST_REFLECTIVE:
            return False
        return self.method != ACTIVE_SET or self.preferred is not None

    cdef Problem reduce(self, Problem problem):
        if self.presolver is None:
            driver = self.nested(self.preferred, self.options, True)
            self.presolver = Presolver.__new__(Presolver, self.options, driver)
        return self.presolver.reduce(problem)

    cdef select_for_reduced(self, Problem reduced):
        cdef Driver inner = self.presolver.driver
        if self.preferred is not None and self.presolve is not ALWAYS:
            # If a substitute runs, it is the one that the warning has named.
            inner.preferred, inner.insists = self.method, self.runs_alone()
        if reduced.n:
            inner.select(reduced)
        else:
            inner.method = inner.preferred or self.method
        self.method = inner.method

    cpdef Status solve_part(self, Problem part, start, Monitor monitor, Verifier whole):
        """Solve a problem whose H is that of the `whole` problem, or a principal submatrix."""
        cdef bint is_same = part.H is whole.problem.H
        if is_same or whole.known_convexity in PASSED_TO_PARTS:
            self.hessian, self.convexity = part.H, whole.known_convexity
        cdef Status status = self.solve(part, start, monitor)
        if is_same or self.convexity is Convexity.NONCONVEX:
            whole.known_convexity = self.convexity
        return status

    cdef Status solve(self, Problem problem, start, Monitor monitor):
        if problem.H is not self.hessian:
            self.hessian, self.convexity = problem.H, UNKNOWN
        self.handover, self.lowest, self.has_stalled = None, None, False
        cdef Verifier verifier = new_verifier(problem, self.options, self.convexity)
        cdef Problem last = self.last_scaled
        if last is not None and last.H is problem.H and last.A_view is problem.A_view:
            verifier.earlier_scaling = last._scaling
        cdef Status status
        # Entering these two contexts takes as long as solving a tiny problem. A small compiled
        # solve needs neither: it is short, and its rare NumPy code silences warnings itself.
        cdef bint compiled = self.method not in USES_PCG and problem.H.view is not None
        if <double> problem.n * (problem.n + problem.m) >= KEEP_MEMORY_FROM and not self.is_nested:
            keep_freed_memory()
        if compiled and problem.n + problem.m <= ALWAYS_DIRECT and monitor.deadline == INFINITY:
            status = self.solve_or_stop(verifier, start, monitor)
        else:
            with np.errstate(all="ignore"), checking((<object> monitor).check_time):
                status = self.solve_or_stop(verifier, start, monitor)
        self.convexity, self.handover = verifier.known_convexity, None
        if self.repeated and problem._scaling is not None:
            self.last_scaled = problem
        monitor.source = None  # it can refer back to the monitor, which would delay freeing both
        return status

    cdef Status solve_or_stop(self, Verifier verifier, start, Monitor monitor):
        """Turn a limit, or an operator that fails, into a status."""
        cdef Problem problem = verifier.problem
        cdef Status status
        try:
            try:
                return self.solve_with_fallback(verifier, start, monitor)
            except Stop as stop:
                r = verifier.residuals(*_last_point(problem, start, monitor))
                earlier = start if self.lowest is None else Start(self.lowest.x)
                with checking(_no_check):
                    return verify_stop(verifier, stop.reason, r, earlier)
        except NonFiniteProduct as error:
            x, y, z = _last_point(problem, start, monitor)
            try:
                r = verifier.residuals(x, y, z)
            except NonFiniteProduct:
                r = Verifier(problem, ABSOLUTE_TEST).residuals(x, y, z, np.full(problem.n, np.nan))
            status = new_status("numerical", r)
            status.fault = str(error)
            return status

    cdef Status solve_with_fallback(self, Verifier verifier, start, Monitor monitor):
        cdef Problem problem = verifier.problem
        cdef Status status
        if problem.has_crossed_bounds():
            return new_status("infeasible", verifier.residuals(zeros(problem.n)))
        # Here the origin is a solution, and iterates would approach it with no scale to stop by.
        if problem.is_stationary_at_origin() and verifier.is_convex():
            return verify_outcome(verifier, optimal(verifier.residuals(zeros(problem.n))), monitor)
        if self.is_presolved or (self.sifts and problem.n + problem.m >= REDUCE_FROM):
            status = self.attempt_smaller(verifier, start, monitor)
            if status is not None:
                return status
        try:
            status = self.attempt(verifier, start, monitor)
        except DoesNotFit as error:
            substitute = pcg_method(problem)
            if self.method in USES_PCG or unsupported_reason(problem, substitute):
                raise
            if self.method == self.preferred:
                warn_of_substitute(self.method, str(error), substitute)
            logger.debug("fallback: %s, because %s", substitute, error)
            self.method = substitute
            with np.errstate(all="ignore"):
                status = self.attempt(verifier, start, monitor)
        if status.reason != "numerical" or self.runs_alone():
            return status
        with np.errstate(all="ignore"):
            return self.fall_back(status, verifier, start, monitor)

    cdef Status fall_back(self, Status failed, Verifier verifier, given_start, Monitor monitor):
        """Let the other methods go on from the best point so far."""
        cdef Problem problem = verifier.problem
        cdef Status status, best = failed
        best_method, r = self.method, failed.point
        if self.options is not DEFAULT_OPTIONS:
            r = Verifier(problem, DEFAULT_OPTIONS).residuals(r.x, r.y, r.z)
        max_variables = MAX_FALLBACK_IF_NEARLY_SOLVED if r.converged else MAX_FALLBACK
        for name in self.get_handover(problem).fallbacks(best_method, max_variables):
            logger.debug("fallback: %s, because %s did not finish", name, self.method)
            self.method = name
            start = None if is_far(problem, best.point.x) else Start(best.point.x)
            # Interior-point would only try to polish on the active set that has failed to settle.
            if name == INTERIOR_POINT and best is failed and self.has_stalled and not r.converged:
                start = given_start
            if problem.m == 0 and (self.lowest is None or best.point.fun < self.lowest.fun):
                self.lowest = best.point
            try:
                status = self.attempt(verifier, start, monitor)
            except DoesNotFit:
                continue
            if status.reason != "numerical":
                return status
            if status.point.ratio < best.point.ratio:
                best, best_method = status, name
        self.method = best_method
        return best

    cdef Status attempt_smaller(self, Verifier verifier, start, Monitor monitor):
        """Solve by presolve or by sifting. None means that the whole problem must be solved."""
        cdef Outcome outcome
        reducer = self.presolver if self.is_presolved else self.sifting(verifier, start)
        if reducer is None:
            return None
        try:
            outcome = reducer.solve(verifier.problem, start, monitor, verifier)
        except (Stop, NonFiniteProduct):
            self.method = reducer.driver.method or self.method
            raise
        if self.needs_reduction:
            return verify_outcome(verifier, outcome, monitor)
        self.method = self.whole_method
        cdef Status status = None
        if outcome.claim != "stopped":
            status = self.conclude(verifier, outcome, monitor, outcome.claim == "optimal")
        if status is None or status.reason == "numerical":
            logger.debug("the whole problem is solved after all")
            monitor.source = None
            return None
        # If interior-point has refined the point, x may be beside its bounds, as that name allows.
        if self.method != INTERIOR_POINT or status.point is outcome.residuals:
            self.method = reducer.driver.method or self.method
        return status

    cdef Method sifting(self, Verifier verifier, start):
        """A named method for bounds keeps its own iterates, and a warm active-set its factors."""
        named = None if self.preferred is None else self.method
        if named in USES_PCG or (self.repeated and self.method == ACTIVE_SET):
            return None
        return new_sifting(self, verifier, start, named, self.options)

    cdef Status attempt(self, Verifier verifier, start, Monitor monitor):
        cdef Outcome outcome = self.run(verifier, start, monitor)
        if outcome.claim == "stopped" and self.method == DUAL_NEWTON:  # its point says nothing
            self.method = INTERIOR_POINT
            outcome = self.run(verifier, start, monitor)
        return self.conclude(verifier, outcome, monitor, True)

    cdef Status conclude(self, Verifier verifier, Outcome outcome, Monitor monitor, bint refines):
        """Verify a method's claim. If it `refines`, it improves an answer that falls short."""
        if self.is_nested and outcome.farkas is not None:  # it is verified on the whole problem
            return new_status("infeasible", verifier.residuals(outcome.x), (outcome.farkas, None))
        cdef Status status = verify_outcome(verifier, outcome, monitor)
        if status.reason == "optimal" or outcome.claim == "stopped":
            return status
        if status.reason == "numerical" and not refines:
            return status
        # Conjugate gradients are chosen for large problems on which a factorization may not pay.
        cdef int size = verifier.problem.n + verifier.problem.m
        newton_first = self.method not in USES_PCG or size <= ALWAYS_DIRECT
        second = SecondAttempt((<object> self).run, self.options, newton_first)
        return second.improve(verifier, status, monitor)

    cdef bint runs_alone(self) except -1:
        return self.insists and self.method == self.preferred

    cdef get_handover(self, Problem problem):
        """One serves a whole solve, since its shifted problems have the same matrices."""
        if self.handover is None:
            self.handover = Handover(problem, self.options.asks_for_pcg)
        return self.handover

    cpdef Outcome run(self, Verifier verifier, start, Monitor monitor):
        cdef Problem problem = verifier.problem
        # A method that is interrupted may be in any state, so it is kept only once it returns.
        cdef Method method = self.kept.pop(self.method, None)
        if method is None:
            analysed = None if self.handover is None else self.handover.system
            method = new_method(self.method, problem.m > 0, self.options, analysed)
        if (self.method in USES_PCG or problem.H.view is None) and not self.runs_alone():
            monitor.handover = self.get_handover(problem)
            if not (monitor.budgets or self.options.asks_for_pcg):
                monitor.set_budgets(monitor.handover.budgets())
        try:
            outcome = method.solve(problem, start, monitor, verifier)
        except Stop as stop:
            # At a limit that the user has not set, another method or a refinement may do better.
            default_limit = stop.reason == "maxiter" and self.options.maxiter is None
            can_go_on = not self.runs_alone() or monitor.origin is not None
            if stop.reason in ("budget", "stall") or (default_limit and can_go_on):
                logger.debug("%s is stopped (%s)", self.method, stop.reason)
                self.has_stalled = stop.reason == "stall"
                if monitor.source is None:
                    return Outcome.stopped(*_last_point(problem, start, monitor))
                return Outcome.stopped(*monitor.source.point())  # in the coordinates of `problem`
            raise
        finally:
            monitor.budgets = monitor.handover = None
        self.kept[self.method] = method
        return outcome


cdef _last_point(Problem problem, start, Monitor monitor):
    if monitor.source is None:
        return start or (zeros(problem.n), None, None)
    return monitor.point()


def _no_check():
    """The time is up already, and the last point must still be tested."""
