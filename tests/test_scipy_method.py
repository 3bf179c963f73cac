import math

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.optimize import (
    BFGS,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    lsq_linear,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
)
from scipy.sparse.linalg import aslinearoperator

from spqp import _gallery as gallery
from spqp import minimize_qp, scipy_method

H, f = np.array([[1.0, -1], [-1, 2]]), np.array([-2.0, -6])
A, b = np.array([[1.0, 1], [-1, 2], [2, 1]]), np.array([2.0, 2, 3])
ROWS, SOLUTION = LinearConstraint(A, ub=b), [2 / 3, 4 / 3]


def fun(x, constant=7):
    return x @ H @ x / 2 + f @ x + constant


def jac(x, constant=7):
    return H @ x + f


def solve(objective=fun, x0=(5, 5), **keywords):
    return minimize(objective, x0, method=scipy_method, **keywords)


def solve_membrane(k=10, **keywords):
    qp = gallery.obstacle(k)
    keywords.setdefault("jac", lambda x: qp.H @ x + qp.f)
    bounds = Bounds(qp.lb, qp.ub)
    return solve(lambda x: x @ (qp.H @ x / 2 + qp.f) + 100, 0 * qp.f, bounds=bounds, **keywords)


@pytest.mark.parametrize("derivatives", [
    {},
    {"jac": "2-point", "hess": BFGS()},
    {"jac": jac},
    {"jac": jac, "hess": "3-point"},
    {"objective": lambda x, c: (fun(x, c), jac(x)), "jac": True},
    {"jac": jac, "hess": lambda x, c: H.tolist()},
    {"jac": jac, "hess": lambda x, c: sp.coo_matrix(H)},
    {"hess": lambda x, c: aslinearoperator(H)},
    {"jac": jac, "hessp": lambda x, p, c: H @ p},
    {"hessp": lambda x, p, c: (H @ p)[:, None]},
])  # fmt: skip
def test_every_source_of_derivatives(derivatives):
    result = solve(args=(10,), constraints=ROWS, bounds=[(0, None)] * 2, **derivatives)
    assert result.success
    assert_allclose(result.x, SOLUTION)
    assert_allclose(result.fun, 10 - 74 / 9)
    assert_allclose(result.jac, jac(result.x))
    assert_allclose(result.v[0], [28 / 9, 4 / 9, 0], atol=1e-9)


@pytest.mark.parametrize("constraints", [
    {"type": "ineq", "fun": lambda x: b - A @ x},
    {"type": "INEQ", "fun": lambda x, s: s * (b - A @ x), "jac": lambda x, s: -s * A, "args": (2,)},
    [{"type": "eq", "fun": lambda x, i=i: A[i] @ x - b[i]} for i in (0, 1)],
    (
        {"type": "eq", "fun": lambda x: x[0] + x[1] - 2, "jac": lambda x: [1, 1]},
        LinearConstraint(sp.csr_array(A[1:]), ub=b[1:]),
    ),
    NonlinearConstraint(lambda x: A @ x + 1, -np.inf, b + 1),
    [NonlinearConstraint(lambda x: A @ x - b, -50, 0, jac=lambda x: sp.csr_array(A))],
])  # fmt: skip
def test_every_kind_of_constraint(constraints):
    result = solve(constraints=constraints)
    assert_allclose(result.x, SOLUTION)
    assert len(result.v) == 1 + (len(constraints) if isinstance(constraints, list | tuple) else 1)


@pytest.mark.parametrize("bounds", [
    ([0, 1], [2, 3]), [[None, 1], [None, 3]], np.array([[0, 1], [2, 3]]), Bounds(0, [1, 3]),
])  # fmt: skip
def test_bounds_are_pairs_as_in_minimize(bounds):
    assert_allclose(solve(bounds=bounds).x, [1, 3])
    assert_allclose(solve(bounds=[(0, 1)]).x, [1, 1])


