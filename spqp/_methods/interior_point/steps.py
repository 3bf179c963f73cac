"""One iteration: Mehrotra's predictor and corrector, then Gondzio's centrality correctors."""

import math

from spqp._methods.interior_point.iterate import Iterate, Step
from spqp._methods.interior_point.model import Model
from spqp._methods.interior_point.newton import NewtonSolver
from spqp._methods.interior_point.progress import Progress

TO_BOUNDARY, NEAREST_TO_BOUNDARY = 0.995, 0.9999
# How far limits and duals are relaxed, in units of mu over the largest dual or the largest of x.
LEEWAY, DRAG = 2, 1
SHORT = 0.01  # a predictor that gets no further than this foretells little
SUSPECT = 1e-4  # and one as short as this may come from an unstable factor, so it is checked


class PredictorCorrector:
    """`last` is the step most recently taken."""

    def __init__(self, model: Model, newton: NewtonSolver) -> None:
        self._newton, sides = newton, model.index.size
        self._predictor, self.last, self._trial = Step(sides), Step(sides), Step(sides)
        # Correctors pay where a solve is much cheaper than a factorization.
        self._correctors = int(math.log2(max(newton.system.factor_cost / 1.5, 1)))
        self._drag = 0.0

    def advance(self, iterate: Iterate, progress: Progress) -> None:
        newton, predictor, step = self._newton, self._predictor, self.last
        newton.metric.set_point(iterate.unknowns, iterate.product)
        newton.factor(iterate.diagonal())
        tolerance = progress.tolerance()

        iterate.relax(0, 0)
        iterate.complete(predictor, newton.estimate(iterate.aim(predictor, 0), tolerance))
        if not min(predictor.lengths()) > SUSPECT:
            iterate.complete(predictor, newton.solve(iterate.aim(predictor, 0), tolerance))
        lengths = predictor.lengths()
        centring = min(1, iterate.mu_after(predictor, *lengths) / (iterate.mu or 1)) ** 3
        mu = max(centring * iterate.mu, progress.least_mu)

        self._relax(iterate, progress, mu)
        rhs = iterate.aim(step, mu, predictor, 1 if min(lengths) > SHORT else min(lengths))
        iterate.complete(step, newton.solve(rhs, tolerance))
        step = self._recentred(iterate, mu, tolerance)

        share = min(max(TO_BOUNDARY, 1 - centring), NEAREST_TO_BOUNDARY)
        iterate.advance(step, *step.lengths(share))

    def _relax(self, iterate: Iterate, progress: Progress, mu: float) -> None:
        """Keep the residuals from falling far ahead of mu, but never make them grow."""
        leeway = min(LEEWAY * mu / progress.dual_size, 0.5 * iterate.primal_residual)
        self._drag = min(
            DRAG * mu / progress.primal_size, 0.5 * (iterate.dual_residual + self._drag)
        )
        iterate.relax(leeway, self._drag)

    def _recentred(self, iterate: Iterate, mu: float, tolerance: float) -> Step:
        """Correct the products that would block a longer step, for as long as that helps."""
        for _ in range(self._correctors):
            primal, dual = self.last.lengths()
            if min(primal, dual) > 0.9:
                break
            wanted = min(1, 1.5 * primal + 0.2), min(1, 1.5 * dual + 0.2)
            rhs = iterate.recentre(self._trial, self.last, *wanted, mu)
            iterate.complete(self._trial, self._newton.solve(rhs, tolerance))
            gain = sum(self._trial.lengths()) - primal - dual
            if gain > 0:
                self.last, self._trial = self._trial, self.last
            if gain < 0.05:
                break
        return self.last
