"""The KKT matrix of an operator H, or of a matrix whose factor would fill in too much.

The constraint preconditioner keeps the rows exactly. From a start that satisfies them, conjugate
gradients therefore work on H + D + A' inv(E) A without ever dividing by a tiny E (Dollar, Gould,
Schilders and Wathen [DGSW06]). By default H is modelled once, as `hess_approx` plus a sketch of the
rest, and D enters exactly. When that model is H itself, no iteration is needed.
"""

from math import sqrt

import numpy as np

from spqp._kkt.iterative.blocks import suits_blas
from spqp._kkt.iterative.low_rank import LowRankKKT, ModelledKKT
from spqp._kkt.iterative.preconditioner import MIN_DIAGONAL, ConstraintPreconditioner
from spqp._kkt.iterative.storage import dense, for_products
from spqp._kkt.system import KKTSystem, PythonKKTSystem
from spqp._linalg.log import logger
from spqp._linalg.memory import fits
from spqp._linalg.pcg import pcg
from spqp._linalg.types import Array
from spqp._linalg.vectors import dot
from spqp._model.monitor import Monitor
from spqp._model.operator_model import OperatorModel, best_model, without_sketch
from spqp._model.options import Options
from spqp._model.problem import Problem, ScaledProblem

MAX_RESTARTS = 8  # of conjugate gradients, each from the true residual
MAX_CG_ITERATIONS = 1000  # in one run; a longer one has lost its conjugacy
CG_MARGIN, MIN_CG_RTOL = 0.1, 1e-10  # a run aims a digit below the tolerance, if rounding allows


class IterativeKKT(ModelledKKT):
    """`last` is the system of the previous solve, whose set-up is kept where it still holds.

    `proves_semidefinite` says that the model of H is exact and is semidefinite by construction.
    """

    def __init__(
        self,
        problem: Problem,
        scaled: ScaledProblem,
        options: Options,
        monitor: Monitor,
        last: KKTSystem | None,
    ) -> None:
        is_automatic = isinstance(options.preconditioner, str) and options.preconditioner == "auto"
        sketches = problem.H.view is None and is_automatic
        model = best_model(problem) if sketches else without_sketch(problem)
        self._problem, self._scaled = problem, scaled
        self._cg: _ConjugateGradientKKT = _ConjugateGradientKKT(model, scaled, options, monitor)
        if isinstance(last, IterativeKKT) and last._has_matrices_of(problem, scaled):
            direct, self._cg.built = last.direct, last._cg.built
        else:
            direct = _direct_form(model, scaled)
        super().__init__(direct, self._cg)
        self.name, self.proves_semidefinite = "iterative", model.proves_semidefinite
        if direct is not None:
            logger.debug("linear solver: the model of the operator is factored directly")
            self._cg.report_preconditioner("diagonal")

    def _has_matrices_of(self, problem: Problem, scaled: ScaledProblem) -> bool:
        return (
            problem.H is self._problem.H
            and problem.hess_approx is self._problem.hess_approx
            and problem.A_view is self._problem.A_view
            and np.array_equal(scaled.column_scale, self._scaled.column_scale)
            and np.array_equal(scaled.row_scale, self._scaled.row_scale)
        )


def _direct_form(model: OperatorModel, scaled: ScaledProblem) -> LowRankKKT | None:
    """The KKT matrix of an exact model with a diagonal B, if its Schur complement is small."""
    n, m = scaled.n, scaled.m
    if model.diagonal is None or not model.proves_semidefinite:
        return None
    if not (suits_blas(scaled.A_view, model.rank) and fits(16 * n * (m + model.rank))):
        return None
    border = np.empty((m + model.rank, n))
    border[:m] = dense(scaled.A)
    model.low_rank(scaled.column_scale, out=border[m:])
    return LowRankKKT(model.diagonal * scaled.column_scale**2, border, m, MIN_DIAGONAL)


