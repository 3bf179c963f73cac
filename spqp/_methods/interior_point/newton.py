"""Regularized factorizations, and solves that take the regularization out again.

The factor is that of the matrix plus ``diag(rho, -delta)``, which is quasi-definite whatever the
ranks of H and A. A step from it is a proximal step centred on the current point, so it leaves no
bias in the limit. Where it would slow the method down, generalized conjugate residuals on the
exact matrix, with the factor as preconditioner, recover Newton's step.

An indefinite H also gets the least `shift` of its diagonal, within a small factor, that gives the
matrix the inertia of a convex problem's. That shift stays in the step.
"""

import math

from spqp._linalg.types import Array
from spqp._linalg.vectors import add_scaled, dot
from spqp._methods.interior_point.metric import Metric
from spqp._methods.interior_point.systems.protocol import SaddleSystem

LEAST_REGULARIZATION, MOST_REGULARIZATION = 1e-10, 1e-3
INDEFINITE_REGULARIZATION = 1e-8
SHIFT_FACTOR = 2
FIRST_SHIFT, LEAST_SHIFT, MOST_SHIFT = 1e-2, 1e-12, 1e12  # equilibration makes H about 1
REFINEMENTS = 10


class Breakdown(Exception):
    """No regularization gives a usable factor."""


class NewtonSolver:
    """Tolerances are in the norm of `metric`, which the caller keeps at the current point."""

    def __init__(self, system: SaddleSystem, metric: Metric, convex: bool) -> None:
        self.system, self.metric, self.convex = system, metric, convex
        self.shift, self._last_shift = 0.0, FIRST_SHIFT
        self._shift_held = False

    def factor(self, diagonal: Array, may_shift: bool = True, level: float = 0) -> None:
        """Factor with this diagonal, and regularize by `level` at least.

        Without `may_shift`, negative curvature is a Breakdown.
        """
        self.metric.set_diagonal(diagonal)
        self._may_shift, previous = may_shift, self.shift
        self._level = max(level, LEAST_REGULARIZATION if self.convex else INDEFINITE_REGULARIZATION)
        # No shift at all is tried only once the last one has been seen to fall.
        self.shift = self.shift / SHIFT_FACTOR if may_shift and self._shift_held else 0.0
        if not self._attempt():
            self._strengthen()
        self._shift_held = self.shift >= previous > 0

    def estimate(self, rhs: Array, tolerance: float) -> Array:
        """Solve the regularized system."""
        while (solution := self.system.solve(rhs, self.metric.weights, tolerance)) is None:
            self._strengthen()
        return solution

    def solve(self, rhs: Array, tolerance: float) -> Array:
        """Solve the exact system, as far as `tolerance` asks and refinement can."""
        while True:
            solution = self.estimate(rhs, tolerance)
            residual = self._image(solution)
            error = self.metric.subtract_from(residual, rhs)
            if error <= tolerance:
                return solution
            # Regularization alone cannot make the residual grow: that takes an unstable factor.
            if error <= 2 * self.metric.norm(rhs):
                return self._refine(solution, residual, error, tolerance)
            self._level *= 100
            if self._level > MOST_REGULARIZATION:
                raise Breakdown
            if not self._attempt():
                self._strengthen()

    def _refine(self, solution: Array, residual: Array, error: float, tolerance: float) -> Array:
        weights = self.metric.weights
        basis: list[tuple[Array, Array]] = []
        while error > tolerance and len(basis) < REFINEMENTS:
            direction = self.estimate(residual / weights, tolerance)
            image = self._image(direction)
            for earlier, its_image in basis:
                overlap = dot(image, its_image)
                add_scaled(direction, -overlap, earlier)
                add_scaled(image, -overlap, its_image)
            length = math.sqrt(dot(image, image))
            if not length > 1e-5 * error:
                break  # the rest of the residual is outside the range of a singular matrix
            direction /= length
            image /= length
            gain = dot(image, residual)
            if abs(gain) < 0.01 * error:
                break
            add_scaled(solution, gain, direction)
            add_scaled(residual, -gain, image)
            basis.append((direction, image))
            error = math.sqrt(dot(residual, residual))
        return solution

    def _image(self, vector: Array) -> Array:
        return self.metric.weighted_image(vector, self.system.multiply(vector))

    def _attempt(self) -> bool:
        self._last_shift = self.shift or self._last_shift
        return self.system.factor(self.metric.regularized(self._level, self.shift))

    def _strengthen(self) -> None:
        """Add to the diagonal until the inertia is right."""
        while True:
            if self._may_shift and self._level >= 1e-6:
                self.convex = False  # it was only assumed, or a bounded search missed the curvature
            if self.convex or not self._may_shift:
                self._level *= 100
            elif self.shift:
                self.shift *= SHIFT_FACTOR
            else:
                self.shift = max(self._last_shift / SHIFT_FACTOR, LEAST_SHIFT)
            if self._level > MOST_REGULARIZATION or self.shift > MOST_SHIFT:
                raise Breakdown
            if self._attempt():
                return