@pytest.mark.parametrize(("method", "options"), [
    ("SLSQP", {"ftol": 1e-14, "eps": 1e-8, "maxiter": 200, "disp": False}),
    ("trust-constr", {"gtol": 1e-10, "xtol": 1e-12, "barrier_tol": 1e-10, "verbose": 0}),
])  # fmt: skip
def test_only_the_method_changes(method, options):
    qp = gallery.random_dense(8, 5)
    script = {
        "fun": lambda x: x @ (qp.H @ x / 2 + qp.f),
        "x0": np.zeros(8),
        "jac": lambda x: qp.H @ x + qp.f,
        "bounds": Bounds(qp.lb, qp.ub),
        "constraints": LinearConstraint(qp.A, qp.cl, qp.cu),
        "options": options,
    }
    ours, theirs = minimize(**script, method=scipy_method), minimize(**script, method=method)
    assert ours.success
    assert_allclose(ours.x, theirs.x, atol=1e-3)
    assert ours.fun <= theirs.fun + 1e-9


def test_fields_of_slsqp_and_trust_constr():
    target = np.array([3.0, -2, 1, 4, -5, 2])
    script = {"fun": lambda x: np.sum((x - target) ** 2), "x0": np.zeros(6), "tol": 1e-12}
    script["constraints"] = [
        LinearConstraint(np.eye(6)[:3], [0, 0, 2], [1, np.inf, 2]),
        {"type": "ineq", "fun": lambda x: 1 - x[3]},
        {"type": "eq", "fun": lambda x: x[4] + 1},
    ]
    ours = minimize(**script, method=scipy_method, bounds=Bounds(-9, [9, 9, 9, 9, 9, 0]))
    assert_allclose(ours.multipliers, [2, 8, 6, 0, 4, 4])
    assert_allclose(np.concatenate(ours.constr), [1, 0, 2, 0, 0, *ours.x], atol=1e-12)
    assert_allclose(ours.grad, 2 * (ours.x - target))
    assert_allclose(ours.lagrangian_grad, 0, atol=1e-12)
    assert ours.niter == ours.nit
    assert ours.execution_time > 0


@pytest.mark.parametrize("constraints", [(), {"type": "eq", "fun": lambda x: x.sum() - 1}])
def test_limits_meant_for_other_methods_do_not_cut_the_solve_short(constraints):
    rng = np.random.default_rng(0)
    C, d = rng.normal(size=(300, 140)), rng.normal(size=300)
    result = solve(
        lambda x: np.sum((C @ x - d) ** 2),
        np.zeros(140),
        jac=lambda x: 2 * C.T @ (C @ x - d),
        bounds=Bounds(0, 0.05),
        constraints=constraints,
        options={"maxiter": 50, "xtol": 1e-2, "verbose": False},
    )
    assert result.success


@pytest.mark.parametrize("with_jac", [False, True])
@pytest.mark.parametrize(("weight", "constant"), [(1, 0), (1e-8, 0), (1e8, 0), (1, 1e8)])
@pytest.mark.parametrize("units", [[1, 1, 1], [1e-8] * 3, [1e8] * 3, [1e-8, 1, 1e8]])
def test_recovery_in_any_units(units, weight, constant, with_jac):
    rng = np.random.default_rng(0)
    C, d = rng.normal(size=(6, 3)), rng.normal(size=6)
    scaled = C / units
    result = solve(
        lambda x: weight * np.linalg.norm(scaled @ x - d) ** 2 / 2 + constant,
        np.zeros(3),
        jac=(lambda x: weight * scaled.T @ (scaled @ x - d)) if with_jac else None,
    )
    assert result.success
    assert_allclose(result.x / units, np.linalg.lstsq(C, d)[0], rtol=1e-7)