class _ConjugateGradientKKT(PythonKKTSystem):
    """The preconditioner is `built` on first use, which a direct form may make unnecessary."""

    def __init__(
        self, model: OperatorModel, scaled: ScaledProblem, options: Options, monitor: Monitor
    ) -> None:
        super().__init__(scaled.n, scaled.m)
        self._model, self._scaled, self._options, self._monitor = model, scaled, options, monitor
        self._A = for_products(scaled.A_view)
        self._At = self._A.T
        self._exact = model.exact and (model.B is None or options.precond_bandwidth >= self.n - 1)
        self.built: ConstraintPreconditioner | None = None

    @property
    def _preconditioner(self) -> ConstraintPreconditioner:
        if self.built is None:
            model, scale, A = self._model, self._scaled.column_scale, self._scaled.A_view
            self.built = ConstraintPreconditioner(
                self._options, model.matrix(), model.magnitudes, scale, A, model.low_rank(scale)
            )
        return self.built

    def multiply(self, vector: Array) -> Array:
        return np.concatenate((self._leading_product(vector), self._A @ vector[: self.n]))

    def factor(self, diagonal: Array) -> bool:
        self._diagonal = diagonal
        return self._update_preconditioner()

    def solve_within(self, rhs: Array, weights: Array, tolerance: float) -> Array | None:
        def norm(residual: Array) -> float:
            return sqrt(dot(weights * residual, residual))

        def residual_of(solution: Array) -> Array:
            return rhs - self.multiply(solution) - self._diagonal * solution

        n, preconditioner = self.n, self._preconditioner
        solution = preconditioner.solve_regularized(rhs)
        if self._exact and self.semidefinite and preconditioner.inverts_model:
            return solution
        residual = residual_of(solution)
        if norm(residual) > norm(rhs):  # a model that understates H overshoots
            solution, residual = np.zeros(rhs.size), rhs
        best, least = solution, norm(residual)
        for restart in range(MAX_RESTARTS):
            if least <= tolerance:
                break
            solution = solution + preconditioner.solve_rows(residual[n:])
            residual = residual_of(solution)
            rtol = max(CG_MARGIN * tolerance / max(norm(residual), least), MIN_CG_RTOL)
            if (step := self._conjugate_gradients(residual, rtol)) is None:
                return None
            solution += step
            # Conjugate gradients hardly see an error in the multipliers, and this step removes it.
            # The step's part in x is kept only if it does not raise the residual.
            residual = residual_of(solution)
            step = preconditioner.solve(residual)
            residual -= np.concatenate((self._At @ step[n:], self._diagonal[n:] * step[n:]))
            if norm(with_x := residual_of(solution + step)) <= norm(residual):
                residual = with_x
            else:
                step[:n] = 0
            solution += step
            error = norm(residual)
            stalled = not error < 0.5 * least
            if error < least or restart == 0:
                best, least = solution, error
            if stalled and restart:
                break
        return best

    def _conjugate_gradients(self, residual: Array, rtol: float) -> Array | None:
        """Return the step, or None on meeting negative curvature."""
        n, options, monitor = self.n, self._options, self._monitor
        zeros, preconditioner = np.zeros(residual.size - n), self._preconditioner
        D = self._diagonal[:n]
        run = pcg(
            lambda p: np.concatenate((self._leading_product(p) + D * p[:n], zeros)),
            np.concatenate((residual[:n], zeros)),
            lambda r: preconditioner.search_direction(preconditioner.solve(r)),
            rtol=options.pcg_tol or rtol,
            maxiter=options.pcg_maxiter or min(20 + 2 * n, MAX_CG_ITERATIONS),
            check=monitor.check_time,
        )
        monitor.cg_niter += run.iterations
        monitor.cg_residual = run.residual
        monitor.spend(run.iterations * preconditioner.solve_seconds)
        preconditioner.review(run)
        if run.flat is not None and self._has_negative_curvature(run.flat):
            return None
        return run.x if self._update_preconditioner() else None

    def _has_negative_curvature(self, direction: Array) -> bool:
        """Recompute the curvature without the term A'y, whose rounding error can outweigh it."""
        x = direction[: self.n]
        return dot(x, self._scaled.H @ x) + dot(direction, np.abs(self._diagonal) * direction) < 0

    def _update_preconditioner(self) -> bool:
        succeeded = self._preconditioner.factor(self._diagonal)
        self.report_preconditioner(self._preconditioner.name)
        return succeeded

    def report_preconditioner(self, name: str) -> None:
        self._monitor.preconditioner = name + ("+sketch" if self._model.rank else "")

    def _leading_product(self, vector: Array) -> Array:
        product = self._scaled.H @ vector[: self.n]
        product += self._At @ vector[self.n :]
        return product
