"""Infeasibility that is too slight to show beside the terms of the rows.

It shows in the shifted problem, whose certificate holds for the given one too.
"""

import numpy as np

from spqp._driver.phase1 import LeastViolation, find_least_violation
from spqp._driver.refinement.point import Point
from spqp._driver.refinement.shift import translated
from spqp._linalg.memory import DoesNotFit
from spqp._linalg.rounding import EPS
from spqp._model.monitor import Monitor
from spqp._model.problem import Problem
from spqp._verify.accuracy import Accuracy
from spqp._verify.certificates import farkas_certificate
from spqp._verify.residuals import Residuals
from spqp._verify.verifier import Verifier


def find_slight_conflict(
    verifier: Verifier, r: Residuals, monitor: Monitor
) -> LeastViolation | None:
    """Return a certificate and the point of least violation near `r`, or None without one."""
    p, n = verifier.problem, r.x.size
    if r.primal_ratio > 1 or r.violation == 0:  # phase 1 has had its turn, or is not needed
        return None
    point = Point.at(verifier, r)
    if (np.minimum(point.below, point.above) >= -point.slack_noise).all():
        return None
    moved = translated(point)
    shifted = Problem(p.H, np.zeros(n), p.A_view, moved.cl, moved.cu, moved.lb, moved.ub)
    try:
        found = find_least_violation(shifted, np.zeros(n), None, monitor)
    except DoesNotFit:
        return None
    if found.certificate is None:
        return None
    (y, _), found = found.certificate, found._replace(x=r.x + found.x)
    if is_negligible_violation(verifier, verifier.residuals(found.x)):
        return found
    return found if farkas_certificate(p, y, r.x, r.allowed_roundings * EPS) else None


def is_negligible_violation(verifier: Verifier, r: Residuals) -> bool:
    """Whether the error that x may have, or rounding, could explain the violation of each row."""
    if r.violation == 0:
        return True
    p, accuracy = verifier.problem, Accuracy(r).measure()
    values = p.A @ r.x
    allowed = verifier.x_tol * (abs(p.A) @ accuracy.sizes)
    allowed += r.allowed_roundings * accuracy.noise[p.n :]
    return r.primal_ratio <= 1 and (np.maximum(p.cl - values, values - p.cu) <= allowed).all()
