"""Decide whether the recovered H is well enough conditioned to be trusted.

An eigenvalue always means one of H scaled to a unit diagonal, since the errors of its entries are
then all about eps. These tests use H alone, so a problem that passes costs no call of `fun`.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import null_space
from scipy.linalg.lapack import dpotrf
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import cg

from spqp._interfaces.directions import diagonal_scale
from spqp._interfaces.rows import Rows
from spqp._linalg.types import Array

# A sparse H or an operator is made dense up to this size, to find its eigenvalues.
_MAX_DENSE_VARIABLES = 1000
# Conjugate gradients get this fraction of the products that forming H would take.
_CG_BUDGET = 0.25
# A random vector is very unlikely to have a smaller share than this along any eigenvector.
_CG_RTOL = 1e-5
# A constraint is certainly active if its multiplier is this fraction of the gradient's terms.
_MIN_ACTIVE_MULTIPLIER = 1e-6


def dense_hessian(H: Any) -> Array | None:
    """H as an array, or None if it is too large or its products are not finite."""
    if isinstance(H, np.ndarray):
        return H
    if H.shape[0] > _MAX_DENSE_VARIABLES:
        return None
    if sp.issparse(H):
        return H.toarray()
    dense = np.array([H @ unit for unit in np.eye(H.shape[0])], dtype=float)
    return (dense + dense.T) / 2 if np.isfinite(dense).all() else None


def is_easy_to_invert(H: Any, precision: float) -> bool:
    """Whether conjugate gradients show, at less cost than forming H, that it is well conditioned.

    The solution for a random right-hand side is dominated by the smallest eigenvalues.
    """
    n = H.shape[0]
    if isinstance(H, np.ndarray) or n > _MAX_DENSE_VARIABLES:
        return False
    b = np.random.default_rng(0).normal(size=n)
    x, failed = cg(H, b, rtol=_CG_RTOL, maxiter=int(_CG_BUDGET * n) + 1)
    condition = np.linalg.norm(x) * np.linalg.norm(H @ b) / (b @ b)
    return not failed and bool(condition < precision**-0.25)


def weak_threshold(H: Array, result: OptimizeResult, constant: float, precision: float) -> float:
    """The eigenvalue below which the errors in H and f may affect the minimum.

    They raise it by about ``(eps * terms)**2 / eigenvalue``, which is compared with the rounding
    error of the value. Whatever that gives, an eigenvalue that is known to three quarters of the
    digits is trusted, and one that is known to less than half of them is not.
    """
    terms = np.sqrt(np.abs(H.diagonal())) @ np.abs(result.x) + np.sqrt(abs(constant))
    threshold = precision * terms**2 / np.abs(result.fun + constant)
    return float(np.fmin(np.fmax(threshold, precision**0.5), precision**0.25))


def is_definite_at_solution(
    H: Array, f: Array, rows: Rows, result: OptimizeResult, threshold: float
) -> bool:
    """Whether the eigenvalues exceed `threshold` on the null space of the active constraints."""
    scale = diagonal_scale(H)
    shifted = H / scale / scale[:, None] - threshold * np.eye(scale.size)
    if not dpotrf(shifted)[1]:
        return True
    lengths = rows.lengths(scale)
    terms = np.max((np.abs(H) @ np.abs(result.x) + np.abs(f)) / scale)
    large = lengths * np.abs(np.concatenate(result.v)) > _MIN_ACTIVE_MULTIPLIER * terms
    active = np.flatnonzero((large | (rows.lower == rows.upper)) & (lengths > 0))
    if not active.size:
        return False
    normals = rows.matrix[active].toarray() / scale / lengths[active, None]
    free = null_space(normals, rcond=threshold)
    return not free.size or not dpotrf(free.T @ shifted @ free)[1]
