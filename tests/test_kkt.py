"""The KKT layer on its own: each direct form, and the projection, against numpy.linalg."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from spqp._kkt.dense import DenseKKT
from spqp._kkt.sparse import SparseKKT

from spqp._kkt.direct import direct_system
from spqp._kkt.projection import null_space_projector, reduced_inverse
from spqp._kkt.solver import Breakdown, KKTSolver
from spqp._linalg.matrix import Matrix
from spqp._model.hessian import Hessian

N, M = 24, 8
STORAGE = {"ndarray": np.array, "csr": sp.csr_array}


@pytest.fixture(params=STORAGE)
def store(request):
    return STORAGE[request.param]


@pytest.fixture(params=["sparse", "dense", "pivoted"])
def system_of(request, store):
    """Build one form, whichever `direct_system` would choose."""

    def system_of(H, A):
        entries = np.count_nonzero(np.tril(H)) + np.count_nonzero(A)
        blocks = Hessian(store(H)), Matrix(store(A)), entries
        if request.param == "sparse":
            return SparseKKT(*blocks, None, False)
        return DenseKKT(*blocks, request.param == "pivoted")

    return system_of


@pytest.fixture
def data():
    """A definite H, rows of full rank, and a right-hand side."""
    rng = np.random.default_rng(0)
    F, A = (rng.normal(size=(k, N)) * (rng.random((k, N)) < 0.3) for k in (N, M))
    return F.T @ F / 8 + np.eye(N), A + np.eye(M, N), rng.normal(size=N + M)


def kkt_matrix(H, A, diagonal=0):
    K = np.block([[H, A.T], [A, np.zeros((len(A), len(A)))]])
    return K + np.diag(np.zeros(len(K)) + diagonal)


def solved(system, diagonal, rhs):
    solver = KKTSolver(system, convex=True)
    solver.factor(diagonal)
    return solver.solve(rhs, 1e-14)


@pytest.mark.parametrize("m", [0, M])
def test_a_factor_solves_with_its_latest_diagonal(system_of, data, m):
    H, A, rhs = data[0], data[1][:m], data[2][: N + m]
    system = system_of(H, A)
    for size in (1, 0.01):
        diagonal = size * np.r_[np.linspace(1, 2, N), -np.linspace(1, 2, m)]
        assert system.factor(diagonal)
        expected = np.linalg.solve(kkt_matrix(H, A, diagonal), rhs)
        assert_allclose(system.solve(rhs), expected, atol=1e-11)


@pytest.mark.parametrize("singular", [False, True], ids=["definite H", "singular H"])
def test_refinement_removes_the_regularization(system_of, data, singular):
    H, A, rhs = data
    if singular:
        H[:3], H[:, :3] = 0, 0
    expected = np.linalg.solve(kkt_matrix(H, A), rhs)
    assert_allclose(solved(system_of(H, A), np.zeros(N + M), rhs), expected, atol=1e-11)


def test_dependent_rows(system_of, data):
    H, A, rhs = data
    A[-1], A[-2], A[-3] = A[0], A[1] - 2 * A[2], 0
    K = kkt_matrix(H, A)
    solution = solved(system_of(H, A), np.zeros(N + M), K @ rhs)
    assert_allclose(solution[:N], rhs[:N], atol=1e-10)  # the multipliers are not unique
    assert_allclose(K @ solution, K @ rhs, atol=1e-10)


def test_a_huge_diagonal_fixes_variables_and_drops_rows(system_of, data):
    H, A, rhs = data
    kept = np.arange(N + M) % 5 != 0
    diagonal = np.where(kept, 0, np.r_[np.full(N, 1e40), np.full(M, -1e40)])
    expected = np.zeros(N + M)
    expected[kept] = np.linalg.solve(kkt_matrix(H, A)[kept][:, kept], rhs[kept])
    assert_allclose(solved(system_of(H, A), diagonal, rhs), expected, atol=1e-11)


def with_negative_curvature(H, A):
    """Shift H until its least eigenvalue on the null space of A is -1."""
    Z = np.linalg.svd(A)[2][M:].T
    return H - (np.linalg.eigvalsh(Z.T @ H @ Z)[0] + 1) * np.eye(N)


def test_wrong_inertia_is_reported(system_of, data):
    H, A, _ = data
    system = system_of(with_negative_curvature(H, A), A)
    assert not system.factor(np.r_[np.full(N, 0.9), np.full(M, -1e-6)])
    assert system.factor(np.r_[np.full(N, 1.1), np.full(M, -1e-6)])
    with pytest.raises(Breakdown):
        KKTSolver(system, convex=False).factor(np.zeros(N + M))


@pytest.mark.parametrize("convex", [False, True], ids=["nonconvex", "taken for convex"])
def test_wrong_inertia_is_corrected_by_a_small_shift(system_of, data, convex):
    H, A, rhs = data
    H = with_negative_curvature(H, A)
    solver = KKTSolver(system_of(H, A), convex)
    solver.factor(np.zeros(N + M), may_shift=True)
    assert 1 < solver.shift <= solver.shift_growth
    K = kkt_matrix(H + solver.shift * np.eye(N), A)
    assert (np.linalg.eigvalsh(K) < 0).sum() == M
    assert_allclose(solver.solve(rhs, 1e-14), np.linalg.solve(K, rhs), atol=1e-10)


def test_negative_curvature_across_the_rows_needs_no_shift(system_of, data):
    H, A, rhs = data
    H = H - 3 * A.T @ A
    solver = KKTSolver(system_of(H, A), convex=False)
    solver.factor(np.zeros(N + M), may_shift=True)
    assert solver.shift == 0
    assert_allclose(solver.solve(rhs, 1e-14), np.linalg.solve(kkt_matrix(H, A), rhs), atol=1e-10)


def test_the_form_follows_the_nonzeros_and_not_the_storage(store):
    def form(H):
        return type(direct_system(Hessian(store(H)), Matrix(store(np.eye(3, 300)))))

    assert (form(np.eye(300)), form(np.eye(300) + 1)) == (SparseKKT, DenseKKT)


@pytest.mark.parametrize("same_pattern", [True, False])
def test_a_system_that_follows_another_uses_its_own_numbers(data, same_pattern):
    H, A, rhs = data
    last = direct_system(Hessian(sp.csr_array(H)), Matrix(sp.csr_array(A)))
    solved(last, np.zeros(N + M), rhs)
    H, A = 3 * H, -A if same_pattern else A[::-1]
    system = direct_system(Hessian(sp.csr_array(H)), Matrix(sp.csr_array(A)), last)
    expected = np.linalg.solve(kkt_matrix(H, A), rhs)
    assert_allclose(solved(system, np.zeros(N + M), rhs), expected, atol=1e-11)


@pytest.mark.parametrize("rows", ["none", "independent", "dependent", "singletons", "full rank"])
@pytest.mark.parametrize("n", [12, 150])
def test_projection(n, rows, store):
    rng = np.random.default_rng(n)
    m = {"none": 0, "full rank": n}.get(rows, n // 2)
    A, v = np.eye(m, n) + rng.uniform(0.2, 0.8, n) * np.eye(m, n, k=2), rng.normal(size=n)
    if rows == "dependent":
        A = np.vstack([A, A[0], A[1] - A[2], np.zeros(n)])
    if rows == "singletons":
        A = np.vstack([A, 2 * np.eye(n)[[0, -1]]])
    projection = null_space_projector(store(A))(v)
    assert_allclose(projection, v - np.linalg.pinv(A, 1e-10) @ (A @ v), atol=1e-12)
    if rows == "singletons":
        assert projection[0] == projection[-1] == 0


def test_reduced_inverse(data, store):
    H, A, rhs = data
    blocks = Matrix(store(H)), Matrix(store(A))
    expected = np.linalg.solve(kkt_matrix(H, A), np.r_[rhs[:N], np.zeros(M)])[:N]
    # It keeps the regularization, so it is only good enough for a preconditioner.
    assert_allclose(reduced_inverse(*blocks, np.inf)(rhs[:N]), expected, atol=1e-5)
    assert reduced_inverse(*blocks, max_flops=1) is None


@pytest.mark.parametrize("width", [1, 2, 5])
def test_a_narrow_band_without_rows_is_stored_as_one(store, width):
    rng, n = np.random.default_rng(width), 100
    H = np.triu(np.tril(rng.normal(size=(n, n))), -width)
    H, diagonal, x = H @ H.T, 1 + rng.random(n), rng.normal(size=n)
    system = direct_system(Hessian(store(H)), Matrix(np.zeros((0, n))))
    assert system.name == "banded"
    assert_allclose(solved(system, diagonal, H @ x + diagonal * x), x, atol=1e-11)
