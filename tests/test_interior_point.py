"""The interior-point method, on problems whose answers are planted or known in closed form."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import isotonic_regression

from spqp import QPSolver, minimize_qp
from tests.oracle import Case, assert_infeasible, assert_optimal, assert_unbounded, multipliers

INF = np.inf


def solve(case, form=None, **keywords):
    result = minimize_qp(**case.arguments(form), method="interior-point", **keywords)
    assert result.method == "interior-point"
    return result


def planted(seed, n, m, rank=None, density=1.0, strong=1.0, far=INF):
    """A problem and a solution. Of the active bounds, the share `strong` have a multiplier."""
    rng = np.random.default_rng(seed)
    F = rng.normal(size=(n + 3 if rank is None else rank, n))
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < density)
    x = rng.normal(size=n)
    value = np.r_[x, A @ x]
    kind = rng.choice(
        ["low", "high", "equal", "inside", "free"], n + m, p=[0.2, 0.2, 0.1, 0.4, 0.1]
    )
    below, above = np.where(rng.random((2, n + m)) < 0.5, far, rng.uniform(0.1, 2, (2, n + m)))
    low = np.select(
        [(kind == "low") | (kind == "equal"), kind == "free"], [value, -far], value - below
    )
    high = np.select(
        [(kind == "high") | (kind == "equal"), kind == "free"], [value, far], value + above
    )
    w = np.select([kind == "low", kind == "high", kind == "equal"], [-1, 1, 1], 0)
    w = w * rng.uniform(0.1, 2, n + m) * (rng.random(n + m) < strong)
    H = F.T @ F / n
    f = -(H @ x + w[:n] + A.T @ w[n:])
    return Case(H, f, low[:n], high[:n], A, low[n:], high[n:]), x


def objective(case, x):
    return x @ (0.5 * (case.H @ x) + case.f)


def assert_on_its_bounds(case, result):
    z = result.v[-1]
    assert (result.x == np.where(z > 0, case.ub, case.lb))[z != 0].all()


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize(("n", "m"), [(1, 1), (5, 0), (10, 25), (30, 10), (120, 150)])
def test_last_step_is_exact(n, m, form):
    case, x = planted(n, n, m)
    result = solve(case, form)
    assert_optimal(case, result, 1e-11)
    assert_on_its_bounds(case, result)
    np.testing.assert_allclose(result.x, x, atol=1e-10)
    assert result.nit <= 20


@pytest.mark.parametrize("seed", range(20))
def test_last_step_with_weakly_active_and_dependent_constraints(seed):
    case, x = planted(seed, 15, 30, density=0.4, strong=0.5)
    result = solve(case)
    assert_optimal(case, result, 1e-10)
    np.testing.assert_allclose(result.x, x, atol=1e-9)


@pytest.mark.parametrize("far", [INF, 1e10, 1e15])
@pytest.mark.parametrize("rank", [0, 1, 10])
@pytest.mark.parametrize("seed", range(5))
def test_singular_hessian(seed, rank, far):
    case, x = planted(seed, 25, 20, rank, density=0.3, strong=0.7, far=far)
    result = solve(case)
    assert_optimal(case, result)
    assert result.fun == pytest.approx(objective(case, x), rel=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_units_do_not_matter(seed):
    case, x = planted(seed, 20, 25, density=0.3)
    rng = np.random.default_rng(seed)
    c, e, cost = (10 ** rng.uniform(-8, 8, size) for size in (20, 25, None))
    H, A = cost * case.H * np.outer(c, c), case.A * np.outer(e, c)
    scaled = Case(H, cost * c * case.f, case.lb / c, case.ub / c, A, e * case.cl, e * case.cu)
    result = solve(scaled)
    assert result.success
    np.testing.assert_allclose(c * result.x, x, atol=1e-8)
    assert result.nit <= solve(case).nit + 5


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("cost", [0, -2])
def test_units_of_a_separate_block_do_not_matter(unit, cost):
    """The last variable shares no row and no curvature with the others."""
    H, f = np.diag([6.0, 2, 0]), [-3, -3, cost * unit]
    case = Case(H, f, [-1, 0, -1 / unit], [1, 1.1, 2 / unit], [[0, 0, 2 * unit]], -2, -1.9)
    result = solve(case)
    assert result.success
    np.testing.assert_allclose(result.x[:2], [0.5, 1.1], atol=1e-10)
    assert result.fun == pytest.approx(-0.75 - 2.09 - 0.95 * cost, rel=1e-10)


def test_negligible_entries_do_not_set_the_scale():
    """A polynomial above a sine: the powers of t span sixty orders of magnitude."""
    t, j = np.linspace(0, 1, 1001), np.arange(1, 21)
    case = Case(np.diag(1 / j), 1 / j, A=t[:, None] ** (j - 1), cl=np.sin(t))
    assert_optimal(case, solve(case), 1e-8)


def test_rounded_zero_among_the_bounds():
    A = [[1.0, 1.0, 1.0], [1.0, -1.0, 0.0]]
    case = Case(np.zeros((3, 3)), [-2, -1, -1], 0, INF, A, [-INF, 1e-17], [2e4, 1e-17])
    result = solve(case)
    np.testing.assert_allclose(result.x, [1e4, 1e4, 0], atol=1e-7)
    assert result.nit <= 12


def staircase(n, far=INF):
    """A linear program and its only solution, a vertex. Absent bounds are given as `far`.

    The rows bound each x[i] + x[i + 1] / 2, alternately from above and from below.
    """
    x, sign = np.linspace(-2, 3, n), (-1.0) ** np.arange(n)
    A = np.eye(n) + np.eye(n, k=1) / 2
    cl, cu = np.where(sign > 0, -far, A @ x), np.where(sign > 0, A @ x, far)
    lb, ub = np.where(np.arange(n) % 3, -far, x - 1), np.where(np.arange(n) % 4, far, x + 1)
    return Case(np.zeros((n, n)), -A.T @ (sign * np.linspace(0.1, 2, n)), lb, ub, A, cl, cu), x


@pytest.mark.parametrize("n", [4, 25])
def test_huge_inactive_bounds_do_not_make_the_others_look_like_rounded_zeros(n):
    case, x = staircase(n, far=1e15)
    result = solve(case)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-8)
    assert result.nit <= 15


@pytest.mark.parametrize("noise", [1e-17, 1e-30])
@pytest.mark.parametrize("n", [4, 25])
def test_hessian_of_noise_size(n, noise):
    case, x = staircase(n)
    case.H = noise * np.eye(n)
    result = solve(case)
    assert_optimal(case, result)
    np.testing.assert_allclose(result.x, x, atol=1e-8)
    assert result.nit <= 15


def test_slight_hessian_that_alone_bounds_the_problem():
    case = Case(1e-14 * np.eye(2), [-1, -3], 1, INF, [[-1, 1]], cu=0)
    np.testing.assert_allclose(solve(case).x, [2e14, 2e14], rtol=1e-8)


def test_huge_costs():
    case, x = planted(1, 10, 8, rank=0, far=10)
    case.f = 1e150 * case.f
    assert solve(case).fun == pytest.approx(objective(case, x), rel=1e-7)


def test_objective_that_underflows():
    case = Case(np.eye(2), [-1e-200, -3e-200], 0, INF, [[-1, 1]], cu=0)
    np.testing.assert_allclose(solve(case).x, [2e-200, 2e-200], rtol=1e-6)


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("seed", range(4))
def test_free_variables_do_not_drift_in_the_null_space(seed, form):
    """Minimum variance with three factors and a budget: many portfolios have no risk at all."""
    F = np.random.default_rng(seed).normal(size=(20, 3))
    result = solve(Case(F @ F.T, np.zeros(20), A=np.ones((1, 20)), cl=1, cu=1), form)
    assert result.success
    np.testing.assert_allclose(np.r_[result.x @ F, result.x.sum()], [0, 0, 0, 1], atol=1e-8)
    assert np.abs(result.x).max() < 10


def test_nearly_dependent_rows():
    """The convex sequence nearest to a concave one is a line. Its multipliers are huge."""
    n = 4000
    t = np.linspace(0, 1, n)
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n)).tocsr()
    result = solve(Case(sp.eye_array(n).tocsr(), -np.sqrt(t), A=A, cl=0))
    assert result.success
    np.testing.assert_allclose(result.x, np.polyval(np.polyfit(t, np.sqrt(t), 1), t), atol=1e-6)


def test_isotonic_regression():
    n = 5000
    data = np.linspace(0, 3, n) + np.random.default_rng(0).normal(size=n)
    A = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)).tocsr()
    result = solve(Case(sp.eye_array(n).tocsr(), -data, A=A, cl=0))
    np.testing.assert_allclose(result.x, isotonic_regression(data).x, atol=1e-8)


def test_dense_row_causes_no_fill():
    n = 50_000
    point = np.random.default_rng(0).normal(size=n)
    case = Case(sp.eye_array(n).tocsr(), -point, 0, INF, sp.csr_array(np.ones((1, n))), 100, 100)
    levels = (np.sort(point)[::-1].cumsum() - 100) / np.arange(1, n + 1)
    np.testing.assert_allclose(solve(case).x, np.maximum(point - levels.max(), 0), atol=1e-8)


def test_linear_program_with_a_dense_column():
    """The least worst-case distance of a vector from a box."""
    n = 20_000
    point = np.random.default_rng(0).normal(size=n)
    eye, ones = sp.eye_array(n), sp.csr_array(np.ones((n, 1)))
    A = sp.block_array([[eye, -ones], [-eye, -ones]], format="csr")
    bound, f = np.r_[np.ones(n), INF], np.r_[np.zeros(n), 1]
    result = solve(Case(sp.csr_array((n + 1, n + 1)), f, -bound, bound, A, cu=np.r_[point, -point]))
    assert result.fun == pytest.approx(np.abs(point).max() - 1, rel=1e-8)


def test_no_interior_keeps_multipliers_moderate():
    case, x = planted(3, 30, 10)
    squeeze = np.random.default_rng(0).normal(size=(5, 30))
    A, at = np.vstack([case.A, squeeze, squeeze]), squeeze @ x
    cl, cu = np.r_[case.cl, at, np.full(5, -INF)], np.r_[case.cu, np.full(5, INF), at]
    result = solve(Case(case.H, case.f, case.lb, case.ub, A, cl, cu))
    np.testing.assert_allclose(result.x, x, atol=1e-9)
    assert np.abs(result.v[0]).max() < 1e4


def degenerate_program(seed, m, decades, penalty=None):
    """A linear program in integers, and its least value.

    The solution has far fewer positive entries than there are rows, and some rows are sums of
    others. With a `penalty`, each row may also be violated at that cost, which is never worth it.
    """
    rng, n = np.random.default_rng(seed), 2 * m

    def integers(shape, density):
        return np.round(10 ** rng.uniform(0, decades, shape)) * (rng.random(shape) < density)

    A = integers((m, n), 4 / m) * rng.choice([-1, 1], (m, n))
    x, y = integers(n, 0.25), integers(m, 0.6) * rng.choice([-1, 1], m)
    z = integers(n, 0.7) * (x == 0)
    f, A = A.T @ y + z, np.vstack([A, (rng.random((m // 5, m)) < 3 / m) @ A])
    b, value = A @ x, f @ x
    if penalty:
        A, f = np.c_[A, np.eye(b.size), -np.eye(b.size)], np.r_[f, np.full(2 * b.size, penalty)]
    return Case(np.zeros((f.size, f.size)), f, 0, INF, A, b, b), value


def with_two_inequalities_for_each_row(case):
    absent = np.full(case.cl.size, INF)
    A, cl, cu = np.vstack([case.A, case.A]), np.r_[case.cl, -absent], np.r_[absent, case.cu]
    return Case(case.H, case.f, case.lb, case.ub, A, cl, cu)


def permuted(case, seed):
    """The same linear program, with other rounding errors."""
    rng = np.random.default_rng(seed)
    i, j = rng.permutation(case.cl.size), rng.permutation(case.f.size)
    return Case(case.H, case.f[j], case.lb[j], case.ub[j], case.A[i][:, j], case.cl[i], case.cu[i])


@pytest.mark.parametrize("order", range(3))
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("decades", "penalty"), [(3, None), (1, 1e7)])
def test_degenerate_linear_program_in_any_order(decades, penalty, seed, order):
    case, value = degenerate_program(seed, 150, decades, penalty)
    case = permuted(with_two_inequalities_for_each_row(case), order)
    result = solve(case, "sparse")
    assert_optimal(case, result)
    assert result.fun == pytest.approx(value, rel=1e-7)
    assert result.nit <= 50


@pytest.mark.parametrize("seed", range(4))
def test_multipliers_of_implied_equalities_shrink(seed):
    """Supply equals demand, so every inequality of this transport problem holds with equality."""
    rng, k = np.random.default_rng(seed), 30
    amounts = rng.integers(1, 5, k) * 10.0 ** rng.integers(0, 4, k)
    costs = rng.integers(2, 20, (k, k)) * (1 - np.eye(k)) + np.eye(k)
    A = np.vstack([np.kron(np.eye(k), np.ones(k)), -np.kron(np.ones(k), np.eye(k))])
    case = Case(np.zeros((k * k, k * k)), costs.ravel(), 0, INF, A, cu=np.r_[amounts, -amounts])
    result = solve(case, "sparse")
    np.testing.assert_allclose(result.x, np.diag(amounts).ravel(), atol=1e-7)
    assert np.abs(result.v[0]).max() < 5 * costs.max()


@pytest.mark.parametrize("cost", [1e5, 1e6, 1e7])
@pytest.mark.parametrize("seed", range(3))
def test_solution_far_beyond_the_start(seed, cost):
    """The dual of a support vector machine. Each point is in both classes, so all are at `cost`."""
    points = np.random.default_rng(seed).normal(size=(20, 3))
    X, label = np.r_[points, -points], np.repeat([1.0, -1], 20)
    result = solve(Case(X @ X.T, -np.ones(40), 0, cost, [label], 0, 0))
    np.testing.assert_allclose(result.x, cost, rtol=1e-8)
    assert result.nit <= 15


def test_split_free_variables_stay_moderate():
    rng = np.random.default_rng(0)
    B, x = rng.normal(size=(8, 8)), rng.normal(size=8)
    case = Case(np.zeros((16, 16)), np.r_[x, -x], 0, INF, np.hstack([B, -B]), B @ x, B @ x)
    result = solve(case)
    np.testing.assert_allclose(result.x[:8] - result.x[8:], x, atol=1e-9)
    assert result.x.max() < 1e4


def test_no_objective_needs_no_multipliers():
    case = Case(np.zeros((2, 2)), [0, 0], [1, 3], [3, INF], [[3, 0], [1, 0]], [9, 0], [INF, 3])
    result = solve(case)
    assert result.x[0] == pytest.approx(3)
    assert not np.concatenate(result.v).any()


@pytest.mark.parametrize("margin", [1, 1e-4])
@pytest.mark.parametrize(("n", "m"), [(5, 8), (30, 20), (200, 100)])
def test_infeasible_is_noticed_early(n, m, margin):
    case, x = planted(n, n, m, density=0.3)
    tight = np.flatnonzero(np.isfinite(case.cu))[:3]
    case.A = np.vstack([case.A, case.A[tight].sum(axis=0)])
    case.cl, case.cu = np.r_[case.cl, case.cu[tight].sum() + margin], np.r_[case.cu, INF]
    result = solve(case, x0=x)
    assert_infeasible(case, result)
    assert result.nit <= 25


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize(("n", "m"), [(4, 0), (5, 8), (30, 20), (200, 100)])
def test_unbounded_is_noticed_early(n, m, form):
    case, _ = planted(n, n, m, rank=n // 2, density=0.3)
    ray = np.random.default_rng(0).normal(size=n)
    project = np.eye(n) - np.outer(ray, ray) / (ray @ ray)
    case.H, case.f = project @ case.H @ project, project @ case.f - 0.1 * ray
    case.H = (case.H + case.H.T) / 2
    case.ub[ray > 0], case.lb[ray < 0] = INF, -INF
    case.cu[case.A @ ray > 0], case.cl[case.A @ ray < 0] = INF, -INF
    result = solve(case, form)
    assert_unbounded(case, result)
    assert result.nit <= 25


@pytest.mark.parametrize("start", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_indefinite_ends_at_a_local_minimizer(seed, start):
    n = (4, 15, 50)[seed % 3]
    case, x = planted(seed, n, n // 2, density=0.5)
    case.H = case.H - 1.5 * np.eye(n)
    case.lb, case.ub = np.maximum(case.lb, x - 2), np.minimum(case.ub, x + 2)
    assert_optimal(case, solve(case, x0=x + 1 if start else None), convex=False)


def test_leaves_a_symmetric_saddle():
    case = Case(-np.eye(6), np.zeros(6), -1, 1, np.ones((1, 6)), 0, 0)
    result = solve(case, x0=np.zeros(6))
    np.testing.assert_allclose(np.abs(result.x), 1)


@pytest.mark.parametrize(("start", "most"), [(None, 60), (0.3, 60), (0, 250)])
def test_many_saddles_at_once(start, most):
    """Along the rows, each pair of variables is concave, and stationary at zero."""
    weights = np.linspace(0.1, 1, 200)
    H = sp.kron(sp.diags_array(weights), [[0, 1], [1, 0]], format="csr")
    case = Case(H, np.zeros(400), -1, 1, sp.kron(sp.eye_array(200), [[1, 1]], format="csr"), 0, 0)
    result = solve(case, x0=None if start is None else np.full(400, start))
    assert result.fun == pytest.approx(-weights.sum())
    assert result.nit <= most


def test_stays_by_the_local_minimizer_it_starts_near():
    case = Case(-np.eye(3), [0.1, 0.1, 0.1], -1, 1, [[1, 1, 1]], cu=5)
    np.testing.assert_array_equal(solve(case, x0=[0.9, -0.9, 0.9]).x, [1, -1, 1])


def test_negative_curvature_without_end():
    case = Case(np.diag([1.0, -1, -1]), [0, 0, 0], [0, 0, -1], [1, INF, 1], [[1, -1, 1]], cu=1)
    result = solve(case)
    assert_unbounded(case, result)
    assert result.reason == "negative_curvature"


def equalities_through(x, H, f, A):
    b = np.array(A) @ x
    return Case(H, f, A=A, cl=b, cu=b)


# Each has dependent rows, and a stationary point with negative curvature in their null space.
SADDLES = {
    "six rows fix two variables": equalities_through(
        [1.15, 0, -0.25],
        [[5, 0, -1.8], [0, -1, 0], [-1.8, 0, 11]],
        [-4.2, 0, 0.07],
        [[0.8, 0, 0], [0.4, 0, 2], [-0.05, 0, -2.1], [-0.5, 0, 0.006], [-1, 0, 0.3], [-1, 0, -1.9]],
    ),
    "opposite rows": equalities_through([1, 0], [[0, 0], [0, -1]], [3, 0], [[3, 0], [-3, 0]]),
    "concave of rank one": equalities_through(
        [0, 0, 0, 0, 0, 3],
        -np.outer([1.0, -2, 2, 2, -2, 2], [1, -2, 2, 2, -2, 2]),
        [-2, 0, 6, -5, 0, 0],
        [
            [-2, 0, 0, 1, 0, 0],
            [0, 0, 2, -2, 0, 0],
            [2, 0, 0, -1, 0, 0],
            [0, 0, 2, -2, 0, 0],
            [2, -2, 0, 0, 0, -3],
            [-2, 0, 0, 1, 0, 0],
            [4, -4, 0, 0, 0, -6],
            [0, 0, 0, 0, 0, 0],
            [-2, 0, 0, 1, 0, 0],
        ],
    ),
}


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("name", SADDLES)
def test_saddle_of_equalities_alone_is_left_along_them(name, form):
    assert_unbounded(SADDLES[name], solve(SADDLES[name], form))


def test_assume_convex_on_the_null_space():
    case = Case(np.diag([4.0, -1]), [-6, 0], -10, 10, [[1, -1]], 0, 0)
    np.testing.assert_allclose(solve(case, options={"assume_convex": True}).x, [2, 2])


def test_absolute_tolerance():
    case, _ = planted(0, 40, 40, density=0.2)
    case.H, case.f = 1e3 * case.H, 1e3 * case.f
    result = solve(case, "sparse", options={"atol": 1e-9})
    y, z = multipliers(result.v)
    assert result.success
    assert np.abs(case.H @ result.x + case.f + case.A.T @ y + z).max() <= 1e-9


def test_unattainable_tolerance_returns_the_best_point():
    case, x = planted(0, 20, 20)
    result = solve(case, options={"atol": 1e-30})
    assert result.reason == "numerical"
    assert result.nit <= 60
    np.testing.assert_allclose(result.x, x, atol=1e-8)


def test_solution_as_start_needs_no_iteration():
    case, _ = planted(0, 40, 30, density=0.2)
    first = solve(case)
    for x0 in (first, first.x):
        again = solve(case, x0=x0)
        assert again.nit == 0
        np.testing.assert_allclose(again.x, first.x, atol=1e-10)


@pytest.mark.parametrize("change", [1e-3, 0.1, 10])
def test_solving_again(change):
    case, _ = planted(1, 80, 60, density=0.05)
    case.A = sp.csr_array(case.A)
    solver = QPSolver(**case.arguments("sparse"), method="interior-point")
    solver.solve()
    case.f = case.f + change * np.random.default_rng(0).normal(size=80)
    case.H = (1 + change) * case.H
    solver.update(f=case.f, H=sp.csr_array(case.H))
    warm, cold = solver.solve(), solve(case)
    np.testing.assert_allclose(warm.x, cold.x, atol=1e-8)
    assert warm.nit < cold.nit or change > 1


@pytest.mark.parametrize("huge", [1e9, 1e15])
@pytest.mark.parametrize("seed", range(8))
def test_every_nonzero_bound_stands_for_infinity(seed, huge):
    rng = np.random.default_rng(seed)
    F, A = rng.normal(size=(30, 60)), rng.normal(size=(20, 60))
    case = Case(F.T @ F, F.T @ rng.normal(size=30), -huge, huge, A, -huge, 0)
    assert_optimal(case, solve(case))


def nearly_tied(rng):
    """A truss of least weight, whose data is rounded to eight digits, as in a file.

    Many designs would be equally light, so rounding leaves reduced costs of about 1e-9.
    """
    wide, high = int(rng.integers(8, 16)), int(rng.integers(3, 6))
    nodes = np.argwhere(np.ones((wide, high)))
    first, second = np.triu_indices(len(nodes), 1)
    offsets = nodes[second] - nodes[first]
    is_bar = (abs(offsets).max(axis=1) <= 3) & (np.gcd(*offsets.T) == 1)
    first, second, offsets = first[is_bar], second[is_bar], offsets[is_bar]
    lengths, bars = np.hypot(*offsets.T), np.arange(first.size)
    forces = np.zeros((len(nodes), 2, bars.size))
    forces[first, :, bars] = (offsets / lengths[:, None]).round(8)
    forces[second, :, bars] = -forces[first, :, bars]
    forces = forces[high:].reshape(-1, bars.size)  # the first column of nodes is held
    A, load = sp.csr_array(np.c_[forces, -forces]), np.zeros(len(forces))
    load[rng.choice(load.size, 3, replace=False)] = 1
    n = A.shape[1]
    H = sp.diags_array(1.0 * (rng.random(n) < 0.05), format="csr")
    return Case(H, np.tile(lengths.round(8), 2), np.zeros(n), np.full(n, INF), A, load, load)


@pytest.mark.parametrize("seed", range(15, 25))
def test_nearly_tied_costs(seed):
    case = nearly_tied(np.random.default_rng(seed))
    result = solve(case)
    assert_optimal(case, result, 1e-11)
    assert_on_its_bounds(case, result)


def convex_fit(rng, n=3000):
    """The nearest convex sequence to data that planted multipliers have moved off a line."""
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n), format="csr")
    x, t = rng.normal() * np.linspace(0, 1, n), np.linspace(0, np.pi, n - 2)
    y = 1 + 1e3 * np.sin(t) + 0.1 * rng.random(n - 2)
    return Case(sp.eye_array(n, format="csr"), A.T @ y - x, A=A, cl=0), x


def test_nearly_dependent_active_rows():
    case, x = convex_fit(np.random.default_rng(0))
    result = solve(case)
    assert_optimal(case, result, 1e-11)
    np.testing.assert_allclose(result.x, x, atol=1e-9)


@pytest.mark.parametrize("n", [255, 256, 257, 700])
def test_band_with_more_inequalities_than_a_section(n):
    rng = np.random.default_rng(n)
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n, n + 2), format="csr")
    H, x = sp.csr_array(D @ D.T), np.clip(rng.normal(size=n), -1, 1)
    case = Case(H, -(H @ x) - np.trunc(x) * rng.uniform(0.1, 1, n), -1, 1)
    np.testing.assert_allclose(solve(case).x, x, atol=1e-9)


def test_polish_is_repeated_with_less_regularization(debug_log):
    n = 10_000
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n, n + 2), format="csr")
    data = np.linspace(0, 1, n + 2) + 0.1 * np.sin(np.arange(1, n + 3))
    case = Case(sp.eye_array(n + 2, format="csr"), -data, A=A, cl=0)
    assert_optimal(case, solve(case), 1e-11)
    assert "polishing again" in debug_log.text
