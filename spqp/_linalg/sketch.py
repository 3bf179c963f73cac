"""A low-rank model of a symmetric operator R, from products alone.

The model is Nystrom's, R W inv(W'R W) W'R, for a tall W (Frangella, Tropp and Udell, 2023). Blocks
of random probes are added to W until their images stop bringing new directions; the model of a
semidefinite R is then exact. If the rank runs out first, or what is left is spread over too many
directions to catch, W becomes an orthonormal basis of the images. That one step of the power
method separates the dominant part from the rest, and only its clearly positive part is kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spqp._linalg.types import Array

BLOCK = 16
HOPELESS = 0.75  # of the largest rank: over how many directions the rest may be spread
PLATEAU = 1.08  # the spread of the last few singular values, once only a flat tail is left
ALIGNED = 0.3  # the least cosine between w and R w; below it w'R w is mostly cancellation


class Sketch(NamedTuple):
    """R is about rows' rows + remainder * I, and if `exact` is rows' rows up to rounding."""

    rows: Array
    remainder: float
    exact: bool


def sketch(multiply: Callable[[Array], Array], n: int, max_rank: int, noise: float) -> Sketch:
    """`multiply` maps vectors, given as rows. Eigenvalues up to `noise` count as zero."""
    generator = np.random.default_rng(0)
    # Pages are touched only as the rank grows.
    probes, basis = np.empty((max_rank, n), np.int8), np.empty((max_rank, n))
    coordinates = np.zeros((max_rank, max_rank))  # of each probe's image, in the basis
    rank = used = 0
    complete = False
    while used < max_rank and not complete:
        block = slice(used, used := min(used + BLOCK, max_rank))
        probes[block] = generator.integers(-127, 128, probes[block].shape, np.int8)
        images = multiply(probes[block] / 128)
        floor = max(noise**2 * images.size, 1e-24 * np.vdot(images, images))
        coordinates[block, :rank] = images @ basis[:rank].T
        if rank:
            images -= coordinates[block, :rank] @ basis[:rank]
        gram = images @ images.T
        values, vectors = np.linalg.eigh(gram)
        kept = values > max(floor, 1e-14 * values[-1])
        lengths, vectors = np.sqrt(values[kept]), vectors[:, kept]
        new = slice(rank, rank := rank + lengths.size)
        np.matmul((vectors / lengths).T, images, out=basis[new])
        coordinates[block, new] = vectors * lengths
        complete = not kept.all()
        if not complete and _effective_rank(gram) > HOPELESS * max_rank:
            rank = rank if used > BLOCK else 0
            break
        if not complete and _has_levelled_off(coordinates[:used, :rank]):
            break

    basis, test = basis[:rank], generator.choice([-1.0, 1.0], (2 if n > 100 else 4, n))
    images = multiply(test)
    if complete:
        rows = _from_probes(probes[:used], basis, coordinates[:used, :rank])
        error = images - (test @ rows.T) @ rows
        if np.abs(error).max() <= 100 * noise * max(1, np.abs(images).max()):
            return Sketch(rows, 0.0, True)
    rows = _from_basis(multiply, basis, noise, 0 if complete else 2)
    remainder = (np.vdot(test, images) - np.sum((test @ rows.T) ** 2)) / test.size
    return Sketch(rows, float(remainder), False)


def _effective_rank(gram: Array) -> float:
    """Random vectors from a space of dimension r have a mean squared cosine of 1 / r."""
    on_diagonal = np.sum(gram.diagonal() ** 2)
    off_diagonal = np.sum(gram**2) - on_diagonal
    return (len(gram) - 1) * on_diagonal / off_diagonal if off_diagonal > 0 else 0.0


def _has_levelled_off(coordinates: Array) -> bool:
    values = np.sqrt(np.abs(np.linalg.eigvalsh(coordinates @ coordinates.T)))
    return bool(values[: BLOCK // 2].max() < PLATEAU * values[0] < values[-1] / 3)


def _from_probes(probes: np.ndarray, basis: Array, coordinates: Array) -> Array:
    """Solve for the C in R = basis' C basis, which maps each probe to its image."""
    if len(basis) == 0:
        return basis.copy()
    seen = np.concatenate([probes[k : k + BLOCK] @ basis.T for k in range(0, len(probes), BLOCK)])
    core = np.linalg.lstsq(seen / 128, coordinates)[0]
    values, vectors = np.linalg.eigh(core + core.T)
    return (vectors * np.sqrt(values.clip(0) / 2))[:, values > 0].T @ basis


def _from_basis(
    multiply: Callable[[Array], Array], basis: Array, noise: float, margin: float
) -> Array:
    """Keep what exceeds the least eigenvalue seen by `margin`: the rest is like the tail."""
    if len(basis) == 0:
        return basis.copy()
    images = np.empty_like(basis)
    for start in range(0, len(basis), BLOCK):
        images[start : start + BLOCK] = multiply(basis[start : start + BLOCK])
    values, vectors = np.linalg.eigh(basis @ images.T)
    lengths = np.sqrt(np.abs(np.sum(vectors * (images @ images.T @ vectors), axis=0)))
    floor = max(noise, 1e-13 * np.abs(values).max(), margin * np.abs(values).min())
    kept = values > np.maximum(floor, ALIGNED * lengths)
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ images
