"""The scaled equalities, and the method's steps: onto them, along them, or both at once."""

from math import sqrt

import numpy as np

from spqp._kkt.iterative.normal_equations import NormalEquations
from spqp._kkt.iterative.preconditioner import ConstraintPreconditioner
from spqp._kkt.iterative.storage import for_products, row_squares
from spqp._linalg.log import logger
from spqp._linalg.memory import DoesNotFit
from spqp._linalg.pcg import pcg
from spqp._linalg.types import Array
from spqp._linalg.vectors import dot
from spqp._methods.projected_cg import parameters
from spqp._model.monitor import Monitor
from spqp._model.options import Options
from spqp._model.problem import Problem
from spqp._verify.residuals import Residuals


class NullSpace:
    """All the set-up that depends on the matrices alone. Its calls take the user's units."""

    def __init__(self, problem: Problem, options: Options) -> None:
        scaled = problem.scaled
        self._problem, self._options, self._n = problem, options, problem.n
        self._equalities = np.isfinite(problem.cl)
        self._column_scale = scaled.column_scale
        self._row_scale = scaled.row_scale[self._equalities]
        A = scaled.A_view.select(self._equalities, None)
        self._H, self._A = scaled.H, for_products(A)
        self._At = self._A.T
        self._diagonal = np.zeros(self._n + A.rows)
        B = problem.H.matrix if problem.hess_approx is None else problem.hess_approx
        self.preconditioner: ConstraintPreconditioner | NormalEquations = ConstraintPreconditioner(
            options, B, self._magnitudes(), self._column_scale, A
        )

    def suits(self, problem: Problem) -> bool:
        """Whether the problem has the same matrices, and the same rows as equalities."""
        return (
            problem.H is self._problem.H
            and problem.A_view is self._problem.A_view
            and problem.hess_approx is self._problem.hess_approx
            and np.array_equal(np.isfinite(problem.cl), self._equalities)
        )

    def prepare(self, monitor: Monitor) -> bool:
        """Factor the preconditioner if it is new or has switched. Return whether that succeeded."""
        if isinstance(self.preconditioner, NormalEquations):
            self.preconditioner.monitor = monitor
        try:
            if not self.preconditioner.factor(self._diagonal):
                return False
        except DoesNotFit as refusal:
            logger.debug("linear solver: CG on the normal equations, because %s", refusal)
            self.preconditioner = NormalEquations(self._A, str(refusal), monitor)
        if monitor.preconditioner != self.preconditioner.name:
            monitor.preconditioner = self.preconditioner.name
            logger.debug("linear solver: projected CG, preconditioner %s", monitor.preconditioner)
        return True

    def direct_solution(
        self, problem: Problem, r: Residuals, monitor: Monitor
    ) -> tuple[Array, Array] | None:
        """Return x and y by iterative refinement with the full factor, or None if that is slow."""
        if isinstance(self.preconditioner, NormalEquations) or not self.preconditioner.is_full:
            return None
        n, scale = self._n, self._column_scale
        b = problem.cl[self._equalities] * self._row_scale
        point = np.concatenate((r.x / scale, r.y[self._equalities] / self._row_scale))
        x, y, gradient, previous = point[:n], point[n:], scale * r.jac, np.inf
        while True:
            residual = np.concatenate((-gradient - self._At @ y, b - self._A @ x))
            step = self.preconditioner.solve_regularized(residual)
            point += step
            if not (size := _largest(step)) < parameters.DIRECT_CONTRACTION * previous:
                return None
            tolerance = parameters.DIRECT_TOLERANCE * _largest(point)
            if previous < np.inf and size * size <= tolerance * previous:
                monitor.cg_residual = sqrt(dot(step[:n], step[:n]))
                return scale * x, self._unscaled(y)
            gradient, previous = self._H @ x + scale * problem.f, size

    def project(self, x: Array, cl: Array) -> tuple[Array, float]:
        """Return a nearby point that satisfies A x = b, and the relative violation that is left."""
        x, b = x / self._column_scale, cl[self._equalities] * self._row_scale
        size = _largest(x)
        if isinstance(self.preconditioner, NormalEquations):  # it needs x to tell what is noise
            x = self.preconditioner.solve(np.concatenate((x, b)))[: self._n]
        else:
            x += self.preconditioner.solve_rows(b - self._A @ x)[: self._n]
        violation, size = _largest(b - self._A @ x), max(size, _largest(x), _largest(b))
        return x * self._column_scale, violation / size if violation else 0.0

    def farkas_vector(self, x: Array, cl: Array) -> Array:
        """The residual of a least-squares point is orthogonal to the columns of A."""
        b = cl[self._equalities] * self._row_scale
        return self._unscaled(self._A @ (x / self._column_scale) - b)

    def minimize(
        self, gradient: Array, rtol: float, monitor: Monitor, last_step: Array | None = None
    ) -> tuple[Array, Array, Array | None]:
        """Return the steps of x and y that cancel a gradient.

        The third result is a direction without positive curvature, if CG met one.
        """
        n, scale, preconditioner = self._n, self._column_scale, self.preconditioner
        rhs, multipliers = np.zeros(self._diagonal.size), np.zeros(self._row_scale.size)

        def precondition(residual: Array) -> Array:
            rhs[:n] = residual
            solution = preconditioner.solve(rhs)
            monitor.spend(preconditioner.solve_seconds)
            direction, change = preconditioner.search_direction(solution)[:n], solution[n:]
            # The part of the residual in the range of A' would swamp the rest with its rounding.
            residual -= self._At @ change
            multipliers[:] += change
            off_rows = _largest(self._A @ direction)
            if off_rows > parameters.NULL_SPACE_TOLERANCE * _largest(direction):
                direction[:] = 0
            return direction

        run = pcg(
            self._H.__matmul__,
            -scale * gradient,
            precondition,
            rtol=rtol,
            maxiter=min(self._options.pcg_maxiter or 100 + 10 * n, preconditioner.max_iterations),
            magnitudes=np.full(n, parameters.ZERO_CURVATURE_FACTOR),
            check=monitor.check_time,
            momentum=None if last_step is None else lambda: last_step / scale,
        )
        preconditioner.review(run)
        monitor.cg_niter += run.iterations
        monitor.cg_residual = run.residual
        flat = None if run.flat is None else scale * run.flat
        return scale * run.x, self._unscaled(multipliers), flat

    def _unscaled(self, multipliers: Array) -> Array:
        y = np.zeros(self._equalities.size)
        y[self._equalities] = multipliers * self._row_scale
        return y

    def _magnitudes(self) -> Array:
        """|diag(H)|, where a zero in a nonzero row of H is replaced by 1 in scaled units."""
        magnitudes, matrix = self._problem.H.magnitudes(), self._problem.H.matrix
        if matrix is None or np.count_nonzero(magnitudes) in (self._n, matrix.size):
            return magnitudes
        missing = (magnitudes == 0) & (row_squares(matrix) > 0)
        return np.where(missing, self._column_scale**-2, magnitudes)


def _largest(vector: Array) -> float:
    return float(np.abs(vector).max(initial=0.0))
