"""pandas objects are matched by label. The known answer is that of the same arrays, in order."""

import re
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning

from spqp import QPSolver, minimize_qp, optimset, quadprog

NAMES, ROWS = list("abcd"), list("pqr")
H = pd.DataFrame(np.diag([1.0, 2, 4, 8]) + 0.25, NAMES, NAMES)
f = pd.Series([-9.0, 7, -6, -5], NAMES)
lb, ub = pd.Series([-3.0, -1, -2, -4], NAMES), pd.Series([2.0, 3, 4, 5], NAMES)
A = pd.DataFrame([[1.0, 0, 2, 1], [0, 1, 0, 3], [2, 1, 1, 0]], ROWS, NAMES)
cl, cu = pd.Series([-5.0, 0.5, -7], ROWS), pd.Series([3.0, 6, 9], ROWS)
PARTS = {"H": H, "f": f, "A": A, "cl": cl, "cu": cu, "lb": lb, "ub": ub}


def rolled(value, axis=0):
    """Another order, which is not its own inverse."""
    return value.take(np.roll(np.arange(value.shape[axis]), 1), axis=axis)


def arguments(**changes):
    p = PARTS | changes
    rows, bounds = (p["A"], p["cl"], p["cu"]), (p["lb"], p["ub"])
    return {"H": p["H"], "f": p["f"], "constraints": rows, "bounds": bounds}


def by_position(**changes):
    return minimize_qp(**arguments(**{k: np.array(v) for k, v in (PARTS | changes).items()}))


@contextmanager
def warnings_for(*names):
    with pytest.warns(OptimizeWarning, match="Bounds and LinearConstraint drop labels") as caught:
        yield
    assert [str(warning.message).split()[0] for warning in caught] == list(names)
    assert {warning.filename for warning in caught} == {__file__}


def assert_same(result, expected):
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-9)
    assert_allclose(np.concatenate(result.v), np.concatenate(expected.v), atol=1e-8)


@pytest.mark.parametrize("solve", [minimize_qp, lambda **p: QPSolver(**p).solve()])
@pytest.mark.parametrize(("part", "axis", "name"), [
    ("H", 0, "H.index"),
    ("f", 0, "f"),
    ("A", 1, "constraints.A.columns"),
    ("cl", 0, "constraints.lb"),
    ("cu", 0, "constraints.ub"),
    ("lb", 0, "bounds.lb"),
    ("ub", 0, "bounds.ub"),
])  # fmt: skip
def test_each_argument_is_matched_and_left_alone(solve, part, axis, name):
    value = rolled(PARTS[part], axis)
    with warnings_for(name):
        assert_same(solve(**arguments(**{part: value})), by_position())
    assert value.equals(rolled(PARTS[part], axis))


def test_rows_are_in_the_order_of_a():
    with warnings_for("constraints.lb", "constraints.ub"):
        result = minimize_qp(**arguments(A=rolled(A)))
    assert_same(result, by_position(A=rolled(A), cl=rolled(cl), cu=rolled(cu)))
    with warnings_for("constraints.ub"):
        assert_same(minimize_qp(**arguments(A=A.to_numpy(), cu=rolled(cu))), by_position())


@pytest.mark.parametrize("hessian", [np.eye(4), pd.DataFrame(np.eye(4))])
def test_without_names_on_h_the_first_labelled_argument_sets_the_order(hessian):
    with warnings_for("bounds.lb", "bounds.ub"):
        result = minimize_qp(hessian, rolled(f), bounds=(lb, ub))
    assert_allclose(result.x, rolled(np.clip(-f, lb, ub)))


TABLE = rolled(pd.DataFrame({"min": lb, "max": ub}))


