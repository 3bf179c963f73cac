"""Minimize the objective in a basis of conjugate directions, by iterative refinement.

With the directions as the columns of T, each round measures the slopes g at the current point x,
and solves

    minimize    g'u + 1/2 u' diag(curvatures) u
    subject to  the constraints and bounds on x + T u.

This Hessian is perfectly conditioned, and the slopes come from the user's function, so the rounds
converge to its minimum however inaccurate the recovered H is. They start at the origin, because
the answer for that H may be so far away that the function's values there are only noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult

from spqp._api.minimize import minimize_qp
from spqp._interfaces.directions import Basis, Differences
from spqp._interfaces.rows import Rows
from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array

# Each round gains at least a digit, and usually several.
_MAX_ROUNDS = 10
# The slope along a flat direction counts as zero unless it is this many times its error. It must
# exceed what a sum of squares can have along a direction whose curvature is too small to measure.
MIN_SLOPE_PER_ERROR = 100
# Changes of the objective up to this multiple of its estimated error are not significant.
MAX_CHANGE_PER_ERROR = 8


@dataclass
class Correction:
    """Where the rounds ended."""

    x: Array
    multipliers: Array  # one for each of the `Rows`
    solve: OptimizeResult  # the last solve, in the variables u
    slopes: Array  # its linear term, which is measured at x itself if it found a ray
    slope_errors: Array
    feasible: bool
    settled: bool  # whether x is feasible and the last round changed the objective only by noise
    noise: float  # the largest change of the objective that is not significant


def correct(
    rows: Rows, basis: Basis, differences: Differences, method: str | None, tol: float
) -> Correction:
    n, curved, scale = basis.errors.size, basis.curvatures != 0, differences.spectrum.scale
    limited = np.isfinite(rows.lower) | np.isfinite(rows.upper)
    matrix = rows.in_basis(basis, scale)[limited]
    max_violation = tol * np.minimum(rows.lengths(scale) * np.sqrt(differences.size), 1)

    def is_feasible(x: Array) -> bool:
        lower, upper = rows.limits_on_step(x)
        return bool((np.maximum(lower, -upper) <= max_violation).all())

    x, multipliers, settled = np.zeros(n), np.zeros(limited.size), False
    value, noise = differences.constant, differences.precision * differences.size
    for round_ in range(_MAX_ROUNDS):
        slopes, errors = differences.slopes(x, basis, noise)
        # A flat direction is rounded, so its slope includes a little of the others.
        errors[basis.flat] += EPS * np.linalg.norm(slopes[curved])
        # Following a slope that is only noise would take x far away, where the noise is greater.
        slopes[np.abs(slopes) <= errors] = 0
        # Away from the minimum, the large gradient leaks into the slopes along flat directions.
        # The first round therefore leaves them out, and so can conclude nothing.
        least = MIN_SLOPE_PER_ERROR * errors if round_ else np.inf
        slopes[basis.flat & (np.abs(slopes) <= least)] = 0
        allowed = MAX_CHANGE_PER_ERROR * (noise + errors[curved] @ errors[curved])
        lower, upper = rows.limits_on_step(x)
        solve = minimize_qp(
            np.diag(basis.curvatures),
            slopes,
            constraints=(matrix, lower[limited], upper[limited]),
            x0=np.zeros(n),
            # The bounds have become inequality constraints, which not every method takes.
            method=method if method in ("active-set", "interior-point") else None,
        )
        if round_ and solve.status == 3 and is_feasible(x):
            break
        x = np.clip(x + basis.directions @ solve.x, rows.lower[-n:], rows.upper[-n:])
        multipliers[limited] = solve.v[0]
        previous_value, value = value, differences.value(x)
        previous_noise, noise = noise, differences.noise(x)
        small = round_ > 0 and max(abs(solve.fun), abs(value - previous_value)) <= allowed
        settled = small and solve.success and is_feasible(x)
        # If the function is less noisy at the new point, another round is more accurate.
        if settled and MAX_CHANGE_PER_ERROR * noise >= previous_noise:
            break
    return Correction(x, multipliers, solve, slopes, errors, is_feasible(x), settled, allowed)
