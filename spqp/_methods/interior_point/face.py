"""The last step: solve the equations of the face that the iterates approach.

The active sides become equalities and the others are dropped. The system has the pattern of every
other iteration, and is solved by proximal steps from the iterate. So where the face has many
solutions, or many multipliers, these steps end at the nearest, which is well inside the limits and
has the right signs. A wrong guess is mended as in a primal-dual active-set method.
"""

import math

import numpy as np

from spqp._linalg.types import Array, Mask
from spqp._methods.interior_point.model import Model
from spqp._methods.interior_point.newton import Breakdown, NewtonSolver
from spqp._methods.interior_point.systems.protocol import HELD
from spqp._problem.options import Options
from spqp._problem.residuals import Residuals, measure

SWEEPS = 6
ROUNDING = 1e-16


class Face:
    """The equalities, together with some sides taken as equalities."""

    def __init__(self, model: Model, active: Mask) -> None:
        n, chosen = model.n, model.index[active]
        self.limits = np.where(model.equal, model.low, 0.0)
        self.limits[chosen] = model.limit[active]
        self.held = model.equal.copy()
        self.held[chosen] = True
        np.logical_not(self.held[n:], out=self.held[n:])
        self.moving = 1.0 - self.held
        self.diagonal = self.held * HELD
        self.diagonal[n:] *= -1


def finish(
    model: Model,
    newton: NewtonSolver,
    options: Options,
    unknowns: Array,
    active: Mask,
    sizes: tuple[float, float],
    rounds: int,
) -> Residuals | None:
    """Return a verified solution on the face of the `active` sides or one near it, if any."""
    n, unknowns, allowed = model.n, unknowns.copy(), math.inf
    for _ in range(rounds):
        try:
            multipliers, wrong, clearly = _solve_on(model, newton, unknowns, active, sizes)
        except Breakdown:
            return None
        if not clearly:
            np.copyto(unknowns[n:], multipliers[n:])
            both = unknowns * model.units
            r = measure(model.problem, options, both[:n], both[n:])
            if r.met:
                return r
        changes = np.count_nonzero(wrong)
        if not 0 < changes <= allowed:
            return None
        active, allowed = active ^ wrong, 0.7 * changes
    return None


def _solve_on(
    model: Model, newton: NewtonSolver, unknowns: Array, active: Mask, sizes: tuple[float, float]
) -> tuple[Array, Mask, bool]:
    n, index, sign, (primal_size, dual_size) = model.n, model.index, model.sign, sizes
    face = Face(model, active)
    np.copyto(unknowns, face.limits, where=face.held)
    target = np.concatenate((model.target[:n], face.limits[n:]))
    newton.factor(face.diagonal, dual_size / primal_size, may_shift=False)
    floor, before = ROUNDING * math.sqrt(primal_size * dual_size), math.inf
    rhs = (target - newton.system.multiply(unknowns)) * face.moving
    error = newton.norm(rhs)
    for sweep in range(SWEEPS):
        unknowns += newton.solve(rhs, max(1e-4 * error, 1e3 * floor)) * face.moving
        product = newton.system.multiply(unknowns)
        multipliers = target - product
        rhs = multipliers * face.moving
        before, error = error, newton.norm(rhs)
        settled = error <= 5 * floor or error > 0.2 * before
        if sweep == 0 or settled or sweep == SWEEPS - 1:
            multipliers[n:] = unknowns[n:]
            distances = model.distances(model.values(unknowns, product))
            margins = np.where(
                active, sign * multipliers[index] / dual_size, distances / primal_size
            )
            worst = margins.min(initial=0)
            if settled or worst < -1e-7:
                break
    wrong = margins < -1e-14
    multipliers[index[active & (margins < 0)]] = 0
    return multipliers, wrong, worst < -1e-11
