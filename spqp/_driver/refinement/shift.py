"""The problem for the correction of a point (Weber, Sager and Gleixner [WSG19]).

With the origin moved to x, the step d solves

    minimize  1/2 d'Hd + (H x + f + A'y0)'d    subject to  cl - A x <= A d <= cu - A x,
                                                           lb - x <= d <= ub - x.

The large terms have cancelled in its data, so a tolerance relative to that data is a strict one.
Large multipliers would still hide a small error. So the constraints that have them are imposed as
equalities, and those multipliers y0 move into the objective too.
"""

from typing import NamedTuple

import numpy as np

from spqp._driver.refinement import parameters as par
from spqp._driver.refinement.point import Point
from spqp._methods.protocol import Start
from spqp._model.options import DEFAULT_TOL
from spqp._model.problem import Problem


class Shifted(NamedTuple):
    """`origin` is what to add to a point of `problem`, and `tol` is as much as its data supports."""

    problem: Problem
    origin: Start
    start: Start
    tol: float


def shift(point: Point, impose: bool) -> Shifted:
    """With `impose`, the inequalities that are surely active become equalities."""
    p, n, scale = point.problem, point.x.size, point.scale
    noise, multipliers = point.slack_noise, point.multipliers
    below, above = (np.where(abs(slack) > noise, slack, 0) for slack in (point.below, point.above))
    # A multiplier without a bound on its side has an infinite slack, so it is all error.
    slack = np.where(multipliers > 0, above, below)
    errors = np.minimum(abs(multipliers) / scale, abs(slack) * scale)
    is_noise = abs(point.gradient) <= point.accuracy.noise[:n]
    errors[:n][is_noise] = 0
    errors = np.maximum(errors, -np.minimum(below, above) * scale)
    if not errors.any():
        errors[:n], is_noise[:] = np.minimum(abs(multipliers) / scale, abs(slack) * scale)[:n], False

    imposed = np.append(p.lb == p.ub, p.cl == p.cu)
    if impose:
        imposed |= abs(multipliers) / scale > par.DECISIVE_MULTIPLIER * errors.max()
        imposed[:n] &= ~is_noise | (p.lb == p.ub)
    active_at = np.where(multipliers > 0, above, -below)
    low, high = np.where(imposed, active_at, -below), np.where(imposed, active_at, above)
    moved, kept = np.where(imposed, multipliers, 0), np.where(imposed, 0, multipliers)
    f = np.where(is_noise | imposed[:n], 0, point.gradient) - kept[n:] @ p.A
    problem = Problem(p.H, f, p.A_view, low[n:], high[n:], low[:n], high[:n], p.hess_approx)

    at = errors.argmax()
    data_noise = max(noise[at] * scale[at], point.accuracy.noise[at] / scale[at] if at < n else 0)
    tol = np.clip(par.NOISE_MARGIN * data_noise / errors[at], DEFAULT_TOL, par.MAX_TOL)
    z = np.where((slack[:n] == 0) & ~is_noise, kept[:n], 0)
    start = Start(np.clip(0, low[:n], high[:n]), kept[n:], z)
    return Shifted(problem, Start(point.x, moved[n:], moved[:n]), start, tol if errors[at] else DEFAULT_TOL)
