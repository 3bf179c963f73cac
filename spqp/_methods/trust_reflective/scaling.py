"""The affine scaling v of (1), and the diagonal d of (2).

Each bound has a multiplier estimate z >= 0, and d is the sum of z / distance over a variable's two
bounds. Coleman and Li's choice is z = max(g, 0) at a lower bound, and z = max(-g, 0) at an upper
one. Here z is also at least the multiplier that the last Newton step predicted, and at least a
fixed fraction of its last value. At a nondegenerate solution, all three tend to their choice.
"""

from math import sqrt

import numpy as np

from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array
from spqp._linalg.vectors import dot
from spqp._methods.box.point import FeasiblePoint
from spqp._methods.trust_reflective import parameters as par


class AffineScaling:
    """It follows a point, and keeps rounding errors from putting it on a bound.

    `distances` and z have one row for the lower bounds and one for the upper. `residual` is the
    1-norm of (1). `axes` is sqrt(v), in the units of x. A variable that can get no nearer to the
    bound that -g points at is held: its v is zero and its d is infinite, unlike its `finite_d`.
    """

    def __init__(self, point: FeasiblePoint) -> None:
        self._point, bounds = point, np.array([point.lb, point.ub])
        self.first_typical = point.typical.copy()  # since the point's own grows with x
        margin = EPS * np.abs(bounds) + par.MIN_DISTANCE * point.typical
        margin[np.isinf(bounds)] = 0.0
        self._inner = np.array([point.lb + margin[0], point.ub - margin[1]])
        self._fixed = np.flatnonzero(self._inner[0] >= self._inner[1])
        self._inner[:, self._fixed] = bounds[:, self._fixed]
        self._measure()
        centred = np.maximum(self.distances, np.minimum((point.ub - point.lb) / 2, point.typical))
        self._set_multipliers(par.FIRST_MULTIPLIER * self.residual / point.x.size / centred)

    def update(self, newton: Array) -> None:
        """Follow the point, which has moved since (2) gave the step `newton`."""
        predicted_growth = np.array([-newton, newton]) / self.distances
        self._measure()
        self._set_multipliers(self._z * np.maximum(predicted_growth, par.MULTIPLIER_DECAY))

    def scaled(self, step: Array) -> Array:
        """Return the step in the variables in which the trust region is a ball."""
        return np.divide(step, self.axes, np.zeros(step.size), where=self.axes > 0)

    def norm(self, step: Array) -> float:
        scaled = self.scaled(step)
        return sqrt(dot(scaled, scaled))

    def on_predicted_bounds(self) -> Array:
        """Return x moved onto each bound whose multiplier exceeds its distance, when scaled."""
        point = self._point
        at_lower, at_upper = self._z > point.magnitudes * self.distances
        return np.where(at_lower, point.lb, np.where(at_upper, point.ub, point.x))

    def _measure(self) -> None:
        """A typical length stands in for the distance to a bound that is missing or far away."""
        point = self._point
        np.clip(point.x, *self._inner, out=point.x)
        point.update_norms()
        self.distances = np.array([point.x - point.lb, point.ub - point.x])
        self.distances[:, self._fixed] = np.inf
        typical = np.maximum(point.typical, np.abs(point.x))
        self.v = np.minimum(np.where(point.g > 0, *self.distances), typical)
        self._held = point.x == np.where(point.g > 0, *self._inner)
        self._held[self._fixed] = True
        self.v[self._held] = 0.0
        self.axes, self.residual = np.sqrt(self.v * point.scale), dot(self.v, np.abs(point.g))

    def _set_multipliers(self, least: Array) -> None:
        self._z = np.maximum([self._point.g, -self._point.g], least)
        self.finite_d = (self._z / self.distances).sum(axis=0)
        self.d = self.finite_d.copy()
        self.d[self._held] = np.inf
