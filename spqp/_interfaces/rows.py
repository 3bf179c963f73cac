"""The linear constraints and the bounds as the rows of one matrix, for a change of variables."""

import numpy as np
import scipy.sparse as sp

from spqp._interfaces.directions import Basis
from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array
from spqp._model.problem import Problem

# A flat direction is parallel to a constraint if the cosine with its normal is below this.
# Otherwise a huge step along the direction could evade the constraint through rounding errors.
_PARALLEL_COSINE = 1e-12
# The violation that the rounding of a row's terms excuses, relative to those terms.
_VIOLATION_ROUNDING = 16 * EPS


class Rows:
    """``lower <= matrix @ x <= upper``, in the order of the multipliers in a result's `v`."""

    def __init__(self, problem: Problem) -> None:
        self.matrix = sp.vstack([sp.csr_array(problem.A), sp.eye_array(problem.n)], format="csr")
        self.lower, self.upper = np.r_[problem.cl, problem.lb], np.r_[problem.cu, problem.ub]

    def violations(self, x: Array) -> Array:
        values = self.matrix @ x
        return np.maximum(np.maximum(self.lower - values, values - self.upper), 0)

    def limits_on_step(self, x: Array) -> tuple[Array, Array]:
        """The lower and upper limits on ``matrix @ step``, for a step from x.

        A violation that is only rounding error is ignored. Removing it may be impossible if the
        rows are dependent.
        """
        values, rounding = self.matrix @ x, _VIOLATION_ROUNDING * (abs(self.matrix) @ np.abs(x))
        nearest = np.clip(values, self.lower, self.upper)
        values = np.where(np.abs(values - nearest) <= rounding, nearest, values)
        return self.lower - values, self.upper - values

    def lengths(self, scale: Array) -> Array:
        """The norms of the rows in the variables ``scale * x``."""
        return np.sqrt(self.matrix.power(2) @ scale**-2)

    def in_basis(self, basis: Basis, scale: Array) -> Array:
        """The product of each row with each direction."""
        products = self.matrix @ basis.directions
        moved = basis.directions[:, basis.flat].any(axis=1)
        terms = np.outer(abs(self.matrix) @ (moved / scale), basis.lengths(scale))
        products[basis.flat & (np.abs(products) <= _PARALLEL_COSINE * terms)] = 0
        return products
