"""A bounded, seeded search for a negative eigenvalue, through products alone."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal

from spqp._linalg.types import Array
from spqp._linalg.vectors import dot

Product = Callable[[Array], Array]

_SMALL = 1000  # up to this order the basis is kept orthogonal, and the run is longer
_STEPS_SMALL, _STEPS_LARGE = 200, 60


def negative_eigenvector(multiply: Product, n: int, project: Product | None = None) -> Array | None:
    """A unit vector v with v' multiply(v) < 0, or None if Lanczos finds none.

    `project`, an orthogonal projector, keeps the search within its range.
    """
    limit = min(n, _STEPS_SMALL) if n <= _SMALL else _STEPS_LARGE
    steps = [(alpha, beta) for _, alpha, beta in islice(_lanczos(multiply, n, project), limit)]
    if not steps:
        return None
    alphas, betas = np.transpose(steps)
    least, weights = eigh_tridiagonal(alphas, betas[:-1], select="i", select_range=(0, 0))
    if least[0] >= 0:
        return None
    # A second pass rebuilds the basis, which a large problem has no room to store.
    vector = np.zeros(n)
    for weight, (q, _, _) in zip(weights[:, 0], _lanczos(multiply, n, project), strict=False):
        vector += weight * q
    vector /= _norm(vector)
    return vector if dot(vector, multiply(vector)) < 0 else None


def _lanczos(
    multiply: Product, n: int, project: Product | None
) -> Iterator[tuple[Array, float, float]]:
    """Yield each basis vector with its diagonal and off-diagonal entry."""
    residual = np.random.default_rng(0).standard_normal(n)
    size = _norm(residual)
    if project:
        residual = project(project(residual))
    beta, q = _norm(residual), np.zeros(n)
    basis, kept = np.empty((_STEPS_SMALL * (n <= _SMALL), n)), 0
    # What a projector lets through is magnified as the space runs out, so the run ends sooner.
    while beta > (1e-7 if project else 1e-10) * size:
        previous, q = q, residual / beta
        residual = multiply(q)
        size, alpha = _norm(residual), dot(q, residual)
        if project:
            residual = project(residual)
        residual -= alpha * q + beta * previous
        if n <= _SMALL:
            basis[kept], kept = q, kept + 1
            _orthogonalize(residual, basis[:kept])
        if project:
            residual = project(residual)
        beta = _norm(residual)
        yield q, alpha, beta


def _orthogonalize(v: Array, basis: Array) -> None:
    """The first pass leaves only rounding, unless it takes away more than about 1% of v."""
    shares = basis @ v
    v -= shares @ basis
    if dot(shares, shares) > 1e-4 * dot(v, v):
        v -= (basis @ v) @ basis


def _norm(v: Array) -> float:
    return dot(v, v) ** 0.5
