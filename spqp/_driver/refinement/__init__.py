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
from spqp._model.options import Options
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
    options: Options,
    takes_newton_steps: bool,
) -> Refined:
    """`solve` runs the method."""
    point, failures, is_new = Point.at(verifier, r), 0, True
    solver = new_solver(verifier, options, monitor) if takes_newton_steps else None
    for _ in range(par.MAX_SHIFTED_SOLVES):
        if solver is not None and is_new:
            logger.debug("refinement: Newton steps, at an error of %.1e", point.errors.max())
            for iterate in newton_steps(point, solver):
                if (solution := iterate.solution()) is not None:
                    return Refined(solution, True)
                point = iterate if _improves(iterate, point) else point
                monitor.check_time()
        if not verifier.checks_accuracy or failures == par.MAX_FAILED_SOLVES:
            break
        logger.debug("refinement: the shifted problem, at an error of %.1e", point.errors.max())
        shifted = shift(point, trusting=failures % 2 == 0)
        outcome = solve(shifted)
        d = np.clip(outcome.x, shifted.problem.lb, shifted.problem.ub)
        dy = shifted.origin.y - point.y + (0 if outcome.y is None else outcome.y)
        if not np.isfinite(step := np.append(d, dy)).all():
            break
        if (solution := (iterate := point.moved(step)).solution()) is not None:
            return Refined(solution, True)
        failures = 0 if _improves(iterate, point) else failures + 1
        if is_new := outcome.claim == "optimal" or not failures:
            point = iterate
        elif failures == 2:
            break
    return Refined(verifier.residuals(point.x, point.y), False)


def _improves(new: Point, old: Point) -> bool:
    return bool(new.errors.max() < old.errors.max() / 2)
