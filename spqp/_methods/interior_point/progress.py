"""How far the iterates have come: sizes, errors, the best point, and whether they have stalled."""

import math

from spqp._methods.interior_point.iterate import Iterate
from spqp._methods.interior_point.metric import Metric
from spqp._methods.interior_point.model import Model, Point

PATIENCE = 25  # iterations in which no error reaches a new low
ROUNDING = 1e-15
FORCING = 0.3  # share of the gap that the error of a linear solve may add to it
LEAST_GAP = 1e-18


class Progress:
    """The errors are normwise and cheap. They steer; only `measure` decides success."""

    def __init__(self, model: Model, iterate: Iterate, metric: Metric, convex: bool) -> None:
        self._model, self._iterate, self._metric, self._convex = model, iterate, metric, convex
        self._lows = [math.inf] * 3
        self._least_error = self._least_objective = math.inf
        self._idle = 0
        self._best = iterate.unknowns.copy(), iterate.product, iterate.dual.copy()
        self.update()

    def update(self) -> None:
        """Take in the iterate, which has just been evaluated."""
        model, iterate = self._model, self._iterate
        sides = model.index.size
        self.primal_size = max(iterate.x_size, 1e-3 * model.primal_size)
        self.dual_size = max(iterate.y_size, iterate.gradient_size, 1e-3 * model.dual_size)
        objective_size = iterate.objective_size + 1e-4 * model.primal_size * model.dual_size
        self.least_mu = LEAST_GAP * objective_size / max(sides, 1)
        self.primal_error = iterate.primal_residual / self.primal_size
        dual_error = iterate.dual_residual / self.dual_size
        gap_error = iterate.mu * sides / objective_size
        self.error = max(
            self.primal_error, dual_error, gap_error, iterate.residual_gap / objective_size
        )
        self._gap = iterate.mu * sides + iterate.residual_gap
        self.broken = not math.isfinite(iterate.objective + iterate.mu + iterate.residual_gap)
        if self.broken:
            return

        self._idle += 1 if gap_error > 10 * LEAST_GAP else 3
        for k, (size, error) in enumerate(
            (
                (iterate.primal_residual, self.primal_error),
                (iterate.dual_residual, dual_error),
                (iterate.mu, 1e2 * gap_error),
            )
        ):
            if size < 0.9 * self._lows[k]:
                self._lows[k] = size
                self._idle *= error <= ROUNDING
        if not self._convex and iterate.objective < self._least_objective - 1e-9 * objective_size:
            self._least_objective, self._idle = iterate.objective, 0
        if (
            self.error <= 100 * self._least_error
            or self.error > 1e-3 < self._least_error
            or not self._convex
        ):
            self._least_error = min(self.error, self._least_error)
            self._best = iterate.unknowns.copy(), iterate.product, iterate.dual.copy()

    def tolerance(self) -> float:
        """How accurately this iteration's linear systems must be solved."""
        gross = self._metric.gross
        return max(FORCING * self._gap / gross, 1e-16 * gross)

    @property
    def stalled(self) -> bool:
        return self.broken or self._idle >= PATIENCE

    def best(self) -> Point:
        """The latest iterate, unless an earlier one was much more accurate."""
        return self._model.point(*self._best)
