"""Orthogonal projection on the null space of a sparse matrix."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from spqp._linalg.factorizations import analyze
from spqp._linalg.types import AnyMatrix, Array


def null_space_projector(rows: AnyMatrix) -> Callable[[Array], Array]:
    """The rows, in CSR form, should be of about unit size. They may be dependent."""
    n, lengths = rows.shape[1], np.diff(rows.indptr)
    kept = np.ones(n)
    kept[rows.indices[rows.indptr[:-1][lengths == 1]]] = 0
    if not (lengths > 1).any():
        return lambda v: kept * v

    A = sp.csr_array(rows[np.flatnonzero(lengths > 1)] @ sp.diags_array(kept))
    m = A.shape[0]
    system = sp.block_array([[sp.eye_array(n), None], [A, -1e-9 * sp.eye_array(m)]], format="csr")
    factor = analyze(system, positive=n)
    factor.factor(system.data)

    def project(v: Array) -> Array:
        v = kept * v
        for _ in range(3):  # each pass removes what the regularization let through
            v = v + factor.solve(np.concatenate([np.zeros(n), -(A @ v)]))[:n]
        return v

    return project
