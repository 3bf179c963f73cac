"""Cheap steps that move many variables onto and off their bounds.

Projected relaxation minimizes along each coordinate in turn; an operator takes a step of gradient
projection instead. Either moves the edge of the contact set by one neighbour at a time. Relaxing
on the coarse levels of a multigrid hierarchy too (Mandel, 1984) moves it by any distance.
"""

from math import inf, sqrt

import numpy as np

from spqp._linalg.matrix import Matrix
from spqp._linalg.preconditioners import Multigrid
from spqp._linalg.types import Array
from spqp._methods.trust_reflective import kernels
from spqp._methods.trust_reflective.iterate import Iterate
from spqp._methods.trust_reflective.paths import search
from spqp._methods.trust_reflective.rays import check_ray
from spqp._problem.monitor import Monitor
from spqp._problem.problem import Problem

RUNAWAY = 1e4  # times the size of x: a coordinate step that suggests an indefinite H
COARSE_SWEEPS = 3


class Relaxation:
    """Coordinate steps on H itself."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self._problem, self._monitor, self._view = problem, monitor, problem.H.view
        if self._view is not None:
            self._diagonal = kernels.diagonal_of(self._view)

    def sweep(self, point: Iterate, sweeps: int = 2) -> float:
        """Move the point, and return the length of the last sweep over that of the one before."""
        if self._view is None:
            point.advance(search(point, -point.g / point.magnitudes))
            return 1.0
        x, g, ceiling = point.x, point.g, (RUNAWAY * point.size) ** 2
        squares, runaway = kernels.relax(
            self._view, self._diagonal, x, g, point.lb, point.ub, sweeps, ceiling
        )
        point.H.products += sweeps
        if runaway >= 0:
            axis = np.zeros(x.size)
            axis[runaway] = -g[runaway] or (1.0 if point.ub[runaway] == inf else -1.0)
            check_ray(self._problem, point, axis, self._monitor)
        return sqrt(squares[-1] / squares[-2]) if 0 < squares[-1] < squares[-2] else 1.0


def coarse_correction(
    multigrid: Multigrid, x: Array, g: Array, lb: Array, ub: Array, depth: int = 0
) -> Array:
    """Return a step from x made by relaxation on the levels below `depth`, within coarse bounds."""
    level = multigrid.levels[depth]
    size = level.prolongator.shape[1]
    if not size:
        return np.zeros(x.size)
    lb, ub = kernels.coarse_bounds(x, lb, ub, level.aggregate, level.smooth, size)
    coarse = multigrid.levels[depth + 1]
    matrix, x, g = Matrix(coarse.matrix), np.zeros(size), level.restriction @ g
    kernels.relax(matrix, coarse.magnitudes, x, g, lb, ub, COARSE_SWEEPS)
    step = np.clip(x + coarse_correction(multigrid, x, g, lb, ub, depth + 1), lb, ub) - x
    x, g = np.clip(x + step, lb, ub), g + coarse.matrix @ step
    kernels.relax(matrix, coarse.magnitudes, x, g, lb, ub, COARSE_SWEEPS)
    return level.prolongator @ x
