"""The choice behind 'auto': start cheap, watch the solves, and move to what is faster.

A factor that costs next to nothing is used at once. Otherwise the diagonal goes first, then
multigrid if the matrix looks like a Laplacian, then a factor. Each is tried once the time spent is
of the order of its price, so a wrong guess costs a bounded multiple of the right one. Time is
modelled from counts and never measured, which keeps the result reproducible.
"""

from dataclasses import dataclass
from functools import cached_property
from math import log10

import numpy as np
import scipy.sparse as sp

from spqp._linalg.memory import fits
from spqp._linalg.pcg import Krylov
from spqp._linalg.preconditioners.base import Preconditioner
from spqp._linalg.preconditioners.factored import Factored
from spqp._linalg.preconditioners.kernels import shape_of
from spqp._linalg.preconditioners.multigrid import Multigrid
from spqp._linalg.preconditioners.simple import Diagonal

NARROW = 8  # a bandwidth
SMALL_SPARSE, SMALL_DENSE = 10_000, 60_000  # stored entries
EVIDENCE = 20  # iterations to judge a preconditioner on
POOR = 6  # iterations for each digit
SOLVES = 10  # about how many factorizations a problem takes


@dataclass
class _Record:
    """The solves since the last judgement."""

    solves: int = 0
    iterations: int = 0
    digits: float = 0.0


class Automatic(Preconditioner):
    """`direct` says that a factor is so cheap that nothing else will be tried."""

    def __init__(
        self, matrix: np.ndarray | sp.csr_array, magnitudes: np.ndarray, fixed: np.ndarray | None
    ) -> None:
        self._matrix, self._magnitudes, self._fixed = matrix, magnitudes, fixed
        self._dense = isinstance(matrix, np.ndarray)
        self._product_seconds = 1e-5 + (3e-10 if self._dense else 2e-9) * matrix.size
        self._analysis_seconds = 0.0 if self._dense else 1e-7 * matrix.size
        self._paces: dict[Preconditioner, float] = {}  # seconds for each digit
        self.multigrid: Multigrid | None = None
        self.restart()

        bandwidth, positive = (len(matrix), 1.0) if self._dense else shape_of(matrix)
        self._backend = "banded" if bandwidth <= NARROW else "auto"
        small = matrix.size <= (SMALL_DENSE if self._dense else SMALL_SPARSE)
        self.direct = small or bandwidth <= NARROW
        self.laplacian = not self.direct and positive < 0.2
        self._at_once = self.direct and bandwidth > 0
        self._current: Preconditioner = Diagonal(magnitudes)
        self._next: Preconditioner = self._current
        self.name = self._current.name

    def restart(self) -> None:
        """Begin another problem with the same matrix."""
        self._record, self._iterations, self._spent = _Record(), 0, 0.0

    def give_up_diagonal(self) -> None:
        """Go on to multigrid, if it suits: there is other evidence that the diagonal is slow."""
        if self.laplacian and self.multigrid is None and fits(80 * self._matrix.size):
            self._next = self.multigrid = Multigrid(self._matrix, self._magnitudes, self._fixed)

    def update(self, d: np.ndarray) -> None:
        self._current = current = self._factored if self._at_once else self._next
        current.update(d)
        self.name, self.inverts = current.name, current.inverts

    def __call__(self, r: np.ndarray) -> np.ndarray:
        return self._current(r)

    @property
    def patience(self) -> int:
        return max(EVIDENCE, self._iterations)

    def review(self, solve: Krylov) -> None:
        record, current = self._record, self._current
        iteration_seconds = self._product_seconds + current.apply_seconds
        record.solves += 1
        record.iterations += solve.iterations
        record.digits -= log10(max(solve.reduction, 1e-4))
        self._iterations += solve.iterations
        self._spent += current.update_seconds + solve.iterations * iteration_seconds
        if self.direct or record.iterations < EVIDENCE:
            return
        self._record, digits = _Record(), max(record.digits, 0.1)
        seconds = record.solves * current.update_seconds + record.iterations * iteration_seconds
        exact = isinstance(current, Factored) and record.iterations <= 3 * record.solves
        self._paces[current] = 0.0 if exact else seconds / digits
        self._next = min(self._paces, key=self._paces.__getitem__)
        poor = record.iterations > POOR * digits
        if self.laplacian and self.multigrid is None:
            if poor or self._iterations > 5 * EVIDENCE:
                self.give_up_diagonal()
        elif self._spent > (1 if poor else SOLVES) * self._analysis_seconds:
            self._consider_factor()

    def _consider_factor(self) -> None:
        factored = self._factored
        price = factored.update_seconds + 2 * factored.apply_seconds
        promising = price < 3 * self._paces[self._next] and price < self._spent
        untried = factored not in self._paces and fits(factored.nbytes)
        if untried and (promising or self._spent > SOLVES * price):
            self._next = factored

    @cached_property
    def _factored(self) -> Factored:
        return Factored(self._matrix, self._magnitudes, self._backend)
