"""Dense kernels at every vector width, at orders around their blocks and thresholds."""

import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning
from scipy.sparse import csc_array, csr_array

from spqp import QPSolver, minimize_qp
from spqp._api.arrays import is_finite_and_symmetric
from spqp._linalg.simd import use_lanes
from tests.oracle import Case, assert_infeasible, assert_optimal
from tests.planted import plant


@pytest.fixture(params=[1, 4, 8])
def lanes(request):
    if use_lanes(request.param) != request.param:
        use_lanes(8)
        pytest.skip("the processor has no vectors of this width")
    yield
    use_lanes(8)


def with_known_solution(rng, n, m, free_share=0.5):
    """A strictly convex problem with x >= 0, and its solution."""
    M, A = rng.normal(size=(n + 3, n)), rng.normal(size=(m, n))
    H, x = M.T @ M / n + 0.1 * np.eye(n), rng.uniform(1, 2, n) * (rng.random(n) < free_share)
    y = rng.uniform(1, 2, m) * (np.arange(m) < np.count_nonzero(x) // 3)
    f = -(H @ x + A.T @ y) + rng.uniform(1, 2, n) * (x == 0)
    return Case(H, f, lb=0, A=A, cu=A @ x + (y == 0)), x


def start_on_bounds(rng, case):
    """A start that lies on most of the finite bounds, whether or not the solution does."""
    x0 = np.where(rng.random(case.f.size) < 0.5, case.lb, case.ub)
    x0 = np.where(np.isfinite(x0), x0, np.where(np.isfinite(case.lb), case.lb, case.ub))
    return np.where(np.isfinite(x0) & (rng.random(x0.size) < 0.9), x0, 0)


@pytest.mark.usefixtures("lanes")
@pytest.mark.parametrize("method", ["active-set", "interior-point"])
def test_every_remainder_of_the_blocks(method):
    rng = np.random.default_rng(0)
    for n in [*range(1, 67), 159, 165]:
        case, x = with_known_solution(rng, n, int(rng.integers(2 * n)), rng.choice([0.2, 0.7]))
        result = minimize_qp(**case.arguments(), method=method)
        assert result.success
        assert_allclose(result.x, x, atol=1e-9)


@pytest.mark.parametrize("method", ["active-set", "interior-point"])
@pytest.mark.parametrize(("n", "m"), [(45, 600), (690, 5)])
def test_many_rows_and_orders_for_lapack(method, n, m):
    case, x = with_known_solution(np.random.default_rng(n), n, m, 0.95)
    assert_allclose(minimize_qp(**case.arguments(), method=method).x, x, atol=1e-9)


@pytest.mark.parametrize("sparse", ["H", "A"])
@pytest.mark.parametrize("free_share", [0, 0.3])
def test_dense_factor_with_fixed_variables_and_a_sparse_part(sparse, free_share):
    rng = np.random.default_rng(1)
    case, x = with_known_solution(rng, 60, 50, free_share)
    case.ub[x == 0] = np.where(rng.random(60) < 0.3, 0, np.inf)[x == 0]
    if sparse == "H":
        diagonal = np.diag(np.diag(case.H))
        case.H, case.f = csr_array(diagonal), case.f + (case.H - diagonal) @ x
    else:
        case.A = csr_array(case.A * (rng.random(case.A.shape) < 0.2))
        case.cu = case.A @ x + 0.1
    assert_optimal(case, minimize_qp(**case.arguments(), method="interior-point"))


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_a_start_on_many_bounds_orders_the_factor(form, caplog):
    case, x = with_known_solution(np.random.default_rng(2), 50, 6, 0.3)
    cold = minimize_qp(**case.arguments(form), method="active-set")
    with caplog.at_level(logging.DEBUG, "spqp"):
        warm = minimize_qp(**case.arguments(form), method="active-set", x0=cold)
    assert "ordered last" in caplog.text
    assert warm.nit == 1
    assert_allclose(warm.x, x, atol=1e-12)


@pytest.mark.parametrize("kind", ["optimal", "infeasible"])
def test_a_wrong_start_on_many_bounds(kind):
    rng = np.random.default_rng(3)
    for _ in range(60):
        case = plant(rng, kind, largest=30).case
        result = minimize_qp(**case.arguments(), method="active-set", x0=start_on_bounds(rng, case))
        (assert_optimal if kind == "optimal" else assert_infeasible)(case, result)


def test_an_ordered_factor_serves_later_solves():
    case, x = with_known_solution(np.random.default_rng(4), 30, 4)
    solver = QPSolver(**case.arguments(), method="active-set")
    assert_allclose(solver.solve(x0=np.zeros(30)).x, x, atol=1e-12)
    solver.update(f=-case.H @ (x + 1), constraint_ub=np.inf)
    assert_allclose(solver.solve(x0=np.ones(30)).x, x + 1)


@pytest.mark.parametrize("n", [2, 8, 13, 269])
def test_one_faulty_entry_is_found_anywhere(n):
    rng = np.random.default_rng(n)
    H = np.eye(n) + 0.001
    assert is_finite_and_symmetric(H)
    for i, j in [(0, n - 1), (n - 1, n - 2), *rng.integers(n, size=(15, 2))]:
        for value in (np.inf, -np.inf, np.nan):
            faulty = H.copy()
            faulty[i, j] = faulty[j, i] = value
            assert not is_finite_and_symmetric(faulty)
            for form in (np.array, csr_array, csc_array):
                with pytest.raises(ValueError, match="finite"):
                    minimize_qp(form(faulty), np.ones(n))
        if i != j:
            faulty = H.copy()
            faulty[i, j] = 0.5
            with pytest.warns(OptimizeWarning, match="not symmetric"):
                result = minimize_qp(faulty, np.ones(n))
            assert_allclose((faulty + faulty.T) @ result.x, -2)
