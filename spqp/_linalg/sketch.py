"""A low-rank model of a symmetric operator R, from products alone.

Blocks of random probes grow an orthonormal basis Q of R's dominant range. The model is Nystrom's,
R Q inv(Q'R Q) Q'R, cut to the directions in which R is clearly positive (Frangella, Tropp and
Udell, 2023). It is exact for a semidefinite R whose rank is within the limit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spqp._linalg.types import Array

BLOCK = 16
ALIGNED = 0.3  # the least cosine between q and R q; below it q'R q is mostly cancellation


class Sketch(NamedTuple):
    """R is about rows' rows + remainder * I."""

    rows: Array
    remainder: float


def sketch(multiply: Callable[[Array], Array], n: int, max_rank: int, noise: float) -> Sketch:
    """`multiply` maps vectors, given as rows. Eigenvalues up to `noise` count as zero."""
    generator = np.random.default_rng(0)

    def probes(count: int) -> Array:
        return generator.random((count, n)) - 0.5

    blocks: list[Array] = []
    rank = 0
    while (count := min(BLOCK, max_rank - rank)) > 0:
        images = multiply(probes(count))
        floor = max(noise**2 * n * count, 1e-24 * np.vdot(images, images))
        new, spread = _new_directions(images, blocks, floor)
        if len(new) == 0 or (rank == 0 and spread > 8 * max_rank):
            break
        blocks.append(new)
        rank += len(new)
        if len(new) < count or spread > 8 * max_rank:
            break

    rows = _nystrom(multiply, np.concatenate(blocks), noise) if blocks else np.empty((0, n))
    test = np.sign(probes(2))
    remainder = (np.vdot(test, multiply(test)) - np.sum((test @ rows.T) ** 2)) / test.size
    return Sketch(rows, float(remainder) if abs(remainder) > noise else 0.0)


def _new_directions(images: Array, blocks: list[Array], floor: float) -> tuple[Array, float]:
    """Return an orthonormal basis of what the blocks lack, and the effective rank of that part.

    Random vectors from a space of dimension r have a mean squared cosine of 1 / r.
    """
    for block in blocks:
        images -= (images @ block.T) @ block
    gram = images @ images.T
    on_diagonal = np.sum(gram.diagonal() ** 2)
    off_diagonal = np.sum(gram**2) - on_diagonal
    spread = (len(gram) - 1) * on_diagonal / off_diagonal if off_diagonal > 0 else 0.0
    values, vectors = np.linalg.eigh(gram)
    kept = values > max(floor, 1e-14 * values[-1])
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ images, spread


def _nystrom(multiply: Callable[[Array], Array], basis: Array, noise: float) -> Array:
    images = np.empty_like(basis)
    for start in range(0, len(basis), BLOCK):
        images[start : start + BLOCK] = multiply(basis[start : start + BLOCK])
    values, vectors = np.linalg.eigh(basis @ images.T)
    del basis
    lengths = np.sqrt(np.abs(np.sum(vectors * (images @ images.T @ vectors), axis=0)))
    kept = (values > max(noise, 1e-13 * np.abs(values).max())) & (values > ALIGNED * lengths)
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ images
