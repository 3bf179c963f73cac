"""Run methods until one's claim is proved."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spqp._entry.choice import choose, objection, successors, warn_of_handover
from spqp._entry.diagnosis import could_hide_infeasibility, diagnose, is_far, widened
from spqp._entry.settings import ACTIVE_SET, INTERIOR_POINT, TRUST_REFLECTIVE
from spqp._linalg.memory import DoesNotFit
from spqp._linalg.types import Array
from spqp._methods.active_set import ActiveSet
from spqp._methods.interior_point import InteriorPoint
from spqp._methods.trust_reflective import TrustReflective
from spqp._problem.certificates import clean_ray, curves_down, proves_unbounded
from spqp._problem.curvature import is_convex, negative_curvature
from spqp._problem.monitor import Monitor, Stop
from spqp._problem.operator import NonFiniteProduct
from spqp._problem.options import Options
from spqp._problem.outcome import Method, Outcome, Start
from spqp._problem.problem import Problem
from spqp._problem.residuals import Residuals, measure

_METHODS: dict[str, Callable[[Options], Method]] = {
    TRUST_REFLECTIVE: TrustReflective,
    ACTIVE_SET: ActiveSet,
    INTERIOR_POINT: InteriorPoint,
}
_SUBPROBLEM = Options(assume_convex=True)


@dataclass(slots=True)
class Verdict:
    """How a solve ended, with whatever proves it."""

    reason: str
    point: Residuals
    certificate: Any = None  # a ray, or row and bound multipliers
    fault: str | None = None


class Dispatcher:
    """Owns the methods, and with them the set-up that they keep between solves."""

    def __init__(self, preferred: str | None, options: Options) -> None:
        self.preferred, self.options = preferred, options
        self.method = ""  # the one that ran last
        self._kept: dict[str, Method] = {}

    def choose(self, problem: Problem) -> None:
        self.method = choose(problem, self.preferred, self.options.asks_for_pcg)

    @np.errstate(all="ignore")
    def solve(self, problem: Problem, start: Start | None, monitor: Monitor) -> Verdict:
        try:
            try:
                return self._solve(problem, start, monitor)
            except Stop as stop:
                r = measure(problem, self.options, *_last_point(problem, start, monitor))
                if stop.reason != "callback" and self._is_optimal(problem, r):
                    return Verdict("optimal", r)
                return Verdict(stop.reason, self._or_better_start(problem, r, start))
        except NonFiniteProduct as error:
            x, y, z = _last_point(problem, start, monitor)
            try:
                r = measure(problem, self.options, x, y, z)
            except NonFiniteProduct:
                r = measure(problem, self.options, x, y, z, np.full(problem.n, np.nan))
            return Verdict("numerical", r, fault=str(error))

    def _or_better_start(self, problem: Problem, r: Residuals, start: Start | None) -> Residuals:
        """A feasible start is the best so far until an iterate beats it."""
        if start is None:
            return r
        first = measure(problem, self.options, *start)
        better = first.primal_excess <= 1 and (r.primal_excess > 1 or first.fun < r.fun)
        return first if better else r

    def _solve(self, problem: Problem, start: Start | None, monitor: Monitor) -> Verdict:
        if problem.has_crossed_limits():
            return Verdict("infeasible", measure(problem, self.options, np.zeros(problem.n)))
        # Here the origin is a solution, and an iteration would near it with no scale to stop by.
        if problem.is_stationary_at_origin() and is_convex(problem, self.options):
            return Verdict("optimal", measure(problem, self.options, np.zeros(problem.n)))

        verdict = self._attempt_within_memory(problem, start, monitor)
        if verdict.reason != "numerical" or self.method == self.preferred:
            return verdict
        best, best_method = verdict, self.method
        for name in successors(problem, best_method):
            self.method = name
            resume = None if is_far(problem, best.point.x) else Start(best.point.x)
            with suppress(DoesNotFit):
                verdict = self._attempt(problem, resume, monitor)
                if verdict.reason != "numerical":
                    return verdict
                if verdict.point.excess < best.point.excess:
                    best, best_method = verdict, self.method
        self.method = best_method
        return best

    def _attempt_within_memory(
        self, problem: Problem, start: Start | None, monitor: Monitor
    ) -> Verdict:
        try:
            return self._attempt(problem, start, monitor)
        except DoesNotFit as error:
            if self.method == TRUST_REFLECTIVE or objection(problem, TRUST_REFLECTIVE):
                raise
            if self.method == self.preferred:
                warn_of_handover(self.method, str(error), TRUST_REFLECTIVE)
        self.method = TRUST_REFLECTIVE
        return self._attempt(problem, start, monitor)

    def _attempt(self, problem: Problem, start: Start | None, monitor: Monitor) -> Verdict:
        """Run the current method. If the rows can be met only within tol, meet them that nearly."""
        outcome = self._run(problem, start, monitor)
        verdict = self._judge(problem, outcome, monitor)
        r = verdict.point
        stuck_on_rows = outcome.reason == "infeasible" or r.violation > 0
        if verdict.reason != "numerical" or not stuck_on_rows or r.primal_excess > 1:
            return verdict
        outcome = self._run(widened(problem, r.x), Start(r.x), monitor)
        again = self._judge(problem, replace(outcome, residuals=None), monitor)
        return verdict if again.reason == "numerical" else again

    def _run(self, problem: Problem, start: Start | None, monitor: Monitor) -> Outcome:
        # A method that is interrupted may be in any state, so it is kept only once it returns.
        method = self._kept.pop(self.method, None) or _METHODS[self.method](self.options)
        outcome = method.solve(problem, start, monitor)
        self._kept[self.method] = method
        return outcome

    def _judge(self, problem: Problem, outcome: Outcome, monitor: Monitor) -> Verdict:
        """Whichever status can be proved from the outcome, whatever the method claims."""
        r = outcome.residuals or _measure_finite_parts(problem, self.options, outcome)
        points = [r]
        if r.primal_excess > 1 or could_hide_infeasibility(problem, r):
            found = diagnose(problem, r.x, partial(_solve_subproblem, monitor=monitor))
            least_violating = measure(problem, self.options, found.x)
            if found.certificate is not None:
                reason = "inconsistent_equalities" if found.equalities_conflict else "infeasible"
                return Verdict(reason, least_violating, found.certificate)
            if outcome.reason in ("infeasible", "unbounded"):
                points.insert(0, least_violating)
        feasible = [point for point in points if point.primal_excess <= 1]
        if outcome.ray is not None:
            is_convex(problem, self.options)  # the proof is sharper once this is known
            for point in feasible:
                if proves_unbounded(problem, point.x, outcome.ray):
                    ray = clean_ray(problem, outcome.ray)
                    reason = "negative_curvature" if curves_down(problem, ray) else "unbounded"
                    return Verdict(reason, point, ray)
        if self._is_optimal(problem, r):
            return Verdict("optimal", r)
        return Verdict("numerical", feasible[0] if feasible else r)

    def _is_optimal(self, problem: Problem, r: Residuals) -> bool:
        return r.met and negative_curvature(problem, self.options, r) is None


def _measure_finite_parts(problem: Problem, options: Options, outcome: Outcome) -> Residuals:
    parts = outcome.x, outcome.y, outcome.z
    x, y, z = (part if part is None or np.isfinite(part).all() else None for part in parts)
    return measure(problem, options, np.zeros(problem.n) if x is None else x, y, z)


def _last_point(
    problem: Problem, start: Start | None, monitor: Monitor
) -> tuple[Array, Array | None, Array | None]:
    if monitor.point is None:
        return start or (np.zeros(problem.n), None, None)
    return monitor.point()


def _solve_subproblem(problem: Problem, start: Start, monitor: Monitor) -> Outcome:
    """Solve a linear program that is known to be feasible and bounded."""
    first = choose(problem, None)
    outcomes = []
    for name in (first, *successors(problem, first)):
        inner = monitor.for_subproblem(problem, _SUBPROBLEM)
        try:
            outcome = _METHODS[name](_SUBPROBLEM).solve(problem, start, inner)
        except Stop as stop:
            if stop.reason == "time_limit":
                raise
            outcome = Outcome("numerical", *_last_point(problem, start, inner))
        if outcome.reason == "optimal":
            return outcome
        outcomes.append(outcome)
    return outcomes[0]
