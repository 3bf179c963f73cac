"""A model diag(d) + U'U of a symmetric operator R, from products alone.

U'U is the Nystrom approximation S W inv(W'S W) W'S of S = R - diag(d), for a tall W [FTU23]. It is
exact if S is semidefinite and W has more columns than S has rank.

The columns of W are random probes that vanish on a random half of the variables. On that half, R W
is S W whatever d is, so probes are added until their images there contain no new direction. Some
combinations w of the probes then have S w = 0, and R w = d * w gives d on the other half. One more
product gives the rest of d, and others check the model. A direction of S that lies within one half
is missed, so if the check fails, or the two halves seem to be coupled sparsely, probes of all
variables try again with d = 0.

If the rank limit comes first, or the remaining spectrum is too flat to capture, d is zero and W is
replaced by an orthonormal basis of the images. That is one step of the power method, which
separates the dominant eigenvalues from the rest. Only the clearly positive ones are kept.
"""

from typing import NamedTuple

import numpy as np

from spqp._linalg.pcg import Map
from spqp._linalg.rounding import EPS
from spqp._linalg.seed import probe_generator
from spqp._linalg.types import Array

BLOCK_SIZE = 16  # larger blocks multiply faster, but overshoot the rank by more
# Probes beyond the rank: this many, and this share of the rank. With fewer, W'S W is ill
# conditioned, and rounding errors spoil an exact model.
SPARE_PROBES, SPARE_SHARE = 3, 0.05
# Probing stops if the remainder's effective rank exceeds this fraction of the rank limit, since
# too little of it could be captured.
MAX_EFFECTIVE_RANK = 0.75
# The block between two halves of a sparse matrix may stay below that, though it has full rank. It
# is recognized by an effective rank above this share of its rows in use, and above two blocks.
FULL_RANK_SHARE = 0.3
# It also stops when only a flat tail is left: the smallest singular values are within TAIL_SPREAD
# of each other, and the largest is TAIL_GAP times as large.
TAIL_SPREAD, TAIL_GAP = 1.08, 3
# Below this cosine between w and R w, w'R w is mostly cancellation and unsafe to invert.
MIN_ALIGNMENT = 0.3
# An eigenvalue below this fraction of the largest is rounding error: in the Gram matrix of a block
# of images, and in the projection of R on the basis.
GRAM_ROUNDING, EIGENVALUE_ROUNDING = 45 * EPS, 450 * EPS
ORTHOGONALIZATION_ROUNDING = 4500 * EPS  # what may remain of an image that the basis contains
SECOND_PASS = 0.01  # of Gram-Schmidt, which is needed if the first leaves less than this share
EXACT_ERROR = 100  # times the noise: the error on test vectors up to which a sketch is exact
# In single precision that error would hide a negative diagonal that the products show clearly.
MAX_DIAGONAL_NOISE = 3e-5
TEST_VECTORS = 3  # one completes the diagonal, and the others check the model
PROBE_RANGE = 128  # probes are multiples of its reciprocal, so that an entry is stored in a byte


class Sketch(NamedTuple):
    """R is about U'U + diag(diagonal). If `exact`, their test products agree within `error`."""

    U: Array
    diagonal: Array
    exact: bool
    error: float = np.inf


def sketch(multiply: Map, n: int, max_rank: int, noise: float, exact_only: bool) -> Sketch | None:
    """`multiply` applies R to each row of a matrix. Eigenvalues up to `noise` count as zero.

    With `exact_only`, None is returned in place of an approximation.
    """
    generator = probe_generator()
    half, everything = generator.permutation(n) < n // 2, np.ones(n, bool)
    for probed, observed in (~half, half), (everything, everything):
        samples = _Samples(np.flatnonzero(probed), np.flatnonzero(observed), n, max_rank, noise)
        samples.collect(multiply, generator)
        if samples.is_complete:
            if found := _exact_sketch(samples, multiply, _test_vectors(generator, n)):
                return found
        elif exact_only or not samples.looks_sparse:
            break
    if exact_only:
        return None
    basis, margin = samples.basis_of_images(), 0 if samples.is_complete else 2
    del samples
    U, test = _from_basis(multiply, basis, noise, margin), _test_vectors(generator, n)
    left_out = np.vdot(test, multiply(test)) - np.sum((test @ U.T) ** 2)
    return Sketch(U, np.full(n, left_out / np.vdot(test, test)), False)


