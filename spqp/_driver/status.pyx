"""From a method's claim to a status that is verified."""

cimport cython
cimport numpy as cnp

from spqp._linalg.blas cimport data, max_abs
from spqp._methods.protocol cimport Outcome
from spqp._model.monitor cimport Monitor
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals, may_hide_infeasibility
from spqp._verify.verifier cimport Verifier

import numpy as np

from spqp._driver.phase1 import find_least_violation, nearest_feasible
from spqp._linalg.log import logger
from spqp._verify.certificates import has_negative_curvature
from spqp._verify.residuals import DATA_NOISE

cnp.import_array()


@cython.final
@cython.freelist(4)
cdef class Status:
    """How a solve ended. `certificate` is a ray, or the multipliers of the rows and the bounds.

    `fault` describes an operator that returned NaN or infinity. `is_saddle` says that the point
    failed the second-order test alone.
    """


cdef Status new_status(str reason, Residuals point, certificate=None):
    cdef Status status = Status.__new__(Status)
    status.reason, status.point, status.certificate = reason, point, certificate
    return status


cdef Status saddle_status(Residuals point):
    cdef Status status = new_status("numerical", point)
    status.is_saddle = True
    return status


cdef Status unbounded_status(Residuals point, ray):
    curved = has_negative_curvature(point.problem, ray)
    return new_status("negative_curvature" if curved else "unbounded", point, ray)


cdef Status infeasible_status(Residuals point, found):
    reason = "inconsistent_equalities" if found.equalities_conflict else "infeasible"
    return new_status(reason, point, found.certificate)


cdef Status verify_outcome(Verifier verifier, Outcome outcome, Monitor monitor):
    """Return whichever status can be proved from the outcome, whatever the method claims."""
    cdef Residuals r = outcome.residuals
    cdef Status status
    if r is not None and r.problem is verifier.problem and _is_solution(verifier, r):
        # Without a gradient no multipliers are needed, and nothing gives their errors a scale.
        if max_abs(r.problem.n, data(r.jac)) == 0 < max_abs(r.problem.m, data(r.y)):
            r = verifier.residuals(r.x)
        return new_status("optimal", r)
    with np.errstate(all="ignore"):
        status = _examine(verifier, outcome, monitor)
    if status.reason == "numerical" and outcome.claim not in ("numerical", "stopped"):
        logger.debug("the claim %r is rejected: it does not verify", outcome.claim)
    return status


cdef Status verify_stop(Verifier verifier, str reason, Residuals r, start):
    """The status when a limit or the callback has ended the solve at `r`."""
    cdef Residuals first
    if reason != "callback" and _is_solution(verifier, r):
        return new_status("optimal", r)
    # A feasible start is the best point until an iterate beats it. But `xtol` stops at a point that
    # is feasible to a stricter tolerance, which the start may not meet.
    if start is not None and reason != "xtol":
        first = verifier.residuals(*start)
        if first.primal_ratio <= 1 and (r.primal_ratio > 1 or first.fun < r.fun):
            return new_status(reason, first)
    return new_status(reason, r)


cdef bint _is_solution(Verifier verifier, Residuals r) except -1:
    return (
        verifier.is_optimal(r) and verifier.is_settled(r)
        and not may_hide_infeasibility(verifier.problem, r)
    )


cdef Status _examine(Verifier verifier, Outcome outcome, Monitor monitor):
    """Test for infeasibility, then for unboundedness, and then for optimality."""
    cdef Problem problem = verifier.problem
    cdef Residuals r = outcome.residuals
    if r is None or r.problem is not problem:
        x, y, z = map(_if_finite, (outcome.x, outcome.y, outcome.z))
        r = verifier.residuals(np.zeros(problem.n) if x is None else x, y, z)
    points = [r]
    # Far out along a ray, the terms of a row are so large that any violation passes.
    doubtful = outcome.ray is not None and r.violation > DATA_NOISE
    if r.primal_ratio > 1 or doubtful or may_hide_infeasibility(problem, r):
        found = find_least_violation(problem, r.x, outcome.farkas, monitor)
        least_violating = verifier.residuals(found.x)
        if found.certificate is not None:
            return infeasible_status(least_violating, found)
        if outcome.claim in ("infeasible", "unbounded"):
            points.insert(0, least_violating)
    feasible = [point for point in points if point.primal_ratio <= 1]
    for point in () if outcome.ray is None else _origins(verifier, feasible, r, monitor):
        if ray := verifier.find_ray(outcome.ray, point.x):
            return unbounded_status(point, ray.direction)
    if verifier.is_optimal(r) and verifier.is_settled(r):
        return new_status("optimal", r)
    return new_status("numerical", feasible[0] if feasible and r.primal_ratio > 1 else r)


def _origins(Verifier verifier, list feasible, Residuals r, Monitor monitor):
    """Yield feasible origins for a ray. If H is indefinite, its slope depends on the origin."""
    yield from feasible
    if feasible and r.primal_ratio > 1 and not verifier.is_convex():
        nearest = verifier.residuals(nearest_feasible(verifier.problem, r.x, monitor))
        if nearest.primal_ratio <= 1:
            yield nearest


def _if_finite(vector):
    return vector if vector is None or np.isfinite(vector).all() else None
