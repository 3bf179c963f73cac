"""The constraint preconditioner for [H + D, A'; A, -E] (Keller, Gould and Wathen, 2000).

It replaces H by a G that is cheap to solve with and keeps the rows exactly, so conjugate gradients
need only deal with H - G along the rows' null space. G comes from a matrix B that is H or
approximates it, plus an optional low-rank term U'U, which enters as further rows with E = 1.

To be factored in any order, the matrix needs D and E away from zero. A larger D only changes G. A
larger E would break the rows, so each solve goes on until they hold with the true one.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import starmap
from math import sqrt
from typing import Any

import numpy as np
import scipy.sparse as sp

from spqp._linalg.memory import fits
from spqp._linalg.pcg import Krylov
from spqp._linalg.preconditioners import Preconditioner, make_preconditioner
from spqp._linalg.saddle_point.solvers import (
    TINY,
    Solve,
    Whole,
    bordered,
    count_entries,
    dense,
    row_squares,
    scaled,
)
from spqp._linalg.types import AnyMatrix, Array
from spqp._linalg.vectors import add_scaled, dot

__all__ = ["ConstraintPreconditioner", "scaled"]

LEAST = 1e-10  # of D, and of E where it is zero
SAFER = ((1e-6, 1e-8), (1e-3, 1e-6))  # floors for D and E whose product is well above rounding
FEW_ROWS = 100  # to apply an operator to each
WORTH_ITERATIONS = 150  # a factor that costs no more than these is taken at once
PINNED = 1e11  # times H's diagonal: a D beside which the rest of that row is nothing
CORRECTIONS = 60
ROUNDING = 1e-15
DEPENDENT = 1e-9  # a singular value of A that counts as zero


class ConstraintPreconditioner:
    """It works in equilibrated units, x = columns * x~, on vectors of variables and then rows.

    `choice` and `bandwidth` are the user's options. `B` and `magnitudes`, the sizes of H's
    diagonal, are in the user's units. `A` and `low_rank` are equilibrated already.
    """

    name = "none"
    estimate: Solve  # like `solve`, but with the regularization left in the rows

    def __init__(
        self,
        choice: Any,
        bandwidth: float,
        B: AnyMatrix | None,
        magnitudes: Array,
        columns: Array,
        A: AnyMatrix,
        low_rank: Array | None = None,
    ) -> None:
        self._m, self._n = A.shape
        if B is not None and bandwidth < self._n - 1:
            B = sp.csr_array(sp.triu(sp.tril(B, int(bandwidth)), -int(bandwidth)))
        self._choice, self._B, self._columns, self._A = choice, B, columns, A
        B_diagonal = np.zeros(self._n) if B is None else B.diagonal()
        magnitudes = np.where(B_diagonal != 0, np.abs(B_diagonal), magnitudes)
        self._magnitudes = np.maximum(magnitudes, LEAST / columns**2)
        self._low_rank = np.empty((0, self._n)) if low_rank is None else low_rank
        self._diagonal: Array | None = None
        self._stand_in: Array | None = None
        self._is_whole, self._caution = False, 0
        self._row_noise = ROUNDING * np.sqrt(1 + row_squares(A))

        in_A, in_B = count_entries(A), 0 if B is None else count_entries(B)
        self._is_diagonal = in_B == np.count_nonzero(B_diagonal)
        self._dense_rows = self._m <= 4 + len(self._low_rank) or (
            self._m <= self._n and in_A >= 0.1 * self._m * self._n
        )
        self._iteration_seconds = 3e-5 + 1.5e-9 * (in_B + 4 * in_A + 10 * self._n)
        self._budget = WORTH_ITERATIONS * self._iteration_seconds  # for a factor of the whole
        by_blas = self._is_diagonal and self._dense_rows and self._n + self._m > TINY
        self._may_be_whole = (
            isinstance(choice, str)
            and choice == "auto"
            and B is not None
            and not (by_blas and (B_diagonal > 0).all())
        )
        self._spent = 0.0

    def update(self, diagonal: Array) -> bool:
        """Take the diagonal (D, -E), or the same object again to act on `review`.

        False means that no factorization succeeded.
        """
        if diagonal is not self._diagonal:
            self._spent = 0.0
        elif self._is_whole or not (self._wants_whole() or self._inner_has_changed()):
            return True
        self._diagonal, self._E = diagonal, -diagonal[self._n :]
        self._stand_in = None
        solve = self._factor_whole() if self._wants_whole() else None
        self._is_whole = solve is not None
        if solve is None:
            solve = next(filter(None, starmap(self._factor_parts, self._regularized())), None)
        if solve is not None:
            self.estimate = solve
        return solve is not None

    def distrust(self) -> None:
        """Regularize more from the next `update` on: the factor has proved inaccurate."""
        self._caution, self._diagonal = min(self._caution + 1, len(SAFER)), None

    def solve(self, rhs: Array) -> Array:
        """Return a new solution. If the rows cannot hold, their residual is the least found."""
        return self._enforce_rows(self.estimate(rhs), rhs[self._n :])

    def sharpen(self, solution: Array) -> Array:
        """Turn the solution for a residual without rows into a search direction.

        The two differ only when G is known by its inverse M and the rows are too many to apply M
        to each. `solve` then uses G's diagonal C instead, and applies some N <= inv(C). This makes
        it N + N (C M C - C) N, which is definite, keeps the rows, and is M if none holds.
        """
        if (C := self._stand_in) is None:
            return solution
        correction, u = np.zeros(solution.size), solution[: self._n]
        correction[: self._n] = C * (self._inverse(C * u) - u)
        return solution + self.solve(correction)

    def reach_rows(self, target: Array) -> Array:
        """Return a short solution of the rows alone."""
        return self._enforce_rows(np.zeros(self._n + self._m), target)

    @property
    def inverts_model(self) -> bool:
        """Whether `estimate` uses all of B, the low-rank term and the diagonal as given."""
        complete = self._is_whole or (self._is_diagonal and self.name == "diagonal")
        return complete and self._unaltered

    @property
    def patience(self) -> int:
        """How many iterations a solve may take before `review` should hear of it."""
        return 2**31 if self._is_whole else self._inner.patience

    def review(self, solve: Krylov) -> None:
        """Learn how a solve went. Any change of plan takes effect with the next `update`."""
        if not self._is_whole:
            self._inner.review(solve)
            self._spent += solve.iterations * self._iteration_seconds
            self._budget = max(self._budget, self._spent)

    @cached_property
    def _whole(self) -> Whole:
        return Whole(self._B, self._columns, self._A)

    @cached_property
    def _rows_alone(self) -> Whole:
        return Whole(None, self._columns, self._A)

    @cached_property
    def _inner(self) -> Preconditioner:
        return make_preconditioner(self._choice, self._B, self._magnitudes)

    @cached_property
    def _border_fits(self) -> bool:
        return fits(32 * self._n * (self._m + len(self._low_rank)))

    @cached_property
    def _border(self) -> Array:
        return np.concatenate((dense(self._A), self._low_rank))

    def _wants_whole(self) -> bool:
        """Whether a factor with all of B costs no more than the iterations it would save."""
        if not self._may_be_whole:
            return False
        whole = self._whole.factorization
        if self._is_diagonal or whole.seconds <= self._budget:
            return fits(whole.nbytes)
        unavoidable = 0.0 if self._dense_rows else self._rows_alone.factorization.seconds
        return whole.seconds <= 5 * unavoidable and fits(whole.nbytes)

    def _inner_has_changed(self) -> bool:
        self._inner.update(self._d)
        return self._inner.name != self.name

    def _regularized(self) -> Iterator[tuple[Array, Array]]:
        assert self._diagonal is not None
        D, E = self._diagonal[: self._n], self._E
        if not self._caution:
            self._unaltered = bool(D.min() >= LEAST and E.all())
            yield np.maximum(D, LEAST), np.where(E > 0, E, LEAST)
        self._unaltered = False
        for least_D, least_E in SAFER[max(self._caution - 1, 0) :]:
            yield np.maximum(D, least_D), np.maximum(E, least_E)

    def _factor_whole(self) -> Solve | None:
        for D, E in self._regularized():
            if solve := self._with_low_rank(self._whole.factor(np.concatenate((D, -E)))):
                self.name = "diagonal" if self._is_diagonal else self._whole.factorization.name
                return solve
        self._may_be_whole = False  # B is indefinite along the rows
        return None

    def _factor_parts(self, D: Array, E: Array) -> Solve | None:
        n, rank = self._n, len(self._low_rank)
        G = self._magnitudes * self._columns**2 + D
        pinned = D / self._columns**2 > PINNED * self._magnitudes
        self._d, self._pinned_inverse = np.where(pinned, np.inf, D / self._columns**2), pinned / G
        self._inner.update(self._d)
        self.name = self._inner.name
        is_diagonal = self.name in ("diagonal", "none")
        if is_diagonal:
            G = 1 / self._inverse(np.ones(n))
        few_rows = self._dense_rows or (not is_diagonal and self._m <= FEW_ROWS)
        if few_rows and self._border_fits:
            E = np.concatenate((E, np.ones(rank)))
            inverse = 1 / G if is_diagonal else self._inverse
            return self._without_border(bordered(inverse, n, self._border, E))
        self._stand_in = None if is_diagonal else G
        return self._with_low_rank(self._rows_alone.factor(np.concatenate((G, -E))))

    def _inverse(self, r: Array) -> Array:
        return self._inner(r / self._columns) / self._columns + self._pinned_inverse * r

    def _with_low_rank(self, solve: Solve | None) -> Solve | None:
        if solve is None or not len(self._low_rank):
            return solve
        ones = np.ones(len(self._low_rank))
        return self._without_border(bordered(solve, self._n + self._m, self._low_rank, ones))

    def _without_border(self, solve: Solve | None) -> Solve | None:
        """Hide the unknowns that belong to the low-rank term."""
        if solve is None or not len(self._low_rank):
            return solve
        zeros = np.zeros(len(self._low_rank))
        return lambda rhs: solve(np.concatenate((rhs, zeros)))[: rhs.size]

    def _enforce_rows(self, solution: Array, target: Array) -> Array:
        """Minimize the rows' residual by generalized conjugate residuals.

        One or two steps undo the regularization, with about one more for each singular value of A
        that it swamps. What dependent rows leave unreachable is orthogonal to every step.
        """
        n, A, E = self._n, self._A, self._E
        residual = target - A @ solution[:n] + E * solution[n:]
        noise = ROUNDING * (np.abs(target) + np.abs(E * solution[n:]))
        rhs, size = np.zeros(solution.size), 0.0
        steps: list[tuple[Array, Array]] = []
        while len(steps) < CORRECTIONS:
            size = max(size, np.abs(solution[:n]).max())
            if (np.abs(residual) <= noise + self._row_noise * size).all():
                break
            rhs[n:] = residual
            step = self.estimate(rhs)
            image = A @ step[:n] - E * step[n:]
            for earlier, earlier_image in steps:
                overlap = dot(image, earlier_image)
                add_scaled(image, -overlap, earlier_image)
                add_scaled(step, -overlap, earlier)
            length, gain = sqrt(dot(image, image)), dot(image, residual)
            if not abs(gain) > 1e-4 * length * sqrt(dot(residual, residual)):
                break
            if len(steps) > 1 and _cancels(A, step[n:]):
                break
            steps.append((step / length, image / length))
            add_scaled(solution, gain / length, steps[-1][0])
            add_scaled(residual, -gain / length, steps[-1][1])
        return solution


def _cancels(A: AnyMatrix, v: Array) -> bool:
    """Whether v combines dependent rows, so that its effect is rounding."""
    pull = v @ A
    return dot(pull, pull) < DEPENDENT**2 * dot(v, v)
