"""Check on the user's function that the objective is unbounded along a ray."""

from collections.abc import Callable

import numpy as np

from spqp._interfaces.directions import REPEATS
from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array

# The function must fall by this multiple of what a sum of squares could. A larger one needs longer
# steps, at which rounding errors hide more of the true rays.
_DECREASE_FACTOR = 2
# It must fall as predicted to this relative tolerance, which noise hardly ever meets at every step.
_RTOL = 0.05


def falls_along(
    value: Callable[[Array], float],
    x: Array,
    ray: Array,
    slope: float,
    curvature: float,
    size: float,
) -> bool:
    """Whether the function follows the given slope and curvature until it is well below zero.

    It must also fall by more than `size`, for a sum of squares that has a constant subtracted.
    """
    start = value(x)
    # The last two make the changes of the value and of x large beside their rounding errors.
    least = max(start, size, np.sqrt(EPS) * abs(start), abs(slope) * np.abs(x).max())
    decrease = _DECREASE_FACTOR * (least or 1.0)
    if curvature < 0:
        step = 2 * abs(slope / curvature) + np.sqrt(2 * decrease / -curvature)
    elif slope < 0:
        step = decrease / -slope
    else:
        return False
    steps = step * REPEATS
    changes = np.array([value(x + t * ray) - start for t in steps])
    predicted = steps * (slope + steps * curvature / 2)
    return bool((np.abs(changes - predicted) <= _RTOL * -predicted).all())
