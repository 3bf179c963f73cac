"""Preconditioners that need no matrix: a diagonal, and the two kinds that a user supplies."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from spqp._linalg.preconditioners.base import Preconditioner

DROPPING = 1e12  # times a variable's magnitude: a finite stand-in for an infinite d


class Diagonal(Preconditioner):
    """The inverse of diag(magnitudes + d)."""

    def __init__(self, magnitudes: np.ndarray | float, name: str = "diagonal") -> None:
        self._magnitudes, self.name = magnitudes, name

    def update(self, d: np.ndarray) -> None:
        self._inverse = 1 / (self._magnitudes + d)

    def __call__(self, r: np.ndarray) -> np.ndarray:
        return self._inverse * r


class FixedInverse(Preconditioner):
    """A user's M, close to inv(H). It gives way to a diagonal wherever d outweighs H."""

    name = "user"

    def __init__(self, inverse: LinearOperator, magnitudes: np.ndarray) -> None:
        self._inverse, self._magnitudes = inverse, magnitudes

    def update(self, d: np.ndarray) -> None:
        self._share = self._magnitudes / (self._magnitudes + d)
        self._rest = self._share * (1 - self._share) / self._magnitudes

    def __call__(self, r: np.ndarray) -> np.ndarray:
        return self._share * _apply(self._inverse, self._share * r) + self._rest * r


class UserFactory(Preconditioner):
    """A user's function from a finite d to an operator close to inv(H + diag(d))."""

    name = "user"

    def __init__(self, factory: Callable[[np.ndarray], Any], magnitudes: np.ndarray) -> None:
        self._factory, self._ceiling = factory, DROPPING * magnitudes
        self._d: np.ndarray | None = None

    def update(self, d: np.ndarray) -> None:
        if self._d is not None and np.array_equal(d, self._d):
            return
        made = self._factory(np.minimum(d, self._ceiling))
        shape = d.size, d.size
        if callable(made) and not hasattr(made, "shape"):
            made = LinearOperator(shape, matvec=made, dtype=float)
        if getattr(made, "shape", None) != shape:
            raise ValueError(f"preconditioner must return an operator of shape {shape}")
        self._inverse, self._d, self._kept = aslinearoperator(made), d.copy(), np.isfinite(d)

    def __call__(self, r: np.ndarray) -> np.ndarray:
        return self._kept * _apply(self._inverse, self._kept * r)


def _apply(operator: LinearOperator, r: np.ndarray) -> np.ndarray:
    z = np.asarray(operator.matvec(r), dtype=float).ravel()
    if not np.isfinite(z).all() and np.isfinite(r).all():
        raise ValueError("preconditioner returned a NaN or an infinity")
    return z
