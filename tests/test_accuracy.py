"""Status 0 means that x is right, on problems where small residuals do not show that."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal

from spqp import QPSolver, minimize_qp, quadprog
from tests.campaign import judge_accuracy, trial
from tests.oracle import GENERAL_METHODS, Case, assert_infeasible, assert_optimal
from tests.planted import SHAPES
from tests.stressed import EPS, STRESSES, solve_in_turn, stress
from tests.test_separable import plant_separable_exactly

general_methods = pytest.mark.parametrize("method", [None, *GENERAL_METHODS])


def assert_solution(result, x, atol):
    assert result.success, result.message
    assert_allclose(result.x, x, rtol=0, atol=atol)


@pytest.mark.parametrize("kind", STRESSES)
@pytest.mark.parametrize("shape", SHAPES)
def test_default_method_beyond_the_sizes_of_active_set(kind, shape, form):
    problems, x0 = stress(np.random.default_rng(1), kind, 130, shape)
    for problem, result in solve_in_turn(problems, x0, form):
        assert_solution(result, problem.x, problem.allowed_error())


def condensed_control(growth, steps, start):
    """Least sum of squared states and inputs, for state <- growth * state + u with |u| <= 1."""
    costs, state, inputs = [Fraction(1)], Fraction(start), []
    while len(costs) < steps:
        costs.append(1 + Fraction(growth) ** 2 * costs[-1] / (1 + costs[-1]))
    for cost in reversed(costs):
        inputs.append(max(-1, -Fraction(growth) * state * cost / (1 + cost)))
        state = Fraction(growth) * state + inputs[-1]
    lags = np.subtract.outer(np.arange(steps), np.arange(steps))
    response = np.where(lags >= 0, growth ** abs(lags), 0)
    drift = start * growth ** np.arange(1, steps + 1)
    case = Case(response.T @ response + np.eye(steps), drift @ response, -1, 1)
    return case, np.array(inputs, float)


@pytest.mark.parametrize("plant", [(2.0, 14, 0.9375), (1.0625, 130, 14.0)])
def test_control_of_an_unstable_plant(solve, plant):
    case, inputs = condensed_control(*plant)
    assert_solution(solve(case), inputs, 100 * EPS * np.linalg.cond(case.H))


def events(pairs, epoch=1.75e9):
    """Simultaneous pairs, which must be moved 1/32 s apart."""
    times, eye = epoch + np.arange(2 * pairs) // 2, sp.eye_array(2 * pairs, format="csr")
    case = Case(eye, -times, A=eye[1:] - eye[:-1], cl=1 / 32)
    return case, times + np.tile([-1, 1], pairs) / 64


@general_methods
@pytest.mark.parametrize("pairs", [1, 60])
def test_events_in_unix_time(solve, pairs):
    case, x = events(pairs)
    assert_solution(solve(case), x, 1e-6)


def penalized_portfolio(n, weight):
    """The first asset has the least variance, and is a factor of all the others."""
    exposure = np.r_[1, np.full(n - 1, 3)] / 32
    covariance = np.outer(exposure, exposure) + np.diag(np.arange(n) > 0) / 512
    return Case(covariance + weight, np.full(n, -weight), 0, 1)


@pytest.mark.parametrize("n", [4, 128])
def test_a_budget_as_a_penalty(solve, n):
    result = solve(penalized_portfolio(n, 2.0**28), x0=np.full(n, 1 / n))
    assert_solution(result, np.eye(n)[0], 1e-6)


def test_quadprog_is_as_accurate():
    p = penalized_portfolio(4, 2.0**28)
    result = quadprog(p.H, p.f, lb=p.lb, ub=p.ub, x0=np.full(4, 0.25), options={"Display": "off"})
    assert result.exitflag == 1
    assert_allclose(result.x, [1, 0, 0, 0], atol=1e-6)


@general_methods
@pytest.mark.parametrize("origin", [0, 1e9])
def test_a_linear_program_with_a_penalty_or_a_distant_origin(solve, origin):
    weight, x = 2.0**30 * (origin == 0), origin + np.array([0.0, 1, 0])
    rows = {"A": np.ones((1, 3)), "cl": x.sum() - (weight > 0), "cu": x.sum() + (weight > 0)}
    case = Case(np.full((3, 3), weight), np.array([2, 0, 1]) - weight, origin, origin + 1, **rows)
    assert_solution(solve(case, x0=origin + np.array([0.5, 0.25, 0.25])), x, 1e-6)


def membrane(k, height):
    """A planted obstacle problem on a grid, at a height."""
    rng, line = (
        np.random.default_rng(0),
        sp.diags_array([-1, 2, -1], offsets=[-1, 0, 1], shape=(k, k), dtype=float),
    )
    H = sp.csr_array(sp.kronsum(line, line))
    x, touches = height + rng.integers(32, size=k * k) / 32, rng.random(k * k) < 0.05
    return Case(H, touches / 8 - H @ x, x - ~touches), x


@pytest.mark.parametrize("form", ["sparse", "operator"])
@pytest.mark.parametrize("height", [0, 1e4, 1e8])
@pytest.mark.parametrize("method", [None, "interior-point"])
def test_a_grid_at_any_height(solve, height):
    case, x = membrane(50, height)
    assert_solution(solve(case), x, max(1e-6, 100 * EPS * height))


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-10])
def test_the_error_is_in_proportion_to_tol(tol):
    case, x = membrane(50, 1e3)
    assert_solution(minimize_qp(**case.arguments(), tol=tol), x, 100 * tol)


def test_a_part_with_a_tiny_solution_is_solved_to_its_own_scale(solve):
    (large, x), share = membrane(4, 0), 2.0**-60
    H = sp.block_diag([large.H, large.H])
    result = solve(Case(H, np.r_[large.f, share * large.f], np.r_[large.lb, share * large.lb]))
    assert result.success
    assert_allclose(result.x / np.repeat([1, share], x.size), np.r_[x, x], atol=1e-6)


@general_methods
@pytest.mark.parametrize("origin", [0, 1e4, 1e9])
def test_infeasibility_does_not_depend_on_the_origin(solve, origin):
    case = Case(np.eye(3), np.full(3, -origin), origin, origin + 1, [[1, 1, 1]], 3 * origin + 3.01)
    assert_infeasible(case, solve(case))
    feasible = solve(replace(case, cl=3 * origin + 2.25))
    assert_solution(feasible, origin + 0.75, 1e-6)


@pytest.mark.parametrize("origin", [0, 1e4, 1e8])
def test_unboundedness_does_not_depend_on_the_origin(solve, origin):
    case = Case([[1, -1], [-1, 1]], [-1 - origin, origin])
    result = solve(case)
    assert result.reason == "unbounded"
    assert_allclose(result.certificate, 1)


@general_methods
def test_a_ray_does_not_hide_a_conflict_at_a_distant_origin(solve):
    t, A = 2.0**30, [[1, 1, 0], [1, 1, 0]]
    case = Case(np.diag([1, 1, 0]), [-t, -t, -1], A=A, cl=[2 * t + 2**-8, -inf], cu=[inf, 2 * t])
    assert_infeasible(case, solve(case))


@general_methods
@pytest.mark.parametrize("seed", range(4))
def test_a_nonconvex_problem_at_a_distant_origin_has_a_local_minimizer(solve, seed):
    rng = np.random.default_rng(seed)
    M, f, A = (rng.integers(-3, 4, shape) * 1.0 for shape in [(6, 6), 6, (2, 6)])
    origin, H = 2.0**26 * rng.integers(-3, 4, 6), M + M.T
    near = Case(H, f, -2, 2, A, cu=1)
    result = solve(Case(H, f - H @ origin, origin - 2, origin + 2, A, cu=1 + A @ origin))
    result.x -= origin
    assert_optimal(near, result, convex=False)


@pytest.mark.parametrize("seed", [2254, 42686])
def test_a_minimizer_at_zero_with_no_linear_term_is_settled(seed):
    planted, units, arguments = trial(seed, "interior-point")
    assert not planted.case.f.any()
    planted.check(units.undo(minimize_qp(**arguments), planted.case))


@pytest.mark.parametrize("seed", [19361, 31752])
def test_noise_stays_small_where_the_objective_is_flat(seed):
    """One has a ray of solutions, and the other a multiplier without an objective."""
    planted, units, arguments = trial(seed)
    planted.check(units.undo(minimize_qp(**arguments), planted.case))


@pytest.mark.parametrize("seed", [437, 1098, 9877])
def test_projected_newton_does_not_zigzag_in_a_narrow_valley(seed):
    assert judge_accuracy(seed, "projected-newton")[0] == "right"


def test_a_numerically_singular_deconvolution_is_solved(solve):
    t = np.linspace(0, 1, 60)
    blur = np.exp(-((t[:, None] - t) ** 2) / 0.02)
    image = blur @ np.sin(3 * t)
    result = solve(Case(blur.T @ blur, -image @ blur, 0))
    assert result.success
    assert_allclose(blur @ result.x, image, atol=1e-3)


def to_digits(array, digits):
    return np.array([float(f"{v:.{digits - 1}e}") for v in array.flat]).reshape(array.shape)


@pytest.mark.parametrize("lb", [-inf, 0])
@pytest.mark.parametrize(("H_digits", "f_digits"), [(17, 17), (17, 11), (13, 13)])
def test_a_singular_fit_with_rounded_data_is_solved(solve, lb, H_digits, f_digits):
    rng = np.random.default_rng(2)
    C = rng.normal(size=(20, 4)) @ rng.normal(size=(4, 8))
    d = C @ rng.uniform(1, 2, 8)
    result = solve(Case(to_digits(C.T @ C, H_digits), to_digits(-d @ C, f_digits), lb))
    assert result.success
    assert_allclose(C @ result.x, d, atol=1e-6)
    assert abs(result.x).max() < 1e5


@general_methods
def test_support_vectors_with_a_huge_cost(solve):
    """Two points coincide with opposite labels, and reach the cost. The others set the margin."""
    points, labels, cost = (
        np.array([[1, 1], [1, 1], [3, 1], [-1, 1]]),
        np.array([1, -1, 1, -1]),
        1e10,
    )
    rows = labels[:, None] * points
    result = solve(Case(rows @ rows.T * 1.0, -np.ones(4), 0, cost, [labels.tolist()], 0, 0))
    assert_solution(result, [cost, cost, 1 / 8, 1 / 8], 1e-5)


@pytest.mark.parametrize("method", [None, "interior-point"])
@pytest.mark.parametrize("steps", [150, 250])
def test_states_that_grow_huge_need_no_dense_method(method, steps, debug_log):
    """The input cannot hold the state, so it stays at its bound."""
    growth, eye = 1.125, sp.eye_array(steps)
    A = sp.hstack([eye - growth * sp.eye_array(steps, k=-1), -eye], format="csr")
    b, limit = 20.0 * np.eye(steps)[0], np.repeat([inf, 1], steps)
    case = Case(sp.eye_array(2 * steps), np.zeros(2 * steps), -limit, limit, A, b, b)
    result = minimize_qp(**case.arguments(), method=method)
    assert result.success
    assert_allclose(result.x, np.r_[8 + 11 * growth ** np.arange(steps), -np.ones(steps)], 1e-9)
    assert "active-set" not in debug_log.text


def test_conjugate_gradients_that_get_nowhere_hand_over(debug_log):
    rng, n = np.random.default_rng(0), 300
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    H, x = Q * np.logspace(0, 9, n) @ Q.T, rng.uniform(size=n).clip(0.2, 0.8)
    case = Case(H, -H @ x, 0.2, 0.8)
    result = minimize_qp(**case.arguments("operator"))
    assert_solution(result, x, 100 * EPS * 1e9)
    assert result.method == "active-set"
    assert "projected-newton is stopped" in debug_log.text
    assert result.cg_niter < 20_000


def test_quadprog_hands_over_only_without_algorithm():
    case, inputs = condensed_control(1.0625, 130, 14.0)
    options = {"Display": "off", "LargeScale": "on", "HessMult": lambda H, v: case.H @ v}
    arguments = {"H": sp.eye_array(130), "f": case.f, "lb": case.lb, "ub": case.ub}
    named = quadprog(**arguments, options=options | {"Algorithm": "trust-region-reflective"})
    assert named.output.algorithm == "trust-region-reflective"
    free = quadprog(**arguments, options=options)
    assert free.exitflag == 1
    assert_allclose(free.x, inputs, atol=1e-4)


def test_a_callback_sees_the_refinement_in_the_users_coordinates():
    (case, x), seen = events(60), []
    arguments = case.arguments() | {"method": "interior-point"}
    result = minimize_qp(**arguments, callback=seen.append)
    assert_array_equal(result.x, minimize_qp(**arguments).x)
    assert len(seen) == result.nit
    assert_allclose(seen, np.tile(x, (result.nit, 1)), rtol=1e-2)


def test_a_limit_never_passes_an_unsettled_point():
    case, x = events(60)
    for maxiter in range(1, 25):
        result = minimize_qp(
            **case.arguments(), method="interior-point", options={"maxiter": maxiter}
        )
        assert result.nit <= maxiter
        assert result.reason == "maxiter" or (result.success and abs(result.x - x).max() <= 1e-6)
    assert result.success


def test_a_solver_follows_changes_that_are_tiny_beside_the_data(method, form):
    case, x = membrane(6, 1e6)
    solver = QPSolver(**case.arguments(form), method=method)
    for lift in np.arange(4) / 2**12:
        solver.update(f=case.f - lift * case.H.sum(axis=1), lb=case.lb + lift)
        assert_solution(solver.solve(), x + lift, 1e-6)


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_atol_is_met_when_only_rounding_is_left_of_the_gap(method):
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(10, 30)), 1e4 * rng.uniform(size=30)
    case = Case(np.eye(30), 1e4 * rng.normal(size=30), 0, 1e4, A, A @ x, A @ x)
    result = minimize_qp(**case.arguments(), method=method, options={"atol": 1e-9})
    assert_optimal(case, result, accuracy=1e-13)
    assert max(result.optimality, result.constr_violation) <= 1e-9


def test_the_message_of_status_4_names_what_to_shift_or_rescale():
    H, x = np.diag([1, 3e9, 7]) + 0.1, np.array([1, 1, 5e8]) / 3
    result = minimize_qp(H, -H @ x + np.pi, constraints=([1, 0.7, 0.3], 0.1, 0.1), tol=1e-25)
    assert result.status == 4
    assert "subtract a known offset" in result.message
    assert "at variable 1: rescale" in result.message


@pytest.mark.parametrize("seed", [13, 22, 38, 59, 66, 70])
def test_a_singular_fit_that_ends_on_weakly_active_bounds_is_solved(seed):
    rng = np.random.default_rng(seed)
    C = rng.normal(size=(20, 4)) @ rng.normal(size=(4, 8))
    d = C @ rng.uniform(1, 2, 8)
    case = Case(to_digits(C.T @ C, 13), to_digits(-d @ C, 13), 0)
    result = minimize_qp(**case.arguments(), method="interior-point")
    assert result.success
    assert_allclose(C @ result.x, d, atol=1e-6)


def test_huge_multipliers_that_cancel_do_not_hide_an_error_in_x():
    """Interior-point's multipliers of the dependent rows grow to 1e5 times the largest cost."""
    rng = np.random.default_rng(1208)
    problem = plant_separable_exactly(rng)
    rng.choice(3)
    problem.multipliers[rng.random(problem.multipliers.size) < 0.1] *= 2.0 ** rng.integers(30)
    result = minimize_qp(**problem.case().arguments("sparse"), method="interior-point")
    assert result.success
    assert np.abs(result.x - problem.x).max() <= problem.allowed_error()
