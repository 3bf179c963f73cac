"""The user's LinearOperator, made safe to compute with."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array

# The estimate of an operator's row norms takes this many probes in each of at most so many rounds.
_PROBES, _ROUNDS = 4, 8
_PROBE_NOISE = 0.6  # the standard deviation of log(norm) that so few probes cause by themselves
# If a method that diverges passes a vector this large, or NaN, the operator is not at fault.
_HUGE = 1e150


class NonFiniteProduct(ArithmeticError):
    """An operator returned NaN or infinity."""


class CheckedOperator:
    """Products that are fresh, finite float64 arrays, whatever the operator keeps or returns."""

    kept_model: Any = None  # by `operator_model`

    def __init__(self, operator: LinearOperator, name: str) -> None:
        self.size: int = operator.shape[0]
        self.precision = EPS
        self._operator, self._name = operator, name
        self._takes_blocks = _takes_blocks(operator)

    def __call__(self, v: Array) -> Array:
        if v.ndim == 1:
            try:
                return self._checked(self._operator.matvec(np.array(v)), v)
            except ValueError as error:
                error.add_note(f"while multiplying {self._name} by a vector of length {self.size}")
                raise
        if self._takes_blocks and v.size:
            return self._checked(self._operator.matmat(np.array(v)), v)
        products = np.empty(v.shape[::-1])
        for product, column in zip(products, v.T, strict=True):
            product[:] = self(column)
        return products.T

    def _checked(self, returned: Any, v: Array) -> Array:
        returned = np.asarray(returned)
        if returned.dtype != np.float64:
            self._note_type(returned.dtype)
        product = np.array(returned, dtype=float, order="C").reshape(v.shape)
        if not np.isfinite(product).all() and np.abs(v).max() < _HUGE:
            raise NonFiniteProduct(f"{self._name} returned NaN or infinity")
        return product

    def _note_type(self, dtype: np.dtype) -> None:
        if dtype.kind == "c":
            raise TypeError(f"{self._name} must be real, but returned complex values")
        if dtype.kind == "f":
            self.precision = max(self.precision, float(np.finfo(dtype).eps))


class ScaledOperator:
    """diag(scale) H diag(scale), for a vector or for the columns of a matrix."""

    kept_model: Any = None  # by `operator_model`

    def __init__(self, operator: CheckedOperator, scale: Array) -> None:
        self.size, self._operator, self._scale = operator.size, operator, scale

    @property
    def precision(self) -> float:
        return self._operator.precision

    def __call__(self, v: Array) -> Array:
        scale = self._scale if v.ndim == 1 else self._scale[:, None]
        product = self._operator(scale * v)
        product *= scale
        return product


def _takes_blocks(operator: LinearOperator) -> bool:
    """Whether the operator has a block product of its own.

    SciPy's stand-in hands `matvec` columns and collects the answers without copying them, which
    breaks a function that expects vectors or reuses a buffer.
    """
    if hasattr(operator, "_CustomLinearOperator__matmat_impl"):
        return operator._CustomLinearOperator__matmat_impl is not None
    parts = [part for part in getattr(operator, "args", ()) if isinstance(part, LinearOperator)]
    return type(operator)._matmat is not LinearOperator._matmat and all(map(_takes_blocks, parts))


def estimate_magnitudes(hessian: Any, n: int) -> Array:
    """Positive h such that the rows of H / sqrt(h h') have about unit norm; 0 for an empty row.

    Row norms are estimated from a few seeded Gaussian probes and balanced as in Ruiz's iteration.
    """
    generator, magnitudes = np.random.default_rng(0), np.ones(n)
    for _ in range(_ROUNDS):
        scale = 1 / np.sqrt(magnitudes)[:, None]
        images = scale * (hessian @ (scale * generator.standard_normal((n, _PROBES))))
        norms = np.sqrt(np.einsum("ij,ij->i", images, images) / _PROBES)
        used = norms > 0
        if not used.any():
            break
        logs = np.log(norms[used])
        spread = (logs - logs.mean()) / _PROBE_NOISE
        # Probes alone make a norm look far too small more often than far too large.
        if spread.std() < 1 and spread.max() < 3 and spread.min() > -8:
            magnitudes *= np.exp(logs.mean())
            break
        magnitudes[used] *= norms[used]
    return magnitudes * used
