"""The constraint preconditioner by blocks, for a G that is known only through its inverse.

That inverse is a preconditioner for H + diag(d). If the rows of A are few or dense, their Schur
complement is factored ([SBLS], "Method"). Otherwise [C, A'; A, -E] is factored, for a diagonal C
close to G + D. If G is not itself diagonal, `correct` then compensates for the difference.
"""

from functools import cached_property
from typing import Any

import numpy as np

from spqp._kkt.direct import direct_system
from spqp._kkt.iterative.low_rank import LowRankKKT
from spqp._kkt.iterative.schur import bordered, eliminating, with_low_rank
from spqp._kkt.iterative.storage import dense
from spqp._kkt.system import DirectKKT
from spqp._linalg.matrix import Matrix, zero_matrix
from spqp._linalg.memory import fits
from spqp._linalg.pcg import Map
from spqp._linalg.preconditioners import make_preconditioner
from spqp._linalg.types import AnyMatrix, Array
from spqp._model.hessian import Hessian

MAX_SCHUR_ROWS = 100  # the Schur complement costs one application of the inverse for each row
# Rows are stored dense from this share of nonzero entries, or if they are at most this many.
DENSE_ROWS_FROM_SHARE, ALWAYS_DENSE_ROWS = 0.1, 4
# A variable whose D is this many times its diagonal of H is decoupled from the others.
DECOUPLED = 1e11


def suits_blas(A: Matrix, rank: int) -> bool:
    """Whether the rows are best stored dense, beside a low-rank term of this rank."""
    m, n = A.rows, A.columns
    mostly_nonzero = m <= n and A.count_nonzero() >= DENSE_ROWS_FROM_SHARE * m * n
    return m <= ALWAYS_DENSE_ROWS + rank or mostly_nonzero


class BlockFactorization:
    """`B` and `magnitudes` are in the user's units; A and the low-rank U are scaled."""

    def __init__(
        self,
        choice: Any,
        B: AnyMatrix | None,
        magnitudes: Array,
        column_scale: Array,
        A: Matrix,
        U: Array,
    ) -> None:
        self.inner = make_preconditioner(choice, B, magnitudes)
        self._scale, self._A, self._U = column_scale, A, U
        self._magnitudes = magnitudes * column_scale**2
        self._dense_rows = suits_blas(A, len(U))
        self._border_fits = fits(32 * A.columns * (A.rows + len(U)))

    @property
    def row_factor_seconds(self) -> float:
        """The time to factor the rows with a diagonal C, which any choice of G needs."""
        return 0.0 if self._dense_rows else self._diagonal_system.seconds

    def factor(self, D: Array, E: Array) -> Map | None:
        """Return the solve with the diagonal (D, -E), or None if it cannot be factored."""
        n, m, rank = D.size, E.size, len(self._U)
        decoupled = DECOUPLED * self._magnitudes < D
        self._d = np.where(decoupled, np.inf, D / self._scale**2)
        self.inner.update(self._d)
        self.name, self._switches, C = self.inner.name, self.inner.switches, self._magnitudes + D
        self._inverse = _in_scaled_units(self.inner, self._scale, decoupled / C)
        if is_diagonal := self.name in ("diagonal", "none"):
            C = 1 / self._inverse(np.ones(n))

        self._C = None
        if self._border_fits and self._dense_rows and is_diagonal:
            system = self._low_rank_system
            return system.solve if system.factor(np.concatenate((C, -E))) else None
        if self._border_fits and not is_diagonal and (self._dense_rows or m <= MAX_SCHUR_ROWS):
            solve = bordered(self._inverse, n, self._border, np.append(E, np.ones(rank)))
            return eliminating(solve, rank)
        if not is_diagonal:
            self._C = C
        factored = self._diagonal_system.factor(np.concatenate((C, -E)))
        return with_low_rank(self._diagonal_system.solve if factored else None, n + m, self._U)

    def has_changed(self) -> bool:
        """Whether `inner` has become another preconditioner since the last `factor`."""
        self.inner.update(self._d)
        return self.inner.switches != self._switches

    def correct(self, solution: Array, solve: Map) -> Array:
        """Turn `solution` = N r into (N + N (C inv(G) C - C) N) r, where `solve` applies N.

        As N <= inv(C), the sum is definite. It satisfies the rows, and without rows it is inv(G).
        """
        if (C := self._C) is None:
            return solution
        correction, u = np.zeros(solution.size), solution[: C.size]
        correction[: C.size] = C * (self._inverse(C * u) - u)
        return solution + solve(correction)

    @cached_property
    def _diagonal_system(self) -> DirectKKT:
        n = self._A.columns
        return direct_system(Hessian(zero_matrix(n, n)), self._A, pivoting=True)

    @cached_property
    def _low_rank_system(self) -> LowRankKKT:
        return LowRankKKT(np.zeros(self._A.columns), self._border, self._A.rows)

    @cached_property
    def _border(self) -> Array:
        return np.concatenate((dense(self._A.array), self._U))


def _in_scaled_units(inverse: Map, scale: Array, added_diagonal: Array) -> Map:
    return lambda r: inverse(r / scale) / scale + added_diagonal * r
