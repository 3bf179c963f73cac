"""Every factorization against dense linear algebra."""

import ctypes
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.libraries import unstructured
from spqp._gallery import laplacian
from spqp._linalg.checkpoint import checking
from spqp._linalg.factorizations import SparseLDL, analyze
from spqp._linalg.factorizations.ordering import metis_order
from spqp._linalg.factorizations.process_state import keeping_rand_and_signals
from spqp._linalg.factorizations.symbolic import Graph
from spqp._linalg.matrix import Matrix
from spqp._linalg.simd import use_lanes
from tests.marks import needs_cholmod, needs_linux

BACKENDS = ["dense", "ldl", "banded", pytest.param("cholmod", marks=needs_cholmod)]
SHAPES = [(1, 1.0), (7, 0.0), (30, 0.05), (200, 0.005), (200, 0.05), (600, 0.02)]


def definite(n, density, seed=0):
    rng = np.random.default_rng(seed)
    M = rng.normal(size=(n, n)) * (rng.random((n, n)) < density)
    M += M.T
    return M + np.diag(abs(M).sum(axis=1) + 0.1)


def prepare(M, backend):
    if backend == "dense":
        return analyze(M), M
    M = sp.csr_array(M)
    return analyze(M, backend), M.data


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("n", "density"), SHAPES)
def test_definite_matrix_is_refactored_and_solved(backend, n, density):
    rng = np.random.default_rng(1)
    M, shift, B = definite(n, density), rng.random(n), rng.normal(size=(n, 3))
    factorization, values = prepare(M, backend)
    assert not factorization.factor(-values)
    assert not factorization.factor(values * np.nan)
    assert factorization.factor(values)
    assert_allclose(M @ factorization.solve(B[:, 0]), B[:, 0], atol=1e-11)
    assert factorization.factor(2 * values, shift)
    assert_allclose((2 * M + np.diag(shift)) @ factorization.solve(B), B, atol=1e-11)


@pytest.mark.parametrize(("n", "density"), SHAPES[1:])
def test_inertia_of_a_quasi_definite_matrix(n, density):
    M, positive, b = definite(n, density), n // 3, np.arange(n) / n
    M[positive:, positive:] *= -1
    factorization, values = SparseLDL(Matrix(sp.csr_array(M)), positive), sp.csr_array(M).data
    assert factorization.factor(values)
    assert_allclose(M @ factorization.solve(b), b, atol=1e-11)
    shift = np.where(np.arange(n) < 2, -1e3, 0.0)
    assert not factorization.factor(values, shift)
    assert factorization.negative == np.sum(np.linalg.eigvalsh(M + np.diag(shift)) < 0)


@pytest.mark.parametrize("backend", BACKENDS[1:])
def test_repeated_unsorted_and_missing_entries(backend):
    M = sp.csr_array(([0.5, 0.5, 3.0, 1.0], [0, 0, 2, 1], [0, 0, 2, 4]), shape=(3, 3))
    factorization = analyze(M, backend=backend)
    assert factorization.factor(M.data, np.array([2.0, 2.0, 0.0]))
    assert_allclose(factorization.solve(np.array([3.0, 4.0, 4.0])), 1)


@pytest.mark.parametrize(("n", "density"), SHAPES)
def test_predicted_fill_is_exact(n, density):
    M = definite(n, density)
    factorization = analyze(sp.csr_array(M), backend="ldl")
    order = factorization.plan.permutation()
    counts = np.count_nonzero(np.linalg.cholesky(M[np.ix_(order, order)]), axis=0)
    assert (factorization.fill, factorization.flops) == (counts.sum(), (counts**2).sum())


def test_a_dense_row_causes_no_fill():
    M = sp.lil_array(sp.eye_array(500))
    M[:, 0] = 1
    assert analyze(M.tocsr()).fill == 999


def test_a_pivot_lost_to_rounding_is_repaired():
    M, shift = sp.csr_array([[1, 1], [1, 1 - 2**-52]]), np.full(2, 1e-17)
    factorization = SparseLDL(Matrix(M), 2)
    assert not factorization.factor(M.data, shift)
    factorization.repairs_pivots = True
    assert factorization.factor(M.data, shift)
    assert_allclose(factorization.solve(np.ones(2)).sum(), 1)
    assert_allclose(factorization.solve(np.array([1.0, -1.0])), [2e13, -2e13])


def test_dissection_lowers_the_cost_of_a_solid_mesh():
    M, b = laplacian(27, 3), np.ones(27**3)
    factorization = analyze(M)
    predicted = factorization.flops
    assert factorization.factor(M.data)
    assert factorization.flops < 0.7 * predicted
    assert_allclose(M @ factorization.solve(b), b)


