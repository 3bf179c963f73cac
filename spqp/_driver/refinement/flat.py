"""Directions along which H has no curvature that float64 can tell from zero."""

from functools import cached_property

import numpy as np

from spqp._driver.refinement import parameters as par
from spqp._driver.refinement.point import Point
from spqp._kkt.direct import is_definite_with_penalty
from spqp._linalg.types import Array, Mask
from spqp._model.hessian import Hessian


def is_singular_on_active_set(point: Point) -> bool | None:
    """Whether some direction that keeps the active constraints has no positive curvature.

    None means that a factorization would cost too much, or that an operator is too large to form.
    """
    return _is_singular(point, _active(point))


def is_singular_off_a_weak_bound(point: Point) -> bool:
    """The same for a direction that leaves one bound, whose multiplier is noise in the data."""
    p, n, is_active = point.problem, point.x.size, _active(point)
    is_noise = abs(point.gradient) <= par.DATA_ROUNDINGS * point.accuracy.noise[:n]
    weak = np.flatnonzero(is_active[:n] & is_noise & (p.lb < p.ub))[: par.MAX_RELEASES]
    return any(_is_singular(point, is_active & (np.arange(n + p.m) != j)) for j in weak)


def _active(point: Point) -> Mask:
    return np.minimum(point.below, point.above) <= point.slight_slack


def _is_singular(point: Point, is_active: Mask) -> bool | None:
    p, n = point.problem.scaled, point.x.size
    free, rows = ~is_active[:n], is_active[n:]
    if not free.any():
        return False
    if p.H.view is not None:
        H = Hessian(p.H.view.select(free, free))
    elif n <= par.MAX_FORMED:
        block = (p.H @ np.eye(n)[:, free])[free]
        H = Hessian((block + block.T) / 2)
    else:
        return None
    margin = par.FLAT_ROUNDINGS * p.H.precision * np.where(H.magnitudes() > 0, H.magnitudes(), 1)
    diagonal = -np.append(margin, np.ones(np.count_nonzero(rows)))
    definite = is_definite_with_penalty(H, p.A_view.select(rows, free), diagonal, par.MAX_FLOPS)
    return None if definite is None else not definite


class Step:
    """A step `d` of x from a point."""

    def __init__(self, point: Point, d: Array) -> None:
        self._point, self._problem, self.d = point, point.problem, d

    @cached_property
    def _curvature(self) -> float:
        return float(self.d @ (self._problem.H @ self.d))

    def is_flatter_than(self, share: float) -> bool:
        """Whether its curvature is at most that share of the diagonal of H."""
        limit = share * (self._problem.H.magnitudes() @ self.d**2)
        return bool(self.d.any() and self._curvature <= limit)

    @property
    def is_flat(self) -> bool:
        """Negative curvature counts too, since no correction has a natural length along it."""
        return self.is_flatter_than(par.FLAT_ROUNDINGS * self._problem.H.precision)

    @property
    def is_long(self) -> bool:
        return bool((abs(self.d) > par.LONG_STEP * self._point.sizes).any())

    @property
    def ends_by_curvature(self) -> bool:
        """Whether it is the curvature, rather than a constraint, that gave the step its length."""
        return bool(abs(self._curvature) > par.CURVATURE_SHARE * abs(self._point.jac @ self.d))

    @property
    def is_blocked(self) -> bool:
        """Whether the direction would meet a constraint, however far away."""
        point = self._point
        rates = np.append(self.d, self._problem.A @ self.d) * point.scale
        bounded = np.isfinite(np.where(rates > 0, point.above, point.below))
        return bool((abs(rates[bounded]) > par.MIN_BLOCKING_RATE * abs(rates).max()).any())
