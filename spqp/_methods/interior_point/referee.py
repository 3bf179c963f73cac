"""When to stop, and with what claim."""

from spqp._methods.interior_point.divergence import ray_along, rules_out
from spqp._methods.interior_point.finish import finish
from spqp._methods.interior_point.iterate import Iterate, Step
from spqp._methods.interior_point.model import Model
from spqp._methods.interior_point.newton import NewtonSolver
from spqp._methods.interior_point.progress import Progress
from spqp._problem.options import Options
from spqp._problem.outcome import Outcome
from spqp._problem.residuals import measure

FIRST_FINISH = 1e-5  # the error at which the last step is first tried
NEXT_FINISH = 1e-2  # and by how much it must fall before each further try
GROWTH = 10  # of x or y between two searches for a proof that there is no solution


class Referee:
    def __init__(
        self,
        model: Model,
        newton: NewtonSolver,
        options: Options,
        iterate: Iterate,
        progress: Progress,
    ) -> None:
        self._model, self._newton, self._options = model, newton, options
        self._iterate, self._progress = iterate, progress
        self._finish_at = FIRST_FINISH
        self._first_size = max(iterate.x_size, model.primal_size)
        self._x_alarm, self._y_alarm = GROWTH**2 * model.likely_size, GROWTH * progress.dual_size

    def verdict(self, step: Step) -> Outcome | None:
        """Return the outcome, or None to go on. `step` is the one that led to the iterate."""
        if self._progress.broken:
            return self.give_up(step)
        outcome = self._solution(step) or self._no_solution(step)
        return outcome or (self.give_up(step) if self._progress.stalled else None)

    def give_up(self, step: Step) -> Outcome:
        x, y, z = self._progress.best()
        if not self._progress.broken and (outcome := self._unbounded(step)):
            return outcome
        return Outcome("numerical", x, y, z)

    def _solution(self, step: Step) -> Outcome | None:
        model, iterate, progress = self._model, self._iterate, self._progress
        plain = None
        if progress.error < 10 * self._options.accuracy:
            point = model.point(iterate.unknowns, iterate.product, iterate.dual)
            plain = measure(model.problem, self._options, *point)
            plain = plain if plain.met else None
        if plain or progress.error < self._finish_at or progress.stalled:
            self._finish_at = NEXT_FINISH * progress.error
            # Tapia's indicator: an active side loses slack faster than it loses its dual.
            active = step.slack * iterate.dual < step.dual * iterate.slack
            self._newton.metric.set_point(iterate.unknowns, iterate.product)
            exact = finish(
                model,
                self._newton,
                self._options,
                iterate.unknowns,
                active,
                3,
                5 + 0.02 * active.size,
            )
            plain = exact or plain
        return Outcome.optimal(plain) if plain else None

    def _no_solution(self, step: Step) -> Outcome | None:
        model, iterate, progress = self._model, self._iterate, self._progress
        if iterate.y_size > self._y_alarm:
            self._y_alarm = GROWTH * iterate.y_size
            radius = 1e5 * max(progress.primal_size, self._first_size)
            if rules_out(model, self._newton.system, iterate.unknowns[model.n :], radius):
                return Outcome("infeasible", progress.best()[0])
        if iterate.x_size > self._x_alarm:
            self._x_alarm = GROWTH * iterate.x_size
            return self._unbounded(step)
        return None

    def _unbounded(self, step: Step) -> Outcome | None:
        model, iterate = self._model, self._iterate
        x = model.point(iterate.unknowns, iterate.product, iterate.dual)[0]
        for direction in (step.unknowns, iterate.unknowns):
            if direction is None:
                continue
            if (ray := ray_along(model, self._newton, x, direction[: model.n])) is not None:
                return Outcome("unbounded", x, ray=ray)
        return None
