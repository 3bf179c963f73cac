"""Iterative refinement of a whole quadratic program, for an answer that fails the accuracy check.

The residuals are computed in twice the working precision (`point.py`), and a correction is solved
for in the working precision [Hig02]. If the active set is right or nearly so, a few
Newton steps on it are enough (`newton.py`). Otherwise the method runs again, on the problem whose
origin is the present point (`shift.py`). The two alternate until the check holds.

A singular problem whose data has been rounded may have no exact solution. Its objective then has a
slight slope along directions without curvature, which a correction would follow without end
(`flat.py`). Such a step is no evidence against a point, which stands if its residuals are small.
Rows can likewise conflict slightly (`conflict.py`).
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from spqp._driver.refinement import parameters as par
from spqp._driver.refinement.flat import Step, is_indefinite
from spqp._driver.refinement.newton import new_solver, newton_steps
from spqp._driver.refinement.point import Point
from spqp._driver.refinement.shift import Shifted, shift
from spqp._kkt.solver import Breakdown, KKTSolver
from spqp._linalg.log import logger
from spqp._linalg.memory import DoesNotFit
from spqp._linalg.types import Array
from spqp._methods.protocol import Outcome
from spqp._model.monitor import Monitor
from spqp._model.options import Options
from spqp._verify.residuals import Residuals
from spqp._verify.verifier import Verifier


class Refinement:
    """The refinement of one answer. `solve` runs the method on a shifted problem."""

    def __init__(
        self,
        verifier: Verifier,
        r: Residuals,
        solve: Callable[[Shifted], Outcome],
        monitor: Monitor,
        options: Options,
    ) -> None:
        self._verifier, self._solve = verifier, solve
        self._monitor, self._options = monitor, options
        # The error need not fall at every correction, so these two can differ.
        self._best = self._current = Point.at(verifier, r)
        self._has_met_flat_step = self._has_met_ray = False

    def point(self) -> tuple[Array, Array, None]:
        """The most accurate point so far."""
        return self._best.residuals.x, self._best.residuals.y, None

    def run(self, newton_first: bool) -> Residuals | None:
        """Return a point that passes the first-order test and the accuracy check, or None.

        Without `newton_first`, Newton steps wait until a solve has failed.
        """
        failures, newton_start = 0, None
        for _ in range(par.MAX_SHIFTED_SOLVES):
            is_settled = self._current.is_settled
            if (newton_first or failures or is_settled) and self._current is not newton_start:
                if solution := self._take_newton_steps():
                    return solution
                newton_start = self._current
            elif failures > 1:  # both kinds of solve have failed from this point
                break
            if failures == par.MAX_FAILED_SOLVES or self._is_on_a_ray():
                break
            if self._current.is_settled and not self._verifier.checks_accuracy:
                break  # atol is below the rounding errors
            before = self._current
            if solution := self._solve_shifted(trusting=failures % 2 == 0):
                return solution
            failures = 0 if self._current.improves_on(before) else failures + 1
        if self._best.has_only_a_slight_gradient and (
            self._has_met_flat_step or is_indefinite(self._verifier.problem)
        ):
            logger.debug("refinement: what is left of the gradient meets no curvature")
            return self._verifier.residuals(*self.point())
        return None

    def _is_on_a_ray(self) -> bool:
        return self._has_met_ray and self._best.has_only_a_slight_gradient

    def _take_newton_steps(self) -> Residuals | None:
        logger.debug("refinement: Newton steps, at an error of %.1e", self._current.error)
        self._monitor.begin(self, par.MAX_NEWTON_STEPS + 1)
        with suppress(Breakdown, DoesNotFit):
            for before, after in newton_steps(self._current, self._solver):
                step = Step(before, (after.x - before.x) + (after.low - before.low)[: after.x.size])
                self._has_met_flat_step |= step.is_flat
                self._has_met_ray |= step.is_flat and not step.is_blocked
                if step.is_flat and step.is_long:
                    break
                solution = self._consider(after)
                self._monitor.step(1, solution is not None)
                if solution or self._is_on_a_ray():
                    return solution
                if after.improves_on(self._current):
                    self._current = after
        return None

    def _solve_shifted(self, trusting: bool) -> Residuals | None:
        point = self._current
        logger.debug("refinement: the shifted problem, at an error of %.1e", point.error)
        shifted = shift(point, trusting)
        try:
            outcome = self._solve(shifted)
        except DoesNotFit:
            return None
        d = np.clip(outcome.x, shifted.problem.lb, shifted.problem.ub)
        dy = shifted.origin[1] - point.y + (0 if outcome.y is None else outcome.y)
        if not np.isfinite(both := np.append(d, dy)).all():
            return None
        step = Step(point, d if outcome.ray is None else outcome.ray)
        self._has_met_flat_step |= step.is_flat
        if step.is_flat and (outcome.ray is not None or (step.is_long and step.ends_by_curvature)):
            self._has_met_ray = True
            return None
        solution = self._consider(after := point.moved(both))
        if outcome.claim == "optimal" or after.improves_on(point) or after is self._best:
            self._current = after
        return solution

    def _consider(self, point: Point) -> Residuals | None:
        solution = point.solution()
        if solution or point.ranks_above(self._best):
            self._best = point
        return solution

    @cached_property
    def _solver(self) -> KKTSolver:
        return new_solver(self._verifier, self._options, self._monitor)
