"""Iterative refinement of a whole quadratic program, for an answer that fails the accuracy check.

The residuals are computed in twice the working precision (`point.py`), and a correction is solved
for in the working precision ([Hig02], chapter 12). If the active set is right or nearly so, a few
Newton steps on it are enough (`newton.py`). Otherwise the method runs again, on the problem whose
origin is the present point (`shift.py`). The two alternate until the check holds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spqp._driver.refinement import parameters as par
from spqp._driver.refinement.newton import new_solver, newton_steps
from spqp._driver.refinement.point import Point
from spqp._driver.refinement.shift import Shifted, shift
from spqp._linalg.log import logger
from spqp._methods.protocol import Outcome
from spqp._model.monitor import Monitor
from spqp._verify.residuals import Residuals
from spqp._verify.verifier import Verifier


class Refined(NamedTuple):
    """The best point, and whether it passes the first-order test and the accuracy check."""

    point: Residuals
    is_solution: bool


@np.errstate(all="ignore")
def refine(
    verifier: Verifier,
    r: Residuals,
    solve: Callable[[Shifted], Outcome],
    monitor: Monitor,
    may_factor: bool,
) -> Refined:
    """`solve` runs the method. Without `may_factor` there are no Newton steps."""
    point, failures = Point.at(verifier, r), 0
    solver = new_solver(verifier) if may_factor else None
    for _ in range(par.MAX_SHIFTED_SOLVES):
        if solver is not None:
            logger.debug("refinement: Newton steps, at backward error %.1e", _error(point))
            for iterate in newton_steps(point, solver):
                if (solution := iterate.solution()) is not None:
                    return Refined(solution, True)
                point = iterate if _improves(iterate, point) else point
                monitor.check_time()
        if not verifier.checks_accuracy or failures == par.MAX_FAILED_SOLVES:
            break
        logger.debug("refinement: the shifted problem, at backward error %.1e", _error(point))
        shifted = shift(point, impose=not failures)
        outcome = solve(shifted)
        y = shifted.origin.y + (shifted.start.y if outcome.y is None else outcome.y)
        if not np.isfinite(np.append(outcome.x, y)).all():
            break
        iterate = point.moved(np.clip(outcome.x, shifted.problem.lb, shifted.problem.ub), y)
        if (solution := iterate.solution()) is not None:
            return Refined(solution, True)
        if outcome.claim == "optimal" or _improves(iterate, point):
            point, failures = iterate, 0
        else:
            failures += 1
    return Refined(verifier.residuals(point.x, point.y), False)


def _error(point: Point) -> float:
    return point.accuracy.backward_error


def _improves(new: Point, old: Point) -> bool:
    return _error(new) < _error(old) / 2 and new.residuals.ratio <= max(1, old.residuals.ratio)
