"""A point whose unknowns and residuals are kept in twice the working precision."""

from functools import cached_property

import numpy as np

from spqp._driver.refinement import parameters as par
from spqp._driver.refinement.gap import close_gap
from spqp._linalg.compensated import CompensatedSum
from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array
from spqp._verify.accuracy import Accuracy
from spqp._verify.residuals import Residuals
from spqp._verify.verifier import Verifier


class Point:
    """The point `leading + trailing`, each of which lists x and then y.

    Vectors of constraints likewise list the bounds and then the rows.

    Attributes
    ----------
    jac, gradient : H x + f, and H x + f + A'y
    below, above : the slack of each constraint on its lower and its upper side
    """

    def __init__(
        self, verifier: Verifier, leading: Array, trailing: Array, Hx: Array | None = None
    ) -> None:
        p = self.problem = verifier.problem
        self.verifier, self.leading, self.trailing = verifier, leading, trailing
        (self.x, self.y), (x_trailing, y_trailing) = (
            np.split(leading, [p.n]),
            np.split(trailing, [p.n]),
        )
        if p.H.view is None:
            total = CompensatedSum(p.H @ self.x if Hx is None else Hx)
        else:
            total = CompensatedSum(p.H @ x_trailing).add_product(p.H.view, self.x)
        self.Hx = total.rounded()
        self.jac = total.add(p.f).rounded()
        total.add(y_trailing @ p.A).add_product(p.A_view, self.y, transposed=True)
        self.gradient = total.rounded()
        rows = CompensatedSum(p.A @ x_trailing).add_product(p.A_view, self.x)
        values, values_trailing = np.append(self.x, rows.high), np.append(x_trailing, rows.low)
        self.below = (values - np.append(p.lb, p.cl)) + values_trailing
        self.above = (np.append(p.ub, p.cu) - values) - values_trailing

    @classmethod
    def at(cls, verifier: Verifier, r: Residuals) -> "Point":
        point = cls(verifier, np.append(r.x, r.y), np.zeros(r.x.size + r.y.size))
        point.answer = r  # interior-point's multipliers of the bounds do not follow from x
        return point

    def moved(self, step: Array) -> "Point":
        """Add a step to (x, y). A multiplier that the step cancels becomes exactly zero.

        Each product with an operator has new rounding errors, which refinement would chase for
        ever. Updating the product keeps them as they were.
        """
        n, H, Hx = self.x.size, self.problem.H, None
        trailing = self.trailing.copy()
        trailing[n:] *= step[n:] != -self.y
        total = CompensatedSum(self.leading).add(step).add(trailing)
        leading = total.rounded()
        if H.view is None and (abs(step[:n]) <= par.SHORT_STEP * (abs(self.x) + self.sizes)).all():
            Hx = self.Hx + H @ step[:n]
        return Point(self.verifier, leading, (total.high - leading) + total.low, Hx)

    def distance_to(self, other: "Point") -> Array:
        return ((other.leading - self.leading) + (other.trailing - self.trailing))[: self.x.size]

    @cached_property
    def multipliers(self) -> Array:
        """Those of the bounds are whatever would cancel the gradient."""
        return np.append(-self.gradient, self.y)

    @cached_property
    def residuals(self) -> Residuals:
        """They are free of the effect that rounding x has on the gradient.

        A variable that is pushed against a bound, and is there but for rounding, is put on it.
        """
        p, x = self.problem, self.x
        near = self._unrounded.allowed_roundings * EPS * (abs(x) + self.sizes)
        bound = np.where(self.gradient > 0, p.lb, p.ub)
        on_bounds = np.clip(np.where(abs(x - bound) <= near, bound, x), p.lb, p.ub)
        if (on_bounds == x).all():
            return self._unrounded
        is_inside = (abs(on_bounds - x) <= near).all()
        return self.verifier.residuals(on_bounds, self.y, Hx=self.Hx if is_inside else None)

    @cached_property
    def accuracy(self) -> Accuracy:
        n, accuracy = self.x.size, Accuracy(self.residuals)
        return accuracy.measure_precisely(self.gradient, self.y, self.below[n:], self.above[n:])

    @cached_property
    def sizes(self) -> Array:
        return Accuracy(self._unrounded).sizes

    @cached_property
    def _unrounded(self) -> Residuals:
        return self.verifier.residuals(self.x, self.y, Hx=self.Hx)

    @cached_property
    def slack_noise(self) -> Array:
        """One rounding error in the value of each constraint."""
        return np.append(EPS * (abs(self.x) + self.sizes), self.accuracy.noise[self.x.size :])

    @cached_property
    def scale(self) -> Array:
        """Slacks times this, and multipliers over this, are those of the scaled problem."""
        scaling = self.problem.scaling
        return np.append(1 / scaling.column_scale, scaling.row_scale)

    @cached_property
    def errors(self) -> Array:
        """For each constraint, its scaled violation, or else the lesser of slack and multiplier.

        A multiplier without a bound on its side has an infinite slack, so it is all error. What
        rounding explains counts as zero, unless there is nothing else.
        """
        n, multipliers = self.x.size, abs(self.multipliers)
        slack = np.where(self.multipliers > 0, self.above, self.below)
        violation = -np.minimum(self.below, self.above)
        significant = np.where(slack > self.slack_noise, multipliers, 0)
        significant[:n] *= multipliers[:n] > self.accuracy.noise[:n]

        def scaled(multipliers: Array, violation: Array) -> Array:
            lesser = np.minimum(multipliers / self.scale, abs(slack) * self.scale)
            return np.maximum(lesser, violation * self.scale)

        errors = scaled(significant, np.where(violation > self.slack_noise, violation, 0))
        return errors if errors.any() else scaled(multipliers, violation)

    @cached_property
    def error(self) -> float:
        return float(self.errors.max())

    @cached_property
    def is_feasible(self) -> bool:
        """Whether it is so up to rounding errors. A row of zeros is left to the residual test."""
        allowed = self.residuals.allowed_roundings * self.slack_noise
        return bool(((np.minimum(self.below, self.above) >= -allowed) | (allowed == 0)).all())

    @property
    def is_settled(self) -> bool:
        """Whether it passes the accuracy check."""
        return self.is_feasible and self.accuracy.backward_error <= self.residuals.allowed_roundings

    @cached_property
    def slight_gradient(self) -> Array:
        """What inexact data can explain. Only its rounding errors grow with a distant origin."""
        p, noise = self.problem, self.accuracy.noise[: self.x.size]
        local_terms = p.H.magnitudes() * self.sizes + abs(self.jac) + abs(self.y) @ abs(p.A)
        return self.verifier.x_tol * local_terms + par.DATA_ROUNDINGS * noise

    @cached_property
    def slight_slack(self) -> Array:
        """For each constraint, what the error that x may have could change it by."""
        reach = self.verifier.x_tol * np.append(self.sizes, abs(self.problem.A) @ self.sizes)
        return reach + self.residuals.allowed_roundings * self.slack_noise

    @cached_property
    def has_only_a_slight_gradient(self) -> bool:
        """Whether the residuals are small, by a standard that a distant origin does not loosen."""
        n, r, near = self.x.size, self.answer, self.slight_slack
        if not r.converged or (np.minimum(self.below, self.above) < -near).any():
            return False
        is_active = np.where(r.y > 0, self.above[n:], self.below[n:]) <= near[n:]
        gradient = self.jac + (r.y * is_active) @ self.problem.A
        is_held = np.where(gradient > 0, self.below[:n], self.above[:n]) <= near[:n]
        return bool((is_held | (abs(gradient) <= self.slight_gradient)).all())

    @cached_property
    def answer(self) -> Residuals:
        """The ordinary residuals of the rounded point, as the user would get them."""
        return self.verifier.residuals(self.residuals.x, self.residuals.y)

    def improves_on(self, other: "Point") -> bool:
        return self.error < other.error / 2

    def ranks_above(self, other: "Point") -> bool:
        """Whether it is the better answer if neither passes the checks."""
        return self._rank > other._rank or (self._rank == other._rank and self.improves_on(other))

    @property
    def _rank(self) -> tuple[bool, ...]:
        r = self.answer
        return self.has_only_a_slight_gradient, r.converged, self.is_feasible, r.primal_ratio <= 1

    def solution(self) -> Residuals | None:
        """Return the ordinary residuals of the rounded x, if it passes the checks.

        If the terms of H x are huge, rounding x can be enough to fail the test of the residuals.
        Then the unrounded x is the evidence that they hide no gradient.
        """
        verifier, precise = self.verifier, self.residuals
        if verifier.checks_accuracy and not self.is_settled:
            return None
        rounded = self.answer
        if rounded.converged:
            return rounded
        if verifier.atol < np.inf:
            return close_gap(verifier, rounded) if self.is_settled else None
        attainable = verifier.tol >= par.ATTAINABLE_TOL and self.problem.H.precision <= EPS
        return rounded if precise.converged and attainable else None
