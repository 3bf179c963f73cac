"""The equilibrated rows, and the two moves that the method makes: onto them, and along them."""

import numpy as np

from spqp._linalg.pcg import Krylov, pcg
from spqp._linalg.saddle_point import ConstraintPreconditioner, scaled
from spqp._linalg.types import Array, Mask
from spqp._problem.monitor import Monitor
from spqp._problem.options import Options
from spqp._problem.problem import Problem

FLATNESS = 10.0  # times pcg's own threshold: rounding in the rows adds to that in the curvature
ON_ROWS = 1e-6  # a direction that misses the rows by more than this is rounding alone


class NullSpace:
    """All the set-up that depends on the matrices alone. Its calls take the user's units."""

    def __init__(self, problem: Problem, options: Options, held: Mask) -> None:
        self._H, self._source, self._held = problem.H, (problem.A, problem.hess_approx), held
        self._n, self._options = problem.n, options
        self._columns, self._rows = problem.scaling.columns, problem.scaling.rows[held]
        A = problem.A if held.all() else problem.A[np.flatnonzero(held)]
        self._A = scaled(A, self._rows, self._columns)
        self._At = self._A.T
        self._diagonal = np.zeros(self._n + self._rows.size)
        self.preconditioner = ConstraintPreconditioner(
            options.preconditioner,
            options.precond_bandwidth,
            problem.H.matrix if problem.hess_approx is None else problem.hess_approx,
            self._magnitudes(),
            self._columns,
            self._A,
        )

    def suits(self, problem: Problem, held: Mask) -> bool:
        """Whether the problem has the same matrices, and the same rows with limits."""
        return (
            problem.H is self._H
            and problem.A is self._source[0]
            and problem.hess_approx is self._source[1]
            and np.array_equal(held, self._held)
        )

    def prepare(self) -> bool:
        """Factor the preconditioner, if it is new or has changed its plan."""
        return self.preconditioner.update(self._diagonal)

    def project(self, x: Array, limits: Array) -> tuple[Array, float]:
        """Return a nearby point on the rows, and the relative violation that is left."""
        x, b = x / self._columns, limits[self._held] * self._rows
        size = _largest(x)
        x += self.preconditioner.reach_rows(b - self._A @ x)[: self._n]
        violation, size = _largest(b - self._A @ x), max(size, _largest(x), _largest(b))
        return x * self._columns, violation / size if violation else 0.0

    def minimize(
        self, gradient: Array, rtol: float, monitor: Monitor
    ) -> tuple[Array, Array, Array | None]:
        """Return the steps of x and y that cancel a gradient, and any ray met on the way."""
        n, columns, preconditioner = self._n, self._columns, self.preconditioner
        rhs, multipliers = np.zeros(self._diagonal.size), np.zeros(self._rows.size)

        def precondition(residual: Array) -> Array:
            rhs[:n] = residual
            solution = preconditioner.solve(rhs)
            direction, change = preconditioner.sharpen(solution)[:n], solution[n:]
            # What the multipliers can absorb leaves the residual, where it would drown the rest.
            residual -= self._At @ change
            multipliers[:] += change
            if _largest(self._A @ direction) > ON_ROWS * _largest(direction):
                direction[:] = 0
            return direction

        run = pcg(
            lambda p: columns * (self._H @ (columns * p)),
            -columns * gradient,
            precondition,
            rtol=rtol,
            maxiter=min(self._options.pcg_maxiter or 100 + 10 * n, preconditioner.patience),
            magnitudes=np.full(n, FLATNESS),
            check=monitor.check_time,
        )
        self._record(run, monitor)
        y_step = np.zeros(self._held.size)
        y_step[self._held] = multipliers * self._rows
        return columns * run.x, y_step, None if run.flat is None else columns * run.flat

    def _record(self, run: Krylov, monitor: Monitor) -> None:
        self.preconditioner.review(run)
        monitor.cg_niter += run.iterations
        monitor.cg_residual = run.residual

    def _magnitudes(self) -> Array:
        """Sizes of H's diagonal, in which a zero stands only for an empty row."""
        magnitudes = self._H.magnitudes()
        if self._H.matrix is None or magnitudes.all():
            return magnitudes
        coupled = self._H @ (self._columns * (2 + np.cos(np.arange(self._n)))) != 0
        return np.where(coupled & (magnitudes == 0), self._columns**-2, magnitudes)


def _largest(vector: Array) -> float:
    return float(np.abs(vector).max(initial=0.0))
