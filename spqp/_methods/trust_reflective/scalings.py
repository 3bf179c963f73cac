"""The diagonal d that the affine scaling adds to H, inside the box and on one of its faces.

Newton's method on v * g = 0, where v is the distance to the bound that -g points at, gives

    (H + diag(d)) s = -g,    d = |g| / v.
"""

from math import sqrt

import numpy as np

from spqp._linalg.types import Array
from spqp._methods.trust_reflective.iterate import Iterate, Move
from spqp._methods.trust_reflective.kernels import face_diagonal

REACH = 0.8  # of the way to a bound, in one step
LOOSEST = 0.5  # the relative residual of a Newton step on a face that is changing fast
INSET = 0.5  # of a typical length, by which a start is moved inside


class Interior:
    """The scaling at a point strictly inside the box.

    Near a degenerate bound the sign of g says little, and d = |g| / v lets the variable run into
    that bound and block every step. So each side keeps an estimate z > 0 of its multiplier, and
    d = z / v summed over both. A step changes z as the linear model changes |g|, but never to zero.
    """

    reach, rtol = REACH, 0.03

    def __init__(self, outside: Iterate) -> None:
        lb, ub = outside.lb, outside.ub
        inset = np.minimum(INSET * outside.typical, (ub - lb) / 2)
        self.point = point = outside.moved_to(np.clip(outside.x, lb + inset, ub - inset))
        self._fixed = np.where(lb == ub, np.inf, 0.0)
        self._measure_distances()
        pushes = np.maximum([point.g, -point.g], 0) * (lb < ub)
        margin = (pushes * point.unit).sum(axis=0).mean() / point.unit
        nearness = np.minimum(1, point.typical / self._distances)
        self._multipliers = np.where(nearness > 0, pushes + margin * nearness, 0)
        self._scale()

    def follow(self, newton: Array, move: Move) -> None:
        """Take the move, which came from the given Newton step."""
        approach = np.array([-newton, newton]) / self._distances
        self._multipliers *= np.maximum(1 + min(move.t, 1) * (approach - 1), 1 - REACH)
        self.point.advance(move)
        self._measure_distances()
        self._scale()

    def error(self) -> float:
        """Return the longest projected coordinate step, in equilibrated units."""
        point = self.point
        x = np.clip(point.x - point.g / point.magnitudes, point.lb, point.ub)
        return np.abs((x - point.x) / point.unit).max()

    def nearest_face(self) -> Array:
        """Return x with each variable on the bound that one coordinate step would take it to."""
        point = self.point
        at_lower, at_upper = self._multipliers > point.magnitudes * self._distances
        return np.where(at_lower, point.lb, np.where(at_upper, point.ub, point.x))

    def _measure_distances(self) -> None:
        point = self.point
        floor = 1e-16 * np.abs(point.x) + 1e-150
        self._distances = np.maximum([point.x - point.lb, point.ub - point.x], floor)

    def _scale(self) -> None:
        lower, upper = self._multipliers / self._distances
        self.d = lower + upper + self._fixed


class Face:
    """The limit of the scaling: infinite where a bound holds x, and zero elsewhere."""

    reach = 1.0

    def __init__(self, point: Iterate) -> None:
        self.point, self.d = point, np.zeros(point.x.size)
        self.rtol = LOOSEST

    def identify(self) -> None:
        """Find the bounds that hold now. The fewer have changed, the more a solve is worth."""
        point = self.point
        changes = face_diagonal(point.x, point.g, point.lb, point.ub, self.d)
        self.rtol = min(LOOSEST, 3 * sqrt(changes / self.d.size)) or self.rtol**2
