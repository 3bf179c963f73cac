"""Reproducible quadratic programs of any size, shared by the tests and the benchmarks.

The numbers in this package are problem data. Changing one changes the benchmark results.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import fft
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse.linalg import LinearOperator


@dataclass
class QP:
    """``min 1/2 x'Hx + f'x`` subject to ``cl <= A x <= cu`` and ``lb <= x <= ub``."""

    H: Any
    f: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    A: Any = None
    cl: Any = None
    cu: Any = None
    #: The pair (B, F) if H is the operator B + F F'. B is sparse and serves as ``hess_approx``.
    split: tuple[sp.csr_array, np.ndarray] | None = None

    def __post_init__(self) -> None:
        if self.A is None:
            self.A, self.cl, self.cu = sp.csr_array((0, self.f.size)), np.zeros(0), np.zeros(0)

    def arguments(self, **options: Any) -> dict[str, Any]:
        """The keyword arguments that pass this problem to ``minimize_qp`` or ``QPSolver``."""
        if self.split is not None and self.split[0].nnz:
            options.setdefault("hess_approx", self.split[0])
        return {
            "H": self.H,
            "f": self.f,
            "constraints": [LinearConstraint(self.A, self.cl, self.cu)] if self.cl.size else [],
            "bounds": Bounds(self.lb, self.ub),
            "options": options,
        }


def laplacian(k: int, dim: int = 2) -> sp.csr_array:
    """The negative finite-difference Laplacian on a ``k**dim`` grid, times the squared spacing."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(k, k))
    grid = line
    for _ in range(dim - 1):
        grid = sp.kronsum(grid, line)
    return sp.csr_array(grid)


def obstacle(k: int, dim: int = 2) -> QP:
    """A loaded membrane between two wavy obstacles, on ``k**dim`` points."""
    wave = np.prod([np.sin(9.2 * c) for c in _coordinates(k, dim)], axis=0)
    return QP(laplacian(k, dim), np.full(wave.size, -1 / (k + 1) ** 2), wave**3, wave**2 + 0.02)


def torsion(k: int, dim: int = 2) -> QP:
    """Elastic-plastic torsion: ``|x|`` is at most the distance to the boundary."""
    distance = np.min([np.minimum(c, 1 - c) for c in _coordinates(k, dim)], axis=0)
    return QP(laplacian(k, dim), np.full(distance.size, -5 / (k + 1) ** 2), -distance, distance)


def low_rank_box(k: int, rank: int) -> QP:
    """The torsion problem with a dense low-rank term added to H. H is an operator."""
    grid = torsion(k)
    F = np.random.default_rng(1).normal(size=(k * k, rank)) / k
    return replace(grid, H=_low_rank_operator(grid.H, F), split=(grid.H, F))


