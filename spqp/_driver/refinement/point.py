"""A point whose x and residuals are kept in twice the working precision."""

from functools import cached_property

import numpy as np

from spqp._linalg.compensated import CompensatedSum
from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array
from spqp._verify.accuracy import Accuracy
from spqp._verify.residuals import Residuals
from spqp._verify.verifier import Verifier

# The residuals of a rounded x cannot be asked to meet a smaller `tol` than this.
_ATTAINABLE_TOL = 100 * EPS
# An operator's product is updated, not repeated, after a step up to this share of x.
_SHORT_STEP = 1e-2


class Point:
    """The point (x + x_low, y). Vectors of constraints list the bounds first, and then the rows.

    Attributes
    ----------
    gradient : H x + f + A'y
    below, above : the slack of each constraint on its lower and its upper side
    """

    def __init__(
        self, verifier: Verifier, x: Array, x_low: Array, y: Array, Hx: Array | None = None
    ) -> None:
        p = self.problem = verifier.problem
        self.verifier, self.x, self.x_low, self.y = verifier, x, x_low, y
        if p.H.view is None:
            total = CompensatedSum(p.H @ x if Hx is None else Hx)
        else:
            total = CompensatedSum(p.H @ x_low).add_product(p.H.view, x)
        self.Hx = total.rounded()
        self.gradient = total.add(p.f).add_product(p.A_view, y, transposed=True).rounded()
        rows = CompensatedSum(p.A @ x_low).add_product(p.A_view, x)
        high, low = np.append(x, rows.high), np.append(x_low, rows.low)
        self.below = (high - np.append(p.lb, p.cl)) + low
        self.above = (np.append(p.ub, p.cu) - high) - low

    @classmethod
    def at(cls, verifier: Verifier, r: Residuals) -> "Point":
        return cls(verifier, r.x, np.zeros(r.x.size), r.y)

    def moved(self, step: Array, y: Array) -> "Point":
        """Add a step to x, and replace y.

        Each product with an operator has new rounding errors, which refinement would chase for
        ever. Updating the product keeps them as they were.
        """
        total = CompensatedSum(self.x).add(step).add(self.x_low)
        x, H, Hx = total.rounded(), self.problem.H, None
        if H.view is None and (abs(step) <= _SHORT_STEP * (abs(x) + self.accuracy.sizes)).all():
            Hx = self.Hx + H @ step
        return Point(self.verifier, x, (total.high - x) + total.low, y, Hx)

    @property
    def multipliers(self) -> Array:
        """Those of the bounds are whatever would cancel the gradient."""
        return np.append(-self.gradient, self.y)

    @cached_property
    def residuals(self) -> Residuals:
        """They are free of the effect that rounding x has on the gradient."""
        outside = np.minimum(self.below, self.above)[: self.x.size].min()
        is_inside = outside >= -EPS * min(1, np.abs(self.x).max())
        return self.verifier.residuals(self.x, self.y, Hx=self.Hx if is_inside else None)

    @cached_property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.residuals)

    @cached_property
    def slack_noise(self) -> Array:
        """One rounding error in the value of each constraint."""
        n, accuracy = self.x.size, self.accuracy
        return np.append(EPS * (abs(self.x) + accuracy.sizes), accuracy.noise[n:])

    @cached_property
    def scale(self) -> Array:
        """Slacks times this, and multipliers over this, are those of the scaled problem."""
        scaling = self.problem.scaling
        return np.append(1 / scaling.column_scale, scaling.row_scale)

    def solution(self) -> Residuals | None:
        """Return the ordinary residuals of the rounded x, if it passes the checks.

        If the terms of H x are huge, rounding x can be enough to fail the test of the residuals.
        Then the unrounded x is the evidence that they hide no gradient.
        """
        verifier, precise = self.verifier, self.residuals
        if verifier.checks_accuracy and self.accuracy.backward_error > precise.allowed_roundings:
            return None
        rounded = verifier.residuals(self.x, self.y)
        attainable = verifier.atol == np.inf and verifier.tol >= _ATTAINABLE_TOL
        attainable &= self.problem.H.precision <= EPS
        return rounded if rounded.converged or (precise.converged and attainable) else None
