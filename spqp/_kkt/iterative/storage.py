"""Small operations on a matrix that may be dense or sparse."""

import numpy as np

from spqp._linalg.matrix import Matrix
from spqp._linalg.types import AnyMatrix, Array

# Up to this many entries, SciPy's sparse bookkeeping costs more than the zeros do.
ALWAYS_DENSE_ENTRIES = 10_000


def dense(matrix: AnyMatrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def for_products(M: Matrix) -> AnyMatrix:
    """Return M in the storage whose products are fastest from Python."""
    return dense(M.array) if M.rows * M.columns <= ALWAYS_DENSE_ENTRIES else M.array


def row_squares(matrix: AnyMatrix) -> Array:
    """Return the squared norm of each row."""
    if isinstance(matrix, np.ndarray):
        return np.einsum("ij,ij->i", matrix, matrix)
    sums = np.add.reduceat(np.append(matrix.data**2, 0), matrix.indptr[:-1])
    return np.where(matrix.indptr[1:] > matrix.indptr[:-1], sums, 0)
