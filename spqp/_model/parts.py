"""Find which variables an operator connects, from the nonzero entries of its products."""

import numpy as np

from spqp._linalg.types import Array, Indices, Mask
from spqp._model.problem import Problem

MAX_PRODUCTS = 30  # in one search; after so many, every variable counts as connected
# A part is looked for only among variables this much smaller than the largest. A larger one is
# solved accurately enough as it is.
TINY = 1e-7


def connected_to(p: Problem, reached: Mask, wanted: Mask | None = None) -> Mask:
    """The variables that H and A connect to those given, or all if that includes the `wanted`."""
    pattern, weights = abs(p.A), np.random.default_rng(0).uniform(1, 2, p.n)
    for _ in range(MAX_PRODUCTS):
        further = reached | (p.H @ (weights * reached) != 0)
        further |= (pattern @ further > 0) @ pattern > 0
        if wanted is not None and further[wanted].all():
            break
        if (further == reached).all():
            return reached
        reached = further
    return np.ones(p.n, bool)


@np.errstate(all="ignore")
def parts_by_size(p: Problem, x: Array) -> Indices:
    """Number the variables so that unconnected ones with a far smaller x get a higher number."""
    sizes, parts = np.fmax(abs(x), abs(p.f) / p.H.magnitudes()), np.zeros(p.n, np.intp)
    sizes[np.isinf(sizes)], left = abs(x)[np.isinf(sizes)], np.ones(p.n, bool)
    while left.any():
        is_large = left & (sizes >= TINY * sizes[left].max())
        if not (tiny := left & ~is_large & (p.f != 0)).any():
            break
        left &= ~connected_to(p, is_large, tiny)
        parts += left
    return parts