@pytest.mark.parametrize(("changes", "names"), [
    ({"f": rolled(f).to_frame()}, ["f"]),
    ({"f": rolled(f).to_frame().T}, ["f"]),
    ({"bounds": TABLE}, ["bounds"]),
    ({"bounds": TABLE.T}, ["bounds"]),
    ({"bounds": [lb, rolled(ub)]}, ["bounds.ub"]),
    ({"constraints": ([A.loc["p"], rolled(A.loc["q"]), A.loc["r"]], cl, cu)}, ["constraints.A[1]"]),
    (
        {"constraints": [(rolled(A.loc["p"]), -5, 3), (A[1:], rolled(cl[1:]), cu[1:])]},
        ["constraints[0].A", "constraints[1].lb"],
    ),
    ({"options": {"hess_approx": rolled(H, 1)}}, ["hess_approx.columns"]),
    ({"options": {"hess_approx": rolled(ub), "typical_x": ub}}, ["hess_approx"]),
    ({"options": {"typical_x": rolled(ub)}}, ["typical_x"]),
])  # fmt: skip
def test_other_forms(changes, names):
    with warnings_for(*names):
        result = minimize_qp(**arguments() | changes)
    assert_allclose(result.x, by_position().x, atol=1e-7)


def test_start():
    x0, keywords = ub / 2, {"method": "trust-reflective", "options": {"maxiter": 0}}
    with warnings_for("x0", "x0"):
        assert_array_equal(minimize_qp(H, f, x0=rolled(x0), **keywords).x, x0)
        assert_array_equal(QPSolver(H, f, **keywords).solve(rolled(x0)).x, x0)


@pytest.mark.parametrize("index", [
    pd.date_range("2020", periods=4, tz="UTC"),
    pd.MultiIndex.from_product([["x", "y"], [0, 1]]),
    pd.CategoricalIndex(list("wxyz")),
    pd.IntervalIndex.from_arrays([0, 1, 2, 3], [5, 6, 7, 8]),
    pd.Index([0.5, np.nan, 1.5, 2.5]),
    pd.Index(["a", 1, None, (2, 3)]),
])  # fmt: skip
def test_kinds_of_label(index):
    with warnings_for("f"):
        result = minimize_qp(pd.DataFrame(np.eye(4), index, index), rolled(f.set_axis(index)))
    assert_allclose(result.x, -f)
    assert_allclose(minimize_qp(pd.DataFrame(np.eye(4), index, index), rolled(f)).x, rolled(-f))


@pytest.mark.parametrize("dtype", [int, "Int64", object, "category"])
def test_integer_labels_warn_and_keep_their_positions(dtype):
    cost = rolled(f.set_axis(pd.Index(range(4), dtype=dtype)))
    with warnings_for("f"):
        assert_allclose(minimize_qp(pd.DataFrame(np.eye(4)), cost).x, -cost)


@pytest.mark.parametrize(("first", "second"), [("abcd", "dcbe"), ("aabc", "cbaa")])
def test_other_sets_and_repeated_labels_go_by_position(first, second):
    identity = pd.DataFrame(np.eye(4), list(first), list(first))
    assert_allclose(minimize_qp(identity, f.set_axis(list(second))).x, -f)


def test_scipy_classes_go_by_position():
    rows, bounds = LinearConstraint(A, cl, rolled(cu)), Bounds(rolled(lb), ub)
    result = minimize_qp(H, f, constraints=rows, bounds=bounds)
    assert_same(result, by_position(cu=rolled(cu), lb=rolled(lb)))


def test_pairs_of_two_variables_are_not_labelled_by_variable():
    pairs = [pd.Series({"min": 0, "max": 1}), pd.Series({"min": 2, "max": 3})]
    assert_allclose(minimize_qp(H.iloc[:2, :2], None, bounds=pairs).x, [0, 2])


@pytest.mark.parametrize(("changes", "name"), [
    ({"f": f[:3]}, "f"),
    ({"f": H}, "f"),
    ({"H": A}, "H"),
    ({"bounds": A}, "bounds"),
    ({"constraints": A}, "constraints"),
    ({"constraints": [(A, cl)]}, "constraints[0]"),
    ({"constraints": (A, cl[:0], cu)}, "constraints.lb"),
])  # fmt: skip
def test_bad_input_is_still_named(changes, name):
    with pytest.raises((ValueError, TypeError), match=f"^{re.escape(name)} must"):
        minimize_qp(**arguments() | changes)


