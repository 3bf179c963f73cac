"""Problems as people in other fields pose them."""

from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from spqp._gallery import QP, laplacian


def spring_chain(masses: int) -> tuple[np.ndarray, np.ndarray]:
    """F and G of ``x+ = F x + G u``, for masses and springs that are sampled every half second."""
    K, eye, zero = laplacian(masses, 1).toarray(), np.eye(masses), np.zeros((masses, masses))
    step = la.expm(0.5 * np.block([[zero, eye, zero], [-K, zero, eye], [zero, zero, zero]]))
    return step[: 2 * masses, : 2 * masses], step[: 2 * masses, 2 * masses :]


def staged_control(masses: int, horizon: int) -> QP:
    """Predictive control with the states kept as variables, in the order of the stages.

    The first rows hold the measured state.
    """
    (F, G), states = spring_chain(masses), 2 * masses
    n = (states + masses) * horizon + states
    this_stage = sp.kron(sp.eye_array(horizon + 1), sp.eye_array(states, states + masses))
    last_stage = sp.kron(sp.eye_array(horizon + 1, k=-1), np.hstack([F, G]))
    A = sp.csr_array(this_stage - last_stage)[:, :n]
    A.eliminate_zeros()
    b = np.r_[np.random.default_rng(20).uniform(-1.5, 1.5, states), np.zeros(states * horizon)]
    is_state = np.arange(n) % (states + masses) < states
    box = np.where(is_state, 4, 0.5)
    return QP(diagonal(np.where(is_state, 1, 0.1)), np.zeros(n), -box, box, A, b, b)


def lasso(features: int) -> QP:
    """``min |r|^2 / 2 + weight * sum(t)`` with ``r = X w - y`` and ``-t <= w <= t``."""
    rng, n, m = np.random.default_rng(21), features, 5 * features
    X, eye = _random_rows(rng, m, n), sp.eye_array(n)
    y = X @ (rng.normal(size=n) * (rng.uniform(size=n) < 0.2)) + 0.3 * rng.normal(size=m)
    H = diagonal(np.zeros(n), np.ones(m), np.zeros(n))
    f = np.r_[np.zeros(n + m), np.full(n, 0.1 * np.abs(X.T @ y).max())]
    A = _blocks([[X, -sp.eye_array(m), None], [eye, None, -eye], [-eye, None, -eye]])
    free = np.full(f.size, np.inf)
    return QP(H, f, -free, free, A, np.r_[y, np.full(2 * n, -np.inf)], np.r_[y, np.zeros(2 * n)])


def huber(features: int) -> QP:
    """Robust regression: each residual is a quadratic part plus two linear ones."""
    rng, n, m = np.random.default_rng(22), features, 20 * features
    X, eye = _random_rows(rng, m, n), sp.eye_array(m)
    y = X @ rng.normal(size=n) + np.where(rng.uniform(size=m) < 0.05, 10, 0.5) * rng.normal(size=m)
    H = diagonal(np.zeros(n), np.ones(m), np.zeros(2 * m))
    f = np.r_[np.zeros(n + m), np.ones(2 * m)]
    lb = np.r_[np.full(n + m, -np.inf), np.zeros(2 * m)]
    return QP(H, f, lb, np.full(f.size, np.inf), _blocks([[X, -eye, -eye, eye]]), y, y)


def kernel_svm(points: int) -> QP:
    """The dual of a support-vector machine with a Gaussian kernel: dense and nearly singular."""
    rng, ones, zero = np.random.default_rng(23), np.ones(points), np.zeros(1)
    X = rng.normal(size=(points, 6))
    label = np.sign(X[:, 0] * X[:, 1] + 0.5 * X[:, 2] + 0.3 * rng.normal(size=points))
    H = np.outer(label, label) * np.exp(-cdist(X, X, "sqeuclidean") / 12)
    return QP(H, -ones, 0 * ones, 10 * ones, label[None, :], zero, zero)


def isotonic(n: int) -> QP:
    """The nondecreasing sequence that is nearest to noisy data."""
    y = np.log1p(20 * np.linspace(0, 1, n)) + 0.5 * np.random.default_rng(24).normal(size=n)
    free = np.full(n, np.inf)
    return QP(diagonal(np.ones(n)), -y, -free, free, _differences(n), np.zeros(n - 1), free[1:])


def trend_filter(n: int) -> QP:
    """The dual of l1 trend filtering: a box, and an ill-conditioned band."""
    rng, D = np.random.default_rng(25), _differences(n - 1) @ _differences(n)
    trend = np.interp(np.arange(n), np.linspace(0, n, 12), rng.normal(size=12))
    y, box = trend + 0.2 * rng.normal(size=n), np.full(n - 2, 50.0)
    return QP(sp.csr_array(D @ D.T), -(D @ y), -box, box)


