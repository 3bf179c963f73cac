"""Orthogonal projection by conjugate gradients on A A', when a factor of A does not fit in memory.

It takes the place of the constraint preconditioner, with G = I in scaled units. Rows that fill in
that heavily have little locality, and are therefore usually well conditioned.
"""

import sys

import numpy as np

from spqp._kkt.iterative.storage import row_squares
from spqp._linalg.memory import DoesNotFit
from spqp._linalg.pcg import Krylov, pcg
from spqp._linalg.rounding import EPS
from spqp._linalg.types import AnyMatrix, Array
from spqp._model.monitor import Monitor

# Each pass gains the digits that CG can reach on A A', whose condition number is that of A squared.
PASSES, RTOL = 3, 1e-7
MAXITER = 2000  # if CG needs more, A is too ill conditioned for the normal equations
# A residual up to this times |row| max|u| is rounding error. If the rows are dependent, CG may not
# get it quite so low, and that is no failure within the factor after that.
RESIDUAL_NOISE, NOISE_MARGIN = 2 * EPS, 25


class NormalEquations:
    """If CG does not converge, it raises DoesNotFit with `refusal`, the factor's own message."""

    name, max_iterations, is_full = "diagonal", sys.maxsize, False
    solve_seconds = 0.0  # no other method could take over, so its work is not counted

    def __init__(self, A: AnyMatrix, refusal: str, monitor: Monitor) -> None:
        self._A, self._At, self._refusal, self.monitor = A, A.T, refusal, monitor
        squares = row_squares(A)
        self._squares = np.where(squares > 0, squares, 1.0)

    def factor(self, diagonal: Array) -> bool:
        """There is nothing to factor."""
        return True

    def solve(self, rhs: Array) -> Array:
        """Return (u, v) such that u + A'v and A u are the two parts of the right-hand side."""
        n = self._A.shape[1]
        solution = np.concatenate((rhs[:n], np.zeros(rhs.size - n)))
        u, v = solution[:n], solution[n:]
        for done in range(PASSES):
            residual = self._A @ u - rhs[n:]
            noise = RESIDUAL_NOISE * np.sqrt(self._squares) * np.abs(u).max()
            if (np.abs(residual) <= noise).all():
                break
            # With dependent rows, a residual below the noise may be impossible to reach.
            rtol = max(RTOL, 0.5 * noise.max() / np.abs(residual).max())
            run = pcg(
                lambda w: self._A @ (self._At @ w),
                residual,
                lambda r: r / self._squares,
                rtol=rtol,
                maxiter=MAXITER,
                magnitudes=self._squares,
                check=self.monitor.check_time,
            )
            if run.reduction > rtol:
                if done or (np.abs(residual) <= NOISE_MARGIN * noise).all():
                    break
                raise DoesNotFit(f"{self._refusal}; iterating on the equalities did not converge")
            u -= self._At @ run.x
            v += run.x
        return solution

    def search_direction(self, solution: Array) -> Array:
        return solution

    def review(self, solve: Krylov) -> None:
        """There is no other preconditioner to switch to."""

    def increase_regularization(self) -> None:
        """There is no factor to regularize."""