class TestUpdate:
    @pytest.mark.parametrize(("part", "keyword"), [
        ("f", "f"), ("lb", "lb"), ("ub", "ub"), ("cl", "constraint_lb"), ("cu", "constraint_ub")
    ])  # fmt: skip
    def test_vectors(self, part, keyword):
        solver = QPSolver(**arguments())
        for factor in 0.5, 0.7:
            with warnings_for(keyword):
                solver.update(**{keyword: rolled(factor * PARTS[part])})
            assert_same(solver.solve(), by_position(**{part: factor * PARTS[part]}))

    @pytest.mark.parametrize("name", ["H", "A"])
    def test_matrices_take_the_order_of_the_solver(self, name):
        solver = QPSolver(**arguments())
        with warnings_for(f"{name}.columns", f"{name}.index"):
            solver.update(**{name: rolled(rolled(2 * PARTS[name]), 1)})
        assert_same(solver.solve(), by_position(**{name: 2 * PARTS[name]}))

    def test_stacked_rows(self):
        rows = [(A[:1], cl[:1], None), (A[1:], cl[1:], None)]
        solver = QPSolver(H, f, constraints=rows, bounds=(lb, ub))
        with warnings_for("constraint_ub"):
            solver.update(constraint_ub=rolled(cu))
        assert_same(solver.solve(), by_position())

    def test_rows_within_one_of_the_constraints(self):
        rows = [(A[:2], cl[:2], None), LinearConstraint(A[2:], cl[2:])]
        solver = QPSolver(H, f, constraints=rows, bounds=(lb, ub))
        with warnings_for("constraint_ub"):
            solver.update(constraint_ub=cu[["q", "p", "r"]])
        assert_same(solver.solve(), by_position())

    def test_labels_that_come_with_an_update_are_kept_unless_it_fails(self):
        solver = QPSolver(np.eye(4), None)
        with pytest.raises(ValueError, match="lb"):
            solver.update(f=rolled(f), lb=np.nan)
        solver.update(f=f)
        with warnings_for("f"):
            solver.update(f=rolled(2 * f))
        assert_allclose(solver.solve().x, -2 * f)


class TestQuadprog:
    @pytest.mark.parametrize("name", ["H", "f", "b", "beq", "lb", "ub", "x0"])
    def test_each_argument(self, name):
        given = {"H": H, "f": f, "A": A, "b": cu, "Aeq": A[:2], "beq": cl[:2] / 2}
        given |= {"lb": lb, "ub": ub, "x0": ub}
        expected = quadprog(**{key: value.to_numpy() for key, value in given.items()})
        with warnings_for("H.index" if name == "H" else name):
            result = quadprog(**given | {name: rolled(given[name])})
        assert result.exitflag == 1
        assert_allclose(result.x, expected.x)

    def test_struct_and_options(self):
        problem = {"H": H, "f": f, "Aineq": rolled(A, 1), "bineq": cu}
        with warnings_for("Aineq.columns", "TypicalX"):
            result = quadprog(problem, options=optimset(TypicalX=rolled(ub)))
        assert_allclose(result.x, quadprog(H, f, A, cu).x)

    def test_hinfo_sets_the_order_and_is_passed_on(self):
        def multiply(Hinfo, Y):
            assert Hinfo is H
            return Hinfo @ Y

        with warnings_for("f"):
            result = quadprog(H, rolled(f), options={"HessMult": multiply})
        assert_allclose(result.x, np.linalg.solve(H, -f), atol=1e-6)


def test_pandas_is_not_imported():
    code = "import sys, spqp; spqp.minimize_qp([[1]], [1]); assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