def denoise(k: int) -> QP:
    """The dual of total-variation denoising of a k-by-k image, where 8 divides k. H is singular."""
    rng, eye = np.random.default_rng(26), sp.eye_array(k)
    image = np.kron(rng.uniform(size=(8, 8)), np.ones((k // 8, k // 8))).ravel()
    D = _blocks([[sp.kron(eye, _differences(k))], [sp.kron(_differences(k), eye)]])
    box = np.full(D.shape[0], 0.15)
    return QP(sp.csr_array(D @ D.T), -(D @ (image + 0.1 * rng.normal(size=k * k))), -box, box)


def transport(k: int) -> QP:
    """Optimal transport between two clouds of k points, with a quadratic regularizer."""
    rng, ones, eye, n = np.random.default_rng(27), np.ones((1, k)), sp.eye_array(k), k * k
    cost = cdist(rng.normal(size=(k, 2)), rng.normal(size=(k, 2)) + 1, "sqeuclidean").ravel()
    A, mass = _blocks([[sp.kron(eye, ones)], [sp.kron(ones, eye)]]), np.ones(2 * k)
    return QP(diagonal(np.ones(n)), cost, np.zeros(n), np.full(n, np.inf), A, mass, mass)


def power_flow(buses: int) -> QP:
    """DC optimal power flow: angles and generation, a balance at each bus, a limit on each line."""
    rng, plants = np.random.default_rng(28), buses // 5
    C = incidence(delaunay_edges(rng.uniform(size=(buses, 2))), buses)
    lines = C.shape[0]
    flow = sp.diags_array(10 ** rng.uniform(0.5, 3, lines)) @ C
    at = rng.choice(buses, plants, replace=False), np.arange(plants)
    feed = sp.csr_array((np.ones(plants), at), shape=(buses, plants))
    load, limit = rng.uniform(0, 0.4, buses), rng.uniform(1.5, 3, lines)
    angle = np.r_[0, np.full(buses - 1, np.inf)]
    return QP(
        diagonal(np.zeros(buses), rng.uniform(10, 200, plants)),
        np.r_[np.zeros(buses), rng.uniform(1000, 4000, plants)],
        np.r_[-angle, np.zeros(plants)],
        np.r_[angle, np.full(plants, 4.0)],
        _blocks([[-(C.T @ flow), feed], [flow, None]]),
        np.r_[load, -limit],
        np.r_[load, limit],
    )


def calibration(people: int) -> QP:
    """Survey weights, as near to 1 as the totals of six traits allow. The rows are dependent."""
    rng, ones, everyone = np.random.default_rng(29), np.ones(people), np.arange(people)
    traits = [rng.integers(classes, size=people) for classes in (2, 5, 8, 10, 12, 20)]
    A = _blocks([[sp.csr_array((ones, (trait, everyone)))] for trait in traits])
    totals = A @ np.clip(np.exp(A.T @ (0.25 * rng.normal(size=A.shape[0]))), 0.35, 2.5)
    return QP(diagonal(ones), -ones, 0.3 * ones, 3 * ones, A, totals, totals)


def unmixing(n: int) -> QP:
    """Nonnegative least squares over overlapping spectra: dense and ill-conditioned."""
    rng, t = np.random.default_rng(30), np.linspace(0, 1, 2 * n)[:, None]
    C = np.zeros((2 * n, n))
    for _ in range(3):
        C += np.exp(-(((t - rng.uniform(size=n)) / rng.uniform(0.005, 0.05, n)) ** 2))
    d = C @ (rng.uniform(size=n) * (rng.uniform(size=n) < 0.05)) + 0.01 * rng.normal(size=2 * n)
    return QP(C.T @ C, -(C.T @ d), np.zeros(n), np.full(n, np.inf))


def long_only(assets: int) -> QP:
    """A mean-variance portfolio with a dense covariance. Most weights end at zero."""
    rng, ones = np.random.default_rng(31), np.ones(assets)
    B = 0.3 * rng.normal(size=(assets, 15)) + np.eye(15)[0]
    H, mean = B @ B.T + np.diag(rng.uniform(0.5, 3, assets)), 0.1 * rng.normal(size=assets)
    A = np.vstack([ones, rng.integers(8, size=assets) == np.arange(8)[:, None]])
    return QP(H, -mean, 0 * ones, 0.05 * ones, A, np.r_[1, np.zeros(8)], np.r_[1, np.full(8, 0.2)])


def robot_arm(joints: int) -> QP:
    """A step of differential inverse kinematics, with limits on speed and against collisions."""
    rng, k, box = np.random.default_rng(32), joints // 2, np.ones(joints)
    J, A = rng.normal(size=(2, k, joints))
    H, f = J.T @ J + 1e-6 * np.eye(joints), -J.T @ (3 * rng.normal(size=k))
    return QP(H, f, -box, box, A, np.full(k, -np.inf), rng.uniform(0, 1, k))


def diagonal(*parts: np.ndarray) -> sp.csr_array:
    H = sp.csr_array(sp.diags_array(np.concatenate(parts)))
    H.eliminate_zeros()
    return H


def delaunay_edges(points: np.ndarray) -> np.ndarray:
    """The pairs of points that their Delaunay triangulation joins."""
    corners = Delaunay(points).simplices
    pairs = np.c_[corners.ravel(), np.roll(corners, 1, axis=1).ravel()]
    return np.unique(np.sort(pairs, axis=1), axis=0)


def incidence(ends: np.ndarray, nodes: int) -> sp.csr_array:
    k = len(ends)
    places = np.repeat(np.arange(k), 2), ends.ravel()
    return sp.csr_array((np.tile([1.0, -1.0], k), places), shape=(k, nodes))


def _blocks(rows: list[list[Any]]) -> sp.csr_array:
    return sp.csr_array(sp.block_array(rows))


def _random_rows(rng: np.random.Generator, m: int, n: int, per_row: int = 8) -> sp.csr_array:
    values, rows = rng.normal(size=m * per_row), np.repeat(np.arange(m), per_row)
    return sp.csr_array((values, (rows, rng.integers(n, size=rows.size))), shape=(m, n))


def _differences(n: int) -> sp.csr_array:
    eye = sp.eye_array(n, format="csr")
    return eye[1:] - eye[:-1]
