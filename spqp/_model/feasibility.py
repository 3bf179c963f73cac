"""Whether a point satisfies the constraints, however loosely the user asks for optimality."""

import numpy as np

from spqp._linalg.rounding import EPS
from spqp._linalg.types import AnyMatrix, Array
from spqp._model.options import DEFAULT_TOL

_ROUNDINGS = 16  # units in the last place of a row's terms


@np.errstate(all="ignore")
def satisfies_rows(A: AnyMatrix, cl: Array, cu: Array, x: Array, tol: float = DEFAULT_TOL) -> bool:
    """Whether cl <= A x <= cu, to `tol` or the default tolerance, whichever is smaller.

    The tolerance is relative to a row's terms only while they are below 1, because a distant origin
    makes them large without making a violation matter less. The test is meant for deciding whether
    a solve may end early, where a false "no" only costs iterations.
    """
    values, terms = A @ x, abs(A) @ np.abs(x)
    allowed = min(tol, DEFAULT_TOL) * np.minimum(terms, 1) + _ROUNDINGS * EPS * terms
    return bool((np.maximum(cl - values, values - cu) <= allowed).all())
