import os
import signal

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

from spqp import minimize_qp

distributed = pytest.importorskip("distributed")

import dask.array as da  # noqa: E402

from spqp.dask import gram_operator  # noqa: E402

rng = np.random.default_rng(0)
DATA = rng.normal(size=(600, 12)) * (rng.uniform(size=(600, 12)) < 0.4)
TARGET = rng.normal(size=600)


@pytest.fixture(scope="module", autouse=True)
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def scattered(block_type=np.asarray, chunks=(150, -1), data=DATA):
    return da.from_array(data, chunks=chunks).map_blocks(block_type)


def solve(H, f, callback=None, **options):
    options["assume_convex"] = True
    return minimize_qp(
        H, f, bounds=(0, None), method="trust-reflective", callback=callback, options=options
    )


@pytest.mark.parametrize(
    ("block_type", "chunks"),
    [(np.asarray, (35, -1)), (np.asarray, (250, 5)), (sp.csr_array, -1), (sp.coo_matrix, (250, 5))],
)
def test_products_and_diagonal(block_type, chunks):
    H, formed = gram_operator(scattered(block_type, chunks), 0.5), DATA.T @ DATA + 0.5 * np.eye(12)
    V = np.arange(36.0).reshape(12, 3)
    assert_allclose(H @ V, formed @ V)
    assert_allclose(H @ sp.csr_array(V), formed @ V)
    assert_allclose(H.T @ V[:, 0], formed @ V[:, 0])
    assert_allclose(H.diagonal(), formed.diagonal())


@pytest.mark.parametrize("dtype", [np.int8, bool, np.float32])
def test_narrow_types_are_multiplied_in_double_precision(dtype):
    data = (30 * DATA).astype(dtype)
    formed = data.T.astype(float) @ data
    H = gram_operator(scattered(data=data))
    assert_allclose(H @ np.eye(12), formed, rtol=1e-11)
    assert_allclose(H.diagonal(), formed.diagonal(), rtol=1e-13)


@pytest.mark.parametrize("block_type", [np.asarray, sp.csr_array])
def test_non_negative_least_squares(block_type):
    result = minimize_qp(gram_operator(scattered(block_type)), -DATA.T @ TARGET, bounds=(0, None))
    assert result.success
    assert_allclose(result.x, nnls(DATA, TARGET)[0], atol=1e-8)


def test_the_diagonal_preconditions_badly_scaled_columns():
    scale = np.logspace(-4, 4, 12)
    H, f = gram_operator(scattered(data=DATA * scale)), -scale * (DATA.T @ TARGET)
    result = solve(H, f)
    assert_allclose(result.x * scale, nnls(DATA, TARGET)[0], atol=1e-7)
    assert_array_equal(result.x, solve(H, f, hess_approx=H.diagonal()).x)


def test_a_block_takes_one_pass_and_only_vectors_travel(client):
    H = gram_operator(da.random.default_rng(0).random((200_000, 10), chunks=(50_000, -1)))

    def totals():
        def of_worker(dask_worker):
            return dask_worker.state.executed_count, dask_worker.transfer_outgoing_bytes_total

        return np.sum(list(client.run(of_worker).values()), axis=0)

    before = totals()
    H @ np.ones((10, 30))
    tasks, sent = totals() - before
    assert 4 <= tasks <= 6  # one for each band, and the sum
    assert sent < 100_000  # a band has 4 MB


@pytest.mark.parametrize(("arguments", "message"), [
    (lambda: [DATA], "^X must be a Dask array"),
    (lambda: [da.ones((3, 0))], "^X must have at least one column"),
    (lambda: [da.ones(3)], "^X must have two"),
    (lambda: [scattered(data=DATA * 1j)], r"^X\b"),
    (lambda: [scattered(data=np.where(DATA.max() == DATA, np.nan, DATA))], r"^X.blocks\[\d, 0\]"),
    (lambda: [scattered(), np.nan], "^shift"),
    (lambda: [scattered(), [1, 2]], "^shift"),
])  # fmt: skip
def test_errors_name_the_argument(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gram_operator(*arguments())


def test_losing_a_worker_in_mid_solve(client):
    H, killed = gram_operator(scattered()), []

    def kill_a_worker(x):
        if not killed:
            holder = next(address for address, keys in client.has_what().items() if keys)
            killed.append(client.run(os.getpid, workers=[holder])[holder])
            os.kill(killed[0], signal.SIGTERM)

    result = solve(H, -DATA.T @ TARGET, kill_a_worker)
    assert result.success
    assert result.nit > 1
    assert killed[0] not in client.run(os.getpid).values()
    assert_allclose(result.x, nnls(DATA, TARGET)[0], atol=1e-8)
