"""An operator's diagonal, sharpened by random probes (Bekas, Kokiopoulou and Saad, 2007).

For random signs z, the mean of z * Hz is the diagonal of H. The noise comes from the rest of each
row, and is least when H is equilibrated, so each round of probes starts from the one before.
"""

from math import sqrt

import numpy as np

from spqp._linalg.pcg import Krylov, Map
from spqp._linalg.preconditioners.simple import Diagonal

ROUNDS = (12, 36)  # probes in each
WORTH_AFTER = 100  # iterations


class Probed(Diagonal):
    """Starts from rough magnitudes, and probes once the iterations have cost more than that."""

    def __init__(self, product: Map, magnitudes: np.ndarray) -> None:
        super().__init__(magnitudes)
        self._product, self._estimate, self._iterations = product, magnitudes, 0

    @property
    def patience(self) -> int:
        return WORTH_AFTER if self._iterations < WORTH_AFTER else super().patience

    def review(self, solve: Krylov) -> None:
        before, self._iterations = self._iterations, self._iterations + solve.iterations
        if before < WORTH_AFTER <= self._iterations:
            generator = np.random.default_rng(0)
            for probes in ROUNDS:
                self._magnitudes = self._estimate = self._sharpened(generator, probes)

    def _sharpened(self, generator: np.random.Generator, probes: int) -> np.ndarray:
        unit = 1 / np.sqrt(self._estimate)
        diagonal, squares = np.zeros((2, unit.size))
        for _ in range(probes):
            z = np.where(generator.random(unit.size) < 0.5, unit, -unit)
            sample = z * self._product(z)
            diagonal += sample / probes
            squares += sample**2 / probes
        noise = np.sqrt(np.maximum(squares - diagonal**2, 0)) / sqrt(probes)
        factor = np.maximum(np.abs(diagonal), 2 * noise)
        return np.where(factor > 0, factor, 1.0) * self._estimate