@pytest.mark.parametrize("with_jac", [False, True])
@pytest.mark.parametrize("lowest", [-np.inf, 0])
@pytest.mark.parametrize("seed", range(12))
def test_objective_whose_value_cancels(seed, lowest, with_jac):
    rng = np.random.default_rng(seed)
    n, weight = 1 + seed % 4, 10 ** rng.uniform(-8, 8)
    C, d = rng.normal(size=(9, n)), rng.normal(size=9) * 10.0 ** (seed % 3)
    d += 10.0 ** (seed // 3) * null_space(C.T)[:, 0]  # which only adds to the constant
    result = solve(
        lambda x: weight * (np.sum((C @ x - d) ** 2) - d @ d),
        np.zeros(n),
        jac=(lambda x: 2 * weight * C.T @ (C @ x - d)) if with_jac else None,
        bounds=Bounds(lowest),
    )
    assert result.success
    assert_allclose(result.x, lsq_linear(C, d, (lowest, np.inf), "bvls").x, rtol=1e-9, atol=1e-10)


def test_curvature_and_constraints_that_cancel():
    assert_allclose(solve(lambda x: 1001 * fun(x) - 1000 * fun(x)).x, [10, 8])
    shifted = {"type": "ineq", "fun": lambda x: (1e6 - A @ x) - 1e6 + b}
    assert_allclose(solve(constraints=shifted).x, SOLUTION)


@pytest.mark.parametrize("flaw", [np.sin, np.tanh, np.abs, np.sign, np.floor])
@pytest.mark.parametrize("x0", [0, 1e3])
def test_cancellation_excuses_no_more_than_its_rounding(flaw, x0):
    with pytest.raises(ValueError, match=r"^fun is not quadratic"):
        solve(lambda x: (fun(x) + 1e6) - 1e6 + 1e-3 * flaw(x[0]), [x0, x0])


def test_linear_semidefinite_and_bilinear_objectives():
    box = [(-1, 2)] * 2
    assert_allclose(solve(lambda x: 0.1 * x[0] - 0.3 * x[1] + 0.7, bounds=box).x, [-1, 2])
    assert_allclose(solve(lambda x: (0.3 * x[0] - 0.1) ** 2 + x[1], bounds=box).x, [1 / 3, -1])
    assert_allclose(solve(lambda x: x[0] * x[1], (1, -0.5), bounds=box).x, [2, -1])
    assert_allclose(solve(lambda x: (x - 3) ** 2, 0).x, [3])


def test_problems_without_a_solution():
    assert solve(lambda x: (0.3 * x[0] - 0.7 * x[1]) ** 2 - x[0]).status == 3
    impossible = {"type": "ineq", "fun": lambda x: -1 - x.sum()}
    assert solve(constraints=impossible, bounds=[(0, 1)] * 2).status == 2


def solve_fit(C, d, source="values", constant=0.0, linear=0.0, x0=None, **keywords):
    """Minimize ``|C x - d|^2 + sum(linear * x) + constant``, given the named derivatives."""
    derivatives = {
        "jac": lambda x: 2 * C.T @ (C @ x - d) + linear,
        "hess": lambda x: 2 * C.T @ C,
        "hessp": lambda x, p: 2 * C.T @ (C @ p),
    }
    return solve(
        lambda x: np.sum((C @ x - d) ** 2) + np.sum(linear * x) + constant,
        np.zeros(C.shape[1]) if x0 is None else x0,
        **{name: derivatives[name] for name in source.split() if name != "values"},
        **keywords,
    )


def polynomial_data(t, degree, noise):
    """The powers of t, data for them, and the best fit, which is found in a centred variable."""
    s = (t - t.mean()) / t.std()
    y = 100 + s**degree + noise * np.random.default_rng(0).normal(size=t.size)
    return np.vander(t, degree + 1), y, np.polyval(np.polyfit(s, y, degree), s)


YEARS, SECONDS = np.arange(1990.0, 2021), 1.7e9 + np.arange(100)


@pytest.mark.parametrize("source", ["values", "jac", "hess", "jac hess", "jac hessp"])
@pytest.mark.parametrize(("noise", "constant", "start"), [(0, 0, 0), (1, 1e6, 1), (1, -1e6, -1e3)])
@pytest.mark.parametrize(("t", "degree"), [(YEARS, 3), (YEARS, 4), (SECONDS, 1)])
def test_fit_whose_hessian_is_singular_to_rounding(t, degree, noise, constant, start, source):
    C, y, fit = polynomial_data(t, degree, noise)
    result = solve_fit(C, y, source, constant, x0=np.full(degree + 1, start))
    assert result.success
    assert result.certificate is None
    assert_allclose(C @ result.x, fit, rtol=0, atol=1e-3)
    assert_allclose(result.fun - constant, np.sum((fit - y) ** 2), atol=1e-3)


@pytest.mark.parametrize("algorithm", [None, "active-set", "interior-point"])
@pytest.mark.parametrize("as_bound", [False, True])
def test_ill_conditioned_fit_with_an_active_constraint(as_bound, algorithm):
    """The data is a cubic with leading coefficient 1e-3, and the fit may have half of that."""
    s, first = YEARS - 2005, np.eye(4)[0]
    limit = {"bounds": [(None, 5e-4)] + [(None, None)] * 3}
    if not as_bound:
        limit = {"constraints": LinearConstraint(first, ub=5e-4)}
    result = solve_fit(np.vander(YEARS, 4), 1e-3 * s**3, options={"algorithm": algorithm}, **limit)
    rest = 5e-4 * s**3
    least = np.sum((rest - np.polyval(np.polyfit(s, rest, 2), s)) ** 2)
    assert result.success
    assert_allclose([result.x[0], result.fun], [5e-4, least], rtol=1e-6)
    assert_allclose(result.v[0][0], 2 * least / 5e-4, rtol=1e-4)


def test_ill_conditioned_fit_with_an_operator():
    C, y, _ = polynomial_data(np.linspace(1990, 2020, 400), 3, 0)
    others = np.random.default_rng(0).normal(size=(400, 210))
    result = solve_fit(np.c_[C, others], y + others[:, 0], "jac")
    assert result.success
    assert result.fun < 1e-8


@pytest.mark.parametrize("source", ["values", "jac"])
@pytest.mark.parametrize(("t", "degree"), [(YEARS, 7), (SECONDS, 2), (SECONDS, 3)])
def test_fit_that_float64_cannot_resolve(t, degree, source):
    result = solve_fit(*polynomial_data(t, degree, 0.1)[:2], source)
    assert (result.status, result.success, result.certificate) == (4, False, None)
    assert "Shift and rescale" in result.message


@pytest.mark.parametrize("degree", [3, 4, 5])
def test_expanded_sum_of_squares_is_not_unbounded(degree):
    s = YEARS - 2005
    C, y = np.vander(YEARS, degree + 1), (s / 10) ** degree
    G, g = C.T @ C, C.T @ y
    assert solve(lambda x: x @ G @ x - 2 * g @ x + y @ y, np.zeros(degree + 1)).status != 3


@pytest.mark.parametrize("source", ["values", "jac"])
@pytest.mark.parametrize("seed", range(6))
def test_rank_deficient_sum_of_squares(seed, source):
    rng = np.random.default_rng(seed)
    left, right = rng.normal(size=(12, 3)), rng.normal(size=(3, 6))
    units, d = 10 ** rng.uniform(-3, 3, 6), rng.normal(size=12)
    C = left @ right * units
    result = solve_fit(C, d, source)
    assert result.success
    assert_allclose(result.fun, np.linalg.lstsq(left, d)[1][0])

    slope = 10.0 ** -(2 * seed) * null_space(right)[:, 0] * units
    result = solve_fit(C, d, source, linear=slope)
    assert result.status == 3
    assert slope @ result.certificate < 0
    assert_allclose(C @ result.certificate, 0, atol=1e-9 * np.max(abs(C) @ abs(result.certificate)))


def test_portfolio_without_risk():
    returns = np.random.default_rng(0).normal(size=(3, 20))
    covariance, budget = returns.T @ returns, LinearConstraint(np.ones(20), 1, 1)
    result = solve(lambda x: x @ covariance @ x, np.ones(20), bounds=Bounds(0), constraints=budget)
    assert result.success
    assert_allclose([result.fun, result.x.sum()], [0, 1], atol=1e-12)


def test_slope_beside_a_huge_curvature_and_no_constant():
    assert_allclose(solve(lambda x: (1e20 * x[0] - 1) ** 2 - 1, [0]).x, [1e-20])


@pytest.mark.parametrize(("rank", "extra_calls"), [(40, 0), (20, 200)])
def test_confirmation_is_cheap_for_ordinary_problems(rank, extra_calls):
    rng = np.random.default_rng(0)
    C, d = rng.normal(size=(80, rank)) @ np.linalg.qr(rng.normal(size=(40, rank)))[0].T, np.ones(80)
    assert solve_fit(C, d, "jac").nfev <= solve(jac=jac).nfev + extra_calls


@pytest.mark.parametrize("use_hessp", [False, True])
def test_large_problem_stays_matrix_free(use_hessp):
    qp = gallery.obstacle(80)
    result = solve_membrane(80, hessp=(lambda x, p: qp.H @ p) if use_hessp else None)
    assert result.success
    assert result.nfev + result.njev + result.nhev < qp.f.size
    assert_allclose(result.x, minimize_qp(**qp.arguments()).x, atol=1e-6)


@pytest.mark.parametrize("k", [5, 20])
@pytest.mark.parametrize("use_hessp", [False, True])
def test_single_precision_derivatives(use_hessp, k):
    qp = gallery.obstacle(k)
    qp.H *= 0.3

    def product(x, p):
        return np.float32(qp.H @ p)

    result = solve(
        lambda x: x @ (qp.H @ x / 2 + qp.f),
        0 * qp.f,
        jac=lambda x: np.float32(qp.H @ x + qp.f),
        hessp=product if use_hessp else None,
        bounds=Bounds(qp.lb, qp.ub),
        tol=1e-4,
    )
    assert result.success
    assert_allclose(result.x, minimize_qp(**qp.arguments()).x, atol=1e-4)


def test_functions_may_overwrite_x_and_reuse_a_buffer():
    buffer = np.empty(2)

    def careless_jac(x):
        buffer[:], x[:] = jac(x), np.nan
        return buffer

    assert_allclose(solve(jac=careless_jac).x, [10, 8])


@pytest.mark.parametrize("keywords", [
    {"objective": rosen},
    {"objective": rosen, "jac": rosen_der},
    {"objective": rosen, "jac": rosen_der, "hess": rosen_hess},
    {"objective": lambda x: fun(x) + 1e-4 * np.sin(x[0])},
    {"objective": lambda x: fun(x) + 1e-9 * x[0] ** 4},
    {"objective": lambda x: fun(x) + np.abs(x).sum()},
    {"objective": lambda x: fun(x) + np.exp(-100 * np.sum((x - [10, 8]) ** 2))},
    {"objective": lambda x: np.sqrt(x @ x + 1)},
    {"objective": lambda x: np.sum(x * np.log(x))},
    {"objective": lambda x: math.exp(x[0]) + x[1] ** 2},
    {"objective": lambda x: np.maximum(x - 1, 0) @ (x - 1)},
    {"objective": lambda x: max(x[0] - 1e7, 0) ** 2 - x[0], "hess": lambda x: np.zeros((2, 2)),
     "jac": lambda x: [2 * max(x[0] - 1e7, 0) - 1, 0]},
    {"objective": lambda x: fun(x) + np.sin(x[0]), "x0": [1e9, 1e9]},
    {"objective": lambda x: fun(x - 1e5) + np.sin(x[0])},
    {"objective": lambda x: (x[0] - 1e5) ** 2 + (x[1] - 1) ** 2 + np.tanh(x[1])},
    {"objective": lambda x: fun(1e9 * x) + np.sin(1e9 * x[0]), "x0": [0, 0]},
    {"jac": lambda x: 2 * jac(x)},
    {"jac": lambda x: jac(x) + np.array([x[1], -x[0]])},
    {"jac": jac, "hess": lambda x: 2 * H},
])  # fmt: skip
def test_objective_that_is_not_quadratic(keywords):
    with pytest.raises(ValueError, match=r"^fun is not quadratic"):
        solve(**keywords)


@pytest.mark.parametrize("constraint", [
    {"type": "ineq", "fun": lambda x: 1 - x @ x},
    {"type": "ineq", "fun": lambda x: 1 - np.abs(x).sum()},
    {"type": "eq", "fun": lambda x: x[0] * x[1]},
    {"type": "eq", "fun": lambda x: x.sum(), "jac": lambda x: [1, 2]},
    NonlinearConstraint(np.linalg.norm, 0, 1),
])  # fmt: skip
def test_constraint_that_is_not_linear(constraint):
    with pytest.raises(ValueError, match=r"^constraints\[1\].* is not linear"):
        solve(constraints=[ROWS, constraint])


@pytest.mark.parametrize(("keywords", "message"), [
    ({"x0": [0, np.nan]}, r"x0\[1\]"),
    ({"objective": lambda x: x}, "^fun returned 2"),
    ({"objective": lambda x: 1j}, "fun"),
    ({"jac": lambda x: [1, 2, 3]}, "^jac returned 3"),
    ({"hess": lambda x: np.eye(3)}, "hess"),
    ({"hess": H}, "^hess must be callable"),
    ({"constraints": {"type": "less", "fun": np.sum}}, r"constraints\[0\]\['type'\]"),
    ({"constraints": {"type": "eq"}}, r"constraints\[0\]\['fun'\]"),
    ({"constraints": {"type": "eq", "fun": np.sum, "jac": lambda x: H}}, r"\['jac'\] returned 2"),
    ({"constraints": [ROWS, np.sum]}, r"^constraints\[1\] must be"),
    ({"bounds": [(0, 1)] * 3}, "bounds"),
    ({"options": {"algorithm": "simplex"}}, "algorithm"),
    ({"callback": 3}, "callback"),
    ({"tol": -1}, "tol"),
])  # fmt: skip
def test_errors_name_the_argument(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(**keywords)


def test_exception_from_the_objective_passes_through():
    with pytest.raises(KeyError, match="mine"):
        solve(lambda x: {}["mine"])


@pytest.mark.parametrize("algorithm", ["trust-reflective", "active-set", "interior-point"])
def test_algorithm(algorithm):
    result = solve(bounds=[(0, 1)] * 2, options={"algorithm": algorithm})
    assert result.method == algorithm
    assert_allclose(result.x, [1, 1])


def test_options_and_tol(capsys):
    assert solve_membrane(options={"maxiter": 1}).reason == "maxiter"
    assert solve_membrane(30, tol=1e-2).nhev < solve_membrane(30, tol=1e-10).nhev
    assert capsys.readouterr().out == ""
    solve(options={"verbose": 1})
    assert capsys.readouterr().out
    with pytest.warns(OptimizeWarning, match="maxitr.*maxiter"):
        solve(options={"maxitr": 1})


def test_callbacks():
    points, states = [], []
    result = solve_membrane(callback=lambda xk: points.append(xk))
    solve_membrane(callback=lambda intermediate_result: states.append(intermediate_result))
    assert len(points) == len(states) == result.nit
    assert_allclose(states[-1].x, points[-1])
    qp, x = gallery.obstacle(10), points[-1]
    assert_allclose(states[-1].fun, x @ (qp.H @ x / 2 + qp.f) + 100)


def test_callbacks_stop_the_solve():
    def stop(intermediate_result):
        raise StopIteration

    for callback in stop, lambda xk, state: state.nit == 1:
        result = solve_membrane(callback=callback)
        assert (result.status, result.nit) == (99, 1)