def deblur(k: int) -> QP:
    """Deblurring of a k-by-k image with pixels in [0, 1]; H is known only through FFTs."""
    rng = np.random.default_rng(2)
    u, v = _coordinates(k, 2)
    image = np.zeros(k * k)
    for cu, cv, radius, level in rng.uniform(size=(30, 4)):
        image[np.hypot(u - cu, v - cv) < 0.1 * radius] = min(1.0, 1.5 * level)
    blur = np.exp(-2 * (3 * np.pi) ** 2 * (fft.fftfreq(k)[:, None] ** 2 + fft.rfftfreq(k) ** 2))

    def convolution(spectrum: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return lambda x: fft.irfft2(spectrum * fft.rfft2(x.reshape(k, k)), s=(k, k)).ravel()

    observed = convolution(blur)(image) + 0.01 * rng.normal(size=k * k)
    H = LinearOperator((k * k, k * k), matvec=convolution(blur**2 + 1e-3), dtype=float)
    return QP(H, -convolution(blur)(observed), np.zeros(k * k), np.ones(k * k))


def portfolio(n: int, factors: int) -> QP:
    """A long-only factor model with a budget constraint and ten sector caps. H is an operator."""
    rng = np.random.default_rng(3)
    B = sp.csr_array(sp.diags_array(rng.uniform(0.5, 2, n)))
    F = rng.normal(size=(n, factors)) / np.sqrt(factors)
    sectors = sp.csr_array((np.ones(n), (rng.integers(10, size=n), np.arange(n))), shape=(10, n))
    return QP(
        _low_rank_operator(B, F),
        -0.01 * rng.normal(size=n),
        np.zeros(n),
        np.full(n, max(0.01, 10 / n)),
        sp.csr_array(sp.vstack([sp.csr_array(np.ones((1, n))), sectors])),
        np.r_[1.0, np.full(10, -np.inf)],
        np.r_[1.0, np.linspace(0.06, 0.2, 10)],
        split=(B, F),
    )


def svm(n: int, features: int) -> QP:
    """The dual of a linear support-vector machine. H is an operator of rank ``features``."""
    rng = np.random.default_rng(4)
    label = rng.choice([-1.0, 1.0], (n, 1))
    F = (label * rng.normal(size=(n, features)) + 1.2 / np.sqrt(features)) / np.sqrt(features)
    B, row, zero = sp.csr_array((n, n)), sp.csr_array(label.T), np.zeros(1)
    H = _low_rank_operator(B, F)
    return QP(H, -np.ones(n), np.zeros(n), np.ones(n), row, zero, zero, split=(B, F))


def poisson_control(k: int, dim: int = 2, limit: float = np.inf) -> QP:
    """Distributed control of the Poisson equation, with the bounds ``|control| <= limit``."""
    n = k**dim
    target = np.prod([np.maximum(0, 1 - 2 * c) ** 2 for c in _coordinates(k, dim)], axis=0)
    H = sp.csr_array(sp.diags_array(np.repeat([1.0, 1e-4], n)))
    A = sp.csr_array(sp.hstack([laplacian(k, dim), -sp.eye_array(n) / (k + 1) ** 2]))
    ub = np.repeat([np.inf, limit], n)
    return QP(H, np.r_[-target, np.zeros(n)], -ub, ub, A, np.zeros(n), np.zeros(n))


def predictive_control(horizon: int, position: float = 5.0) -> QP:
    """Condensed model predictive control of a cart, with bounds on its force and speed."""
    step = 0.1
    speeds = step * np.tri(horizon)
    positions = step * (np.tri(horizon) - 0.5 * np.eye(horizon)) @ speeds
    H = positions.T @ positions + 0.1 * speeds.T @ speeds + 0.01 * np.eye(horizon)
    ones = np.ones(horizon)
    return QP(H, position * positions.T @ ones, -ones, ones, speeds, -1.5 * ones, 1.5 * ones)


def random_dense(n: int, inequalities: int = 0, equalities: int = 0) -> QP:
    """A feasible, strictly convex problem with dense Gaussian data, in the box ``|x| <= 1``."""
    rng = np.random.default_rng(n)
    M, A = rng.normal(size=(n, n)), rng.normal(size=(equalities + inequalities, n))
    Ax_feasible = A @ rng.uniform(-0.5, 0.5, n)
    cl = np.r_[Ax_feasible[:equalities], np.full(inequalities, -np.inf)]
    cu = Ax_feasible + np.r_[np.zeros(equalities), rng.uniform(0, 3, inequalities)]
    H = M.T @ M / n + 1e-2 * np.eye(n)
    return QP(H, rng.normal(size=n), -np.ones(n), np.ones(n), A, cl, cu)


def _coordinates(k: int, dim: int) -> list[np.ndarray]:
    """The coordinates of the interior grid points of the unit cube, one array for each axis."""
    ticks = np.arange(1, k + 1) / (k + 1)
    return [c.ravel() for c in np.meshgrid(*[ticks] * dim, indexing="ij")]


def _low_rank_operator(B: sp.csr_array, F: np.ndarray) -> LinearOperator:
    def product(x: np.ndarray) -> np.ndarray:
        return B @ x + F @ (F.T @ x)

    return LinearOperator(B.shape, matvec=product, matmat=product, dtype=float)
