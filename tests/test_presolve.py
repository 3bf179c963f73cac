"""Presolve changes nothing that a user can see, apart from the time."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from spqp import QPSolver, minimize_qp
from tests.oracle import FORMS, GENERAL_METHODS, Case, assert_infeasible, assert_optimal
from tests.planted import KINDS
from tests.stressed import STRESSES, plant_exactly, stress
from tests.structured import redundant, with_redundancy

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
generators = st.integers(0, 2**32).map(np.random.default_rng)
methods, forms = st.sampled_from([None, *GENERAL_METHODS]), st.sampled_from(list(FORMS))
OFF = {"presolve": False}


def modelled(seed=0, n=60):
    """A problem with a unique solution and every kind of redundancy, and that solution."""
    rng = np.random.default_rng(seed)
    solution = plant_exactly(rng, n, "general")
    case = solution.case()
    for _ in range(3):
        case = with_redundancy(rng, case)
    return case, solution.x


def box_as_rows(n=150):
    H = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    return Case(H, np.cos(np.arange(n) / 5), A=3 * sp.eye_array(n, format="csr"), cl=-1, cu=2)


@pytest.mark.parametrize("kind", KINDS)
@quick
@given(rng=generators, method=methods, form=forms)
def test_the_status_stays_and_its_evidence_is_of_the_given_problem(kind, rng, method, form):
    planted = redundant(rng, kind)
    arguments = planted.case.arguments(form) | {"method": method}
    result, plain = minimize_qp(**arguments), minimize_qp(**arguments, options=OFF)
    planted.check(result)
    if kind != "nonconvex" and not planted.curved_down:
        assert result.status == plain.status
    if kind == "infeasible":
        assert result.reason == plain.reason
        assert result.constr_violation == pytest.approx(plain.constr_violation, rel=1e-6)


@quick
@given(generators, st.sampled_from(STRESSES[:4]), methods, forms)
def test_a_unique_solution_stays(rng, kind, method, form):
    (problem,), _ = stress(rng, kind, 15, "general")
    result = minimize_qp(**with_redundancy(rng, problem.case()).arguments(form), method=method)
    assert result.success
    assert np.abs(result.x[:15] - problem.x).max() <= problem.allowed_error()


@pytest.mark.parametrize(("row", "removed"), [
    ("fixed", "50 variables and 0 rows"), ("singleton", "0 variables and 50 rows"),
    ("empty", "0 variables and 50 rows"), ("duplicate", "0 variables and 50 rows"),
    ("slack", "50 variables and 0 rows"),
])  # fmt: skip
def test_each_rule_applies(row, removed, debug_log):
    rng, n = np.random.default_rng(1), 100
    A = rng.normal(size=(50, n)) * (np.arange(n) < 50)
    case = Case(np.diag(np.arange(n) < 50) * 1.0, np.r_[rng.normal(size=50), np.zeros(50)], -1, 1)
    extra = {"singleton": -2.5 * np.eye(50, n), "empty": 0 * A, "duplicate": -0.3 * A}.get(row)
    if row == "slack":
        case = replace(case, A=A + np.eye(50, n, 50), cl=0.5, cu=0.5)
    elif row == "fixed":
        case = replace(case, A=A, cl=-1, cu=1, lb=np.where(np.arange(n) < 50, -1, 1))
    else:
        case = replace(case, A=np.vstack([A, extra]), cl=-0.2, cu=1)
    assert_optimal(case, minimize_qp(**case.arguments(), method="interior-point"))
    assert f"presolve removes {removed}" in debug_log.text
    assert "after all" not in debug_log.text


def test_it_can_be_turned_off(debug_log):
    case = box_as_rows()
    assert_optimal(case, minimize_qp(**case.arguments(), options=OFF))
    assert "presolve" not in debug_log.text
    with pytest.raises(ValueError, match="presolve must be True or False"):
        minimize_qp(**case.arguments(), options={"presolve": "no"})


def test_a_problem_that_is_removed_entirely():
    n = 80
    A = sp.eye_array(n, format="csr") - 0.5 * sp.eye_array(n, k=-1)
    case = Case(sp.eye_array(n), np.ones(n), 0, 5, A, 1, 1)
    result = minimize_qp(**case.arguments(), method="interior-point")
    assert_optimal(case, result)
    assert result.method == "interior-point"
    assert_allclose(result.x, 2 - 0.5 ** np.arange(n))


@pytest.mark.parametrize("method", [None, *GENERAL_METHODS])
def test_callbacks_and_limits_see_the_whole_point(method, debug_log):
    (case, _), seen = modelled(), []

    def record(intermediate_result):
        seen.append(intermediate_result)

    result = minimize_qp(**case.arguments(), method=method, callback=record)
    assert "presolve removes" in debug_log.text
    assert_array_equal(result.x, minimize_qp(**case.arguments(), method=method).x)
    assert [step.nit for step in seen] == list(range(1, result.nit + 1))
    for step in seen:
        assert step.fun == pytest.approx(step.x @ (0.5 * case.H @ step.x + case.f))
    stopped = minimize_qp(**case.arguments(), method=method, options={"maxiter": 2})
    assert (stopped.status, stopped.nit, stopped.method) == (1, 2, result.method)
    assert_allclose(stopped.x, seen[1].x)


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_an_earlier_result_is_a_warm_start(method):
    case, x = modelled()
    cold = minimize_qp(**case.arguments(), method=method)
    warm = minimize_qp(**case.arguments(), method=method, x0=cold)
    assert warm.success and warm.nit <= 2 < cold.nit
    assert_allclose(warm.x[: x.size], x, atol=1e-9)


@pytest.mark.parametrize("method", [None, *GENERAL_METHODS])
@pytest.mark.parametrize("seed", range(3))
def test_updates_that_change_what_is_removed(method, seed):
    rng, (case, _) = np.random.default_rng(seed), modelled(seed)
    solver = QPSolver(**case.arguments(), method=method)
    x = solver.solve().x
    for step in range(8):
        fixed, freed = rng.random((2, x.size)) < 0.1 * (step % 2)
        lb, ub = (np.where(fixed, x, bound) for bound in (case.lb - freed, case.ub + freed))
        costly = case.H.any(axis=0) | (step == 5) & np.isfinite(ub - lb)
        H = case.H * (1 + (step > 3))
        now = replace(case, H=H, f=case.f + costly * rng.normal(size=x.size), lb=lb, ub=ub)
        solver.update(f=now.f, lb=lb, ub=ub, **({"H": H} if step == 4 else {}))
        warm, cold = solver.solve(), minimize_qp(**now.arguments(), options=OFF)
        assert warm.status == cold.status
        if cold.success:
            assert_optimal(now, warm)


def test_operators_and_preconditioners_keep_their_size(debug_log):
    case, sizes = box_as_rows(), set()
    case.lb[:40] = case.ub[:40] = 0.25

    def preconditioner(d):
        sizes.add(d.size)
        return sp.diags_array(1 / (2.5 + d))

    for H in case.H, LinearOperator(case.H.shape, lambda v: sizes.add(v.size) or case.H @ v):
        arguments = case.arguments() | {"H": H}
        assert_optimal(case, minimize_qp(**arguments, options={"preconditioner": preconditioner}))
    assert sizes == {150}
    assert "presolve removes 0 variables and 150 rows" in debug_log.text


def test_warnings_and_messages_are_of_the_given_problem():
    case = box_as_rows()
    with pytest.warns(OptimizeWarning, match="inequality rows.*Using 'interior-point'"):
        result = minimize_qp(**case.arguments(), method="trust-reflective")
    assert result.success and result.method == "interior-point"
    case.lb[77] = 1
    result = minimize_qp(**case.arguments())
    assert_infeasible(case, result)
    assert result.message == minimize_qp(**case.arguments(), options=OFF).message


def test_rows_can_outlast_all_the_variables():
    """Each chain is fixed one variable a pass, and the last pass leaves the links between them."""
    chains = sp.kron(sp.eye_array(30), sp.eye_array(10) - 0.5 * sp.eye_array(10, k=1))
    links = sp.kron(sp.eye_array(29, 30) + sp.eye_array(29, 30, k=1), sp.eye_array(1, 10))
    rows = [(links, -100, 100), (chains, 1, 1)]
    result = minimize_qp(sp.eye_array(300), np.ones(300), constraints=rows)
    assert result.success and not result.v[0].any()


def test_an_operator_that_fails_leaves_the_best_point():
    case, calls, limit = box_as_rows(), [], np.inf

    def product(v):
        calls.append(None)
        return case.H @ v * (1 if len(calls) < limit else np.nan)

    arguments = case.arguments() | {"H": LinearOperator(case.H.shape, product)}
    whole = minimize_qp(**arguments)
    limit = len(calls) + whole.nhev - 5
    result = minimize_qp(**arguments)
    assert result.status == 4 and "NaN" in result.message
    assert result.x @ (0.5 * case.H @ result.x + case.f) < 0.9 * whole.fun


def test_fixing_a_few_more_variables_keeps_the_reduced_problem(debug_log):
    case = box_as_rows()
    case.A, case.cl, case.cu = sp.csr_array(np.ones((1, 150))), np.ones(1), np.ones(1)
    case.lb, case.ub = np.zeros(150), 1.0 * (np.arange(150) >= 20)
    solver = QPSolver(**case.arguments(), method="interior-point")
    for fixed in 20, 25, 30, 100:
        case.ub[:fixed] = 0
        solver.update(ub=case.ub)
        assert_optimal(case, solver.solve())
    assert debug_log.text.count("presolve removes 20 variables") == 3
    assert "presolve removes 100 variables" in debug_log.text
