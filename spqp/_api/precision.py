"""The precision in which H was given, and whether its rounding explains negative curvature.

Rounding the entries of a singular, positive semidefinite matrix moves its zero eigenvalues to
either side of zero. The problem as given is then nonconvex, and its status says so. The message
tells the user that the cause is in the last digits of the data.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from spqp._api.pandas_objects import is_labelled
from spqp._linalg.lanczos import negative_eigenvector
from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array
from spqp._model.hessian import Hessian
from spqp._model.operator import NonFiniteProduct
from spqp._model.problem import Problem

# The error allowed in an entry, in units in the last place: for storing it, and for the sums that
# computed it. Sums are accumulated in at least single precision, even for float16.
_STORAGE_ROUNDINGS, _SUM_ROUNDINGS = 2, 16
_SINGLE = float(np.finfo(np.float32).eps)
_PRECISIONS: dict[Any, float] = {np.float16: float(np.finfo(np.float16).eps), np.float32: _SINGLE}
_PROBES = 4  # random products, to estimate the norms of the rows


def given_precision(value: Any) -> float:
    """The machine epsilon of the type of a matrix or an operator, and at least that of float64."""
    while isinstance(value, list | tuple) and value:
        value = value[0]
    if is_labelled(value) and value.ndim == 2:
        return max(map(_precision, value.dtypes), default=EPS)
    return _precision(getattr(value, "dtype", None))


def _precision(dtype: Any) -> float:
    return _PRECISIONS.get(getattr(dtype, "type", None), EPS)


@np.errstate(all="ignore")
def convexifying_shift(problem: Problem, precision: float, ray: Array | None) -> float | None:
    """Return a multiple of the identity, of the size of rounding, that makes H semidefinite.

    None means that H has more negative curvature than rounding explains. With a `ray`, variables
    between two bounds are left out, since no ray can move them.
    """
    H = problem.H
    try:
        margin = _rounding_margin(H, precision)
        if ray is not None and not ray @ (H @ ray + margin * ray) >= 0:
            return None
        # A ray can be nearly flat by chance, so the other directions are searched too.
        searched = (margin > 0) & (ray is None or np.isinf(problem.ub - problem.lb))
        if ray is None and (H @ np.where(searched, 0.0, 1.0)).any():
            return None  # a semidefinite matrix has only zeros beside a zero on its diagonal
        scale = np.where(searched, margin**-0.5, 0)
        found = negative_eigenvector(lambda v: scale * (H @ (scale * v)) + v, H.n)
    except NonFiniteProduct:
        return None
    return float(margin[searched].max()) if found is None and searched.any() else None


def _rounding_margin(H: Hessian, precision: float) -> Array:
    """The diagonal that outweighs the rounding errors of H, in any units of the variables."""
    error = _STORAGE_ROUNDINGS * precision + _SUM_ROUNDINGS * min(precision, _SINGLE)
    margin = error * _row_sizes(H)
    # A row that should have cancelled to zero holds only rounding errors of the larger rows. In
    # less than double precision, such a row cannot be told from a variable in small units.
    norms = np.abs(H @ np.random.default_rng(0).standard_normal((H.n, _PROBES))).max(axis=1)
    noise = _SUM_ROUNDINGS * EPS * norms.max()
    return np.where(norms <= noise, noise, margin)


def _row_sizes(H: Hessian) -> Array:
    """|diag(H)|, times the 2-norm that each row has when H is scaled to a unit diagonal.

    Independent errors move an eigenvalue by about the 2-norm of a row of them, not by their sum.
    """
    M, diagonal = H.matrix, H.magnitudes()
    if M is None:
        return diagonal  # an operator's magnitudes are estimated from the norms of its rows
    weights = np.where(diagonal > 0, 1 / diagonal, 0)
    squares = M.power(2) @ weights if sp.issparse(M) else np.einsum("ij,ij,j->i", M, M, weights)
    # No scaled entry of a semidefinite matrix exceeds 1.
    return diagonal * np.sqrt(np.fmin(squares * weights, H.n))
