"""The constraint preconditioner [G + D, A'; A, -E] (Keller, Gould and Wathen [KGW00]).

It replaces H by a G that is cheap to solve with and keeps the rows exactly, so that conjugate
gradients need only deal with H - G on the null space of A. G comes from a matrix B that is H or
approximates it, plus an optional low-rank term U'U, which enters as further rows with E = 1.

Regularizing D only changes G. Regularizing E would take the search directions off the null space,
so each solve is refined until the rows hold with the true E.
"""

from functools import cached_property

import numpy as np

from spqp._kkt.direct import direct_system
from spqp._kkt.iterative.blocks import BlockFactorization, suits_blas
from spqp._kkt.iterative.schur import with_low_rank
from spqp._kkt.iterative.storage import for_products, row_squares
from spqp._kkt.solver import Breakdown, KKTSolver
from spqp._kkt.system import DirectKKT, PythonKKTSystem
from spqp._linalg.cost import product_seconds
from spqp._linalg.log import logger
from spqp._linalg.matrix import Matrix
from spqp._linalg.memory import fits
from spqp._linalg.pcg import Krylov, Map
from spqp._linalg.preconditioners import cut
from spqp._linalg.rounding import EPS
from spqp._linalg.types import AnyMatrix, Array
from spqp._model.hessian import Hessian
from spqp._model.options import Options

MIN_DIAGONAL = 1e-10  # of G, in scaled units; it keeps G definite where B is singular
# The whole matrix is factored at once if that costs at most WORTH_ITERATIONS iterations of CG, or
# WORTH_ROW_FACTORS factorizations of the rows alone, which the block form needs anyway.
WORTH_ITERATIONS, WORTH_ROW_FACTORS = 150, 5
# Steps of refinement on the rows. A caller whose E is positive has regularized it itself, and does
# its own refinement.
ROW_REFINEMENTS, ROW_REFINEMENTS_IF_REGULARIZED = 60, 2
ROW_NOISE = 4 * EPS  # the share of a row's terms at which its residual counts as zero


class ConstraintPreconditioner:
    """It works in scaled units, on vectors of variables and then rows.

    `magnitudes` estimate |diag(H)|, and replace any zeros on the diagonal of `B`. These two are in
    the user's units, whereas `A` and `low_rank` are scaled already.
    """

    def __init__(
        self,
        options: Options,
        B: AnyMatrix | None,
        magnitudes: Array,
        column_scale: Array,
        A: Matrix,
        low_rank: Array | None = None,
    ) -> None:
        U = np.empty((0, A.columns)) if low_rank is None else low_rank
        self._system = _ApproximateKKT(options, B, magnitudes, column_scale, A, U)
        self._solver = KKTSolver(self._system, convex=True, rows_only=True)
        self._n, self._min_level = A.columns, self._solver.min_level
        self._diagonal: Array | None = None
        self.solve_seconds = 0.0  # what the last `solve` cost, with a product by H

    @property
    def name(self) -> str:
        return self._system.name

    @property
    def is_full(self) -> bool:
        """Whether it is one factorization of the whole matrix, with all of B."""
        return self._system.is_full

    @property
    def inverts_model(self) -> bool:
        """Whether `solve_regularized` uses all of B, U and the diagonal as they were given."""
        return self._system.inverts_model and self._solver.level == 0

    @property
    def max_iterations(self) -> int:
        """The most iterations that CG should take before it reports to `review`."""
        return 2**31 if self.is_full else self._system.blocks.inner.max_iterations

    def factor(self, diagonal: Array) -> bool:
        """Factor with the diagonal (D, -E). The same object again refactors only if `review` asks.

        False means that no factorization succeeded.
        """
        system, solver = self._system, self._solver
        if diagonal is not self._diagonal:
            system.spent = 0.0
        elif self.is_full or not (system.wants_full() or system.blocks.has_changed()):
            return True
        regularized = bool(diagonal[self._n :].all())
        solver.min_level = 0 if regularized and diagonal[: self._n].all() else self._min_level
        solver.max_refinements = ROW_REFINEMENTS_IF_REGULARIZED if regularized else ROW_REFINEMENTS
        self._diagonal, system.is_full = None, system.wants_full()
        try:
            solver.factor(diagonal)
        except Breakdown:
            if not system.is_full:
                return False
            logger.debug("preconditioner: B is indefinite along the rows, so it is not factored")
            system.is_full = system.may_be_full = False
            return self.factor(diagonal)
        self._diagonal = diagonal
        return True

    def solve_regularized(self, rhs: Array) -> Array:
        return self._system.inverse(rhs)

    def solve(self, rhs: Array) -> Array:
        """Return a new solution. If the rows cannot hold, their residual is the least found."""
        assert self._diagonal is not None
        n, solution = self._n, self._system.inverse(rhs)
        terms = np.abs(rhs) + np.abs(self._diagonal * solution)
        terms[n:] += self._row_norms * np.abs(solution[:n]).max()
        terms[:n] = 0
        self._system.refinements = 0
        solution = self._solver.refined(rhs, solution, ROW_NOISE * terms)
        self.solve_seconds = (1 + self._system.refinements) * self._system.iteration_seconds
        return solution

    def solve_rows(self, target: Array) -> Array:
        """Return the step that changes A x by `target`, and is shortest in the factored metric."""
        rhs = np.concatenate((np.zeros(self._n), target))
        return self.solve(rhs) if target.any() else rhs

    def search_direction(self, solution: Array) -> Array:
        """Turn the solution for a right-hand side (r, 0) into a search direction for CG."""
        return solution if self.is_full else self._system.blocks.correct(solution, self.solve)

    def review(self, solve: Krylov) -> None:
        """Record how a CG run went. Any switch takes effect with the next `factor`."""
        if not self.is_full:
            self._system.review(solve)

    def increase_regularization(self) -> None:
        """Regularize more from the next `factor` on, because this one has proved inaccurate."""
        self._min_level, self._diagonal = self._solver.next_level(), None

    @cached_property
    def _row_norms(self) -> Array:
        return np.sqrt(1 + row_squares(self._system.A))


