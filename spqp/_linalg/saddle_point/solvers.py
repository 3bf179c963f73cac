"""Two ways to solve with [G A'; A -E], for definite G and positive diagonal E."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from spqp._linalg.factorizations import analyze, analyze_pattern
from spqp._linalg.memory import require
from spqp._linalg.types import AnyMatrix, Array

Solve = Callable[[Array], Array]

TINY = 50  # an order up to which sparsity saves nothing
DENSE_SHARE = 0.25  # of the entries, above which it saves nothing either
CHUNK = 2**19  # entries that stay in the cache


def dense(matrix: AnyMatrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def count_entries(matrix: AnyMatrix) -> int:
    return int(np.count_nonzero(matrix)) if isinstance(matrix, np.ndarray) else matrix.nnz


def row_squares(matrix: AnyMatrix) -> Array:
    if isinstance(matrix, np.ndarray):
        return np.einsum("ij,ij->i", matrix, matrix)
    return np.diff(np.concatenate(([0.0], np.cumsum(matrix.data**2)))[matrix.indptr])


def scaled(matrix: AnyMatrix, rows: Array, columns: Array) -> AnyMatrix:
    """Return diag(rows) matrix diag(columns), stored as `matrix` is."""
    if isinstance(matrix, np.ndarray):
        return matrix * columns * rows[:, None]
    values = matrix.data * columns[matrix.indices] * np.repeat(rows, np.diff(matrix.indptr))
    return sp.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


class Whole:
    """One LDL' factorization of [B A'; A 0] plus a diagonal. B is scaled here; None is zero."""

    def __init__(self, B: AnyMatrix | None, columns: Array, A: AnyMatrix) -> None:
        m, n = A.shape
        entries = 2 * count_entries(A) + (0 if B is None else count_entries(B))
        if n + m <= TINY or entries >= DENSE_SHARE * (n + m) ** 2:
            require(16 * (n + m) ** 2, "the dense saddle-point matrix")
            self._values = np.zeros((n + m, n + m))
            self._values[n:, :n] = dense(A)
            if B is not None:
                self._values[:n, :n] = scaled(dense(B), columns, columns)
            self.factorization = analyze(self._values, n)
        else:
            A = sp.csr_array(A)
            B = sp.csr_array((n, n)) if B is None else scaled(sp.csr_array(B), columns, columns)
            self._values = np.concatenate((B.data, A.data))
            indptr = np.concatenate((B.indptr, B.nnz + A.indptr[1:]), dtype=np.intc)
            indices = np.concatenate((B.indices, A.indices), dtype=np.intc)
            self.factorization = analyze_pattern(indptr, indices, n)

    def factor(self, diagonal: Array) -> Solve | None:
        """Return the solve, or None unless the inertia is that of a convex problem."""
        has_inertia = self.factorization.factor(self._values, diagonal)
        return self.factorization.solve if has_inertia else None


def bordered(inverse: Solve | Array, size: int, rows: Array, E: Array) -> Solve | None:
    """Border a matrix of order `size` with a few dense rows, through their Schur complement.

    `inverse` solves with that matrix, or is the diagonal of its inverse. The rows act on its
    leading columns. The products are NumPy's, as an operator's own are likely to be: two BLAS
    libraries used in turn compete for the cores.
    """
    count, n = rows.shape
    if isinstance(inverse, np.ndarray):
        schur = _weighted_gram(rows, inverse)
    else:
        images, padded = np.empty((count, size)), np.zeros(size)
        for image, row in zip(images, rows, strict=True):
            padded[:n] = row
            image[:] = inverse(padded)
        schur = images[:, :n] @ rows.T
    diagonal = schur.diagonal() + E
    if not (diagonal > 0).all():
        return None
    scale = 1 / np.sqrt(diagonal)
    schur *= scale * scale[:, None]
    np.fill_diagonal(schur, 1 + 1e-14 * (8 + count))  # rounding must not make it indefinite
    try:
        root = np.linalg.inv(np.linalg.cholesky(schur)) * scale
    except np.linalg.LinAlgError:
        return None

    def solve(rhs: Array) -> Array:
        top = rhs[:size]
        if top.any():
            top = inverse * top if isinstance(inverse, np.ndarray) else inverse(top)
        v = (root @ (rows @ top[:n] - rhs[size:])) @ root
        pull = inverse * (v @ rows) if isinstance(inverse, np.ndarray) else v @ images
        return np.concatenate((top - pull, v))

    return solve


def _weighted_gram(rows: Array, weights: Array) -> Array:
    """Return rows diag(weights) rows', without a weighted copy of all the rows."""
    count, n = rows.shape
    gram, roots = np.zeros((count, count)), np.sqrt(weights)
    step = max(CHUNK // max(count, 1), 4 * count)
    buffer = np.empty((count, min(step, n)))
    for start in range(0, n, step):
        part = slice(start, start + step)
        block = np.multiply(rows[:, part], roots[part], out=buffer[:, : n - start])
        gram += block @ block.T
    return gram
