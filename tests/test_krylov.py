"""Conjugate gradients, Lanczos and the Nystrom sketch, each on its own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spqp._linalg.lanczos import negative_eigenvector
from spqp._linalg.pcg import pcg
from spqp._linalg.sketch import sketch


def with_eigenvalues(values):
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(len(values), len(values))))[0]
    return (Q * values) @ Q.T


def test_pcg_takes_one_iteration_for_each_distinct_eigenvalue():
    K, b = with_eigenvalues(np.repeat([1.0, 3, 10], 10)), np.cos(np.arange(30))
    run = pcg(K.__matmul__, b, np.copy, rtol=1e-10, maxiter=100)
    assert (run.iterations, run.flat) == (3, None)
    assert run.reduction <= 1e-10
    assert_allclose(run.x, np.linalg.solve(K, b), atol=1e-12)


def test_pcg_with_the_exact_inverse_takes_one_iteration():
    d = np.logspace(0, 12, 20)
    run = pcg(d.__mul__, np.ones(20), lambda r: r / d, rtol=1e-10, maxiter=100)
    assert run.iterations == 1
    assert_allclose(run.x, 1 / d)


def test_pcg_with_a_zero_right_hand_side():
    run = pcg(np.copy, np.zeros(3), np.copy, rtol=1e-8, maxiter=10)
    assert (run.iterations, run.reduction, run.x.any()) == (0, 0, False)


def test_pcg_returns_a_descent_direction_of_negative_curvature():
    K, b = with_eigenvalues([-1.0, *range(1, 10)]), np.ones(10)
    run = pcg(K.__matmul__, b, np.copy, rtol=1e-10, maxiter=100)
    assert run.flat @ K @ run.flat < 0
    assert run.flat @ (K @ run.x - b) < 0


def test_pcg_counts_curvature_at_the_level_of_rounding_as_none():
    arguments = np.array([1, 1e-17]).__mul__, np.array([0.0, 1]), np.copy
    assert pcg(*arguments, rtol=1e-8, maxiter=5).flat is None
    assert pcg(*arguments, rtol=1e-8, maxiter=5, magnitudes=np.ones(2)).flat is not None


def test_pcg_that_is_cut_short_minimizes_along_the_momentum_too():
    K, x = with_eigenvalues(np.logspace(0, 3, 20)), np.ones(20)
    run = pcg(K.__matmul__, K @ x, np.copy, rtol=1e-10, maxiter=2, momentum=lambda: 0.1 * x)
    assert run.iterations == 2
    assert_allclose(run.x, x)


def test_pcg_is_ended_by_its_check():
    def check():
        raise TimeoutError

    with pytest.raises(TimeoutError):
        pcg(np.copy, np.ones(3), np.copy, rtol=1e-8, maxiter=10, check=check)


@pytest.mark.parametrize("n", [1, 50, 5000])
def test_lanczos_finds_a_negative_eigenvalue_only_if_there_is_one(n):
    d = np.linspace(1, 10, n)
    assert negative_eigenvector(d.__mul__, n) is None
    d[0] = -0.5
    assert_allclose(np.abs(negative_eigenvector(d.__mul__, n)), np.arange(n) == 0, atol=1e-6)


def test_lanczos_stays_in_the_range_of_the_projector():
    d, index = np.array([-5.0, -1, 2, 3, 4]), np.arange(5)
    v = negative_eigenvector(d.__mul__, 5, lambda v: v * (index > 0))
    assert_allclose(np.abs(v), index == 1, atol=1e-8)
    assert negative_eigenvector(d.__mul__, 5, lambda v: v * (index > 1)) is None
    assert negative_eigenvector(d.__mul__, 5, np.zeros_like) is None


@pytest.mark.parametrize("least", [1.0, 1e-3, -1e-3])
def test_lanczos_ends_early_only_if_the_matrix_is_clearly_definite(least):
    d, calls = np.r_[least, np.linspace(1, 3, 499)], []
    v = negative_eigenvector(lambda v: calls.append(0) or d * v, 500)
    assert (v is None) == (least > 0)
    assert (len(calls) < 40) == (least > 0)


def sketch_of(R, max_rank, exact_only=False):
    return sketch(lambda W: W @ R, len(R), max_rank, 1e-13, exact_only)


@pytest.mark.parametrize("spread", [0, 1])
@pytest.mark.parametrize("rank", [0, 5, 15, 40])
def test_sketch_of_a_diagonal_plus_a_low_rank_matrix_is_exact(rank, spread):
    rng = np.random.default_rng(1)
    F, d = rng.normal(size=(rank, 200)) / 15, spread * rng.normal(size=200)
    found = sketch_of(F.T @ F + np.diag(d), 64)
    assert (len(found.U), found.exact) == (rank, True)
    assert_allclose(found.U.T @ found.U, F.T @ F, atol=1e-10)
    assert_allclose(found.diagonal, d, atol=1e-10 * spread)


@pytest.mark.parametrize("coupling", [0.5, 2])
def test_an_exact_sketch_misses_no_pair_of_entries(coupling):
    for j in range(1, 40):
        R = np.zeros((40, 40))
        R[0, 0], R[j, j], R[0, j], R[j, 0] = 1, 1, coupling, coupling
        found = sketch_of(R, 20, exact_only=True)
        assert found is not None or coupling > 1
        if found is not None:
            assert_allclose(found.U.T @ found.U + np.diag(found.diagonal), R, atol=1e-10)


def test_sketch_separates_dominant_eigenvalues_from_a_flat_tail():
    R = with_eigenvalues([1000.0] * 4 + [0.5, 1.5] * 148)
    found = sketch_of(R, 64)
    assert not found.exact
    assert_allclose(np.linalg.eigvalsh(found.U @ found.U.T)[-4:], [1000] * 4, rtol=0.01)
    assert_allclose(found.diagonal, 1, rtol=0.2)
    assert_array_equal(sketch_of(R, 64).U, found.U)
    assert sketch_of(R, 64, exact_only=True) is None


def test_sketch_of_an_indefinite_matrix_keeps_the_positive_part():
    found = sketch_of(with_eigenvalues([5.0, -3] + [0] * 48), 25)
    assert not found.exact
    assert_allclose(found.U @ found.U.T, [[5]])