class _Span:
    """An orthonormal basis of the vectors added so far, and their coordinates in it."""

    def __init__(self, n: int, max_count: int, noise: float) -> None:
        self._basis = np.empty((max_count, n))  # pages are touched only as the rank grows
        self._coordinates = np.zeros((max_count, max_count))
        self._noise, self.count, self.rank = noise, 0, 0

    @property
    def basis(self) -> Array:
        return self._basis[: self.rank]

    @property
    def coordinates(self) -> Array:
        return self._coordinates[: self.count, : self.rank]

    def add(self, vectors: Array) -> Array:
        """Overwrite the rows with their parts outside the span, and return their Gram matrix."""
        rows = self._coordinates[self.count : self.count + len(vectors)]
        square = np.vdot(vectors, vectors)
        for _ in range(2 if self.rank else 0):
            rows[:, : self.rank] += (overlaps := vectors @ self.basis.T)
            vectors -= overlaps @ self.basis
            if np.vdot(vectors, vectors) > SECOND_PASS**2 * square:
                break
        gram = vectors @ vectors.T
        values, axes = np.linalg.eigh(gram)
        floor = max(self._noise**2 * vectors.size, ORTHOGONALIZATION_ROUNDING**2 * square)
        kept = values > max(floor, GRAM_ROUNDING * values[-1])
        lengths, dropped, axes = np.sqrt(values[kept]), axes[:, ~kept], axes[:, kept]
        new = slice(self.rank, self.rank + lengths.size)
        np.matmul((axes / lengths).T, vectors, out=self._basis[new])
        # The Gram matrix squares the condition number, so the dropped axes are not quite null.
        rows[:, new] = axes * lengths + dropped @ (dropped.T @ vectors @ self._basis[new].T)
        self.count, self.rank = self.count + len(vectors), new.stop
        return gram


class _Samples:
    """Random probes of the `probed` variables, their images, and the span of the `observed` part.

    `probes` holds only the probed entries, times PROBE_RANGE.
    """

    def __init__(
        self, probed: np.ndarray, observed: np.ndarray, n: int, limit: int, noise: float
    ) -> None:
        self.probed, self.observed, self.noise = probed, observed, noise
        self.probes, self.images = np.empty((limit, probed.size), np.int8), np.empty((limit, n))
        self.span = _Span(observed.size, limit, noise)
        self.looks_sparse = False

    @property
    def is_complete(self) -> bool:
        """Whether a probe has added nothing to the span, so that no further one would."""
        return self.span.rank < self.span.count

    def collect(self, multiply: Map, generator: np.random.Generator) -> None:
        span, (limit, n) = self.span, self.images.shape
        vectors, is_useful = np.zeros((min(BLOCK_SIZE, limit), n)), True
        while span.count < min(limit, SPARE_PROBES + (1 + SPARE_SHARE) * span.rank):
            probes = self.probes[span.count : span.count + BLOCK_SIZE]
            images = self.images[span.count : span.count + BLOCK_SIZE]
            draws = np.frombuffer(generator.bytes(probes.size), np.int8)
            probes[:] = draws.reshape(probes.shape) | 1  # never zero
            for vector, probe in zip(vectors, probes, strict=False):
                vector[self.probed] = probe / PROBE_RANGE
            images[:] = multiply(vectors[: len(probes)])
            gram = span.add(rest := images.take(self.observed, axis=1))
            if self.is_complete:
                continue
            if (effective_rank := _effective_rank(gram)) > MAX_EFFECTIVE_RANK * limit:
                is_useful = span.count > BLOCK_SIZE
                break
            self.looks_sparse = self.observed.size < n and _has_full_rank(rest, effective_rank)
            if self.looks_sparse or _has_flat_tail(span.coordinates):
                break
        count = span.count if is_useful else 0
        self.probes, self.images = self.probes[:count], self.images[:count]

    def basis_of_images(self) -> Array:
        if self.observed.size == self.images.shape[1] and len(self.images):
            return self.span.basis
        span = _Span(self.images.shape[1], len(self.images), self.noise)
        for start in range(0, len(self.images), BLOCK_SIZE):
            span.add(self.images[start : start + BLOCK_SIZE])
        return span.basis


