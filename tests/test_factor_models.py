"""Operators that are a diagonal plus a term of low rank, and operators that nearly are."""

import logging
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

from spqp import QPSolver, minimize_qp
from spqp._gallery import low_rank_box, portfolio, svm
from tests.oracle import Case, assert_optimal
from tests.planted import KINDS, Planted, _bounds, with_conflict


def plant_factor_model(rng, kind=None):
    """H is a diagonal plus a few factors. Either may be sparse, zero or uneven in size."""
    kind = kind or rng.choice(KINDS, p=[0.55, 0.15, 0.15, 0.15])
    n, rank = int(rng.integers(40, 160)), int(rng.integers(0, 12))
    m = int(rng.integers(kind == "infeasible", 5))
    F = rng.normal(size=(rank, n)) * (rng.random((rank, n)) < rng.choice([0.03, 0.3, 1, 1]))
    F *= 10 ** rng.uniform(-rng.choice([0, 2]), 0, (rank, 1))
    d = rng.uniform(0.1, 2, n) * (rng.random(n) < rng.choice([0, 0.8, 1, 1]))
    x, A, ray = rng.normal(size=n), rng.normal(size=(m, n)), np.zeros(n)
    if kind == "unbounded":
        ray[:4] = 1, *rng.integers(-2, 3, 3)
        d[:4], F[:, 0], A[:, 0] = 0, F[:, 0] - F @ ray, A[:, 0] - A @ ray
    H = np.diag(d) + F.T @ F
    lb, ub, z = _bounds(rng, x, ray, "any")
    cl, cu, y = _bounds(rng, A @ x, np.zeros(m), "any")
    case = Case(H, -(H @ x + A.T @ y + z), lb, ub, A, cl, cu)
    if kind == "optimal":
        return Planted(case, kind, x @ (0.5 * H @ x + case.f))
    if kind == "unbounded":
        case.f = case.f - (case.f @ ray + 1) * ray / (ray @ ray)
    elif kind == "infeasible":
        case = with_conflict(rng, case, x, "general")
    else:
        down = rng.normal(size=n) * (rng.random(n) < rng.choice([0.03, 1]))
        case.H = H - (np.outer(down, down) if rng.random() < 0.5 else np.diag(down**2))
        case.lb, case.ub = np.maximum(lb, x - 3), np.minimum(ub, x + 3)
    return Planted(case, kind)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(8))
def test_planted_factor_models(seed, kind):
    planted = plant_factor_model(np.random.default_rng(seed), kind)
    planted.check(minimize_qp(**planted.case.arguments("operator"), method="interior-point"))


@pytest.mark.parametrize("hint", ["none", "right", "too small", "whole diagonal"])
def test_a_factor_model_is_factored_whatever_the_hint(hint, caplog):
    qp = portfolio(1000, 10)
    d, F = qp.split[0].diagonal(), qp.split[1]
    hints = {"none": None, "right": d, "too small": d / 7, "whole diagonal": d + (F * F).sum(1)}
    with caplog.at_level(logging.DEBUG, "spqp"):
        result = minimize_qp(**qp.arguments(hess_approx=hints[hint]))
    assert_optimal(qp, result)
    assert "an exact model has a term of rank 10" in caplog.text
    assert "factored directly" in caplog.text
    assert result.cg_niter == 0
    assert result.nhev < 60


def test_a_singular_model_needs_no_conjugate_gradients():
    result = minimize_qp(**svm(1500, 20).arguments())
    assert result.success
    assert result.cg_niter == 0


def test_the_model_proves_convexity_for_the_methods_for_bounds():
    arguments = low_rank_box(24, 5).arguments() | {"method": "projected-newton"}
    tested = minimize_qp(**arguments)
    arguments["options"]["assume_convex"] = True
    assert tested.success
    assert tested.nhev < minimize_qp(**arguments).nhev + 30


@pytest.mark.parametrize("method", ["projected-newton", "interior-point"])
@pytest.mark.parametrize("j", range(1, 7))
def test_a_hint_does_not_hide_a_saddle_point(method, j):
    H = np.eye(120)
    H[0, j] = H[j, 0] = 1.5
    case = Case(H, np.r_[np.zeros(119), 0.5], -1, 1)
    options = {"hess_approx": np.ones(120)}
    result = minimize_qp(**case.arguments("operator"), method=method, options=options)
    assert result.success
    assert result.fun == pytest.approx(-0.625)


def test_the_answer_is_that_of_the_operator_and_not_of_its_model():
    qp = portfolio(400, 5)
    slight = sp.diags_array([2e-12, 2e-12], offsets=[-1, 1], shape=(400, 400)).tocsr()
    H = LinearOperator(qp.H.shape, matvec=lambda v: qp.H @ v + slight @ v, dtype=float)
    result = minimize_qp(**replace(qp, H=H).arguments())
    assert result.success
    assert_allclose(result.jac, H @ result.x + qp.f, rtol=0, atol=1e-16)


def test_the_model_is_renewed_with_the_operator():
    qp = portfolio(400, 5)
    solver = QPSolver(**qp.arguments())
    solver.solve()
    qp = replace(qp, H=portfolio(400, 9).H)
    solver.update(H=qp.H)
    assert_optimal(qp, solver.solve())


def test_a_model_in_single_precision_does_not_hide_negative_curvature():
    n = 4000
    Q = np.linalg.qr(np.random.default_rng(1).normal(size=(n, 6)))[0].astype("f")
    weights = np.float32([*5 * [n / 5], -0.05])

    def product(x):
        return (Q * weights) @ (Q.T @ x.astype("f")) + x.astype("f") / 100

    H = LinearOperator((n, n), product, matmat=product, dtype="f")
    result = minimize_qp(H, np.zeros(n), tol=1e-4, options={"hess_approx": np.full(n, 0.01)})
    assert result.reason == "negative_curvature"
