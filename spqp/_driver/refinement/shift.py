"""The problem for the correction of a point (Weber, Sager and Gleixner [WSG19]).

With the origin moved to x, the step d solves

    minimize  1/2 d'Hd + (H x + f + A'y0)'d    subject to  cl - A x <= A d <= cu - A x,
                                                           lb - x <= d <= ub - x.

The large terms have cancelled in its data, so a tolerance relative to that data is a strict one.
Large multipliers would still hide a small error. So the constraints that have them are imposed as
equalities, and those multipliers y0 move into the objective too.

Unconnected parts can be on any scales. Only those with about the largest error are corrected, and
the others are left out until their turn.
"""

from typing import NamedTuple

import numpy as np

from spqp._driver.refinement import parameters as par
from spqp._driver.refinement.point import Point
from spqp._linalg.types import Array, Mask
from spqp._methods.protocol import Start
from spqp._model.options import DEFAULT_TOL
from spqp._model.parts import connected_to
from spqp._model.problem import Problem


class Shifted(NamedTuple):
    """`origin` is what to add to a point of `problem`, and `tol` is what its data can support."""

    problem: Problem
    origin: tuple[Array, Array, Array]
    start: Start
    tol: float


def translated(point: Point) -> Problem:
    """The whole problem with its origin at the point, and nothing else changed."""
    p, n, low, high = point.problem, point.x.size, -point.below, point.above
    return Problem(p.H, point.jac, p.A_view, low[n:], high[n:], low[:n], high[:n], p.hess_approx)


def shift(point: Point, trusting: bool) -> Shifted:
    """Unless it is `trusting`, the point's multipliers are not used, and nothing is imposed."""
    p, n, error = point.problem, point.x.size, point.error
    multipliers, noise = point.multipliers, point.slack_noise
    included = _parts_with(point, point.errors >= par.PART_ERROR_SHARE * error)
    low, high, equal = -point.below, point.above, np.append(p.lb == p.ub, p.cl == p.cu)
    imposed = np.zeros(n + p.m, bool)
    if trusting:
        imposed = equal | (abs(multipliers) / point.scale > par.DECISIVE_MULTIPLIER * error)
        imposed &= np.isfinite(np.where(multipliers > 0, high, low))
        imposed[:n] &= abs(point.gradient) > point.accuracy.noise[:n]
        active_at = np.where(multipliers > 0, high, low)
        low, high = np.where(imposed, active_at, low), np.where(imposed, active_at, high)
    else:  # rounding errors in the data can make dependent rows conflict
        low, high = (np.where(abs(bound) > noise, bound, 0) for bound in (low, high))
    kept = np.where(included & ~imposed, multipliers, 0)
    gradient = -kept[:n]
    if (abs(gradient) > point.accuracy.noise[:n]).any():
        gradient *= abs(gradient) > point.accuracy.noise[:n]
    f = np.where(imposed[:n], 0, gradient - kept[n:] @ p.A)

    # Nothing pulls a part that is left out away from d = 0, so it needs no constraints.
    low, high = np.where(included, low, -np.inf), np.where(included, high, np.inf)
    if p.has_bounds():
        low[:n][~included[:n]] = high[:n][~included[:n]] = 0
    problem = Problem(p.H, f, p.A_view, low[n:], high[n:], low[:n], high[:n], p.hess_approx)

    at = point.errors.argmax()
    data_noise = noise[at] * point.scale[at]
    tol = np.clip(par.NOISE_MARGIN * data_noise / (error or np.inf), DEFAULT_TOL, par.MAX_TOL)
    d, moved = np.clip(0, low[:n], high[:n]), multipliers - kept
    z = np.where(d == np.where(kept[:n] > 0, high[:n], low[:n]), kept[:n], 0)
    start = Start(d, kept[n:], z) if trusting else Start(d)
    return Shifted(problem, (point.x, moved[n:], moved[:n]), start, float(tol))


def _parts_with(point: Point, chosen: Mask) -> Mask:
    """The variables and rows that are connected to the chosen ones."""
    p, n, pattern = point.problem, point.x.size, abs(point.problem.A)
    variables = chosen[:n] | (chosen[n:] @ pattern > 0)
    if p.H.view is None:
        variables = connected_to(p, variables)
    else:
        variables = np.isin(point.accuracy.parts, point.accuracy.parts[variables])
    return np.append(variables, pattern @ variables > 0)
