"""An operator H: conjugate gradients with a constraint preconditioner.

The preconditioner keeps the rows exactly. From a start that satisfies them, the iteration is
therefore that on H + D + A' inv(E) A, without ever dividing by a tiny E (Dollar, Gould, Schilders
and Wathen, 2006). By default H is modelled once, as `hess_approx` plus a low-rank sketch of the
rest; the barrier's diagonal is exact. When that model is H itself, no iteration is needed.
"""

from math import sqrt

import numpy as np

from spqp._linalg.pcg import pcg
from spqp._linalg.saddle_point import ConstraintPreconditioner, scaled
from spqp._linalg.sketch import Sketch, sketch
from spqp._linalg.types import Array
from spqp._linalg.vectors import dot
from spqp._problem.monitor import Monitor
from spqp._problem.options import Options
from spqp._problem.problem import Problem

MAX_RANK = 400
SKETCH_ENTRIES = 25_000_000  # three arrays of this size exist at once
ROUNDS = 8  # of conjugate gradients, each from the true residual


class MatrixFreeSystem:
    """`monitor` must be the current solve's, if the system outlives one."""

    iterative = True
    factor_cost = 1.0

    def __init__(self, problem: Problem, units: Array, options: Options, monitor: Monitor) -> None:
        n = self._n = problem.n
        self._H, self._options, self.monitor = problem.H, options, monitor
        self._columns = units[:n]
        self._A = scaled(problem.A, units[n:], self._columns)
        self._At = self._A.T
        magnitudes, low_rank = problem.H.magnitudes(), None
        if isinstance(options.preconditioner, str) and options.preconditioner == "auto":
            low_rank, remainder = self._sketch(problem)
            if len(low_rank) or remainder == 0:
                magnitudes = abs(remainder) / self._columns**2
        self._suffix = "+sketch" if low_rank is not None and len(low_rank) else ""
        self._preconditioner = ConstraintPreconditioner(
            options.preconditioner,
            options.precond_bandwidth,
            problem.hess_approx,
            magnitudes,
            self._columns,
            self._A,
            low_rank,
        )

    def multiply(self, vector: Array) -> Array:
        return np.concatenate((self._top(vector), self._A @ vector[: self._n]))

    def factor(self, diagonal: Array) -> bool:
        self._diagonal = diagonal.copy()
        return self._update()

    def solve(self, rhs: Array, weights: Array, tolerance: float) -> Array | None:
        solution, residual = np.zeros(rhs.size), rhs
        best, least = solution, np.inf
        for attempt in range(ROUNDS):
            # Conjugate gradients hardly see an error in the multipliers; this step removes it.
            solution = solution + self._preconditioner.solve(residual)
            residual = self._residual(rhs, solution)
            error = sqrt(dot(weighted := weights * residual, weighted))
            stalled = not error < 0.5 * least
            if attempt == 0 or error < least:
                best, least = solution, error
            if error <= tolerance or (stalled and attempt > 1):
                break
            step = self._iterate(residual, max(0.1 * tolerance / error, 1e-10))
            if step is None:
                return None
            solution = solution + step
            residual = self._residual(rhs, solution)
        return best

    def _iterate(self, residual: Array, rtol: float) -> Array | None:
        """Run conjugate gradients. None means that they met negative curvature."""
        n, options, monitor = self._n, self._options, self.monitor
        zeros = np.zeros(residual.size - n)
        run = pcg(
            lambda p: np.concatenate((self._top(p) + self._diagonal[:n] * p[:n], zeros)),
            np.concatenate((residual[:n], zeros)),
            lambda r: self._preconditioner.sharpen(self._preconditioner.solve(r)),
            rtol=options.pcg_tol or rtol,
            maxiter=options.pcg_maxiter or min(20 + 2 * n, 1000),
            check=monitor.check_time,
        )
        monitor.cg_niter += run.iterations
        monitor.cg_residual = run.residual
        self._preconditioner.review(run)
        return run.x if run.flat is None and self._update() else None

    def _update(self) -> bool:
        succeeded = self._preconditioner.update(self._diagonal)
        self.monitor.preconditioner = self._preconditioner.name + self._suffix
        return succeeded

    def _top(self, vector: Array) -> Array:
        product = self._H @ (self._columns * vector[: self._n])
        product *= self._columns
        product += self._At @ vector[self._n :]
        return product

    def _residual(self, rhs: Array, solution: Array) -> Array:
        return rhs - self.multiply(solution) - self._diagonal * solution

    def _sketch(self, problem: Problem) -> Sketch:
        """Sketch what `hess_approx` leaves out, at a rank too low to amount to forming H."""
        n, columns, B = self._n, self._columns, problem.hess_approx

        def multiply(vectors: Array) -> Array:
            self.monitor.check_time()
            vectors = (vectors * columns).T
            images = self._H @ vectors
            if B is not None:
                images -= B @ vectors
            return np.multiply(images.T, columns, order="C")

        max_rank = min(MAX_RANK, n // 2, SKETCH_ENTRIES // n)
        return sketch(multiply, n, max_rank, 100 * self._H.precision)
