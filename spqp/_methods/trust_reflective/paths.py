"""The search along a direction that bends at the bounds.

On meeting a bound a variable either stays there, on the projected path, or turns round, on the
reflected path. Each trial point costs one product, which also gives the exact minimum on the chord
that leads to it.
"""

from math import inf

from spqp._linalg.types import Array
from spqp._linalg.vectors import dot
from spqp._methods.trust_reflective.iterate import Iterate, Move
from spqp._methods.trust_reflective.kernels import bend

TRIALS = 12
SHRINK, GROW = 0.5, 4.0
TOO_FAR, TOO_NEAR = 0.6, 3.0  # where the minimum lies on a chord whose end is at 1


def search(point: Iterate, direction: Array, reach: float = 1.0) -> Move | None:
    """Return the best move found, going at most the share `reach` of the way to any bound."""
    best, t = None, 1.0
    for _ in range(TRIALS):
        move, minimum, first_bend = _try(point, direction, t, reach, reflect=False)
        if first_bend < t and minimum < TOO_FAR and t == 1:
            move = lower(move, _try(point, direction, t, reach, reflect=True)[0])
        if best is not None and lower(best, move) is best:
            break
        best = move
        if minimum < TOO_FAR and first_bend < t <= 1:
            t = max(SHRINK * t, first_bend)
        elif minimum > TOO_NEAR and t >= 1 and min(minimum, first_bend) < inf:
            t = min(t * minimum, max(GROW * t, first_bend))
        else:
            return best
    if best is None and first_bend < 1:
        return _try(point, direction, first_bend, reach, reflect=False)[0]
    return best


def lower(one: Move | None, other: Move | None) -> Move | None:
    """Return the move that lowers the objective more, and the first on a tie."""
    return other if one is None or (other is not None and other.change < one.change) else one


def _try(
    point: Iterate, direction: Array, t: float, reach: float, reflect: bool
) -> tuple[Move | None, float, float]:
    """Return the best move on the chord to t, the minimum on its line, and the first bend."""
    step, first_bend = bend(point.x, point.lb, point.ub, direction, t, reach, reflect)
    product = point.H @ step
    slope, curvature = dot(point.g, step), dot(step, product)
    minimum = -slope / curvature if curvature > 0 else inf
    length = min(minimum, 1.0)
    change = length * (slope + 0.5 * length * curvature)
    if not (length > 0 and -inf < change < 0):
        return None, 0.0, first_bend
    if minimum > 0.9:  # not worth leaving the bounds that the whole step reaches
        length, change = 1.0, slope + 0.5 * curvature
    return Move(change, step, product, length, t), minimum, first_bend
