"""Properties that hold for any problem, tried on planted ones."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spqp import QPSolver, minimize_qp
from tests.oracle import FORMS, Case, assert_optimal, methods_for
from tests.planted import KINDS, SHAPES, Units, plant
from tests.stressed import STRESSES, solve_in_turn, stress

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)

generators = st.integers(0, 2**32).map(np.random.default_rng)
forms = st.sampled_from(list(FORMS))
kinds, shapes = st.sampled_from(KINDS), st.sampled_from(SHAPES)


def draw_method(data, case):
    return data.draw(st.sampled_from([None, *methods_for(case)]), label="method")


def solve(case, method, form=None):
    result = minimize_qp(**case.arguments(form), method=method)
    assert method in (None, result.method)
    return result


@pytest.mark.parametrize("kind", KINDS)
@quick
@given(rng=generators, shape=shapes, data=st.data(), form=forms)
def test_planted_status(kind, rng, shape, data, form):
    planted = plant(rng, kind, shape)
    planted.check(solve(planted.case, draw_method(data, planted.case), form))


@pytest.mark.parametrize("kind", STRESSES)
@quick
@given(rng=generators, n=st.integers(2, 25), shape=shapes, data=st.data(), form=forms)
def test_x_is_right_under_stress(kind, rng, n, shape, data, form):
    problems, x0 = stress(rng, kind, n, shape)
    method = draw_method(data, problems[0].case())
    for problem, result in solve_in_turn(problems, x0, form, method=method):
        assert result.success, result.message
        assert np.abs(result.x - problem.x).max() <= problem.allowed_error()


@settings(quick, max_examples=15)
@given(generators, shapes)
def test_methods_and_forms_agree(rng, shape):
    case = plant(rng, "optimal", shape).case
    case.H = case.H + np.eye(case.f.size)
    answers = [solve(case, m, form).x for m in methods_for(case) for form in FORMS]
    assert np.ptp(answers, axis=0).max() <= 1e-6


@quick
@given(generators, kinds, shapes, st.data(), forms)
def test_units_change_nothing(rng, kind, shape, data, form):
    planted = plant(rng, kind, shape)
    units = Units.random(rng, planted.case, decades=8)
    result = solve(units.apply(planted.case), draw_method(data, planted.case), form)
    planted.check(units.undo(result, planted.case))


@quick
@given(generators, kinds, shapes, st.data())
def test_order_and_repeated_rows_change_nothing(rng, kind, shape, data):
    planted = plant(rng, kind, shape)
    p = planted.case
    j, i = rng.permutation(p.f.size), rng.permutation(np.tile(np.arange(p.cl.size), 2))
    shuffled = Case(p.H[j][:, j], p.f[j], p.lb[j], p.ub[j], p.A[i][:, j], p.cl[i], p.cu[i])
    replace(planted, case=shuffled).check(solve(shuffled, draw_method(data, shuffled)))


@quick
@given(generators, shapes, st.data())
def test_a_variable_split_in_two_changes_nothing(rng, shape, data):
    planted = plant(rng, "optimal", shape)
    p, j = planted.case, np.r_[0, np.arange(planted.case.f.size)]
    share = np.where(j == 0, 0.5, 1)
    split = Case(p.H[j][:, j], p.f[j], share * p.lb[j], share * p.ub[j], p.A[:, j], p.cl, p.cu)
    replace(planted, case=split).check(solve(split, draw_method(data, split)))


FIELDS = {"f": "f", "lb": "lb", "ub": "ub", "cl": "constraint_lb", "cu": "constraint_ub"}


@quick
@given(
    generators, shapes, st.data(), forms, st.lists(st.sampled_from([*FIELDS, "H", "A"]), max_size=6)
)
def test_warm_solve_equals_cold(rng, shape, data, form, changes):
    case = plant(rng, "optimal", shape).case
    cases = [case]
    for name in changes:
        old = getattr(case, name)
        noise = rng.normal(size=old.shape) * (rng.random(old.shape) < 0.4)
        case = replace(case, **{name: old + (noise @ noise.T if name == "H" else noise)})
        cases.append(case)
    method = draw_method(data, min(cases, key=lambda case: len(methods_for(case))))
    solver = QPSolver(**cases[0].arguments(form), method=method)
    solver.solve()
    for name, case in zip(changes, cases[1:], strict=True):
        new = FORMS[form](case.H) if name == "H" else getattr(case, name)
        solver.update(**{FIELDS.get(name, name): new})
        warm, cold = solver.solve(), solve(case, method, form)
        assert cold.status in (0, 2, 3)  # a change may leave no solution
        assert warm.status == cold.status
        if cold.success:
            assert_optimal(case, warm)
            assert warm.fun == pytest.approx(cold.fun, rel=1e-6, abs=1e-6)
