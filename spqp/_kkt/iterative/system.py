"""The KKT matrix of an operator H, or of a matrix whose factor would fill in too much.

The constraint preconditioner keeps the rows exactly. From a start that satisfies them, conjugate
gradients therefore work on H + D + A' inv(E) A without ever dividing by a tiny E (Dollar, Gould,
Schilders and Wathen [DGSW06]). By default H is modelled once, as `hess_approx` plus a low-rank
sketch of the rest, and D enters exactly. When that model is H itself, no iteration is needed.
"""

from math import sqrt

import numpy as np

from spqp._kkt.iterative.preconditioner import ConstraintPreconditioner
from spqp._kkt.iterative.storage import for_products
from spqp._kkt.system import KKTSystem, PythonKKTSystem
from spqp._linalg.matrix import Matrix
from spqp._linalg.pcg import pcg
from spqp._linalg.sketch import sketch
from spqp._linalg.types import Array
from spqp._linalg.vectors import dot
from spqp._model.monitor import Monitor
from spqp._model.options import Options
from spqp._model.problem import Problem, ScaledProblem

# The sketch's rank is limited by its cubic cost, and by memory: three arrays of this many entries
# exist at once.
MAX_RANK, SKETCH_ENTRIES = 400, 25_000_000
SKETCH_NOISE = 100  # an eigenvalue below this many times H's precision counts as zero
MAX_RESTARTS = 8  # of conjugate gradients, each from the true residual
MAX_CG_ITERATIONS = 1000  # in one run; a longer one has lost its conjugacy
CG_MARGIN, MIN_CG_RTOL = 0.1, 1e-10  # a run aims a digit below the tolerance, if rounding allows


class IterativeKKT(PythonKKTSystem):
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
        super().__init__(problem.n, problem.m)
        self.name, self.proves_semidefinite = "iterative", False
        self._problem, self._scaled = problem, scaled
        self._options, self._monitor = options, monitor
        self._A = for_products(scaled.A_view)
        self._At = self._A.T
        kept = last if isinstance(last, IterativeKKT) and last._has_hessian_of(problem) else None
        self._low_rank, self._magnitudes, self._exact = self._model_hessian(kept)
        if kept is not None and kept._has_scaled_rows_of(problem, scaled):
            self._preconditioner: ConstraintPreconditioner = kept._preconditioner
        else:
            B = problem.H.matrix if problem.hess_approx is None else problem.hess_approx
            self._preconditioner = ConstraintPreconditioner(
                options, B, self._magnitudes, scaled.column_scale, scaled.A_view, self._low_rank
            )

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
        suffix = "+sketch" if len(self._low_rank) else ""
        self._monitor.preconditioner = self._preconditioner.name + suffix
        return succeeded

    def _leading_product(self, vector: Array) -> Array:
        product = self._scaled.H @ vector[: self.n]
        product += self._At @ vector[self.n :]
        return product

    def _has_hessian_of(self, problem: Problem) -> bool:
        return problem.H is self._problem.H and problem.hess_approx is self._problem.hess_approx

    def _has_scaled_rows_of(self, problem: Problem, scaled: ScaledProblem) -> bool:
        return (
            problem.A_view is self._problem.A_view
            and np.array_equal(scaled.column_scale, self._scaled.column_scale)
            and np.array_equal(scaled.row_scale, self._scaled.row_scale)
        )

    def _model_hessian(self, last: "IterativeKKT | None") -> tuple[Array, Array, bool]:
        """Return the low-rank term, the diagonal of the rest, and whether the model is H itself."""
        n, H, choice = self.n, self._problem.H, self._options.preconditioner
        scale, B = self._scaled.column_scale, self._problem.hess_approx
        if last is not None:
            low_rank = last._low_rank * (scale / last._scaled.column_scale)
            return low_rank, last._magnitudes, last._exact
        if H.view is not None or not isinstance(choice, str) or choice != "auto":
            return np.empty((0, n)), H.magnitudes(), False
        max_rank = min(MAX_RANK, n // 2, SKETCH_ENTRIES // n)  # too low to amount to forming H
        U, remainder, exact = sketch(self._unmodelled, n, max_rank, SKETCH_NOISE * H.precision)
        self.proves_semidefinite = exact and (B is None or Matrix(B).is_diagonally_dominant())
        if len(U) == 0 and not exact:
            return U, H.magnitudes(), False
        shape = H.magnitudes()  # a variable without curvature gets none of the remainder
        magnitudes = shape * abs(remainder) / (np.mean(shape * scale**2) or 1)
        return U, magnitudes, exact and (B is None or self._options.precond_bandwidth >= n - 1)

    def _unmodelled(self, vectors: Array) -> Array:
        """Multiply each row of `vectors` by the scaled H - hess_approx."""
        self._monitor.check_time()
        scale = self._scaled.column_scale
        vectors = (vectors * scale).T
        images = self._problem.H @ vectors
        if self._problem.hess_approx is not None:
            images -= self._problem.hess_approx @ vectors
        return np.multiply(images.T, scale, order="C")