class _ApproximateKKT(PythonKKTSystem):
    """The matrix with G in place of H, factored in full or by blocks, whichever is cheaper.

    It starts by blocks unless the full factor is cheap, and changes over once the iterations have
    cost as much as that factor would.
    """

    inverse: Map
    inverts_model = is_full = False
    refinements = 0  # solves that the KKT solver has asked for

    def __init__(
        self,
        options: Options,
        B: AnyMatrix | None,
        magnitudes: Array,
        column_scale: Array,
        A: Matrix,
        U: Array,
    ) -> None:
        super().__init__(A.columns, A.rows)
        B = None if B is None else cut(B, options.precond_bandwidth)
        self._choice, self._B, self._U = options.preconditioner, B, U
        self._column_scale, self._A_view, self.A = column_scale, A, for_products(A)
        in_B = 0 if B is None else Matrix(B).count_nonzero()
        diagonal = np.zeros(self.n) if B is None else B.diagonal()
        magnitudes_of_G = np.where(diagonal, abs(diagonal), magnitudes)
        self._magnitudes = magnitudes_of_G.clip(MIN_DIAGONAL / column_scale**2)
        self._empty_row_diagonal: Array | float = 0.0
        if B is not None and magnitudes[diagonal == 0].any():
            self._empty_row_diagonal = (row_squares(B) == 0) * magnitudes * column_scale**2

        self._is_diagonal = in_B == np.count_nonzero(diagonal)
        blocks_are_exact = self._is_diagonal and suits_blas(A, len(U)) and (diagonal > 0).all()
        automatic = isinstance(self._choice, str) and self._choice == "auto"
        self.may_be_full = automatic and B is not None and not blocks_are_exact
        # An iteration makes three or so products, and about ten passes over vectors.
        self.iteration_seconds = 3 * product_seconds((in_B + 4 * self.A.size + 10 * self.n) / 4)
        self._budget, self.spent = WORTH_ITERATIONS * self.iteration_seconds, 0.0
        self.name = "none"

    def multiply(self, vector: Array) -> Array:
        """Leave out the product with G, which a solver that refines only the rows does not use."""
        return np.concatenate((self._At @ vector[self.n :], self.A @ vector[: self.n]))

    def factor(self, diagonal: Array) -> bool:
        D, E = diagonal[: self.n].clip(MIN_DIAGONAL), -diagonal[self.n :]
        if self.is_full:
            factored = self._full.factor(np.concatenate((D + self._empty_row_diagonal, -E)))
            inverse = with_low_rank(self._full.solve if factored else None, self.size, self._U)
        else:
            inverse = self.blocks.factor(D, E)
        if inverse is None:
            return False
        self.inverse = inverse
        if self.is_full:
            self.name = "diagonal" if self._is_diagonal else self._full.name
        else:
            self.name = self.blocks.name
        has_all_of_B = self.is_full or (self._is_diagonal and self.name == "diagonal")
        self.inverts_model = has_all_of_B and bool(diagonal[: self.n].min() >= MIN_DIAGONAL)
        return True

    def solve_within(self, rhs: Array, weights: Array, tolerance: float) -> Array:
        self.refinements += 1
        return self.inverse(rhs)

    def review(self, solve: Krylov) -> None:
        self.blocks.inner.review(solve)
        self.spent += solve.iterations * self.iteration_seconds
        self._budget = max(self._budget, self.spent)

    def wants_full(self) -> bool:
        """Whether a factor with all of B costs no more than the iterations it would save."""
        if not self.may_be_full or self.is_full:
            return self.is_full
        seconds = self._full.seconds
        affordable = self._is_diagonal or seconds <= self._budget
        affordable = affordable or seconds <= WORTH_ROW_FACTORS * self.blocks.row_factor_seconds
        return affordable and fits(self._full.nbytes)

    @cached_property
    def blocks(self) -> BlockFactorization:
        return BlockFactorization(
            self._choice, self._B, self._magnitudes, self._column_scale, self._A_view, self._U
        )

    @cached_property
    def _full(self) -> DirectKKT:
        B = Matrix(self._B).scaled_by(self._column_scale, self._column_scale)
        return direct_system(Hessian(B), self._A_view, pivoting=True)

    @cached_property
    def _At(self) -> AnyMatrix:
        return self.A.T
