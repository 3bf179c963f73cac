"""Cheap steps that move many variables onto and off their bounds.

Projected relaxation minimizes along each coordinate in turn; an operator takes a step of gradient
projection instead. Either moves the edge of the contact set by one neighbour at a time. Relaxing
on the coarse levels of a multigrid hierarchy too (Mandel, 1984) moves it by any distance.
"""

from collections.abc import Iterator
from math import inf, log, sqrt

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
        self._problem, self._monitor = problem, monitor
        matrix = problem.H.matrix
        self._matrix = None if matrix is None else Matrix(matrix)
        if matrix is not None:
            self._diagonal = np.ascontiguousarray(matrix.diagonal())

    def sweep(self, point: Iterate, sweeps: int, omega: float = 1.0) -> Array:
        """Move the point, and return the squared length of each sweep."""
        if self._matrix is None:
            point.advance(search(point, -point.g / point.magnitudes))
            return np.zeros(sweeps)
        x, g, ceiling = point.x, point.g, (RUNAWAY * point.size) ** 2
        squares, runaway = kernels.relax(
            self._matrix, self._diagonal, x, g, point.lb, point.ub, sweeps, omega, ceiling
        )
        point.H.products += sweeps
        if runaway >= 0:
            axis = np.zeros(x.size)
            axis[runaway] = -g[runaway] or (1.0 if point.ub[runaway] == inf else -1.0)
            check_ray(self._problem, point, axis, self._monitor)
        return squares

    def converge(self, point: Iterate, target: float, budget: int, overrelax: bool) -> Iterator[None]:
        """Sweep in batches for as long as the target error seems within a budget of sweeps.

        The factor omega follows the observed rate, by Young's theory (Hageman and Young, 1981).
        """
        omega, batch = 1.0, 8
        for _ in range(0, 2 * budget, batch):
            squares = self.sweep(point, batch, omega)
            yield
            if not 0 < squares[-1] < inf or not squares[-4] > 0:
                return
            rate = (squares[-1] / squares[-4]) ** (1 / 6)
            if overrelax and (omega - 1) ** 0.75 < rate < 1:
                jacobi = (rate + omega - 1) ** 2 / (rate * omega**2)
                omega = 2 / (1 + sqrt(max(1 - jacobi, 0)))
            rate = omega - 1 if omega > 1 else rate
            if not point.error * min(rate, 1) ** budget <= target:
                return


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
    matrix, x, g = Matrix(coarse.matrix), np.zeros(size), level.prolongator.T @ g
    kernels.relax(matrix, coarse.magnitudes, x, g, lb, ub, COARSE_SWEEPS)
    step = np.clip(x + coarse_correction(multigrid, x, g, lb, ub, depth + 1), lb, ub) - x
    x, g = np.clip(x + step, lb, ub), g + coarse.matrix @ step
    kernels.relax(matrix, coarse.magnitudes, x, g, lb, ub, COARSE_SWEEPS)
    return level.prolongator @ x
