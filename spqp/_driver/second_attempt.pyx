"""What a method gets to do when its first outcome falls short of a status."""

cimport cython

from spqp._driver.status cimport (
    Status, infeasible_status, new_status, saddle_status, unbounded_status, verify_outcome
)
from spqp._methods.protocol cimport Outcome
from spqp._model.monitor cimport Monitor
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier, new_verifier

from types import SimpleNamespace

import numpy as np

from spqp._driver.handover import optional_budget
from spqp._driver.phase1 import widened
from spqp._driver.refinement import Refinement
from spqp._driver.refinement.conflict import find_slight_conflict, is_negligible_violation
from spqp._linalg.log import logger
from spqp._linalg.memory import DoesNotFit
from spqp._methods.protocol import Start
from spqp._model.options import Options

# A correction often has little curvature and is far longer than its data, just as a ray is. So in a
# shifted problem, only a direction that is flatter than this is tested as one.
cdef double SHIFTED_RAY_CURVATURE = 1e-13
cdef tuple UNBOUNDED = ("unbounded", "negative_curvature")


@cython.final
cdef class SecondAttempt:
    """`run(verifier, start, monitor)` runs the method. `newton_first` is that of `Refinement`."""

    cdef object run, options
    cdef bint newton_first

    def __cinit__(self, run, options, bint newton_first):
        self.run, self.options, self.newton_first = run, options, newton_first

    def improve(self, Verifier verifier, Status status, Monitor monitor):
        """Refine a point without a status, and look into a violation that may be a conflict."""
        with np.errstate(all="ignore"):
            if status.reason == "numerical":
                status = self.refined(verifier, status.point, monitor)
            if status.reason == "numerical" and not status.is_saddle:
                return self.resolve_conflict(verifier, status, monitor)
            if status.reason in UNBOUNDED and not is_negligible_violation(verifier, status.point):
                return self.resolve_conflict(verifier, status, monitor)
        return status

    cdef Status refined(self, Verifier verifier, Residuals r, Monitor monitor):
        cdef Problem problem = verifier.problem

        def solve(shifted, is_optional):
            cdef Verifier inner = new_verifier(
                shifted.problem, Options(tol=shifted.tol), verifier.known_convexity
            )
            inner.checks_accuracy, monitor.origin = False, shifted.origin
            inner.max_ray_curvature = SHIFTED_RAY_CURVATURE
            monitor.source = SimpleNamespace(point=lambda: shifted.start)  # until the method begins
            if is_optional:
                monitor.set_budgets([optional_budget(problem, monitor.total_spent)], False)
            # A limit that ends the whole solve needs `origin` to report its point, so it stays set.
            try:
                outcome = self.run(inner, shifted.start, monitor)
            except DoesNotFit:
                outcome = Outcome.numerical(*shifted.start)
            monitor.origin = monitor.source = None
            return outcome

        refinement = Refinement(verifier, r, solve, monitor, self.options, self.newton_first)
        if not (r.converged and verifier.is_settled(r)):
            r = refinement.run()
        if r is None:
            r, ray = refinement.best, refinement.verified_ray()
            return new_status("numerical", r) if ray is None else unbounded_status(r, ray)
        if verifier.negative_curvature(r) is None:
            return new_status("optimal", r)
        lower = refinement.leave_saddle()
        if lower is not None and verifier.negative_curvature(lower) is None:
            return new_status("optimal", lower)
        return saddle_status(r)

    cdef Status resolve_conflict(self, Verifier verifier, Status failed, Monitor monitor):
        """Find out whether the rows conflict, by too little to show beside their large terms.

        If they do so within the tolerance, the method runs again with their bounds widened.
        """
        found = find_slight_conflict(verifier, failed.point, monitor)
        if found is None:
            return failed
        cdef Residuals r = verifier.residuals(found.x)
        if not is_negligible_violation(verifier, r):
            return infeasible_status(r, found)
        logger.debug("the method runs again, with the rows widened by %.1e", r.violation)
        wider = widened(verifier.problem, r.x)
        cdef Verifier relaxed = new_verifier(wider, self.options, verifier.known_convexity)
        cdef Status again = verify_outcome(relaxed, self.run(relaxed, Start(r.x), monitor), monitor)
        if again.reason == "numerical":
            again = self.refined(relaxed, again.point, monitor)
        r = verifier.residuals(again.point.x, again.point.y, again.point.z)
        if r.converged if again.reason == "optimal" else again.reason in UNBOUNDED:
            return new_status(again.reason, r, again.certificate)
        return failed
