"""Smoothed-aggregation multigrid whose hierarchy outlives the diagonal.

The prolongators P and the coarse matrices P'BP are built once, on PyAMG's aggregates (Vanek,
Mandel and Brezina, 1996). A diagonal d then enters each level in a single pass. Corrections are
weighted by w = a / (a + d), where a is the diagonal of B, which truncates the coarse basis at
dropped variables (Kornhuber, 1994); and P' diag(w d) P is lumped onto the coarse diagonal.

The V-cycle sweeps forward on the way down and backward on the way up, with positive pivots, so it
is symmetric and definite whatever B is.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from pyamg.amg_core import standard_aggregation

from spqp._linalg.cores import Split
from spqp._linalg.matrix import Matrix
from spqp._linalg.memory import require
from spqp._linalg.preconditioners.base import Preconditioner
from spqp._linalg.preconditioners.coarsening import (
    galerkin,
    lower_triangle,
    smoothed_prolongator,
    strong_part,
    transpose,
)
from spqp._linalg.preconditioners.csr import Csr
from spqp._linalg.preconditioners.kernels import diagonal_of
from spqp._linalg.preconditioners.smoother import Smoother
from spqp._linalg.vectors import dot, weighted_square

COARSEST = 40
STRONG = 0.1  # of the largest coupling nearby


class Level(NamedTuple):
    """A matrix, and its tie to the next coarser one."""

    matrix: Csr
    split: Split
    magnitudes: np.ndarray
    smooth: np.ndarray  # a vector that the matrix nearly annihilates; P maps ones to it
    aggregate: np.ndarray  # the coarse variable that each belongs to, or -1
    prolongator: Csr
    restriction: Csr  # its transpose


class Multigrid(Preconditioner):
    """Variables that are `fixed` will always be dropped, and take no part in coarse levels."""

    name = "amg"

    def __init__(
        self, B: sp.csr_array, magnitudes: np.ndarray, fixed: np.ndarray | None = None
    ) -> None:
        require(50 * B.nnz + 100 * magnitudes.size, "a multigrid hierarchy")
        self.levels: list[Level] = []
        self._smoothers: list[Smoother] = []
        indices, indptr = (np.asarray(a, dtype=np.intc) for a in (B.indices, B.indptr))
        matrix = Csr(B.data, indices, indptr, B.shape)
        smooth, diagonal = _smoothest(matrix, magnitudes, fixed), diagonal_of(Matrix(matrix))
        while True:
            split = Matrix(matrix).split()
            lower = lower_triangle(Matrix(matrix), split.seam)
            level, coarse = _coarsen(matrix, split, lower, diagonal, magnitudes, smooth)
            self.levels.append(level)
            self._smoothers.append(
                Smoother(matrix, split, lower, magnitudes, smooth, level.prolongator)
            )
            if coarse is None:
                break
            matrix, smooth, diagonal = coarse, np.ones(coarse.shape[0]), diagonal_of(Matrix(coarse))
            # A coarse function in the null space has a diagonal of mere rounding.
            floor = 1e-12 * (level.restriction @ (magnitudes * level.smooth))
            magnitudes = np.maximum(np.abs(diagonal), np.abs(floor))
        self.apply_seconds = 3e-9 * sum(
            level.matrix.data.size + level.prolongator.data.size for level in self.levels
        )
        self.update_seconds = self.apply_seconds / 4

    def update(self, d: np.ndarray) -> None:
        for smoother in self._smoothers:
            d = smoother.shift(d)

    def __call__(self, r: np.ndarray) -> np.ndarray:
        return self._cycle(r, 0)

    def _cycle(self, r: np.ndarray, depth: int) -> np.ndarray:
        smoother = self._smoothers[depth]
        z, coarse = smoother.descend(r)
        smoother.ascend(r, z, self._cycle(coarse, depth + 1) if coarse.size else coarse)
        return z


def _smoothest(matrix: Csr, magnitudes: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
    """Choose between the constant in the user's units and that in equilibrated ones."""
    kept = np.ones(magnitudes.size) if fixed is None else 1.0 - fixed
    return min(
        (kept, kept / np.sqrt(magnitudes)),
        key=lambda v: abs(dot(v, matrix @ v)) / (weighted_square(v, magnitudes) or 1.0),
    )


def _coarsen(
    matrix: Csr,
    split: Split,
    lower: Csr,
    diagonal: np.ndarray,
    magnitudes: np.ndarray,
    smooth: np.ndarray,
) -> tuple[Level, Csr | None]:
    """Return a level and the next matrix, if there is anything to aggregate."""
    n, entries, size = smooth.size, matrix.data.size, 0
    aggregate = np.full(n, -1, dtype=np.intc)
    if n > COARSEST:
        strong, lumped = strong_part(Matrix(matrix), magnitudes, smooth, STRONG)
        roots = np.empty_like(aggregate)
        size = standard_aggregation(n, strong.indptr, strong.indices, aggregate, roots)
    # On a graph without locality, smoothing would fill the coarse matrix: do without.
    for damping in (1.5, 0.0) if 0 < size < 0.9 * n else ():
        P = smoothed_prolongator(Matrix(strong), lumped, aggregate, size, smooth, damping)
        work = (np.diff(P.indptr) * np.diff(matrix.indptr).astype(float)).sum()
        if damping and work > 20 * entries:
            continue
        R = transpose(Matrix(P))
        if coarse := galerkin(Matrix(R), Matrix(lower), diagonal, Matrix(P), entries):
            return Level(matrix, split, magnitudes, smooth, aggregate, P, R), coarse
    P = Csr(np.empty(0), np.empty(0, np.intc), np.zeros(n + 1, np.intc), (n, 0))
    return Level(matrix, split, magnitudes, smooth, aggregate, P, transpose(Matrix(P))), None
