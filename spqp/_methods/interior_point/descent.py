"""One iteration for an indefinite H: a step that lowers the barrier function.

Mehrotra's heuristics can cycle here. So mu never rises, it falls only once the barrier problem

    minimize  objective - mu * sum(log(slack))

is roughly solved. The constraints are linear, so a step of length t takes the share t off their
residual, and the first steps go as far as they can. From the first full one on, a line search on
the barrier function sets the length. It may go beyond Newton's step, which is what carries the
iterate down negative curvature.
"""

import numpy as np

from spqp._linalg.types import Array
from spqp._linalg.vectors import dot
from spqp._methods.interior_point.iterate import Iterate, Step
from spqp._methods.interior_point.model import Model
from spqp._methods.interior_point.newton import NewtonSolver
from spqp._methods.interior_point.progress import Progress

TO_BOUNDARY = 0.99
LEEWAY = 1e-3  # by which limits and duals are relaxed, in units of mu over the gradient or x
LONGEST, SHORTEST = 1e3, 1e-3  # multiples of Newton's step
SLOW, FAST = 0.3, 0.02  # what mu is multiplied by, after a cut or shifted step and after a full one


class BarrierDescent:
    """`last` is the step most recently taken."""

    def __init__(self, model: Model, newton: NewtonSolver, iterate: Iterate) -> None:
        self._model, self._newton, self._sides = model, newton, model.index.size
        self._mu, self._force = SLOW * iterate.mu, max(iterate.gradient_size, model.dual_size)
        self._size, self._feasible = max(iterate.x_size, model.likely_size), False
        self.last = Step(self._sides)

    def advance(self, iterate: Iterate, progress: Progress) -> None:
        newton, step = self._newton, self.last
        newton.metric.set_point(iterate.unknowns, iterate.product)
        newton.factor(iterate.diagonal())
        mu = self._mu = max(self._mu, progress.least_mu)
        iterate.relax(LEEWAY * mu / self._force, LEEWAY * mu / self._size)
        iterate.complete(step, newton.solve(iterate.aim(step, mu), progress.tolerance()))

        move, shares = step.unknowns.copy(), step.slack / iterate.slack
        move[self._model.n :] = 0
        curvature = dot(move, newton.system.multiply(move))
        barrier_curvature = dot(shares * shares, iterate.slack * iterate.dual)
        decrement = max(curvature + barrier_curvature + newton.shift * dot(move, move), 0)

        reach = TO_BOUNDARY * step.primal_reach
        primal, dual = min(1, reach), min(1, TO_BOUNDARY * step.dual_reach)
        if self._feasible:
            primal = self._search(mu * shares.sum() - decrement, curvature, shares, reach)
            dual = dual if primal >= min(1, reach) else min(dual, primal)
        self._feasible = self._feasible or primal == 1
        iterate.advance(step, primal, dual)
        if decrement <= mu * self._sides and min(primal, dual) > 0.1:
            self._mu *= FAST if min(primal, dual) >= 0.9 and not newton.shift else SLOW

    def _search(self, slope: float, curvature: float, shares: Array, reach: float) -> float:
        """Double or halve Newton's length. `shares` is the relative change of each slack."""

        def change(length: float) -> float:
            barrier = self._mu * np.log1p(length * shares).sum()
            return length * (slope + 0.5 * length * curvature) - barrier

        length = first = min(1, reach)
        value = change(length)
        while self._newton.shift and length < min(reach, LONGEST):
            longer = min(2 * length, reach)
            if not (further := change(longer)) < value:
                break
            length, value = longer, further
        while value > 0 and length > SHORTEST * first:
            length *= 0.5
            value = change(length)
        return length
