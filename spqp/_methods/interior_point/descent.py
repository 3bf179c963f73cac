"""One iteration for an indefinite H: a step that lowers the barrier function.

Mehrotra's heuristics can cycle here. So mu never rises, it falls only once the barrier problem

    minimize  objective - mu * sum(log(slack))

is roughly solved, and a line search on that function, plus a penalty on what is left of the
constraints' residual, sets the primal length. The constraints are linear, so a step of length t
takes the share t off that residual. Once it is gone, the search may go beyond Newton's step, which
is what carries the iterate down negative curvature.
"""

import math

import numpy as np

from spqp._linalg.vectors import dot
from spqp._methods.interior_point.iterate import Iterate, Step
from spqp._methods.interior_point.model import Model
from spqp._methods.interior_point.newton import NewtonSolver
from spqp._methods.interior_point.progress import Progress

TO_BOUNDARY = 0.99
FEASIBLE = 1e-7
LONGEST = 1e3


class BarrierDescent:
    def __init__(self, model: Model, newton: NewtonSolver) -> None:
        self._model, self._newton, self._sides = model, newton, model.index.size
        self._feasible = False
        self.last = Step(self._sides)
        self._mu, self._force = math.inf, 0.0

    def advance(self, iterate: Iterate, progress: Progress) -> None:
        newton, step, n = self._newton, self.last, self._model.n
        newton.metric.set_point(iterate.unknowns, iterate.product)
        newton.factor(iterate.diagonal())
        mu = self._mu = max(
            min(self._mu, 0.3 * iterate.mu if self._mu == math.inf else math.inf), progress.least_mu
        )
        self._force = (
            max(self._force, iterate.gradient_size) if 0 or not self._force else self._force
        )
        iterate.leeway = 1e-3 * mu / max(self._force, self._model.dual_size)
        iterate.complete(step, newton.solve(iterate.aim(step, mu), progress.tolerance()))

        move = step.unknowns.copy()
        move[n:] = 0
        pushed = newton.system.multiply(move)
        curvature = dot(move, pushed)
        # The slope of the Lagrangian, whose multipliers' term stands in for the penalty.
        shares = step.slack / iterate.slack
        stiffness = dot(shares * shares, iterate.slack * iterate.dual)
        decrement = max(curvature + stiffness + newton.shift * dot(move, move), 0)
        slope = mu * shares.sum() - decrement
        primal = self._search(slope, curvature, shares, TO_BOUNDARY * step.primal_reach, progress)
        dual = min(1, TO_BOUNDARY * step.dual_reach)
        self._feasible = self._feasible or primal == 1
        iterate.advance(step, primal, dual)
        if decrement <= 1 * mu * self._sides and min(primal, dual) > 0.1:
            full = min(primal, dual) >= 0.9 and not newton.shift
            self._mu *= 0.02 if full else 0.3

    def _search(self, slope, curvature, shares, reach, progress) -> float:
        def change(length: float) -> float:
            barrier = self._mu * np.log1p(length * shares).sum()
            return length * (slope + 0.5 * length * curvature) - barrier

        length = min(1, reach)
        value = change(length)
        if self._newton.shift and self._feasible:
            while (
                length < min(reach, LONGEST)
                and (further := change(longer := min(2 * length, reach))) < value
            ):
                length, value = longer, further
        while value > 0 and length > 1e-3 * min(1, reach):
            length *= 0.5
            value = change(length)
        return length
