"""Steps along which H has no curvature that float64 can tell from zero."""

from functools import cached_property

import numpy as np

from spqp._driver.refinement import parameters as par
from spqp._driver.refinement.point import Point
from spqp._kkt.direct import is_definite_with_penalty
from spqp._linalg.matrix import zero_matrix
from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array
from spqp._model.problem import Problem


def is_indefinite(p: Problem) -> bool:
    """Whether a factorization finds more negative curvature than rounding explains."""
    if p.H.view is None:
        return False
    margin = par.FLAT_ROUNDINGS * EPS * p.scaling.column_scale**-2
    margin = np.maximum(margin, par.FLAT_ROUNDINGS * EPS * p.H.magnitudes())
    return is_definite_with_penalty(p.H, zero_matrix(0, p.n), margin, par.MAX_FLOPS) is False


class Step:
    """A step `d` of x from a point."""

    def __init__(self, point: Point, d: Array) -> None:
        self._point, self._problem, self._d = point, point.problem, d

    @cached_property
    def _curvature(self) -> float:
        return float(self._d @ (self._problem.H @ self._d))

    @cached_property
    def is_flat(self) -> bool:
        """Slight negative curvature counts too. It shows that H is no more precise than that."""
        H, d = self._problem.H, self._d
        noise = par.FLAT_ROUNDINGS * H.precision * (H.magnitudes() @ d**2)
        return bool(d.any() and self._curvature <= noise)

    @property
    def is_long(self) -> bool:
        return bool((abs(self._d) > par.LONG_STEP * self._point.sizes).any())

    @property
    def ends_by_curvature(self) -> bool:
        """Whether it is the curvature, rather than a constraint, that gave the step its length."""
        slope = (self._point.Hx + self._problem.f) @ self._d
        return bool(abs(self._curvature) > par.CURVATURE_SHARE * abs(slope))

    @property
    def is_blocked(self) -> bool:
        """Whether the direction would meet a constraint, however far away."""
        point = self._point
        rates = np.append(self._d, self._problem.A @ self._d) * point.scale
        bounded = np.isfinite(np.where(rates > 0, point.above, point.below))
        return bool((abs(rates[bounded]) > par.MIN_BLOCKING_RATE * abs(rates).max()).any())