def _exact_sketch(samples: _Samples, multiply: Map, test: Array) -> Sketch | None:
    """Build the model from complete samples, and return it if it passes the test."""
    probed, images, rank = samples.probed, samples.images, samples.span.rank
    probes, diagonal = samples.probes / PROBE_RANGE, np.zeros(test.shape[1])
    expected = multiply(test)
    error = EXACT_ERROR * samples.noise * max(1, np.abs(expected).max())
    has_diagonal, on_probed = probed.size < diagonal.size, images.take(probed, axis=1)
    if has_diagonal:
        null = np.linalg.qr(samples.span.coordinates, "complete")[0][:, rank:].T
        w, Rw = null @ probes, null @ on_probed
        diagonal[probed] = without_noise((w * Rw).sum(axis=0) / (w * w).sum(axis=0), error)
        if diagonal.any():
            on_probed -= probes * diagonal[probed]
            for image, part in zip(images, on_probed, strict=True):
                image[probed] = part

    core = probes @ on_probed.T
    values, axes = np.linalg.eigh(core + core.T)
    kept = (np.arange(values.size) >= values.size - rank) & (values > EPS * values[-1])
    U = (axes[:, kept] / np.sqrt(values[kept] / 2)).T @ images
    expected -= (test @ U.T) @ U
    if has_diagonal:
        diagonal[samples.observed] = without_noise((expected[0] / test[0])[samples.observed], error)
    is_exact = np.abs(expected - diagonal * test).max() <= error
    return Sketch(U, diagonal, True, error) if is_exact else None


def without_noise(values: Array, error: float) -> Array:
    return np.where(np.abs(values) > min(error, MAX_DIAGONAL_NOISE), values, 0.0)


def _test_vectors(generator: np.random.Generator, n: int) -> Array:
    """Entries are far from zero, and differ in size so that no error can cancel by chance."""
    centred = generator.uniform(-1, 1, (TEST_VECTORS, n))
    return centred + np.copysign(0.5, centred)


def _effective_rank(gram: Array) -> float:
    """Random vectors from a space of dimension r have a mean squared cosine of 1 / r."""
    on_diagonal = np.sum(gram.diagonal() ** 2)
    off_diagonal = np.sum(gram**2) - on_diagonal
    return (len(gram) - 1) * on_diagonal / off_diagonal if off_diagonal > 0 else 0.0


def _has_full_rank(images: Array, effective_rank: float) -> bool:
    squares = np.einsum("ij,ij->j", images, images)
    rows_in_use = squares.sum() ** 2 / (squares @ squares)
    return effective_rank > max(FULL_RANK_SHARE * rows_in_use, 2 * BLOCK_SIZE)


def _has_flat_tail(coordinates: Array) -> bool:
    values = np.sqrt(np.abs(np.linalg.eigvalsh(coordinates @ coordinates.T)))
    return bool(values[: BLOCK_SIZE // 2].max() < TAIL_SPREAD * values[0] < values[-1] / TAIL_GAP)


def _from_basis(multiply: Map, basis: Array, noise: float, margin: float) -> Array:
    """Return U for W = basis', without the tail: eigenvalues below `margin` times the least."""
    if len(basis) == 0:
        return basis.copy()
    images = np.empty_like(basis)
    for start in range(0, len(basis), BLOCK_SIZE):
        images[start : start + BLOCK_SIZE] = multiply(basis[start : start + BLOCK_SIZE])
    values, vectors = np.linalg.eigh(basis @ images.T)
    lengths = np.sqrt(np.abs(np.sum(vectors * (images @ images.T @ vectors), axis=0)))
    floor = max(noise, EIGENVALUE_ROUNDING * np.abs(values).max(), margin * np.abs(values).min())
    kept = values > np.maximum(floor, MIN_ALIGNMENT * lengths)
    return (vectors[:, kept] / np.sqrt(values[kept])).T @ images
