"""Preconditioned conjugate gradients, for a symmetric K that need not be definite.

The iterates minimize 1/2 x'Kx - b'x over a growing Krylov space. A direction along which that has
no minimum ends the run, and is returned beside the last iterate (Steihaug, 1983).
"""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from spqp._linalg.vectors import add_scaled, dot, scale_and_add, weighted_square

Map = Callable[[np.ndarray], np.ndarray]

AMPLY = 0.03  # of the tolerance
INDEPENDENT = 1e-8  # the least share of a direction's curvature that is new
FLAT = 1e-15  # a Rayleigh quotient that rounding could have made


class Krylov(NamedTuple):
    """Where a run of `pcg` ended."""

    x: np.ndarray
    iterations: int
    reduction: float  # of sqrt(r'Mr), the norm that `rtol` bounds
    residual: float  # the 2-norm of the last preconditioned residual
    flat: np.ndarray | None  # a descent direction without positive curvature


def pcg(
    product: Map,
    b: np.ndarray,
    precondition: Map,
    *,
    rtol: float,
    maxiter: int,
    magnitudes: np.ndarray | None = None,
    check: Callable[[], None] | None = None,
    momentum: Callable[[], np.ndarray] | None = None,
) -> Krylov:
    """Solve K x = b from x = 0, where `product` applies K and `precondition` about inv(K).

    Both return new contiguous vectors. `precondition` may change its argument in place, as the
    residual update of projected CG does. Given the `magnitudes` of K's diagonal, curvature that is
    positive by rounding alone counts as none. `check` is called once an iteration, and may raise.

    Runs that `maxiter` cuts short would forget their progress each time, and converge as slowly as
    steepest descent. So such a run ends with a search along `momentum()`, the caller's last step.
    """
    x, r = np.zeros(b.size), b.copy()
    p = z = precondition(r)
    first = rz = dot(r, z)
    iterations, flat = 0, None
    while iterations < maxiter and (AMPLY * rtol) ** 2 * first < rz < np.inf:
        if check is not None:
            check()
        Kp = product(p)
        curvature = dot(p, Kp)
        iterations += 1
        if not curvature > (0.0 if magnitudes is None else FLAT * weighted_square(p, magnitudes)):
            flat = p
            break
        add_scaled(x, rz / curvature, p)
        if rz <= rtol**2 * first:  # this step came almost free, from the z that showed convergence
            break
        add_scaled(r, -rz / curvature, Kp)
        z = precondition(r)
        previous, rz = rz, dot(r, z)
        scale_and_add(p, rz / previous, z)
    reduction = sqrt(abs(rz / first)) if first else 0.0
    if momentum is not None and iterations == maxiter and reduction > rtol and flat is None:
        _minimize_in_plane(product, b, x, momentum())
    return Krylov(x, iterations, reduction, sqrt(dot(z, z)), flat)


def _minimize_in_plane(product: Map, b: np.ndarray, x: np.ndarray, other: np.ndarray) -> None:
    """Move x, which is the minimum on its own line, to the minimum in its plane with `other`."""
    if not ((own := dot(b, x)) > 0 and other.any()):
        return
    image = product(other)
    whole, shared = dot(other, image), dot(x, image)
    if (curvature := whole - shared * (shared / own)) > INDEPENDENT * abs(whole):
        length = (dot(b, other) - shared) / curvature
        x *= 1 - length * shared / own
        add_scaled(x, length, other)
