"""A Cholesky factor of B + diag(d), shifted as far as it takes to be definite."""

import numpy as np
import scipy.sparse as sp

from spqp._linalg.factorizations import analyze
from spqp._linalg.preconditioners.base import Preconditioner
from spqp._linalg.preconditioners.kernels import without_dropped

# Times the magnitudes. The first is of the order of rounding, and lets a singular B through.
SHIFTS = (4e-15, 1e-12, 1e-9, 1e-6, 1e-3, 3e-2, *(4.0**k for k in range(-1, 40)))


class Factored(Preconditioner):
    """The analysis is done once; a dense matrix is cut down to the variables that are kept."""

    def __init__(
        self, matrix: np.ndarray | sp.csr_array, magnitudes: np.ndarray, backend: str = "auto"
    ) -> None:
        self._matrix, self._magnitudes = matrix, magnitudes
        self._factor = analyze(matrix, backend=backend)
        self.name, self.nbytes = self._factor.name, self._factor.nbytes
        self.update_seconds, self.apply_seconds = self._factor.seconds, 2e-9 * self._factor.fill
        self._d: np.ndarray | None = None
        self._rung = 0

    def update(self, d: np.ndarray) -> None:
        if self._d is not None and np.array_equal(d, self._d):
            return
        self._d, self._kept = d.copy(), np.isfinite(d)
        matrix, magnitudes, kept = self._matrix, self._magnitudes, self._kept
        if isinstance(matrix, np.ndarray):
            values = matrix if kept.all() else matrix[kept][:, kept]
            self._factor, d, magnitudes = analyze(values), d[kept], magnitudes[kept]
        else:
            values = without_dropped(matrix.indptr, matrix.indices, matrix.data, d)
            d = np.where(kept, d, magnitudes)
        # After a failure with no shift to speak of, resume just below the last one that worked.
        for rung in (0, *range(max(1, self._rung - 1), len(SHIFTS))):
            if self._factor.factor(values, d + SHIFTS[rung] * magnitudes):
                self._rung = rung
                self.inverts = matrix if rung == 0 else None
                return
        self._rung, self.inverts = len(SHIFTS), None

    def __call__(self, r: np.ndarray) -> np.ndarray:
        if self._rung == len(SHIFTS):  # only overflow defeats every shift
            return r / (self._magnitudes + self._d)
        if isinstance(self._matrix, np.ndarray):
            z = np.zeros(r.size)
            z[self._kept] = self._factor.solve(r[self._kept])
            return z
        return self._factor.solve(r) * self._kept
