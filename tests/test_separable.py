"""Problems with a positive diagonal H, which Newton's method on the dual takes or hands on."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import isotonic_regression
from scipy.spatial.distance import cdist

from spqp import QPSolver, minimize_qp
from tests.oracle import Case, assert_infeasible, assert_optimal
from tests.planted import Planted, Units
from tests.stressed import Exact

GIVES_UP = "dual Newton gives up"


def plant_separable_exactly(rng):
    """Few rows, a chain of them in any order, or many short ones, with ties and dependent rows."""
    n, style = int(rng.integers(160, 400)), rng.choice(["few", "chain", "short"])
    if style == "few":
        m = int(rng.integers(1, 9))
        pattern = rng.random((m, n)) < rng.choice([0.1, 0.5, 1])
    elif style == "chain":
        m = n // int(rng.integers(2, 6))
        pattern = abs(np.arange(n) - np.linspace(0, n, m)[:, None]) < rng.integers(2, 7)
        pattern = rng.permutation(pattern) if rng.random() < 0.5 else pattern
    else:
        n, m = 3 * n, n // 4
        pattern = rng.random((m, n)) < 1 / m
    A = rng.integers(-2, 3, (m, n)) * pattern * 1.0
    for i in np.flatnonzero(rng.random(m) < 0.05):
        A[i] = A[i - 1] + rng.integers(2) * A[(i - 2) % m]
    slacks = rng.choice([0, 0.25, 1, 2.5, np.inf], (2, m + n), p=[0.2, 0.1, 0.2, 0.2, 0.3])
    if rng.random() < 0.3:
        slacks[:, :m] = 0
    pushes = rng.integers(0, 5, (2, m + n)) * (slacks == 0) / 4
    x = rng.integers(-8, 9, n) / 4 * (rng.random(n) < 0.8)
    return Exact(np.diag(2.0 ** rng.integers(-2, 3, n)), A, x, pushes[1] - pushes[0], *slacks)


def plant_separable(rng):
    """One in five is infeasible, and some are nearly linear."""
    exact = plant_separable_exactly(rng)
    exact.H *= rng.choice([1, 1, 1, 2.0**-6, 2.0**-20])
    p = exact.case()
    if rng.random() < 0.8:
        return Planted(p, "optimal", exact.x @ (0.5 * p.H @ exact.x + p.f))
    i = rng.integers(len(p.A))
    p.cu[i] = max(p.cl[i], p.A[i] @ exact.x)
    cl, cu = np.r_[p.cl, p.cu[i] + rng.choice([0.25, 3])], np.r_[p.cu, np.inf]
    return Planted(replace(p, A=np.vstack([p.A, p.A[i]]), cl=cl, cu=cu), "infeasible")


def diagonal(h):
    return sp.diags_array(h).tocsr()


def calibration(n=1500, slack=0.0):
    """The rows of each trait sum to the same row."""
    rng = np.random.default_rng(0)
    A = sp.csr_array(1.0 * np.vstack([rng.integers(k, size=n) == np.c_[:k] for k in (2, 5, 9)]))
    totals = A @ np.clip(np.exp(A.T @ (0.4 * rng.normal(size=16))), 0.55, 1.9)
    return Case(diagonal(np.ones(n)), -np.ones(n), 0.5, 2, A, totals - slack, totals + slack)


def transport(k, weight=1.0):
    rng, ones, eye = np.random.default_rng(0), np.ones((1, k)), sp.eye_array(k)
    cost = cdist(rng.normal(size=(k, 2)), rng.normal(size=(k, 2)), "sqeuclidean").ravel()
    A = sp.csr_array(sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)]))
    return Case(diagonal(np.full(k * k, weight)), cost, 0, np.inf, A, 1, 1)


def shape_constrained(n=800, order=1):
    """A monotone fit, or with the second order a convex one."""
    D = sp.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    noisy = np.linspace(0, 2, n) + 0.3 * np.random.default_rng(0).normal(size=n)
    return Case(diagonal(np.ones(n)), -noisy, A=D, cl=0)


def control(state=(3, -2, 1, 2), horizon=60):
    """The states come first and then the inputs. The first rows hold the measured state."""
    rng = np.random.default_rng(0)
    F, G = 0.95 * np.linalg.qr(rng.normal(size=(4, 4)))[0], rng.normal(size=(4, 2))
    shift = sp.eye_array(horizon, k=-1)
    A = sp.csr_array(sp.hstack([sp.eye_array(4 * horizon) - sp.kron(shift, F), sp.kron(shift, G)]))
    b, box = np.r_[state, np.zeros(4 * horizon - 4)], np.repeat([9, 9, 0.3], 2 * horizon)
    return Case(diagonal(np.ones(box.size)), 0 * box, -box, box, A, b, b)


def shuffled(p):
    rng = np.random.default_rng(0)
    i, j = rng.permutation(p.cl.size), rng.permutation(p.f.size)
    return Case(p.H[j][:, j], p.f[j], p.lb[j], p.ub[j], p.A[i][:, j], p.cl[i], p.cu[i])


SUITED = {
    "dependent rows": (calibration, "envelope"),
    "ranges": (lambda: calibration(slack=5), "envelope"),
    "small transport": (lambda: transport(25), "envelope"),
    "large transport": (lambda: transport(120), "sparse"),
    "monotone": (shape_constrained, "envelope"),
    "control": (control, "envelope"),
    "shuffled monotone": (lambda: shuffled(shape_constrained()), "reordered"),
    "shuffled control": (lambda: shuffled(control()), "reordered"),
}


@pytest.mark.parametrize("name", SUITED)
def test_a_suited_problem_takes_few_iterations(name, debug_log):
    make, form = SUITED[name]
    case = make()
    result = minimize_qp(**case.arguments())
    assert_optimal(case, result, accuracy=1e-12)
    assert result.method == "active-set" and result.nit <= 20
    assert any(
        line.startswith("dual Newton") and line.endswith(form) for line in debug_log.messages
    )


def test_a_monotone_fit_agrees_with_scipy():
    case = shape_constrained(5000)
    x = minimize_qp(**case.arguments()).x
    np.testing.assert_allclose(x, isotonic_regression(-case.f).x, atol=1e-13)


@pytest.mark.parametrize("seed", range(30))
def test_a_planted_problem_gets_its_status_in_any_units(seed):
    rng = np.random.default_rng(seed)
    planted = plant_separable(rng)
    units = Units.random(rng, planted.case, decades=rng.choice([0, 2, 8]))
    result = minimize_qp(**units.apply(planted.case).arguments(rng.choice(["dense", "sparse"])))
    planted.check(units.undo(result, planted.case))


@pytest.mark.parametrize("seed", range(10))
def test_a_distant_origin_costs_no_more_than_rounding(seed):
    exact = plant_separable_exactly(np.random.default_rng(seed))
    exact.x += 2.0**20
    result = minimize_qp(**exact.case().arguments("sparse"))
    assert result.success
    np.testing.assert_allclose(result.x, exact.x, rtol=0, atol=1e-6)


UNSUITED = {
    "nearly linear": lambda: transport(25, weight=1e-6),
    "ill-conditioned": lambda: shape_constrained(2000, order=2),
}


@pytest.mark.parametrize("name", UNSUITED)
def test_interior_point_takes_over_early_and_starts_afresh(name, debug_log):
    case = UNSUITED[name]()
    result = minimize_qp(**case.arguments())
    alone = minimize_qp(**case.arguments(), method="interior-point")
    assert GIVES_UP in debug_log.text
    assert result.method == "interior-point" and result.nit <= alone.nit + 30
    np.testing.assert_array_equal(result.x, alone.x)


def test_a_dense_column_leaves_the_problem_to_interior_point_at_once(debug_log):
    case = shape_constrained()
    case.A = sp.csr_array(sp.hstack([case.A[:, :-1], np.ones((799, 1))]))
    assert_optimal(case, minimize_qp(**case.arguments()))
    assert "would be costly" in debug_log.text


@pytest.mark.parametrize("change", [{"ub": 0.6}, {"cl": 700, "cu": 700}])
def test_an_infeasible_problem_gets_its_certificate(change):
    case = replace(calibration(), **change)
    assert_infeasible(case, minimize_qp(**case.arguments()))


def test_a_sequence_is_warm_started_through_changes_of_every_kind():
    case = control()
    solver = QPSolver(**case.arguments())
    cold = solver.solve()
    assert solver.solve().nit == 0 < cold.nit
    b = control(state=(3.1, -2, 1, 1.9)).cl
    for field, keywords in [
        ({"cl": b, "cu": b}, {"constraint_lb": b, "constraint_ub": b}),
        ({"f": case.f + 0.01},) * 2,
        ({"ub": 1.1 * case.ub},) * 2,
        ({"H": 1.1 * case.H},) * 2,
    ]:
        case = replace(case, **field)
        solver.update(**keywords)
        result = solver.solve()
        assert_optimal(case, result, accuracy=1e-12)
        assert result.method == "active-set" and result.nit < cold.nit


def test_a_solver_seldom_tries_again_after_giving_up(debug_log):
    case = transport(25, weight=1e-6)
    solver = QPSolver(**case.arguments())
    for k in range(25):
        solver.update(f=np.roll(case.f, k))
        assert solver.solve().success
    assert debug_log.text.count(GIVES_UP) == 2


def test_one_infeasible_solve_does_not_end_its_use():
    case = calibration()
    solver = QPSolver(**replace(case, ub=0.6).arguments())
    assert solver.solve().status == 2
    solver.update(ub=case.ub)
    assert [solver.solve() for _ in range(6)][-1].method == "active-set"


def test_observers_see_each_iteration_of_active_set_and_change_nothing(capsys):
    arguments, seen = transport(25).arguments(), []
    plain = minimize_qp(**arguments)
    watched = minimize_qp(**arguments, callback=seen.append, options={"disp": 2})
    np.testing.assert_array_equal(watched.x, plain.x)
    assert len(seen) == plain.nit
    assert "Method:    active-set" in capsys.readouterr().out


@pytest.mark.parametrize(("limit", "value"), [("maxiter", 2), ("time_limit", 1e-9)])
def test_a_limit_ends_it(limit, value):
    result = minimize_qp(**transport(25).arguments(), options={limit: value})
    assert result.reason == limit
    assert result.method == ("interior-point" if limit == "maxiter" else "active-set")


def test_it_cannot_be_named():
    with pytest.raises(ValueError, match="method"):
        minimize_qp(**calibration().arguments(), method="dual-newton")


def test_a_limit_that_interior_point_meets_is_enough():
    case = shape_constrained(order=2)
    needed = minimize_qp(**case.arguments(), method="interior-point").nit
    assert_optimal(case, minimize_qp(**case.arguments(), options={"maxiter": needed + 1}))


def test_a_solution_without_multipliers_is_a_warm_start():
    case = shape_constrained()
    again = minimize_qp(**case.arguments(), x0=minimize_qp(**case.arguments()).x)
    assert again.success and again.nit == 0
