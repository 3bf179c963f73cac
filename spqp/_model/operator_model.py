"""A model B + U'U of an operator H: `hess_approx`, plus a sketch of the rest.

If H differs from `hess_approx` by a diagonal and a semidefinite term of low rank, as a factor model
does, the model is exact. It can then prove that H is semidefinite, and solve with H directly. The
operator keeps its model, so the products are paid for once.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from spqp._linalg.checkpoint import checkpoint
from spqp._linalg.log import logger
from spqp._linalg.matrix import Matrix
from spqp._linalg.rounding import EPS
from spqp._linalg.sketch import Sketch, sketch, without_noise
from spqp._linalg.types import AnyMatrix, Array
from spqp._model.hessian import Hessian
from spqp._model.problem import Problem

# The sketch's rank is limited by its cubic cost, and by memory: three arrays of this many entries
# exist at once.
MAX_RANK, SKETCH_ENTRIES = 400, 25_000_000
SKETCH_NOISE = 100  # an eigenvalue below this many times H's precision counts as zero


class OperatorModel(NamedTuple):
    """H is about B + U'U, where U = `scaled_U` / `scale`. B is None for zero.

    Where B has no entry on its diagonal, `magnitudes` estimate what is left of H's. If the model is
    exact and B is diagonal, then `diagonal` holds it and `B` is None.
    """

    B: AnyMatrix | None
    scaled_U: Array
    scale: Array
    magnitudes: Array
    exact: bool = False
    diagonal: Array | None = None
    # In single precision, the error that an exact model is allowed can hide negative curvature.
    is_precise: bool = False

    @property
    def rank(self) -> int:
        return len(self.scaled_U)

    @property
    def proves_semidefinite(self) -> bool:
        if not self.is_precise:
            return False
        if self.diagonal is not None:
            return bool(self.diagonal.min() >= 0)
        return self.exact and Matrix(self.B).is_diagonally_dominant()

    def matrix(self) -> AnyMatrix | None:
        """B, also if it is diagonal."""
        if self.diagonal is None or not self.diagonal.any():
            return self.B
        return sp.diags_array(self.diagonal, format="csr")

    def low_rank(self, column_scale: Array, out: Array | None = None) -> Array:
        """U, for variables that are scaled by `column_scale`."""
        return np.multiply(self.scaled_U, column_scale / self.scale, out=out)


class _Kept(NamedTuple):
    """The result of a search up to `max_rank`. `model` is None if no exact one was found."""

    hess_approx: AnyMatrix | None
    max_rank: int
    model: OperatorModel | None


def without_sketch(problem: Problem) -> OperatorModel:
    """The model of a matrix, or of an operator whose user has chosen the preconditioner."""
    B = problem.H.matrix if problem.hess_approx is None else problem.hess_approx
    return OperatorModel(B, np.empty((0, problem.n)), np.ones(problem.n), problem.H.magnitudes())


def best_model(problem: Problem) -> OperatorModel:
    """An exact model if there is one, and otherwise one with the dominant eigenvalues."""
    kept = _kept(problem)
    model = (kept and kept.model) or _search(problem, MAX_RANK, exact_only=False)
    assert model is not None
    return model


def exact_model(problem: Problem, max_rank: int) -> OperatorModel | None:
    """An exact model that is known already, or that about `max_rank` products can find."""
    kept = _kept(problem)
    if kept and (kept.model or kept.max_rank >= max_rank):
        return kept.model if kept.model and kept.model.exact else None
    return _search(problem, max_rank, exact_only=True) if max_rank else None


def _kept(problem: Problem) -> _Kept | None:
    H: Any = problem.H
    kept = H.operator.kept_model
    return kept if kept and kept.hess_approx is problem.hess_approx else None


def _search(problem: Problem, max_rank: int, exact_only: bool) -> OperatorModel | None:
    H: Any = problem.H
    n = problem.n
    rest = _Unmodelled(H, problem.hess_approx)
    limit = min(max_rank, n // 2, SKETCH_ENTRIES // n)  # too low to amount to forming H
    found = sketch(rest, n, limit, SKETCH_NOISE * H.precision, exact_only)
    model = None if found is None else rest.completed_by(found)
    if model is not None:
        kind = "exact" if model.exact else "approximate"
        logger.debug("operator: an %s model has a term of rank %d", kind, model.rank)
    H.operator.kept_model = _Kept(problem.hess_approx, max_rank, model)
    return model


class _Unmodelled:
    """H - B, scaled so that the rows of H have about unit norm."""

    def __init__(self, H: Hessian, B: AnyMatrix | None) -> None:
        self._H, self._B = H, B
        self._diagonal = np.zeros(H.n) if B is None else Matrix(B).diagonal_entries()
        in_B = 0 if B is None else Matrix(B).count_nonzero()
        self._is_diagonal = in_B == np.count_nonzero(self._diagonal)
        sizes = np.where(H.magnitudes() > 0, H.magnitudes(), np.abs(self._diagonal))
        self._scale = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))

    def __call__(self, vectors: Array) -> Array:
        """Multiply each row of `vectors`."""
        checkpoint()
        vectors = vectors * self._scale
        images = (self._H @ vectors.T).T
        if self._B is not None and not self._is_diagonal:
            images -= (self._B @ vectors.T).T
        elif self._B is not None:
            images -= np.multiply(vectors, self._diagonal, out=vectors)
        return np.multiply(images, self._scale, out=vectors)

    def completed_by(self, found: Sketch) -> OperatorModel:
        B, scale, magnitudes = self._B, self._scale, self._H.magnitudes()
        if not found.exact:
            # A variable without curvature gets none of the remainder.
            share = np.abs(found.diagonal) / (np.mean(magnitudes > 0) or 1) if len(found.U) else 1
            return OperatorModel(B, found.U, scale, share * magnitudes)
        nothing, is_precise = np.zeros(scale.size), self._H.precision <= EPS
        if self._is_diagonal:
            diagonal = self._diagonal + found.diagonal / scale**2
            cancelled = without_noise(diagonal * scale**2, found.error) == 0
            diagonal[cancelled & (found.diagonal != 0)] = 0
            return OperatorModel(None, found.U, scale, nothing, True, diagonal, is_precise)
        if found.diagonal.any():
            added = sp.diags_array(found.diagonal / scale**2, format="csr")
            B = B + (added.toarray() if isinstance(B, np.ndarray) else added)
        return OperatorModel(B, found.U, scale, nothing, True, None, is_precise)
