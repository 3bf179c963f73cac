"""A search for negative curvature by the Lanczos method, from a seeded random unit vector q.

After k steps the next basis vector is p(H) q, where the roots of the polynomial p are the Ritz
values. While those are positive, |p| is at least |p(0)| at every negative number. As p(H) q has
unit length, the part of q along all negative eigenvectors is then at most 1 / |p(0)|. The search
ends early if that is far less than a random vector has along any direction.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal

from spqp._linalg.pcg import Map
from spqp._linalg.seed import probe_generator
from spqp._linalg.types import Array
from spqp._linalg.vectors import dot

# Up to this order, the basis is cheap enough to store and reorthogonalize.
MAX_REORTHOGONALIZED = 1000
# More steps find a negative eigenvalue nearer to zero, but a convex problem pays for all of them.
MAX_STEPS_SMALL, MAX_STEPS_LARGE = 200, 60
# The Krylov space is exhausted when a new vector is this small beside the product. Normalizing it
# would magnify a projector's errors, so a projected run ends sooner.
BREAKDOWN, PROJECTED_BREAKDOWN = 1e-10, 1e-7
NEGLIGIBLE_PART = 1e-12  # the chance of a smaller part is about this times sqrt(n)
SECOND_PASS = 0.01  # if Gram-Schmidt removes less of a vector than this, one pass is accurate


def max_steps(n: int) -> int:
    return min(n, MAX_STEPS_SMALL) if n <= MAX_REORTHOGONALIZED else MAX_STEPS_LARGE


def negative_eigenvector(multiply: Map, n: int, project: Map | None = None) -> Array | None:
    """A unit vector v with v' multiply(v) < 0, or None if Lanczos finds none.

    `project`, an orthogonal projector, keeps the search within its range.
    """
    steps, pivot, previous, bound = [], np.inf, 0.0, 1.0
    for _, alpha, beta in islice(_lanczos(multiply, n, project), max_steps(n)):
        steps.append((alpha, beta))
        if pivot > 0:  # of the tridiagonal matrix, whose eigenvalues are the Ritz values
            pivot, previous = alpha - previous * (previous / pivot), beta
        if pivot > 0 and (bound := bound * (beta / pivot)) < NEGLIGIBLE_PART:
            return None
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


def _lanczos(multiply: Map, n: int, project: Map | None) -> Iterator[tuple[Array, float, float]]:
    """Yield each basis vector with its entries alpha and beta of the tridiagonal matrix."""
    residual = probe_generator().standard_normal(n)
    size = _norm(residual)
    if project:
        residual = project(project(residual))
    beta, q = _norm(residual), np.zeros(n)
    basis, stored = np.empty((MAX_STEPS_SMALL * (n <= MAX_REORTHOGONALIZED), n)), 0
    while beta > (PROJECTED_BREAKDOWN if project else BREAKDOWN) * size:
        previous, q = q, residual / beta
        residual = multiply(q)
        size, alpha = _norm(residual), dot(q, residual)
        if project:
            residual = project(residual)
        residual -= alpha * q + beta * previous
        if n <= MAX_REORTHOGONALIZED:
            basis[stored], stored = q, stored + 1
            _orthogonalize(residual, basis[:stored])
        if project:
            residual = project(residual)
        beta = _norm(residual)
        yield q, alpha, beta


def _orthogonalize(v: Array, basis: Array) -> None:
    """Apply Gram-Schmidt in place, and again if cancellation may have spoiled the first pass."""
    coefficients = basis @ v
    v -= coefficients @ basis
    if dot(coefficients, coefficients) > SECOND_PASS**2 * dot(v, v):
        v -= (basis @ v) @ basis


def _norm(v: Array) -> float:
    return dot(v, v) ** 0.5
