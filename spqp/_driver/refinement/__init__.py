"""Iterative refinement of a whole quadratic program, for an answer that fails the accuracy check.

The residuals are computed in twice the working precision (`point.py`), and a correction is solved
for in the working precision [Hig02]. If the active set is right or nearly so, a few Newton steps on
it are enough (`newton.py`). Otherwise the method runs again, on the problem whose origin is the
present point (`shift.py`). The two alternate until the check holds.

There is one exception to the check. If H is singular on the active set, to within rounding, float64
does not determine x, and a problem whose data has been rounded may have no exact solution at all.
Corrections then wander along directions without curvature (`flat.py`), which is no evidence against
a point. So after one attempt, the best point stands if only a slight gradient is left.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from spqp._driver.refinement import parameters as par
from spqp._driver.refinement.flat import (
    Step,
    is_singular_off_a_weak_bound,
    is_singular_on_active_set,
)
from spqp._driver.refinement.newton import new_solver, newton_steps
from spqp._driver.refinement.point import Point
from spqp._driver.refinement.shift import Shifted, shift, translated
from spqp._kkt.solver import Breakdown, KKTSolver
from spqp._linalg.log import logger
from spqp._linalg.memory import DoesNotFit
from spqp._linalg.types import Array
from spqp._methods.protocol import Outcome, Start
from spqp._model.monitor import Monitor
from spqp._model.options import DEFAULT_OPTIONS, DEFAULT_TOL, Options
from spqp._verify.residuals import Residuals
from spqp._verify.verifier import Verifier


class Refinement:
    """The refinement of one answer.

    `solve(shifted, is_optional)` runs the method. An optional solve gets only a limited amount of
    work. Without `newton_first`, Newton steps wait until a solve has failed.
    """

    def __init__(
        self,
        verifier: Verifier,
        r: Residuals,
        solve: Callable[[Shifted, bool], Outcome],
        monitor: Monitor,
        options: Options,
        newton_first: bool,
    ) -> None:
        self._verifier, self._solve, self._newton_first = verifier, solve, newton_first
        self._monitor, self._options = monitor, options
        # The error need not fall at every correction, so these two can differ.
        self._best = self._current = Point.at(verifier, r)
        self._ray: Step | None = None  # the last flat step that no constraint would stop
        self._last_shifted_step: Step | None = None

    @property
    def best(self) -> Residuals:
        """The most accurate point so far."""
        return self._best.answer

    def point(self) -> tuple[Array, Array, Array]:
        return self.best.x, self.best.y, self.best.z

    def run(self) -> Residuals | None:
        """Return a point that may be called optimal if it is no saddle point, or None."""
        failures, newton_start = 0, None  # solves in a row that have not halved the error
        for solves in range(par.MAX_SHIFTED_SOLVES):
            is_new = self._current is not newton_start
            if is_new and (self._newton_first or failures or self._current.is_settled):
                if solution := self._take_newton_steps():
                    return solution
                newton_start = self._current
            if (self._ray or solves) and self._is_undetermined():
                logger.debug("refinement: H is singular on the active set, so the point stands")
                return self.best
            # A solve that trusts the multipliers alternates with one that does not.
            if failures >= (par.MAX_FAILED_SOLVES if is_new else 2):
                break
            if self._current.is_settled and not self._verifier.checks_accuracy:
                break  # atol is below the rounding errors
            before = self._current
            if solution := self._solve_shifted(trusting=failures % 2 == 0):
                return solution
            failures = 0 if self._current.improves_on(before) else failures + 1
        if self._best.has_only_a_slight_gradient and is_singular_off_a_weak_bound(self._best):
            logger.debug("refinement: the solution is not unique, so the point stands")
            return self.best
        return None

    def leave_saddle(self) -> Residuals | None:
        """Run the method from the point, whose large terms may have hidden the way down from it."""
        point = self._best
        zeros = np.zeros_like(point.x)
        origin = point.x, np.zeros_like(point.y), zeros
        outcome = self._solve(Shifted(translated(point), origin, Start(zeros), DEFAULT_TOL), False)
        if outcome.claim != "optimal" or not outcome.x.any():
            return None
        r = self._verifier.residuals(point.x + outcome.x, outcome.y)
        self._best = self._current = Point.at(self._verifier, r)
        return self._best.solution() or self.run()

    def verified_ray(self) -> Array | None:
        """A ray from `best`, whose slope is beyond doubt once the origin is moved there."""
        point = self._best
        if self._ray is None or not point.is_feasible:
            return None
        shifted = Verifier(translated(point), DEFAULT_OPTIONS, self._verifier.known_convexity)
        ray = shifted.find_ray(self._ray.d, np.zeros_like(point.x))
        if ray is None or -point.jac @ ray.direction <= point.slight_gradient @ abs(ray.direction):
            return None
        return ray.direction

    def _is_undetermined(self) -> bool:
        if not self._best.has_only_a_slight_gradient:
            return False
        if self._ray is not None:
            return True
        if (singular := is_singular_on_active_set(self._best)) is not None:
            return singular
        step = self._last_shifted_step
        return step is not None and step.is_flatter_than(par.UNRESOLVED_CURVATURE)

    def _take_newton_steps(self) -> Residuals | None:
        logger.debug("refinement: Newton steps, at an error of %.1e", self._current.error)
        self._monitor.begin(self, par.MAX_NEWTON_STEPS + 1)
        with suppress(Breakdown, DoesNotFit):
            for before, after in newton_steps(self._current, self._solver):
                step = Step(before, before.distance_to(after))
                if step.is_flat and not step.is_blocked:
                    self._ray = step
                if step.is_flat and step.is_long:
                    break
                solution = self._consider(after)
                self._monitor.step(1, solution is not None)
                if solution or (self._ray and self._best.has_only_a_slight_gradient):
                    return solution
                if after.improves_on(self._current):
                    self._current = after
        return None

    def _solve_shifted(self, trusting: bool) -> Residuals | None:
        point = self._current
        logger.debug("refinement: the shifted problem, at an error of %.1e", point.error)
        shifted, best = shift(point, trusting), self._best
        is_optional = (
            best.has_only_a_slight_gradient and is_singular_on_active_set(best) is not False
        )
        outcome = self._solve(shifted, is_optional)
        d = np.clip(outcome.x, shifted.problem.lb, shifted.problem.ub)
        dy = shifted.origin[1] - point.y + (0 if outcome.y is None else outcome.y)
        if not np.isfinite(both := np.append(d, dy)).all():
            return None
        step = Step(point, d if outcome.ray is None else outcome.ray)
        self._last_shifted_step = None if outcome.claim == "optimal" else step
        # Where H is convex, a step that rounding errors in H have ended is a ray too.
        is_endless = step.is_long and step.ends_by_curvature and self._verifier.is_convex()
        if step.is_flat and (outcome.ray is not None or is_endless):
            self._ray = step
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
