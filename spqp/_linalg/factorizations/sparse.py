"""Sparse LDL' of a definite or quasi-definite matrix."""

from functools import cached_property

import numpy as np

from spqp._linalg.factorizations.base import Factorization
from spqp._linalg.factorizations.ldl import Kernel, Simplicial
from spqp._linalg.factorizations.ordering import best_order, quick_order
from spqp._linalg.factorizations.supernodal import Supernodal
from spqp._linalg.factorizations.symbolic import adjacency
from spqp._linalg.memory import require

MOST_SAVED = 5  # the factor by which a search for a better order might lower the fill
SUPERNODAL_FROM = 22  # flops for each entry of L, above which dense panels are faster


class SparseLDL(Factorization):
    """The first `positive` rows expect positive pivots, and the others negative ones.

    The predicted cost is that of a quick order. A heavy one may fall when the factor is allocated.
    """

    name = "ldl"

    def __init__(self, indptr: np.ndarray, indices: np.ndarray, positive: int) -> None:
        self._n, self._positive = indptr.size - 1, positive
        self._pattern = indptr, indices
        self._graph = adjacency(indptr, indices)
        self._elimination = quick_order(self._graph)
        self.fill, self.flops = self._elimination.fill, self._elimination.flops

    @property
    def nbytes(self) -> int:
        return (11 if self._is_supernodal else 16) * self.fill + 80 * self._n

    @property
    def _is_supernodal(self) -> bool:
        return self.flops > SUPERNODAL_FROM * self.fill

    @cached_property
    def kernel(self) -> Kernel:
        """The compiled factor, allocated on first use."""
        require(self.nbytes / MOST_SAVED, "even in a better order, a sparse factorization")
        plan = self._elimination = best_order(self._graph, self._elimination)
        self.fill, self.flops = plan.fill, plan.flops
        require(self.nbytes, "a sparse factorization")
        supernodal = self._is_supernodal
        boundaries = plan.supernodes() if supernodal else np.arange(self._n + 1, dtype=np.intc)
        row_start, rows, owner = plan.rows_below(*self._graph, boundaries)
        entries = plan.entries(*self._pattern, by_row=not supernodal)
        shared = plan.order, self._positive, entries, row_start, rows
        return Supernodal(*shared, owner, boundaries) if supernodal else Simplicial(*shared)

    def factor(self, values: np.ndarray, shift: np.ndarray | None = None) -> bool:
        as_expected = self.kernel.factor(values, shift)
        self.negative = self.kernel.negative
        return as_expected

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = np.empty(b.shape, order="F")
        self.kernel.solve(b.ravel("F"), x.ravel("F"))
        return x

    def repair(self, floor: np.ndarray | None, replacement: np.ndarray | None = None) -> None:
        """From now on, replace each pivot that is not beyond its `floor` on the expected side.

        It gets the expected sign, and at least the size in `replacement`. None turns this off.
        """
        self.kernel.repair(floor, replacement)
