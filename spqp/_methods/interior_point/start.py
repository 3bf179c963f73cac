"""The first iterate, when there is no point to start from."""

import numpy as np

from spqp._methods.interior_point.iterate import Iterate
from spqp._methods.interior_point.model import Model
from spqp._methods.interior_point.newton import NewtonSolver
from spqp._methods.interior_point.systems.protocol import HELD

FAR = 1e3  # a limit this many times the size of x away says nothing about the solution
# Duals that start too large cost an iteration or two, and those that start too small, dozens.
DUAL_MARGIN = 100
# A barrier far weaker than the negative curvature would leave the iterates crawling along limits.
BARRIER_SHARE = 0.1
# Free variables drift along null directions by rounding over the square of this, and stay there.
REGULARIZATION = 1e-7


def cold_start(model: Model, newton: NewtonSolver) -> Iterate:
    """Minimize with springs in place of the inequalities, then step inside all of them.

    Each spring pulls to the middle of a narrow range, or else to the point nearest zero. How far
    the limits are broken, and how hard the springs pull, set the least slack and the duals.
    """
    n, low, high = model.n, model.low, model.high
    stiffness = model.dual_size / model.likely_size
    narrow = high - low < FAR * model.likely_size
    anchor = np.where(narrow, 0.5 * (low + high), np.minimum(np.maximum(0, low), high))
    diagonal = np.where(model.held, HELD, 0.0)
    diagonal[model.index[: model.bounds]] = stiffness
    diagonal[model.index[model.bounds :]] = 1 / stiffness
    diagonal[n:] *= -1
    newton.metric.set_uniform(model.likely_size, model.dual_size)
    newton.factor(diagonal, level=0 if diagonal[:n].all() else REGULARIZATION)

    unknowns, target = anchor.copy(), anchor.copy()
    unknowns[n:], target[:n] = 0, model.target[:n]
    rhs = target - newton.system.multiply(unknowns)
    unknowns += newton.estimate(rhs, 1e-3 * newton.metric.norm(rhs)) * ~model.held
    values = model.values(unknowns, newton.system.multiply(unknowns))
    distances = model.distances(values)
    room = max(-distances.min(initial=0), 1e-3 * model.likely_size)
    pull = stiffness * np.abs(values - anchor)[model.index].max(initial=0)
    force = DUAL_MARGIN * max(pull, 1e-3 * model.dual_size)
    slack = np.maximum(distances, room)
    mu = max(room * force, BARRIER_SHARE * newton.shift * model.likely_size**2)
    return Iterate(model, unknowns, slack, mu / slack)