def test_metis_lowers_the_cost_of_an_unstructured_mesh_with_a_dense_row(capfd):
    mesh, row = unstructured(13_000, 3), np.full((1, 13_000), 1e-4)
    M, b = sp.block_array([[np.ones((1, 1)), row], [row.T, mesh]], format="csr"), np.ones(13_001)
    factorization = analyze(M, "ldl")
    predicted = factorization.flops
    assert factorization.factor(M.data)
    assert factorization.flops < 0.5 * predicted
    assert_allclose(M @ factorization.solve(b), b)
    assert capfd.readouterr() == ("", "")


def order_by_metis(k):
    return metis_order(Graph(Matrix(laplacian(k))), np.ones(k * k, bool))


def test_metis_gives_the_same_order_in_every_thread():
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(order_by_metis, [40] * 12)
    assert_array_equal(np.sort(first), np.arange(1600))
    assert_array_equal(others, [first] * 11)


def test_metis_is_not_given_a_graph_without_edges():
    graph = Graph(Matrix(laplacian(3, 1)))
    assert metis_order(graph, np.zeros(3, bool)) is None
    assert metis_order(graph, np.array([True, False, True])) is None


@needs_linux
def test_metis_leaves_rand_and_the_signal_handlers_as_they_were():
    libc = ctypes.CDLL(None)

    def state_after(call):
        libc.srand(7)
        call()
        action = (ctypes.c_uint64 * 64)()
        libc.sigaction(signal.SIGABRT, None, action)  # pytest has faulthandler's handler here
        return libc.rand(), action[0], action[17] & 0xFFFFFFFF  # the handler and its flags

    assert state_after(lambda: None) == state_after(lambda: order_by_metis(20))


@needs_linux
def test_a_sigterm_that_metis_has_swallowed_reaches_its_handler():
    handled = []
    previous = signal.signal(signal.SIGTERM, lambda *_: handled.append(True))
    try:
        with keeping_rand_and_signals():
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})  # as METIS leaves it
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert handled == [True]
    assert signal.SIGTERM not in signal.pthread_sigmask(signal.SIG_BLOCK, ())


def test_variables_under_a_block_of_dense_rows():
    A = np.random.default_rng(0).normal(size=(60, 500))
    M = sp.block_array([[sp.eye_array(500), A.T], [A, -sp.eye_array(60)]], format="csr")
    factorization, b = SparseLDL(Matrix(M), 500), np.ones(560)
    assert factorization.factor(M.data)
    assert_allclose(M @ factorization.solve(b), b)


def test_a_long_factorization_can_be_stopped_and_begun_again():
    def stop():
        raise TimeoutError

    M = sp.csr_array(definite(2500, 0.01))
    factorization = analyze(M, "ldl")
    assert factorization.factor(M.data)
    with pytest.raises(TimeoutError), checking(stop):
        factorization.factor(M.data)
    assert factorization.factor(M.data)
    assert_allclose(M @ factorization.solve(np.ones(2500)), 1)


@pytest.mark.parametrize("n", [1, 2, 5, 40])
@pytest.mark.parametrize("width", [0, 1, 2, 3, 8, 9])
def test_every_width_of_band(n, width):
    rng = np.random.default_rng(n)
    L = np.triu(np.tril(rng.normal(size=(n, n)), -1), -width) / 3 + np.eye(n)
    matrix, shift, x = sp.csr_array(L @ L.T), rng.random(n), rng.normal(size=n)
    factor = analyze(matrix, backend="banded")
    assert not factor.factor(matrix.data, -1.01 * matrix.diagonal())
    assert factor.factor(matrix.data, shift)
    np.testing.assert_allclose(factor.solve(matrix @ x + shift * x), x, atol=1e-10)


def test_a_forest_causes_no_fill():
    rng, n = np.random.default_rng(0), 500
    children = np.flatnonzero(rng.random(n) < 0.95)[1:]
    edges = sp.csr_array((np.ones(children.size), (children, rng.integers(children))), (n, n))
    M = sp.csr_array(edges + edges.T + n * sp.eye_array(n))
    factorization, x = SparseLDL(Matrix(M), n), rng.normal(size=n)
    assert factorization.fill == n + children.size
    assert factorization.factor(M.data)
    assert_allclose(factorization.solve(M @ x), x, atol=1e-12)


@pytest.mark.parametrize("lanes", [1, 4, 8])
def test_mesh_beside_a_long_chain_with_each_instruction_set(lanes):
    """The short columns fill several sections, and the panels have many widths."""
    M = sp.block_diag([laplacian(70), laplacian(3000, 1)], format="csr")
    factorization, x = SparseLDL(Matrix(M), M.shape[0]), np.cos(np.arange(M.shape[0]))
    try:
        use_lanes(lanes)
        assert factorization.factor(M.data)
        assert_allclose(factorization.solve(M @ x), x, atol=1e-10)
    finally:
        use_lanes(8)
