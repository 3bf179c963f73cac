"""Supernodal Cholesky by CHOLMOD, through scikit-sparse 0.4 or 0.5."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from spqp._linalg.checkpoint import checkpoint
from spqp._linalg.factorizations.base import Factorization
from spqp._linalg.factorizations.process_state import serial_and_silent
from spqp._linalg.factorizations.sparse import SparseLDL
from spqp._linalg.memory import require
from spqp._linalg.rounding import EPS

# CHOLMOD is within about 20% of SparseLDL when nearly all of the work is in large supernodes, as
# for 3-D finite elements (`python -m benchmarks.libraries factors`). That takes heavy fill, and
# rows that are longer than a 7-point stencil's, since it calls BLAS even for the shortest column.
MIN_FLOPS_PER_ENTRY, MIN_ENTRIES_PER_ROW = 3e3, 14
# Neither Ctrl-C nor the time limit can interrupt CHOLMOD, so a factorization that the cost model
# puts above this is left to SparseLDL. A better order usually halves it at least.
MAX_SECONDS = 2.0


@cache
def _library() -> Any:
    try:
        return import_module("sksparse.cholmod")
    except ImportError:
        return None


def has_cholmod() -> bool:
    """Say whether scikit-sparse imports."""
    return _library() is not None


def require_cholmod() -> None:
    """Raise ImportError, with the way to install it, unless scikit-sparse imports."""
    if not has_cholmod():
        raise ImportError(
            "'cholmod' needs scikit-sparse: pip install 'spqp[cholmod]'. It builds against "
            "SuiteSparse (on Debian: apt-get install libsuitesparse-dev libopenblas-dev)."
        )


def suits_cholmod(pattern: sp.csr_array, analysis: SparseLDL) -> bool:
    """Whether CHOLMOD is installed, and this is a pattern on which it rivals `SparseLDL`."""
    return (
        analysis.flops > MIN_FLOPS_PER_ENTRY * pattern.nnz
        and pattern.nnz >= MIN_ENTRIES_PER_ROW * pattern.shape[0]
        and analysis.seconds <= MAX_SECONDS
        and has_cholmod()
        # In this version a factor turns simplicial, and much slower, after its first use.
        and import_module("sksparse").__version__ != "0.5.0"
    )


class Cholmod(Factorization):
    """Always in supernodal mode, the only one that rejects an indefinite matrix.

    It takes its order from spqp's `analysis` of the pattern, which already gave the cost. CHOLMOD
    gets the lower triangle in that order, so that it neither orders nor transposes anything.
    """

    name = "cholmod"

    def __init__(self, pattern: sp.csr_array, analysis: SparseLDL) -> None:
        require_cholmod()
        self._pattern, self._analysis = pattern, analysis
        self.fill, self.flops = analysis.fill, analysis.flops
        self._factor: Any = None

    @property
    def nbytes(self) -> int:
        return 12 * self.fill + 32 * self._pattern.nnz

    def factor(self, values: np.ndarray, shift: np.ndarray | None = None) -> bool:
        if self._factor is None:
            self._allocate()
        checkpoint()
        data, diagonal = self._matrix.data, self._matrix.indptr[:-1]
        data[:] = np.bincount(self._places, values[self._lower], data.size)
        if shift is not None:
            data[diagonal] += shift[self._order]
        if not (np.isfinite(data).all() and (data[diagonal] > 0).all()):
            return False
        # Version 0.5 warns in each solve if the pivots span many orders, as mere units can cause.
        self._scale = 1 / np.sqrt(data[diagonal])
        data *= self._scale[self._matrix.indices]
        data *= np.repeat(self._scale, np.diff(self._matrix.indptr))
        try:
            with serial_and_silent(_library().__file__):
                self._refactor(self._matrix)
        except _library().CholmodNotPositiveDefiniteError:
            return False
        return bool(getattr(self._factor, "rcond", 1.0) >= self._scale.size * EPS)

    def solve(self, b: np.ndarray) -> np.ndarray:
        scale, x = self._scale if b.ndim == 1 else self._scale[:, None], np.empty(b.shape)
        with serial_and_silent(_library().__file__):
            x[self._order] = scale * self._solve(np.asfortranarray(scale * b[self._order]))
        return x

    def _allocate(self) -> None:
        plan = self._analysis.final_plan()
        self.fill, self.flops, self._order = plan.fill, plan.flops, plan.permutation()
        require(self.nbytes, "a sparse factorization")
        self._matrix, self._lower, self._places = _permuted_triangle(self._pattern, self._order)
        library = _library()
        with serial_and_silent(library.__file__):
            if hasattr(library, "CholeskyFactor"):
                factor = library.CholeskyFactor(
                    self._matrix, lower=True, order="natural", supernodal_mode="supernodal"
                )
                self._refactor, self._solve = factor.factorize, factor.solve
            else:
                factor = library.analyze(self._matrix, "supernodal", ordering_method="natural")
                self._refactor, self._solve = factor.cholesky_inplace, factor
        self._factor = factor


def _permuted_triangle(
    pattern: sp.csr_array, order: np.ndarray
) -> tuple[sp.csc_matrix, np.ndarray, np.ndarray]:
    """The lower triangle in that order, the entries of `pattern` that it takes, and their places.

    CHOLMOD takes sorted columns without duplicates, and the shift needs a full diagonal.
    """
    n, position = order.size, np.argsort(order)
    rows = np.repeat(np.arange(n), np.diff(pattern.indptr))
    lower = np.flatnonzero(pattern.indices <= rows)
    i, j = position[rows[lower]], position[pattern.indices[lower]]
    keys = np.r_[np.minimum(i, j) * n + np.maximum(i, j), np.arange(n) * (n + 1)]
    keys, places = np.unique(keys, return_inverse=True)
    indices, indptr = keys % n, np.r_[places[lower.size :], keys.size]
    matrix = sp.csc_matrix((np.ones(keys.size), indices, indptr), shape=(n, n))
    # With 32-bit indices even the analysis fails, once the factor has 2**31 entries.
    matrix.indices, matrix.indptr = indices, indptr
    return matrix, lower, places[: lower.size]
