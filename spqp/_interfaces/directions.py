"""Measure the objective along directions on which the recovered H is mostly rounding error.

Entry (i, j) of H has an error of about ``eps d_i d_j``, where ``d = sqrt(|diag H|)``. An eigenvalue
of the scaled matrix ``H / d d'`` therefore means nothing below eps. The function itself can be
much more accurate: along a direction w, ``|C x - b|^2`` computes ``C w`` before it squares it, and
so shows curvature down to about eps squared.

The eigenvectors with large eigenvalues are kept. The others, the weak directions, are made
conjugate to them and to each other by the Gram-Schmidt process in the inner product ``p'H w``,
which is measured from values of the function. In the resulting basis the Hessian is diagonal.

How accurate a function is depends on how it is written. Each measurement is therefore repeated
with steps that round differently, and the spread of the results estimates its error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spqp._linalg.types import Array, Mask

# Multiples of a step for repeated measurements. No ratio is a power of two, which would repeat
# the same rounding errors.
REPEATS = np.sqrt([1.0, 1.3, 1.9, 2.9])
# A curvature counts as zero unless it is this many times its error. A lower ratio takes noise for
# curvature, and a higher one gives up on more problems.
_MIN_CURVATURE_PER_ERROR = 16
# Rounding the entries of a direction changes it by up to this many units in the last place.
_ROUNDING_ULPS = 4
# The Gram-Schmidt process is repeated for a direction while it removes most of its curvature.
_MAX_PASSES = 4
# Points at which the noise in the value is sampled. With fewer, all may well round alike.
_NOISE_SAMPLES = 8
# A slope is measured again, with other steps, if it shows this many times the expected noise.
_MAX_NOISE_RATIO = 16


@dataclass
class Basis:
    """Conjugate directions as columns, with the curvature along each and the error of that.

    The curvature is 1, -1 or zero. The error is zero only for a variable that enters linearly.
    """

    directions: Array
    curvatures: Array
    errors: Array

    @property
    def flat(self) -> Mask:
        """Which directions have a curvature that is too small to measure."""
        return (self.curvatures == 0) & (self.errors > 0)

    def lengths(self, scale: Array) -> Array:
        return np.linalg.norm(scale[:, None] * self.directions, axis=0)

    def with_direction(self, direction: Array, curvature: float, error: float) -> "Basis":
        size = abs(curvature) or 1.0
        return Basis(
            np.column_stack([self.directions, direction / np.sqrt(size)]),
            np.append(self.curvatures, np.sign(curvature)),
            np.append(self.errors, error / size),
        )

    def last(self) -> "Basis":
        return Basis(self.directions[:, -1:], self.curvatures[-1:], self.errors[-1:])


@dataclass
class Spectrum:
    """The eigenvectors of the scaled H, as directions in the user's variables."""

    scale: Array  # d, with 1 in place of a zero
    curved: Mask  # which variables have a term of second order
    strong: Basis  # the directions on which H is accurate, those of linear variables included
    weak: Array  # the others as columns, by decreasing curvature


def diagonal_scale(H: Array) -> Array:
    diagonal = np.abs(H.diagonal())
    return np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def split_spectrum(H: Array, threshold: float, precision: float) -> Spectrum:
    """Separate the eigenvectors whose scaled eigenvalues are below `threshold` in magnitude."""
    scale, curved = diagonal_scale(H), np.count_nonzero(H, axis=0) > 0
    values, vectors = np.linalg.eigh((H / scale / scale[:, None])[np.ix_(curved, curved)])
    order = np.argsort(-np.abs(values))
    directions = np.zeros((scale.size, order.size))
    values, directions[curved] = values[order], vectors[:, order] / scale[curved, None]
    sizes = np.abs(values)
    strong = sizes >= threshold
    # A row of zeros is exact, because the variable has no term of second order to round.
    linear = np.eye(scale.size)[:, ~curved]
    zeros = np.zeros(linear.shape[1])
    basis = Basis(
        np.column_stack([directions[:, strong] / np.sqrt(sizes[strong]), linear]),
        np.r_[np.sign(values[strong]), zeros],
        np.r_[precision / sizes[strong], zeros],
    )
    return Spectrum(scale, curved, basis, directions[:, ~strong])


