"""The diagonal d that the affine scaling adds to H, inside the box and on one of its faces.

Newton's method on v * g = 0, where v is the distance to the bound that -g points at, gives

    (H + diag(d)) s = -g,    d = |g| / v.
"""

from math import sqrt

import numpy as np

from spqp._linalg.types import Array
from spqp._linalg.vectors import dot
from spqp._methods.trust_reflective.iterate import Iterate, Move
from spqp._methods.trust_reflective.kernels import face_diagonal
from spqp._methods.trust_reflective.paths import Model

REACH = 0.9  # of the way to a bound, in one step
CENTRING, LEAST_CENTRING = 0.1, 0.01  # of the mean of v * z, which a full step aims at
LEASH = 0.01  # as if each variable had a bound at ten typical lengths
INSET = 0.5  # of a typical length, by which a start is moved inside
LOOSEST = 0.5  # the relative residual of a Newton step on a face that is changing fast


class Interior:
    """The scaling at a point strictly inside the box, with two safeguards against degeneracy.

    Near a degenerate bound the sign of g says little, and d = |g| / v lets the variable run into
    that bound and block every step. So each side keeps an estimate z > 0 in place of |g|, which a
    step changes as the linear model changes |g|, and d = z / v summed over both sides. And a step
    aims v * z at a small share of its mean rather than at zero, so no variable arrives early.

    Where H is factored, one more solve predicts the step, and `correct` improves the aim.

    The aim pushes x away along an unbounded set of solutions, unless it is `leashed`.
    """

    rtol = 0.06

    def __init__(self, outside: Iterate, leashed: bool) -> None:
        lb, ub = outside.lb, outside.ub
        inset = np.minimum(INSET * outside.typical, (ub - lb) / 2)
        self.point = point = outside.moved_to(np.clip(outside.x, lb + inset, ub - inset))
        self._dropped = np.where(lb == ub, np.inf, 0.0)
        self._leash = leashed * LEASH / outside.typical**2
        self._sides = np.isfinite([lb, ub]) & (lb < ub)
        self._measure_distances()
        pushes = np.maximum([point.g, -point.g], 0) * (lb < ub)
        margin = (pushes * point.unit).sum(axis=0).mean() / point.unit
        # A bound so far away as to be idle must not set the mean.
        self._z = (pushes + margin) * np.minimum(1, point.typical / self._v) * self._sides
        self._scale(CENTRING)

    def follow(self, newton: Array, move: Move) -> None:
        """Take the move, which came from the given Newton step."""
        z, share = self._z, min(move.t * move.length, 1)
        predicted = self._aim + z * np.array([-newton, newton]) / self._v
        self._z = np.maximum(z + share * (predicted - z), (1 - REACH) * z)
        self.point.advance(move)
        self._measure_distances()
        self._scale(max(CENTRING, (1 - share) ** 2))

    def correct(self, affine: Array) -> None:
        """Aim by Mehrotra's rule (1992), given the Newton step that aims v * z at zero."""
        z, v, sides = self._z, self._v, self._sides
        dv = np.array([affine, -affine])
        dz = -z - z * dv / v
        primal, dual = (np.max(fall, where=sides, initial=1) for fall in (-dv / v, -dz / z))
        mean = self._mean(z * v)
        reached = self._mean((z + dz / dual) * (v + dv / primal))
        if mean > 0 and np.isfinite(reached):
            self._aim_at(np.clip((reached / mean) ** 3, LEAST_CENTRING, 1) * mean - dv * dz)

    def error(self) -> float:
        """Return the longest projected coordinate step, in equilibrated units."""
        point = self.point
        x = np.clip(point.x - point.g / point.magnitudes, point.lb, point.ub)
        return np.abs((x - point.x) / point.unit).max()

    def nearest_face(self) -> Array:
        """Return x with each variable on the bound that one coordinate step would take it to."""
        point = self.point
        at_lower, at_upper = self._z > point.magnitudes * self._v
        return np.where(at_lower, point.lb, np.where(at_upper, point.ub, point.x))

    def _measure_distances(self) -> None:
        point = self.point
        floor = 1e-16 * np.abs(point.x) + 1e-150
        self._v = np.maximum([point.x - point.lb, point.ub - point.x], floor)

    def _scale(self, centring: float) -> None:
        mean = self._mean(self._z * self._v)
        self._finite_d = (self._z / self._v).sum(axis=0) + mean * self._leash
        self.d = self._finite_d + self._dropped
        self._aim_at(centring * mean)

    def _aim_at(self, products: Array | float) -> None:
        self._aim = aim = products / self._v * self._sides
        self.model = Model(self.point.g - aim[0] + aim[1], self._finite_d, REACH)

    def _mean(self, products: Array) -> float:
        return np.sum(products, where=self._sides) / (np.count_nonzero(self._sides) or 1)


class Face:
    """The limit of the scaling: infinite where a bound holds x, and zero elsewhere."""

    def __init__(self, point: Iterate) -> None:
        self.point, self.d, self.rtol = point, np.zeros(point.x.size), LOOSEST
        self._unhindered = self.blocked = False

    @property
    def model(self) -> Model:
        return Model(self.point.g)

    def identify(self) -> None:
        """Find the bounds that hold now, and how closely it is worth solving on them.

        That is the more closely the fewer have changed, or if they cost the last step nothing.
        """
        point = self.point
        changes = face_diagonal(point.x, point.g, point.lb, point.ub, self.d)
        loosest = self.rtol / 4 if self._unhindered else LOOSEST
        self.rtol = min(loosest, 3 * sqrt(changes / self.d.size)) or self.rtol**2

    def hold_every_bound(self) -> None:
        """Hold each bound that x is on, whichever way the gradient points."""
        point = self.point
        self.d[(point.x == point.lb) | (point.x == point.ub)], self.rtol = np.inf, 1e-4

    def follow(self, newton: Array, move: Move | None) -> None:
        """Take the move, which came from the given Newton step."""
        promised = 0.5 * dot(self.point.g, newton)
        self._unhindered = move is not None and move.change < 0.95 * promised
        self.blocked = move is not None and move.t * move.length < 0.5
        self.point.advance(move)
