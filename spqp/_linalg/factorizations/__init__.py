"""Symmetric factorizations behind one protocol: analyse once, refactor, solve.

Only the lower triangle of a matrix is read. A sparse one is in CSR form, and may have unsorted or
repeated entries and gaps in its diagonal.
"""

import numpy as np
import scipy.sparse as sp

from spqp._linalg.factorizations.base import Factorization
from spqp._linalg.factorizations.cholmod import Cholmod, has_cholmod, require_cholmod
from spqp._linalg.factorizations.lapack import Banded, Dense
from spqp._linalg.factorizations.sparse import SparseLDL
from spqp._linalg.memory import fits

__all__ = [
    "Factorization",
    "SparseLDL",
    "analyze",
    "analyze_pattern",
    "has_cholmod",
    "is_positive_definite",
    "require_cholmod",
]


def analyze(
    matrix: np.ndarray | sp.csr_array, positive: int | None = None, backend: str = "auto"
) -> Factorization:
    """Plan the factorization of a definite matrix, or of one with `positive` positive pivots.

    `backend` is for sparse matrices: 'auto' or 'ldl', and for definite ones 'banded' or 'cholmod'.
    """
    if isinstance(matrix, np.ndarray):
        return Dense(len(matrix), len(matrix) if positive is None else positive)
    indptr, indices = (np.asarray(a, dtype=np.intc) for a in (matrix.indptr, matrix.indices))
    return analyze_pattern(indptr, indices, positive, backend)


def analyze_pattern(
    indptr: np.ndarray, indices: np.ndarray, positive: int | None = None, backend: str = "auto"
) -> Factorization:
    """Do as `analyze` does, from the 32-bit index arrays of a CSR matrix."""
    if backend == "banded":
        return Banded(indptr, indices)
    if backend == "cholmod":
        return Cholmod(indptr, indices)
    return SparseLDL(indptr, indices, indptr.size - 1 if positive is None else positive)


def is_positive_definite(
    matrix: np.ndarray | sp.csr_array, shift: np.ndarray | None = None, max_flops: float = np.inf
) -> bool | None:
    """Test matrix + diag(shift) by factoring it, or return None if that would cost too much."""
    factorization = analyze(matrix)
    if factorization.flops > max_flops or not fits(factorization.nbytes):
        return None
    return factorization.factor(matrix if isinstance(matrix, np.ndarray) else matrix.data, shift)
