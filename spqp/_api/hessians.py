"""The less common forms of H: an operator, a matrix that is not symmetric, an approximation."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from spqp._api.arrays import matrix, read_matrix, symmetric_part, vector
from spqp._api.conversion import real_array
from spqp._linalg.matrix import Matrix
from spqp._linalg.seed import probe_generator
from spqp._linalg.types import AnyMatrix, Array
from spqp._model.hessian import Hessian
from spqp._model.operator import CheckedOperator, NonFiniteProduct
from spqp._model.warning import warn

# Asymmetry up to these sizes is taken for rounding error, and gets no warning. The first two, for
# float64 and float32, are relative to the diagonal, and the third to the absolute row sums.
SYMMETRY_TOLERANCE, _FLOAT32_TOLERANCE, _ROW_SUM_TOLERANCE = 1e-9, 1e-5, 1e-14
_PROBE_TOLERANCE = 1e-4  # leaves room for single precision and for inexact products
_DOMINANT_ROWS = 1e3  # rows this many times the lower quartile's norm hide the others


def read_approximation(value: Any, n: int) -> AnyMatrix:
    """`hess_approx` as a symmetric matrix; a vector is its diagonal."""
    name = "hess_approx"
    if isinstance(value, LinearOperator):
        raise TypeError(f"{name} must be a matrix or a vector; an operator can be a preconditioner")
    if not sp.issparse(value):
        value = real_array(value, name)
    if value.shape == (n, n):
        return symmetrize(value, name).array
    if np.prod(value.shape) != n:
        raise ValueError(f"{name} must have shape ({n}, {n}) or ({n},), not {value.shape}")
    diagonal = vector(value, name, n).copy()
    steps = np.arange(n + 1, dtype=np.intc)
    return sp.csr_array((diagonal, steps[:-1].copy(), steps), shape=(n, n))


def own_diagonal(H: Any) -> Any:
    """The result of an operator's own `diagonal()` method, or None."""
    if isinstance(H, LinearOperator) and callable(getattr(H, "diagonal", None)):
        return H.diagonal()
    return None


def _require_square(shape: tuple[int, int], name: str) -> None:
    if shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(f"{name} must be square and not empty, but its shape is {shape}")


def symmetrize(value: Any, name: str) -> Matrix:
    """Return the symmetric part of a matrix, with a warning if it differs beyond rounding."""
    given = read_matrix(value, name, -1, False)
    _require_square((given.rows, given.columns), name)
    M, asymmetry = symmetric_part(given) or _mirror_and_average(given.array)
    if asymmetry > SYMMETRY_TOLERANCE:
        _warn_of_asymmetry(value, name, asymmetry)
    return M


def _mirror_and_average(M: AnyMatrix) -> tuple[Matrix, float]:
    M = M.tocoo()
    at = np.concatenate([M.row, M.col]), np.concatenate([M.col, M.row])
    mirrored = sp.coo_array((np.append(M.data, 0 * M.data), at), shape=M.shape)
    averaged = symmetric_part(Matrix(mirrored.tocsr()))
    assert averaged is not None
    return averaged


@np.errstate(all="ignore")
def _warn_of_asymmetry(value: Any, name: str, asymmetry: float) -> None:
    M = matrix(value, name)
    single = getattr(value, "dtype", None) == np.float32
    if single and asymmetry <= _FLOAT32_TOLERANCE:
        return
    # Beside a zero on the diagonal, entries that are only rounding can differ entirely.
    size, difference = abs(sp.csr_array(M)), abs(sp.coo_array(M - M.T))
    roots = np.sqrt((size + size.T).sum(axis=1))
    noise = _ROW_SUM_TOLERANCE * roots[difference.row] * roots[difference.col]
    if (difference.data <= noise).all():
        return
    rows, columns = M.nonzero()
    advice = ""
    if (rows <= columns).all() or (rows >= columns).all():
        advice = " One triangle is empty, but both are needed: pass the full symmetric matrix."
    warn(f"{name} is not symmetric, so its symmetric part ({name} + {name}') / 2 is used.{advice}")


@np.errstate(all="ignore")
def read_operator(operator: Any, name: str) -> Hessian:
    if not isinstance(operator, LinearOperator):
        raise TypeError(f"{name} is a function; wrap it in scipy.sparse.linalg.LinearOperator")
    _require_square(operator.shape, name)
    if np.issubdtype(operator.dtype or float, np.complexfloating):
        raise TypeError(f"{name} must be real, but has complex type {operator.dtype}")
    H = Hessian(CheckedOperator(operator, name))
    u, v = probe_generator().standard_normal((2, H.n))
    try:
        _probe_symmetry(H, u, v, name)
    except NonFiniteProduct as error:
        raise ValueError(f"{error} for a finite vector") from None
    return H


def _probe_symmetry(H: Hessian, u: Array, v: Array, name: str, rescale: bool = True) -> None:
    Hu, Hv = H @ u, H @ v
    unit = np.abs(Hu).max() or 1  # squares of the products must neither underflow nor overflow
    forward, backward = u * Hv, v * Hu
    size = unit * np.sqrt(((forward / unit) ** 2).sum() + ((backward / unit) ** 2).sum())
    if abs(forward.sum() - backward.sum()) > _PROBE_TOLERANCE * size:
        raise ValueError(
            f"{name} must be symmetric, but for random u and v, u'Hv = {forward.sum():.6g} "
            f"and v'Hu = {backward.sum():.6g}"
        )
    # A few large rows would hide the rest, so the probe is repeated with those scaled down.
    norms = np.hypot(Hu, Hv)
    typical = np.quantile(norms[norms > 0], 0.25, method="lower") if norms.any() else 0
    if rescale and norms.max() > _DOMINANT_ROWS * typical:
        scale = typical / np.maximum(norms, typical)
        _probe_symmetry(H, scale * u, scale * v, name, rescale=False)
