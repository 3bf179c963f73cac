import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

cp = pytest.importorskip("cvxpy")

from spqp.cvxpy import SPQP  # noqa: E402

CLARABEL = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def least_squares(rng):
    x = cp.Variable(8)
    return cp.Problem(cp.Minimize(cp.sum_squares(rng.normal(size=(20, 8)) @ x - 1) + 3))


def unconstrained(rng):
    x = cp.Variable(4)
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + rng.normal(size=4) @ x))


def lasso(rng):
    x = cp.Variable(10)
    misfit = cp.sum_squares(rng.normal(size=(20, 10)) @ x - rng.normal(size=20))
    return cp.Problem(cp.Minimize(misfit + 4 * cp.norm1(x)), [cp.sum(x) == 1])


def support_vector_machine(rng):
    label = rng.choice([-1, 1], 40)
    data = rng.normal(size=(40, 4)) + 0.5 * label[:, None]
    w, offset, slack = cp.Variable(4), cp.Variable(), cp.Variable(40)
    margins = [cp.multiply(label, data @ w + offset) >= 1 - slack, slack >= 0]
    return cp.Problem(cp.Minimize(cp.sum_squares(w) + cp.sum(slack)), margins)


def portfolio(rng):
    F, x = rng.normal(size=(12, 3)), cp.Variable(12, nonneg=True)
    utility = rng.normal(size=12) @ x - cp.quad_form(x, F @ F.T + np.eye(12))
    return cp.Problem(cp.Maximize(utility), [cp.sum(x) == 1, x <= 0.3])


def matrix_variable(rng):
    X = cp.Variable((3, 4), bounds=[-1, 1])
    constraints = [cp.sum(X, axis=0) == [1, 0, -1, 0.5], X >= -0.6]
    return cp.Problem(cp.Minimize(cp.sum_squares(X - rng.normal(size=(3, 4)))), constraints)


def least_deviations(rng):
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(cp.norm1(rng.normal(size=(9, 3)) @ x - rng.normal(size=9))))


def linear_program(rng):
    x = cp.Variable(6)
    constraints = [rng.uniform(size=(4, 6)) @ x <= 1, x >= 0, x[0] == 0.1]
    return cp.Problem(cp.Maximize(rng.uniform(size=6) @ x), constraints)


def control():
    start, gain, price = cp.Parameter(2), cp.Parameter(), cp.Parameter(nonneg=True)
    x, u = cp.Variable((2, 16)), cp.Variable((1, 15))
    moves = np.array([[1, 0.1], [0, 1]]) @ x[:, :-1] + gain * np.array([[0], [0.1]]) @ u
    cost = cp.sum_squares(x) + price * cp.sum_squares(u)
    start.value, gain.value, price.value = [3, 0], 1, 0.1
    constraints = [x[:, 0] == start, x[:, 1:] == moves, u <= 1, u >= -1]
    return cp.Problem(cp.Minimize(cost), constraints), start, gain, price


def answer(problem, **keywords):
    problem.solve(**keywords)
    assert problem.status == cp.OPTIMAL
    values = [v.value for v in problem.variables()] + [c.dual_value for c in problem.constraints]
    return [problem.value, problem.solution.opt_val, *values]


def assert_agree(ours, theirs):
    for our, their in zip(ours, theirs, strict=True):
        assert np.shape(our) == np.shape(their)
        assert_allclose(our, their, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("method", [None, "active-set", "interior-point"])
@pytest.mark.parametrize("model", [
    least_squares, unconstrained, lasso, support_vector_machine, portfolio, matrix_variable,
    least_deviations, linear_program,
])  # fmt: skip
def test_values_and_duals_agree_with_clarabel(model, method):
    problem = model(np.random.default_rng(0))
    assert_agree(answer(problem, solver=SPQP(), algorithm=method), answer(problem, **CLARABEL))


def test_bounds_on_single_variables_become_bounds():
    x = cp.Variable(4)
    bounds = [x >= 0, x <= 1, x[0] <= 2, x[1] <= 1, x[2] >= 1, x[3] <= np.inf]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) - [4, 6, 0, -1] @ x), bounds)
    problem.solve(solver=SPQP(), algorithm="trust-reflective")  # which warns if there are rows
    assert list(x.value) == [1, 1, 1, 0]
    duals = np.hstack([bound.dual_value for bound in bounds])
    assert_allclose(duals, [0, 0, 0, 1, 2, 2, 0, 0, 0, 2, 2, 0])


def test_bounds_that_cross_by_rounding():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.square(x)), [x >= 0.1 + 0.2, x <= 0.3])
    assert_allclose(problem.solve(solver=SPQP()), 0.09)


def test_parameters_solved_again():
    ours, theirs = control(), control()
    for values in ([3, 0], 1, 0.1), ([1, -1], 1, 0.1), ([1, -1], 2, 0.1), ([1, -1], 2, 1):
        for _, *parameters in ours, theirs:
            for parameter, value in zip(parameters, values, strict=True):
                parameter.value = value
        assert_agree(answer(ours[0], solver=SPQP()), answer(theirs[0], **CLARABEL))


def test_warm_start():
    problem = control()[0]

    def iterations(**keywords):
        problem.solve(solver=SPQP(), algorithm="active-set", **keywords)
        return problem.solver_stats.num_iters

    cold = iterations()
    assert iterations(warm_start=True) <= 2 < cold
    assert iterations(warm_start=False) == cold


def test_infeasible_and_unbounded():
    x = cp.Variable(2)
    infeasible = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= 1, cp.sum(x) <= 1])
    unbounded = cp.Problem(cp.Minimize(cp.square(x[0]) - x[1]), [x >= 0])
    for problem, status in (infeasible, cp.INFEASIBLE), (unbounded, cp.UNBOUNDED):
        assert problem.solve(solver="CLARABEL") == problem.solve(solver=SPQP())
        assert (problem.status, x.value) == (status, None)


def test_duals_of_an_infeasible_model_prove_it():
    x = cp.Variable(3)
    constraints = [x >= 1, x[0] + 2 * x[1] == 1, x[2] <= 5]
    cp.Problem(cp.Minimize(cp.sum_squares(x)), constraints).solve(solver=SPQP())
    assert_allclose(np.hstack([c.dual_value for c in constraints]), [0.5, 1, 0, 0.5, 0])


def test_options_take_effect_on_a_problem_solved_before(capsys):
    problem = control()[0]
    problem.solve(solver=SPQP())
    assert capsys.readouterr().out == ""
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=SPQP(), algorithm="interior-point", maxiter=1)
    assert problem.status == cp.USER_LIMIT
    problem.solve(solver=SPQP(), algorithm="interior-point", verbose=True)
    assert "interior-point" in capsys.readouterr().out
    with pytest.raises(ValueError, match="maxiter"):
        problem.solve(solver=SPQP(), maxiter=-1)


def test_other_cones_are_refused():
    x = cp.Variable(2)
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm(x) <= 1]).solve(solver=SPQP())


def test_importing_spqp_imports_no_extra():
    script = "import spqp, sys; print(*{'cvxpy', 'dask', 'distributed'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b""


@pytest.mark.parametrize("method", ["projected-newton", "trust-reflective"])
def test_a_named_method_is_the_only_one_to_run(method, debug_log):
    rng, x = np.random.default_rng(0), cp.Variable(30)
    root = rng.normal(size=(40, 30))
    objective = cp.quad_form(x, root.T @ root) + rng.normal(size=30) @ x
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(objective), [x >= 0]).solve(SPQP(), algorithm=method, atol=1e-30)
    assert "active-set" not in debug_log.text and "interior-point" not in debug_log.text
