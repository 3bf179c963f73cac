"""Proofs that a problem has no solution, checked against the user's own data."""

import numpy as np

from spqp._linalg.types import Array
from spqp._problem.curvature import curvature_margin
from spqp._problem.problem import Problem

_NOISE = 1e-12  # share of the largest scaled entry below which an entry is dropped
_EXACT = 1e-9  # how nearly a proof's equations must hold, against their own terms
_FLAT = 1e-13  # curvature, against its own terms, that rounding can explain


def farkas_certificate(problem: Problem, y: Array, x: Array) -> tuple[Array, Array] | None:
    """Complete row multipliers to a proof (y, z) of infeasibility with largest entry 1, or None.

    The proof has A'y + z = 0, and a negative sum of multipliers times limits. `x` shows how large
    a point must be ruled out despite the error left in that equation.
    """
    columns, rows, primal_size, _ = problem.scaling
    top = np.abs(y / rows).max(initial=0)
    if not 0 < top < np.inf:
        return None
    pushes = np.isfinite(np.where(y > 0, problem.cu, problem.cl))
    y = np.where(pushes & (np.abs(y / rows) > _NOISE * top), y, 0.0)
    pull = problem.A.T @ y
    negligible = _EXACT * (abs(problem.A).T @ np.abs(y)) + 10 * _NOISE * top / columns
    z = np.where(np.abs(pull) > negligible, -pull, 0.0)

    multipliers = np.concatenate([y, z])
    low, high = np.concatenate([problem.cl, problem.lb]), np.concatenate([problem.cu, problem.ub])
    used = multipliers != 0
    terms = multipliers[used] * np.where(multipliers > 0, high, low)[used]
    doubt = np.abs(pull + z) @ np.maximum(np.abs(x), primal_size * columns)
    if not terms.sum() < -1e-13 * np.abs(terms).sum() - 10 * doubt:
        return None
    largest = np.abs(multipliers).max()
    return y / largest, z / largest


def clean_ray(problem: Problem, ray: Array) -> Array:
    """The ray without noise or a component towards a bound, and with largest entry 1."""
    scaled = np.abs(ray / problem.scaling.columns)
    unbounded_side = np.isinf(np.where(ray > 0, problem.ub, problem.lb))
    ray = np.where(unbounded_side & (scaled > _NOISE * scaled.max()), ray, 0.0)
    return ray / (np.abs(ray).max() or 1)


def curves_down(problem: Problem, ray: Array) -> bool:
    """Whether the curvature along the ray is negative beyond rounding."""
    return bool(ray @ (problem.H @ ray + 0.5 * curvature_margin(problem) * ray) < 0)


def proves_unbounded(problem: Problem, x: Array, ray: Array) -> bool:
    """Whether the objective falls without end along the cleaned ray from a feasible `x`."""
    columns, rows, _, dual_size = problem.scaling
    d = clean_ray(problem, ray)
    length = np.abs(d / columns).max()
    if not 0 < length < np.inf:
        return False
    move = problem.A @ d
    leak = np.abs(move) * np.isfinite(np.where(move > 0, problem.cu, problem.cl))
    if (leak > _EXACT * (abs(problem.A) @ np.abs(d)) + 10 * _NOISE * length / rows).any():
        return False
    if curves_down(problem, d):
        return True

    H = problem.H
    Hd, Hx = H @ d, H @ x
    terms = H.magnitudes() @ d**2 if H.matrix is None else np.abs(d) @ (abs(H.matrix) @ np.abs(d))
    if d @ Hd > max(_FLAT, H.precision) * terms + 1e-20 * length**2:
        return False
    # What keeps the ray from being exact also shows up in its slope. If H is convex, H d is such
    # an error; if not, it can be the very cause of the slope.
    error = (leak * rows).max(initial=0) / length
    error += min(np.abs(Hd * columns).max() / length, 1e-7)
    size = (np.abs(problem.f) + np.abs(Hx)) @ np.abs(d) + 1e-3 * dual_size * length
    rounding = 10 * H.precision * np.abs(d / columns).sum() * np.abs(x / columns).max()
    slope = problem.f @ d if H.convex else (Hx + problem.f) @ d + rounding
    return bool(slope < -max(_EXACT, 100 * error) * size)
