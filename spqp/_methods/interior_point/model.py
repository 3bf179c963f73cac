"""The equilibrated problem, with variables and rows in one list and their limits as sides."""

import numpy as np

from spqp._linalg.types import Array
from spqp._problem.problem import Problem

Point = tuple[Array, Array, Array]

NOISE = 1e-14  # a limit this much below the largest may be a rounded zero
IDLE = 1e7  # and one this much above the least may stand for infinity


class Model:
    """Vectors of length ``n + m`` hold the variables first, then the rows.

    Attributes
    ----------
    low, high : the limits of every variable and row
    equal : where the two coincide
    held : the unknowns that never move: fixed variables, and multipliers of rows without limits
    target : what ``(H x + A'y + z, A x)`` must equal: ``-f``, then each equality's limit
    index, sign, limit : each side's variable or row, +1 if upper or -1 if lower, and its limit
    near_sign : `sign`, or zero for a limit so far away that it may stand for infinity
    bounds : how many sides belong to variables; they come first
    primal_size, dual_size : the least sizes that the data gives x and the gradient
    likely_size, known_size : a guess at the size of x, and the size of the caller's start
    """

    def __init__(self, problem: Problem, typical_x: Array | None, x0: Array | None) -> None:
        scaling, n = problem.scaling, problem.n
        self.problem, self.n, self.size = problem, n, n + problem.m
        self.primal_size, self.dual_size = scaling.primal_size, scaling.dual_size
        self.units = np.concatenate((scaling.columns, scaling.rows))
        to_model = np.concatenate((1 / scaling.columns, scaling.rows))
        self.low = np.concatenate((problem.lb, problem.cl)) * to_model
        self.high = np.concatenate((problem.ub, problem.cu)) * to_model
        self.equal = self.low == self.high

        present = np.empty((self.size, 2), dtype=bool)
        present[:, 0], present[:, 1] = self.low > -np.inf, self.high < np.inf
        self.held = ~(present[:, 0] | present[:, 1])
        self.held[:n] = self.equal[:n]
        present[self.equal] = False
        sides = present.ravel().nonzero()[0]
        self.index, upper = sides >> 1, (sides & 1).astype(bool)
        self.sign = np.where(upper, 1.0, -1.0)
        self.limit = np.where(upper, self.high[self.index], self.low[self.index])
        self.bounds = int(self.index.searchsorted(n))

        self.target = np.where(self.equal, self.low, 0.0)
        self.target[:n] = -problem.f * scaling.columns
        self.likely_size = self._likely_size() if typical_x is None else self._size_of(typical_x)
        self.known_size = self.primal_size if x0 is None else self._size_of(x0)
        self.near_sign = self.sign * (np.abs(self.limit) < IDLE * self.likely_size)

    def _size_of(self, x: Array) -> float:
        return max(self.primal_size, np.abs(x / self.units[: self.n]).max())

    def _likely_size(self) -> float:
        """Guess the size of x. `primal_size` errs low, and a start that does so costs more."""
        limits = np.abs(np.concatenate((self.limit, self.low[self.equal])))
        limits.sort()
        limits = (
            limits[limits.searchsorted(NOISE * limits[-1], "right") :] if limits.size else limits
        )
        if not limits.size:
            return self.primal_size
        typical = limits[(limits.searchsorted(IDLE * limits[0]) - 1) // 2]
        curved = self.problem.H.magnitudes().any()
        return max(self.primal_size, min(typical, 1e3 * self.dual_size) if curved else typical)

    def values(self, unknowns: Array, product: Array) -> Array:
        """Return ``(x, A x)``, given ``(x, y)`` and its product with the saddle-point matrix."""
        return np.concatenate((unknowns[: self.n], product[self.n :]))

    def in_user_units(self, unknowns: Array, z: Array) -> Point:
        """Return x, moved within its bounds, y and z."""
        n, problem = self.n, self.problem
        both = unknowns * self.units
        x = np.minimum(np.maximum(both[:n], problem.lb), problem.ub)
        return x, both[n:], z / self.units[:n]

    def point(self, unknowns: Array, product: Array, dual: Array) -> Point:
        """Return an iterate in the user's units. A fixed variable's bound takes all its load."""
        n, bounds = self.n, self.bounds
        z = np.bincount(self.index[:bounds], self.sign[:bounds] * dual[:bounds], n)
        return self.in_user_units(unknowns, z + self.equal[:n] * (self.target[:n] - product[:n]))

    def distances(self, values: Array) -> Array:
        """Return how far inside each side the values lie."""
        return self.sign * (self.limit - values[self.index])
