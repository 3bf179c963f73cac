"""Sifting changes nothing that a user can see, apart from the time."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from spqp import QPSolver, minimize_qp
from tests.oracle import GENERAL_METHODS, Case, assert_optimal
from tests.planted import KINDS
from tests.structured import few_active, few_active_solution, few_free, few_free_solution

quick = settings(max_examples=12, derandomize=True, deadline=None, database=None)
generators = st.integers(0, 2**32).map(np.random.default_rng)
methods, forms = st.sampled_from([None, *GENERAL_METHODS]), st.sampled_from(["dense", "sparse"])
OFF = {"presolve": False}


def kernel_svm(n=300):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))
    label = np.sign(X[:, 0] * X[:, 1] + 0.3 * rng.normal(size=n))
    H = np.outer(label, label) * np.exp(-((X[:, None] - X) ** 2).sum(axis=2) / 6)
    return Case(H, -np.ones(n), 0, 10, label[None], 0, 0)


def minimax_fit(m=3000):
    """A linear program whose first subproblems are unbounded or far from its solution."""
    t = np.linspace(-1, 1, m)
    V, ones, y = np.polynomial.chebyshev.chebvander(t, 8), np.ones((m, 1)), np.abs(t - 0.2)
    A = np.block([[V, -ones], [-V, -ones]])
    return Case(np.zeros((10, 10)), np.eye(10)[-1], A=A, cu=np.r_[y, -y])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("make", [few_free, few_active])
@quick
@given(rng=generators, method=methods, form=forms)
def test_the_status_stays_and_its_evidence_is_of_the_whole_problem(make, kind, rng, method, form):
    planted = make(rng, kind)
    planted.check(minimize_qp(**planted.case.arguments(form), method=method))


@pytest.mark.parametrize("make", [few_free_solution, few_active_solution])
@quick
@given(rng=generators, method=methods, form=forms, origin=st.sampled_from([0, 2.0**20]))
def test_a_unique_solution_stays(make, rng, method, form, origin):
    problem = make(rng)
    problem.x += origin
    result = minimize_qp(**problem.case().arguments(form), method=method)
    assert result.success
    assert np.abs(result.x - problem.x).max() <= problem.allowed_error()


@pytest.mark.parametrize("method", [None, *GENERAL_METHODS])
@pytest.mark.parametrize("make", [kernel_svm, minimax_fit])
def test_it_runs_unless_presolve_is_off(make, method, debug_log):
    case = make()
    plain = minimize_qp(**case.arguments(), method=method, options=OFF)
    assert "sifting" not in debug_log.text
    result = minimize_qp(**case.arguments(), method=method)
    assert "sifting ends" in debug_log.text and "after all" not in debug_log.text
    assert_optimal(case, result)
    assert method in (None, result.method)
    assert_allclose(result.x, plain.x, atol=1e-6)


@pytest.mark.parametrize("make", [kernel_svm, minimax_fit])
def test_callbacks_and_limits_see_the_whole_point(make):
    case, seen = make(), []
    result = minimize_qp(**case.arguments(), callback=seen.append)
    assert_array_equal(result.x, minimize_qp(**case.arguments()).x)
    assert len(seen) == result.nit <= 15
    assert_array_equal(seen[-1], result.x)
    stopped = minimize_qp(**case.arguments(), options={"maxiter": 1})
    assert (stopped.status, stopped.nit) == (1, 1)
    assert_array_equal(stopped.x, seen[0])
    assert minimize_qp(**case.arguments(), options={"time_limit": 0}).reason == "time_limit"


def test_it_gives_up_when_most_variables_are_free(debug_log):
    case = kernel_svm(400)
    case.H += 5 * np.eye(400)
    assert_optimal(case, minimize_qp(**case.arguments()))
    assert "sifting gives up" in debug_log.text


def test_a_sequence_starts_from_the_last_subset(debug_log):
    case = kernel_svm(450)
    solver = QPSolver(**case.arguments())
    cold = solver.solve()
    for ub in 10, 10.5, 9:
        solver.update(ub=ub)
        warm = solver.solve()
        assert_optimal(replace(case, ub=ub), warm)
        assert warm.nit == 1 < cold.nit or ub != 10
    assert debug_log.text.count("sifting ends") == 4


def test_a_saddle_point_outside_the_subset_is_left():
    """Two variables have no gradient at zero, and lower the objective only together."""
    svm = kernel_svm()
    H, A = np.pad(svm.H, (0, 2)), np.pad(svm.A, [(0, 0), (0, 2)])
    H[-2:, -2:] = [[1, -3], [-3, 1]]
    case = Case(H, np.r_[svm.f, 0, 0], np.r_[svm.lb, -10, -10], 10, A, 0, 0)
    result = minimize_qp(**case.arguments())
    assert_optimal(case, result, convex=False)
    assert result.x[-2] * result.x[-1] == 100


def test_a_minimum_variance_portfolio_starts_from_its_violated_row(debug_log):
    B = np.random.default_rng(0).normal(size=(300, 5)) + 1
    case = Case(B @ B.T + np.eye(300), np.zeros(300), 0, np.inf, np.ones((1, 300)), 1, 1)
    assert_optimal(case, minimize_qp(**case.arguments()))
    assert "sifting ends" in debug_log.text and "phase 1" not in debug_log.text


def test_it_ends_when_the_scores_underflow():
    t = np.linspace(0, 1, 400)
    H = np.exp(-0.5 * ((t - t[:, None]) / 0.015) ** 2) + 1e-6 * np.eye(t.size)
    case = Case(H, -np.exp(-0.5 * ((t - 0.1003) / 0.0153) ** 2), 0)
    result = minimize_qp(**case.arguments())
    assert_optimal(case, result)
    assert result.nit < 20


@pytest.mark.parametrize("method", [None, *GENERAL_METHODS])
def test_negative_curvature_is_reported_though_convexity_was_assumed(method):
    B = np.random.default_rng(0).normal(size=(200, 5))
    H, f = B @ B.T + 0.1 * np.eye(200), np.r_[-3, -3, np.ones(198)]
    H[0, 1] = H[1, 0] = -30
    options = {"assume_convex": True}
    result = minimize_qp(H, f, bounds=(0, None), method=method, options=options)
    assert result.reason == "negative_curvature"
