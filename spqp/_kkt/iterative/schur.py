"""Solves with a matrix that is bordered by a few dense rows, through their Schur complement.

[K R'; R -E] needs only solves with K and a Cholesky factor of the small E + R inv(K) R'. With
E = I and no right-hand side for the rows, it is a solve with K + R'R.
"""

import numpy as np

from spqp._linalg.pcg import Map
from spqp._linalg.types import Array

LEAF = 32  # the order up to which a triangle is inverted in one call


def bordered(inverse: Map, size: int, rows: Array, E: Array) -> Map | None:
    """Return the solve with a bordered matrix of order `size`, or None if it is not definite.

    `inverse` solves with that matrix, and the rows act on its leading columns. The products are
    NumPy's, as an operator's own are likely to be: two BLAS libraries used in turn compete for the
    cores.
    """
    count, n = rows.shape
    images, padded = np.empty((count, size)), np.zeros(size)
    for image, row in zip(images, rows, strict=True):
        padded[:n] = row
        image[:] = inverse(padded)
    if (factor := equilibrated_cholesky(images[:, :n] @ rows.T + np.diag(E))) is None:
        return None
    root = _invert_lower(factor[0]) * factor[1]

    def solve(rhs: Array) -> Array:
        top = inverse(rhs[:size]) if rhs[:size].any() else rhs[:size]
        v = (root @ (rows @ top[:n] - rhs[size:])) @ root
        return np.concatenate((top - v @ images, v))

    return solve


def equilibrated_cholesky(S: Array) -> tuple[np.ndarray, Array] | None:
    """Return L and s with L L' = diag(s) S diag(s), or None if S is not definite. S is lost."""
    if not S.diagonal().min(initial=1) > 0:
        return None
    scale = 1 / np.sqrt(S.diagonal())
    S *= scale * scale[:, None]
    S.flat[:: len(S) + 1] = 1 + 1e-14 * (8 + len(S))  # rounding must not make it indefinite
    try:
        return np.linalg.cholesky(S), scale
    except np.linalg.LinAlgError:
        return None


def with_low_rank(solve: Map | None, size: int, U: Array) -> Map | None:
    """Add U'U to the leading block of the matrix that `solve` solves with (Woodbury's identity)."""
    if solve is None or len(U) == 0:
        return solve
    return eliminating(bordered(solve, size, U, np.ones(len(U))), len(U))


def eliminating(solve: Map | None, count: int) -> Map | None:
    """Give the last `count` equations a zero right-hand side, and drop their unknowns."""
    if solve is None or count == 0:
        return solve
    zeros = np.zeros(count)
    return lambda rhs: solve(np.concatenate((rhs, zeros)))[: rhs.size]


def _invert_lower(L: np.ndarray) -> Array:
    """Invert a triangle in place, by halves. NumPy's `inv` would treat it as a full matrix."""
    if len(L) <= LEAF:
        L[:] = np.linalg.inv(L)
    else:
        k = len(L) // 2
        L[k:, :k] = -_invert_lower(L[k:, k:]) @ L[k:, :k] @ _invert_lower(L[:k, :k])
    return L
