"""One step of Coleman and Li's method, at a given scaling."""

from math import sqrt

import numpy as np
import scipy.sparse as sp

from spqp._linalg.pcg import Krylov, pcg
from spqp._linalg.preconditioners import Preconditioner
from spqp._linalg.types import Array
from spqp._linalg.vectors import dot, weighted_square
from spqp._methods.trust_reflective import kernels
from spqp._methods.trust_reflective.iterate import Iterate, Move
from spqp._methods.trust_reflective.paths import lower, search
from spqp._methods.trust_reflective.rays import NEARLY_FLAT, check_ray
from spqp._methods.trust_reflective.scalings import Face, Interior
from spqp._methods.trust_reflective.subspace import subspace_step
from spqp._problem.monitor import Monitor
from spqp._problem.options import Options
from spqp._problem.problem import Problem

EXACT = 1e-12  # a relative residual
LEAP = 1e3  # times the size of x: a step that may be a ray
CUT_SHORT = 0.2  # of the Newton step: the search found the trust region too large


class Newton:
    """Computes steps: conjugate gradients, the trust region in a plane, and the bent search."""

    def __init__(
        self, problem: Problem, options: Options, preconditioner: Preconditioner, monitor: Monitor
    ) -> None:
        self._problem, self._options, self._monitor = problem, options, monitor
        self._preconditioner, self._sparse = preconditioner, sp.issparse(problem.H.matrix)

    def step(self, scaling: Interior | Face, enough: float = 0.0) -> tuple[Array, Move | None]:
        """Return the Newton step and the best move, if any lowers the objective.

        `enough` is a relative residual that would end the whole solve.
        The trust region starts out as large as the Newton step, which then solves its problem.
        """
        point, d, reach = scaling.point, scaling.d, scaling.reach
        krylov = self._solve(point, d, max(scaling.rtol, min(enough, 0.5), EXACT))
        newton, flat = krylov.x, self._significant(point, d, krylov.flat)
        if flat is not None:
            check_ray(self._problem, point, flat, self._monitor)
        square = weighted_square(newton, point.magnitudes)
        if square > (LEAP * point.size) ** 2 and -dot(point.g, newton) < NEARLY_FLAT * square:
            check_ray(self._problem, point, newton, self._monitor)

        move = search(point, newton, reach) if newton.any() else None
        if flat is None and move is not None and move.t * move.length > CUT_SHORT:
            return newton, move
        scale, radius = _trust_region(point, d, move if flat is None else None)
        second = newton if flat is None else flat
        step = subspace_step(lambda v: self._product(d, v), point.g, second, scale, radius)
        move = lower(move, search(point, step, reach))
        return newton, move if flat is None else lower(move, search(point, flat, reach))

    def _solve(self, point: Iterate, d: Array, rtol: float) -> Krylov:
        options, preconditioner, monitor = self._options, self._preconditioner, self._monitor
        preconditioner.update(d)
        monitor.preconditioner = preconditioner.name
        if point.H.matrix is not None and preconditioner.semidefinite is point.H.matrix:
            point.H.convex = True
        krylov = pcg(
            lambda v: self._product(d, v),
            np.where(d < np.inf, -point.g, 0.0),
            preconditioner,
            rtol=options.pcg_tol or rtol,
            maxiter=options.pcg_maxiter or min(preconditioner.patience, 20 + 10 * d.size),
            magnitudes=point.magnitudes,
            check=monitor.check_time,
        )
        preconditioner.review(krylov)
        monitor.cg_niter += krylov.iterations
        monitor.cg_residual = krylov.residual
        return krylov

    def _product(self, d: Array, v: Array) -> Array:
        H = self._problem.H
        if self._sparse:
            H.products += 1
            return kernels.sparse_product(H.view, d, v)
        product = H @ v
        kernels.add_diagonal(product, d, v)
        return product

    def _significant(self, point: Iterate, d: Array, flat: Array | None) -> Array | None:
        """Scale a direction to x's size, or drop it if slope and curvature are both rounding."""
        if flat is None or not 0 < (largest := np.abs(flat / point.unit).max()) < np.inf:
            return None
        flat = flat * (point.size / largest)
        fall = -dot(point.g, flat) - min(dot(flat, self._product(d, flat)), 0)
        noise = 20 * point.H.precision * point.size * np.abs(flat / point.unit).sum()
        return flat if fall > noise else None


def _trust_region(point: Iterate, d: Array, taken: Move | None) -> tuple[Array, float]:
    """Return the scale sqrt(v), and a radius near the move taken, or else one that spans v."""
    distance = np.where(point.g > 0, point.x - point.lb, point.ub - point.x)
    v = np.where(d < np.inf, np.minimum(distance, point.typical), 0.0)
    scale = np.sqrt(v * point.unit)
    radius = sqrt(float((v / point.unit).sum()))
    if taken is not None:
        scaled = np.divide(taken.step, scale, np.zeros(v.size), where=scale > 0)
        radius = min(radius, 4 * taken.length * sqrt(dot(scaled, scaled)))
    return scale, radius