@dataclass
class Differences:
    """Finite differences of the objective along arbitrary directions."""

    value: Callable[[Array], float]
    constant: float  # the value at the origin
    size: float  # a typical magnitude of the value
    spectrum: Spectrum
    precision: float  # the machine epsilon of the values

    @property
    def _long_step(self) -> float:
        """A step at which the least curvature that can be measured outweighs the other terms."""
        return np.sqrt(self.size) * self.precision**-1.5

    def extend(self, basis: Basis, direction: Array) -> Basis:
        """Make `direction` conjugate to the basis, and add it."""
        curved = np.flatnonzero(basis.curvatures)
        others, signs = basis.directions[:, curved], basis.curvatures[curved]
        curvature, error = self._curvature(direction)
        for _ in range(_MAX_PASSES):
            if not curvature:
                break
            before, length = abs(curvature), np.sqrt(abs(curvature))
            products = np.array([self._product(p, direction / length) for p in others.T])
            direction = direction - others @ (length * signs * products)
            curvature, error = self._curvature(direction)
            if abs(curvature) > before / 2:
                break
        return basis.with_direction(direction, curvature, error)

    def noise(self, x: Array) -> float:
        """How much the value varies over points that differ from x only by rounding."""
        shifts = np.random.default_rng(0).normal(size=(_NOISE_SAMPLES, x.size))
        # A term that is added to a much larger one is rounded as coarsely as that one.
        scale, curved = self.spectrum.scale, self.spectrum.curved
        sizes = np.where(curved, np.abs(curved * scale * x).max() / scale, np.abs(x))
        values = [self.value(x + _ROUNDING_ULPS * self.precision * sizes * s) for s in shifts]
        return float(np.ptp(values) + self.precision * np.abs(values).max())

    def slopes(self, x: Array, basis: Basis, noise: float) -> tuple[Array, Array]:
        """The derivatives at x along the basis, and their errors, given the noise in the value.

        A central difference with step t has the error ``noise / t + t * error of the curvature``,
        and t is chosen to make the two terms equal.
        """
        slopes, errors = np.zeros((2, basis.errors.size))
        noise = max(noise, self.precision**4 * self.size)  # so that no step is zero
        for j, p in enumerate(basis.directions.T):
            step = np.sqrt(noise / basis.errors[j]) if basis.errors[j] else self._long_step
            slopes[j], errors[j] = self._slope(x, p, step, noise)
            excess = errors[j] * step / noise
            if basis.errors[j] and excess > _MAX_NOISE_RATIO:
                # One of the two terms was underestimated, so a longer or a shorter step is better.
                first, first_error = slopes[j], errors[j]
                for factor in np.sqrt([excess, 1 / excess]):
                    slope, error = self._slope(x, p, factor * step, noise)
                    if error < errors[j] and abs(slope - first) <= 2 * first_error:
                        slopes[j], errors[j] = slope, error
        return slopes, errors

    def _slope(self, x: Array, p: Array, step: float, noise: float) -> tuple[float, float]:
        """The mean of central differences, and its error."""
        estimates = [
            (self.value(x + t * p) - self.value(x - t * p)) / (2 * t) for t in step * REPEATS
        ]
        return float(np.mean(estimates)), float(max(np.ptp(estimates), noise / step))

    def _curvature(self, w: Array) -> tuple[float, float]:
        """``w'H w``, or zero if that is within its error, and the error."""
        estimates = [
            (self.value(t * w) + self.value(-t * w) - 2 * self.constant) / t**2
            for t in self._long_step * REPEATS
        ]
        curvature = float(np.mean(estimates))
        rounding = self.precision * float(self.spectrum.scale @ np.abs(w))
        error = float(max(np.ptp(estimates), rounding**2, self.precision * abs(curvature)))
        least = max(_MIN_CURVATURE_PER_ERROR * error, (_ROUNDING_ULPS * rounding) ** 2)
        return (curvature, error) if abs(curvature) > least else (0.0, max(error, abs(curvature)))

    def _product(self, p: Array, w: Array) -> float:
        """``p'H w``, for directions whose curvatures are both about 1."""
        t = self._long_step
        return (self.value(t * (p + w)) - self.value(t * (p - w))) / (2 * t**2)
