"""The search along a direction that bends at the bounds.

On meeting a bound a variable either stays there, on the projected path, or turns round, on the
reflected path. Each trial point costs one product, which also gives the exact minimum on the chord
that leads to it.
"""

from math import inf
from typing import NamedTuple

from spqp._linalg.types import Array
from spqp._linalg.vectors import dot, weighted_square
from spqp._methods.trust_reflective.iterate import Iterate, Move
from spqp._methods.trust_reflective.kernels import bend

TRIALS = 12
SHRINK, GROW = 0.5, 4.0
TOO_FAR, TOO_NEAR = 0.6, 3.0  # where the minimum lies on a chord whose end is at 1


class Model(NamedTuple):
    """g's + 1/2 s'(H + diag(d))s, for steps that go at most the share `reach` to any bound."""

    g: Array
    d: Array | None = None
    reach: float = 1.0


def search(point: Iterate, direction: Array, model: Model | None = None) -> Move | None:
    """Return the move found to lower the model most; by default that is the objective itself."""
    model, best, t = model or Model(point.g), None, 1.0
    for _ in range(TRIALS):
        move, minimum, first_bend = _try(point, model, direction, t, reflect=False)
        if first_bend < t and minimum < TOO_FAR and t == 1:
            move = lower(move, _try(point, model, direction, t, reflect=True)[0])
        if best is not None and lower(best, move) is best and best.length > TOO_FAR / 2:
            break
        best = lower(best, move)
        if minimum < TOO_FAR and first_bend < t <= 1:
            t = max(SHRINK * t, first_bend)
        elif minimum > TOO_NEAR and t >= 1 and min(minimum, first_bend) < inf:
            t = min(t * minimum, max(GROW * t, first_bend))
        else:
            return best
    if first_bend < t < 1 and (best is None or best.length < 1):
        return lower(best, _try(point, model, direction, first_bend, reflect=False)[0])
    return best


def project(point: Iterate, direction: Array) -> Move | None:
    """Return the best move towards the projection of the whole step, for one product."""
    return _try(point, Model(point.g), direction, 1.0, reflect=False)[0]


def lower(one: Move | None, other: Move | None) -> Move | None:
    """Return the move that lowers the model more, and the first on a tie."""
    return other if one is None or (other is not None and other.change < one.change) else one


def _try(
    point: Iterate, model: Model, direction: Array, t: float, reflect: bool
) -> tuple[Move | None, float, float]:
    """Return the best move on the chord to t, the minimum on its line, and the first bend."""
    step, first_bend = bend(point.x, point.lb, point.ub, direction, t, model.reach, reflect)
    slope = dot(model.g, step)
    if not abs(slope) < inf:
        return None, 0.0, first_bend
    product = point.H @ step
    curvature = dot(step, product) + (0.0 if model.d is None else weighted_square(step, model.d))
    minimum = -slope / curvature if curvature > 0 else inf
    # Just short of the end, it is not worth leaving the bounds that the whole step reaches.
    length = minimum if minimum < 0.9 else 1.0
    change = length * (slope + 0.5 * length * curvature)
    if not (length > 0 and -inf < change < 0):
        return None, 0.0, first_bend
    return Move(change, step, product, length, t), minimum, first_bend
