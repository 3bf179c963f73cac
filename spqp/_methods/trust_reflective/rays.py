"""Telling whether a direction shows the problem to be unbounded."""

import numpy as np

from spqp._linalg.pcg import pcg
from spqp._linalg.types import Array, Mask
from spqp._linalg.vectors import dot, weighted_square
from spqp._methods.trust_reflective.iterate import Iterate
from spqp._problem.certificates import proves_unbounded
from spqp._problem.curvature import is_convex
from spqp._problem.monitor import Monitor
from spqp._problem.options import Options
from spqp._problem.problem import Problem

NEARLY_FLAT = 1e-11  # a Rayleigh quotient, in equilibrated units
NEGLIGIBLE = 1e-9  # of a ray's largest entry
POLISHES, POLISH_ITERATIONS = 2, 200


class Unbounded(Exception):
    """The objective falls without end from x along the ray."""

    def __init__(self, x: Array, ray: Array) -> None:
        self.x, self.ray = x, ray


class Rays:
    """Tries directions, and raises Unbounded for one that the problem's own data confirms."""

    def __init__(self, problem: Problem, options: Options, monitor: Monitor) -> None:
        self._problem, self._options, self._monitor = problem, options, monitor

    def check(self, point: Iterate, direction: Array) -> None:
        """Try the part of the direction that no bound stops, and polish it if it nearly passes."""
        ray = direction
        for polishes in range(POLISHES + 1):
            ray = np.where(np.isinf(np.where(ray > 0, point.ub, point.lb)), ray, 0.0)
            entries = np.abs(ray) / point.unit
            if not 0 < entries.max() < np.inf:
                return
            ray = np.where(entries > NEGLIGIBLE * entries.max(), ray / entries.max(), 0.0)
            image = point.H @ ray
            if dot(ray, image) > NEARLY_FLAT * weighted_square(ray, point.magnitudes):
                return
            # Far out along a ray the gradient is mostly rounding, so a point near zero proves more.
            for x in (np.clip(0.0, point.lb, point.ub), point.x):
                if proves_unbounded(self._problem, x, ray):
                    raise Unbounded(x, ray)
            if polishes < POLISHES:
                is_convex(self._problem, self._options)  # the proof is sharper once this is known
                ray = ray - self._curved_part(point, ray != 0, image)

    def _curved_part(self, point: Iterate, support: Mask, image: Array) -> Array:
        """Return the least vector on the support that has the same image there as the ray."""
        inverse = support / point.magnitudes
        return pcg(
            lambda v: point.H @ v,
            image,
            lambda r: inverse * r,
            rtol=1e-6,
            maxiter=min(POLISH_ITERATIONS, 2 * int(support.sum())),
            magnitudes=1e5 * point.magnitudes,  # to stop short of the ray's own null space
            check=self._monitor.check_time,
        ).x
