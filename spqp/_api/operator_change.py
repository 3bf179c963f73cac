"""Notice that an operator, which is held by reference, has changed."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from spqp._linalg.seed import probe_generator
from spqp._linalg.types import Array
from spqp._model.hessian import Hessian
from spqp._model.operator import NonFiniteProduct

_ROUNDINGS = 1e4  # rounding errors by which repeated products may differ, as parallel sums do


class OperatorWatch:
    """Remembers the product with one seeded vector. `hessian` is the operator as spqp holds it."""

    def __init__(self, operator: LinearOperator, hessian: Hessian) -> None:
        self.operator, self._hessian = operator, hessian
        self._probe = probe_generator().standard_normal(hessian.n)
        self._image = self._product()

    def has_changed(self) -> bool:
        allowed = _ROUNDINGS * self._hessian.precision * np.abs(self._image)
        return bool((np.abs(self._product() - self._image) > allowed).any())

    @np.errstate(all="ignore")
    def _product(self) -> Array:
        try:
            return self._hessian @ self._probe
        except NonFiniteProduct:  # a solve reports it, as a status
            return np.full(self._hessian.n, np.nan)
