"""The trust-region problem in a plane (Branch, Coleman and Li, 1999).

    minimize  g's + 1/2 s'Ks   subject to   |s / scale| <= radius,

over the span of the scaled gradient, scale^2 g, and one direction from conjugate gradients.
"""

from math import cos, pi, sin, sqrt

import numpy as np

from spqp._linalg.pcg import Map
from spqp._linalg.types import Array
from spqp._linalg.vectors import dot


def subspace_step(product: Map, g: Array, direction: Array, scale: Array, radius: float) -> Array:
    """Solve the problem above, where `product` applies K. A variable of scale zero stays put."""
    basis: list[Array] = []
    for vector in (scale * g, np.divide(direction, scale, np.zeros(g.size), where=scale > 0)):
        whole = dot(vector, vector)
        for earlier in basis:
            vector -= dot(earlier, vector) * earlier
        if dot(vector, vector) > 1e-20 * whole:
            basis.append(vector / sqrt(dot(vector, vector)))
    basis = [radius * scale * vector for vector in basis]
    slopes, curvatures = np.zeros(2), np.zeros((2, 2))
    for i, vector in enumerate(basis):
        image = product(vector)
        slopes[i] = dot(g, vector)
        curvatures[i, : i + 1] = [dot(image, other) for other in basis[: i + 1]]
    step = np.zeros(g.size)
    if np.isfinite(curvatures).all():
        for weight, vector in zip(_minimize_on_disc(slopes, curvatures), basis, strict=False):
            step += weight * vector
    return step


def _minimize_on_disc(slopes: Array, curvatures: Array) -> Array:
    """Minimize a quadratic, given by its lower triangle, on the unit disc."""
    values, axes = np.linalg.eigh(curvatures)
    along = slopes @ axes
    pull = np.abs(along)
    inside = np.where(pull > 0, pull / values, 0.0)
    if values[0] < 0 or not inside @ inside <= 1:
        # On the quarter circle that faces downhill there is one minimum, also in the hard case.
        low, high, spread = 0.0, pi / 2, float(values[1] - values[0])
        first, second = map(float, pull)
        for _ in range(60):
            angle = (low + high) / 2
            rising = (spread * cos(angle) + first) * sin(angle) > second * cos(angle)
            low, high = (low, angle) if rising else (angle, high)
        inside = np.array([cos(low), sin(low)])
    return axes @ np.where(along > 0, -inside, inside)
