"""One iteration for an indefinite H: a step that lowers the barrier function.

Mehrotra's heuristics can cycle here. So mu never rises, it falls only once the barrier problem

    minimize  objective - mu * sum(log(slack))

is roughly solved. The constraints are linear, so a step of length t takes the share t off their
residual, and the first steps go as far as they can. From the first full one on, a line search on
the barrier function sets the length. It may go beyond Newton's step, which is what carries the
iterate down negative curvature.

A saddle of the barrier function looks solved too, and leaving it later, with a small mu, means
crawling along the limits. So before mu falls, inverse iteration with the shifted factor looks for
the way down.
"""

from functools import partial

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
DRIFT = 1e-6  # of x: the violation that a long step may cause
SLOW, FAST = 0.3, 0.02  # what mu is multiplied by, after a cut or shifted step and after a full one
CENTRED = 0.1  # Newton's decrement, for each side and in units of mu, at which mu may fall
SWEEPS = 4  # of inverse iteration
TRIALS = 0.9, 0.45, 0.2, 0.1  # shares of the way from a saddle to the nearest limit
FARTHEST = 10  # times the size of x, where no limit is nearer
WORTH = 0.01  # the least gain from leaving a saddle, in the units of CENTRED


class BarrierDescent:
    """`last` is the step most recently taken."""

    def __init__(self, model: Model, newton: NewtonSolver, iterate: Iterate) -> None:
        self._model, self._newton, self._sides = model, newton, model.index.size
        self._mu, self._feasible = SLOW * iterate.mu, False
        self._size = max(iterate.x_size, model.likely_size)
        self._force = max(iterate.gradient_size, model.dual_size, self._mu / self._size)
        self.last = Step(self._sides)

    def advance(self, iterate: Iterate, progress: Progress) -> None:
        newton, step = self._newton, self.last
        newton.metric.set_point(iterate.unknowns, iterate.product)
        newton.factor(iterate.diagonal())
        mu = self._mu = max(self._mu, progress.least_mu)
        leeway = LEEWAY * mu / self._force
        iterate.relax(leeway, LEEWAY * mu / self._size)
        iterate.complete(step, newton.solve(iterate.aim(step, mu), progress.tolerance()))

        move, shares = step.unknowns.copy(), step.slack / iterate.slack
        move[self._model.n :] = 0
        curvature = dot(move, newton.system.multiply(move))
        barrier_curvature = dot(shares * shares, iterate.slack * iterate.dual)
        decrement = max(curvature + barrier_curvature + newton.shift * dot(move, move), 0)
        centred = decrement <= CENTRED * mu * self._sides
        at_saddle = newton.shift and self._feasible and (centred or not self._sides)
        if at_saddle and self._leave_saddle(iterate, decrement):
            return

        reach = TO_BOUNDARY * step.primal_reach
        primal, dual = min(1, reach), min(1, TO_BOUNDARY * step.dual_reach)
        if self._feasible:
            # Going beyond Newton's step multiplies what is left of the residual.
            residual, allowed = iterate.primal_residual - leeway, DRIFT * iterate.x_size
            if residual * LONGEST > allowed:
                reach = min(reach, max(1, allowed / residual))
            primal = self._search(mu * shares.sum() - decrement, curvature, shares, reach)
            dual = dual if primal >= min(1, reach) else min(dual, primal)
        # A search that finds no descent is being asked to pay for restoring feasibility.
        self._feasible = primal > SHORTEST * min(1, reach) if self._feasible else primal == 1
        iterate.advance(step, primal, dual)
        if centred and min(primal, dual) > 0.1:
            self._mu *= FAST if min(primal, dual) >= 0.9 and not newton.shift else SLOW

    def _leave_saddle(self, iterate: Iterate, decrement: float) -> bool:
        """Go down negative curvature, if that gains more than Newton's step would."""
        model, n, move = self._model, self._model.n, self._least_curved()
        product = self._newton.system.multiply(move)
        shares = -model.sign * model.values(move, product)[model.index] / iterate.slack
        curvature = dot(move, product)
        slope = dot(move, iterate.product - model.target) - dot(product[n:], iterate.unknowns[n:])
        if slope > self._mu * shares.sum():
            move, shares, slope = -move, -shares, -slope
        if not curvature < 0:
            return False
        reach = 1 / max(-shares.min(initial=0), 1 / (FARTHEST * max(iterate.x_size, self._size)))
        change = partial(self._change, slope, curvature, shares)
        length = min(reach * np.array(TRIALS), key=change)
        if not -change(length) > max(decrement, WORTH * self._mu * self._sides):
            return False
        iterate.unknowns[:] += length * move
        iterate.slack[:] *= 1 + length * shares
        return True

    def _least_curved(self) -> Array:
        """Return a move of x along the equalities on which the barrier function curves least."""
        model, newton = self._model, self._newton
        move = 1e-2 * np.random.default_rng(0).standard_normal(model.size)
        move += self.last.unknowns / (np.abs(self.last.unknowns[: model.n]).max() or 1)
        move[model.n :] = 0
        for _ in range(SWEEPS):
            move = newton.solve(move, 1e-4 * newton.metric.norm(move)) * ~model.held
            move[model.n :] = 0
            move /= np.abs(move).max() or 1
        return move

    def _search(self, slope: float, curvature: float, shares: Array, reach: float) -> float:
        """Double or halve Newton's length."""
        change = partial(self._change, slope, curvature, shares)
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

    def _change(self, slope: float, curvature: float, shares: Array, length: float) -> float:
        """Return the barrier function's change. `shares` is the relative change of each slack."""
        barrier = self._mu * np.log1p(length * shares).sum()
        return length * (slope + 0.5 * length * curvature) - barrier
