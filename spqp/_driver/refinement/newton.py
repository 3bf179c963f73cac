"""Newton's method on the active constraints, with residuals in twice the working precision.

On an active set with the rows A_w and the bounds b_w, a step solves

    [H    A_w'] [dx]     [H x + f + A'y]
    [A_w   0  ] [dy] = - [A_w x - b_w  ]

for the free variables. Then violated constraints become active, and those whose multiplier has the
wrong sign are released, as in a primal-dual active-set method. Regularization makes this a proximal
step, so where x or y is not unique, it stays near the one that the method found.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from spqp._driver.refinement import parameters as par
from spqp._driver.refinement.point import Point
from spqp._kkt.direct import direct_system
from spqp._kkt.iterative.system import IterativeKKT
from spqp._kkt.solver import KKTSolver
from spqp._kkt.system import FIXING_ENTRY, KKTSystem
from spqp._linalg.memory import DoesNotFit, fits
from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array, Mask
from spqp._model.convexity import Convexity
from spqp._model.monitor import Monitor
from spqp._model.options import Options
from spqp._verify.verifier import Verifier


def new_solver(verifier: Verifier, options: Options, monitor: Monitor) -> KKTSolver:
    """The solver of the scaled KKT matrix. It factors that matrix if it can afford to."""
    p = verifier.problem
    system: KKTSystem | None = None
    if p.H.view is not None:
        with suppress(DoesNotFit):
            direct = direct_system(p.scaled.H, p.scaled.A_view, pivoting=True)
            system = direct if direct.flops <= par.MAX_FLOPS and fits(direct.nbytes) else None
    system = system or IterativeKKT(p, p.scaled, options, monitor, None)
    system.semidefinite = verifier.known_convexity is Convexity.PROVED
    return KKTSolver(system, system.semidefinite)


def newton_steps(point: Point, solver: KKTSolver) -> Iterator[tuple[Point, Point]]:
    """Yield the ends of each step, until they stop converging or the active set keeps changing."""
    p, n = point.problem, point.x.size
    is_bound, equal = np.arange(n + p.m) < n, np.append(p.lb == p.ub, p.cl == p.cu)
    to_scaled = np.append(p.scaling.column_scale, p.scaling.row_scale)
    side, units = _likely_sides(point, equal), _units(point)
    rtol = par.ITERATIVE_RTOL if isinstance(solver.system, IterativeKKT) else par.DIRECT_RTOL
    solver.set_units(units)
    solver.min_level, active_sets, previous, is_factored = par.FIRST_LEVEL, 1, np.inf, False
    for done in range(par.MAX_NEWTON_STEPS):
        distance = np.where(side > 0, point.above, np.where(side < 0, -point.below, 0))
        if (onto := np.append(distance[:n], np.where(side[n:] == 0, -point.y, 0))).any():
            point = point.moved(onto)
            distance = np.where(side > 0, point.above, -point.below)
        moves = (side == 0) == is_bound
        residual = np.where(moves, np.append(-point.gradient, distance[n:]), 0)
        residual = to_scaled * _significant(residual, point)
        error = float(np.linalg.norm(residual / np.sqrt(units)))
        if not error * par.MIN_CONTRACTION < previous:
            solver.min_level, is_factored = solver.min_level / par.LEVEL_REDUCTION, False
        if solver.min_level < par.MIN_LEVEL:
            return
        if not is_factored:
            solver.factor(np.where(moves, 0, np.where(is_bound, FIXING_ENTRY, -FIXING_ENTRY)))
        # The first step is damped, so that it is short even if H is slightly indefinite.
        solver.max_refinements = par.REFINEMENTS if done else 0
        step = moves * to_scaled * solver.solve(residual, rtol)
        if not np.isfinite(step).all():
            return
        after = point.moved(step)
        yield point, after
        point, previous, is_factored = after, error, True
        if ((new_side := _next_sides(point, side, equal)) != side).any():
            side = new_side
            active_sets, previous, is_factored = active_sets + 1, np.inf, False
            if active_sets > par.MAX_ACTIVE_SETS:
                return


def _likely_sides(point: Point, equal: Mask) -> Array:
    """-1 or 1 for a constraint whose scaled multiplier exceeds its slack on that side, else 0."""
    slack, nearer = (
        np.minimum(point.below, point.above),
        np.where(point.below <= point.above, -1, 1),
    )
    pushed = slack * point.scale < nearer * point.multipliers / point.scale
    return np.where(equal | pushed | (slack < -point.slack_noise), nearer, 0)


def _next_sides(point: Point, side: Array, equal: Mask) -> Array:
    n, noise = point.x.size, point.slack_noise
    wrong_sign = side * point.multipliers < -np.append(point.accuracy.noise[:n], 0 * point.y)
    violated = (point.above < -noise) * 1 - (point.below < -noise)
    return np.where(side == 0, violated, np.where(wrong_sign & ~equal, 0, side))


def _units(point: Point) -> Array:
    """In the scaled problem, the terms of each equation over the size of its unknown."""
    scaled, accuracy = point.problem.scaled, point.accuracy
    x_sizes = (accuracy.sizes + par.SHARE_OF_X * abs(point.x)) / scaled.column_scale
    y, A = abs(point.y) / scaled.row_scale, abs(scaled.A)
    y_sizes = np.maximum(y, A @ x_sizes)
    terms = accuracy.noise / EPS * np.append(scaled.column_scale, scaled.row_scale)
    terms[: scaled.n] = np.maximum(terms[: scaled.n], y @ A)
    units = terms / np.append(x_sizes, y_sizes)
    return np.where((units > 0) & (units < np.inf), units, 1)


def _significant(residual: Array, point: Point) -> Array:
    """Drop the residuals that are rounding errors, which may be far larger than the other ones."""
    significant = abs(residual) > point.accuracy.noise
    return residual * significant if significant.any() else residual
