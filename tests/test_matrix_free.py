"""Interior-point with an operator H, rows and bounds."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, splu

from spqp import QPSolver, minimize_qp
from spqp._gallery import laplacian, portfolio, svm
from spqp._linalg.factorizations import has_cholmod
from tests.oracle import Case, as_operator, assert_infeasible, assert_optimal, assert_unbounded

CHOLMOD = pytest.param(
    "cholmod", marks=pytest.mark.skipif(not has_cholmod(), reason="scikit-sparse is not installed")
)


def solve(p, **options):
    result = minimize_qp(**p.arguments("operator"), method="interior-point", options=options)
    assert result.method == "interior-point"
    return result


def with_solution(H, A, seed=0):
    """A problem solved by a known x, with a third each of equal, active and inactive rows."""
    rng = np.random.default_rng(seed)
    m, n = A.shape
    x = rng.uniform(-1.2, 1.2, n).clip(-1, 1)
    z = x * (abs(x) == 1) * rng.uniform(0.1, 1, n)
    kind = np.arange(m) % 3
    y = np.where(kind == 2, 0, rng.uniform(0.1, 1, m))
    cl, cu = np.where(kind == 0, A @ x, -np.inf), A @ x + (kind == 2)
    return Case(H, -(H @ x) - A.T @ y - z, -1, 1, A, cl, cu), x


def with_spectrum(eigenvalues):
    Q = la.qr(np.random.default_rng(1).normal(size=(len(eigenvalues),) * 2))[0]
    return (Q * eigenvalues) @ Q.T


def triples(m, n):
    """m sparse rows, each on three variables of its own."""
    columns = np.random.default_rng(2).permutation(n)[: 3 * m]
    return sp.csr_array((np.ones(3 * m), columns, 3 * np.arange(m + 1)), shape=(m, n))


def factor_model(n, rank):
    rng = np.random.default_rng(3)
    B, F = sp.diags_array(rng.uniform(0.5, 2, n)).tocsr(), rng.normal(size=(n, rank))
    return LinearOperator((n, n), matvec=lambda v: B @ v + F @ (F.T @ v), dtype=float), B, F


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 1), (3, 0), (6, 3), (60, 30)])
def test_small_operators(n, m):
    A = np.random.default_rng(0).normal(size=(m, n))
    p, x = with_solution(with_spectrum(np.geomspace(1e-3, 1, n)), A)
    result = solve(p)
    assert_optimal(p, result)
    assert_allclose(result.x, x, atol=1e-5)


@pytest.mark.parametrize("m", [3, 300])
@pytest.mark.parametrize("hint", ["none", "sparse part", "diagonal"])
def test_low_rank_term_is_caught_whatever_the_hint(hint, m):
    H, B, F = factor_model(2000, 12)
    p, x = with_solution(H, triples(m, 2000))
    given = {"none": None, "sparse part": B, "diagonal": B.diagonal() + (F * F).sum(axis=1)}[hint]
    result = solve(p, hess_approx=given)
    assert_optimal(p, result)
    assert_allclose(result.x, x, atol=1e-5)
    assert result.preconditioner == "diagonal+sketch"
    assert result.nhev < 200


@pytest.mark.parametrize("problem", [portfolio(2000, 10), svm(1000, 10)], ids=["portfolio", "svm"])
def test_exact_models_need_few_products(problem):
    result = minimize_qp(**problem.arguments(), method="interior-point")
    assert_optimal(problem, result)
    assert result.nhev < 130


def test_hint_that_understates_the_hessian():
    H, B, _ = factor_model(400, 250)
    p, x = with_solution(H, triples(3, 400))
    result = solve(p, hess_approx=1e-3 * B)
    assert_optimal(p, result)
    assert_allclose(result.x, x, atol=1e-5)


def test_spread_spectrum_is_not_sketched():
    rng = np.random.default_rng(5)
    weights = sp.diags_array(rng.uniform(0.7, 1.4, 1000) * (np.arange(1000) < 600))
    band = sp.diags_array([0.1, 1, 0.1], offsets=[-1, 0, 1], shape=(1000, 1000))
    H = sp.csr_array(weights @ band @ weights)
    p, _ = with_solution(H, triples(300, 1000))
    result = solve(p)
    assert_optimal(p, result)
    assert result.preconditioner == "diagonal"
    assert result.nhev < 500


@pytest.mark.parametrize("m", [3, 150])
@pytest.mark.parametrize("name", ["auto", "amg", "banded", CHOLMOD, "diagonal", "none"])
def test_named_preconditioners(name, m):
    p, x = with_solution(laplacian(24), triples(m, 576))
    result = solve(p, hess_approx=p.H, preconditioner=name)
    assert_optimal(p, result)
    assert_allclose(result.x, x, atol=1e-5)
    assert result.preconditioner == ("ldl" if name == "auto" else name)


@pytest.mark.parametrize("m", [3, 150])
@pytest.mark.parametrize("kind", ["operator", "callable"])
def test_the_users_preconditioner_with_fixed_variables(kind, m):
    p, x = with_solution(laplacian(24), triples(m, 576))
    p.lb[:20] = p.ub[:20] = x[:20]

    def inverse(d):
        assert np.isfinite(d).all() and (d >= 0).all()
        factor = splu(sp.csc_array(p.H + sp.diags_array(d)))
        return LinearOperator(p.H.shape, matvec=factor.solve, dtype=float)

    result = solve(p, preconditioner=inverse if kind == "callable" else inverse(np.zeros(576)))
    assert_optimal(p, result)
    assert result.preconditioner == "user"


def test_units_do_not_matter():
    rng = np.random.default_rng(4)
    p, x = with_solution(with_spectrum(np.geomspace(1e-2, 1, 80)), rng.normal(size=(12, 80)))
    c, r = 10 ** rng.uniform(-6, 6, 80), 10 ** rng.uniform(-6, 6, 12)
    H, A = p.H * np.outer(c, c), p.A * np.outer(r, c)
    result = solve(Case(H, p.f * c, p.lb / c, p.ub / c, A, p.cl * r, p.cu * r))
    assert result.success
    assert_allclose(result.x * c, x, atol=1e-5)


@pytest.mark.parametrize("n", [2, 12, 90])
def test_indefinite_operator_ends_at_a_local_minimizer(n):
    H = with_spectrum(np.linspace(-1, 2, n))
    p = Case(H, np.zeros(n), -1, 1, np.ones((1, n)), -0.5, 0.5)
    result = solve(p)
    assert_optimal(p, result, convex=False)
    assert result.fun < 0


def test_leaves_a_concave_limit_that_has_no_multiplier():
    p = Case([[-5, 1], [1, -1]], [8, -4], [-1.5, -3], [4, 0])
    assert_optimal(p, solve(p), convex=False)


def test_no_solution():
    H = np.diag([1.0, 2.0, 0.0])
    infeasible = Case(H, np.ones(3), 0, 1, [[1, 1, 1]], 4)
    assert_infeasible(infeasible, solve(infeasible))
    unbounded = Case(H, -np.ones(3), 0, np.inf, [[1, 1, 1]], 4)
    assert_unbounded(unbounded, solve(unbounded))


def test_products_are_counted_and_the_sketch_is_kept():
    H, B, _ = factor_model(1000, 100)
    p, _ = with_solution(H, triples(3, 1000))
    calls = []
    counted = LinearOperator(H.shape, matvec=lambda v: calls.append(0) or H @ v, dtype=float)
    arguments = p.arguments() | {"H": counted}
    solver = QPSolver(**arguments, method="interior-point", options={"hess_approx": B})
    assert solver.solve().nhev == len(calls) > 100
    p.f = -p.f
    solver.update(f=p.f)
    again = solver.solve()
    assert_optimal(p, again)
    assert again.nhev < 100


def test_single_precision_products():
    p, x = with_solution(with_spectrum(np.geomspace(0.1, 1, 40)), triples(3, 40))
    H = p.H.astype(np.float32)
    rough = LinearOperator(H.shape, matvec=lambda v: H @ v.astype(np.float32), dtype=np.float32)
    result = minimize_qp(**p.arguments() | {"H": rough}, method="interior-point", tol=1e-4)
    assert result.success
    assert_allclose(result.x, x, atol=1e-2)


def test_zero_operator():
    p = Case(as_operator(np.zeros((3, 3))), [1, 2, 3], 0, 1, [[1, 1, 1]], 1.5, 1.5)
    assert_allclose(solve(p).x, [1, 0.5, 0], atol=1e-8)


def test_a_negative_preconditioner_does_not_spoil_the_answer():
    H, ones = 2 * np.eye(60) - np.eye(60, k=1) - np.eye(60, k=-1), np.ones(60)
    p, x = Case(H, ones, -1, 1, ones[None], 1, 2), la.solve(H, ones)
    result = solve(p, preconditioner=-np.eye(60))
    assert_optimal(p, result)
    assert_allclose(result.x, x / x.sum(), atol=1e-6)
