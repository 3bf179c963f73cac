"""Sequences of sparse problems through one QPSolver, by interior-point."""

import logging
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from spqp import QPSolver, minimize_qp
from tests.oracle import Case, assert_infeasible, assert_optimal, assert_unbounded
from tests.planted import Planted


def planted_sequence(rng, steps=6, n=None, curved=None, changes=None, new_matrices=None):
    """Convex problems whose solution drifts, while a few constraints change sides at each step.

    `curved` is the share of variables with curvature. Below 1, the solution may be degenerate.
    """
    n = n or int(rng.integers(5, 150))
    m = int(rng.integers(1, n))
    curved = rng.choice([0, 0.5, 1, 1]) if curved is None else curved
    changes = rng.choice([0, 1, 3, n]) if changes is None else changes
    new_matrices = rng.random() < 0.3 if new_matrices is None else new_matrices

    def sparse(rows):
        return sp.csr_array(rng.normal(size=(rows, n)) * (rng.random((rows, n)) < 6 / n))

    root = sp.vstack([sp.eye_array(n), sparse(n // 2)]) @ sp.diags_array(
        1.0 * (rng.random(n) < curved)
    )
    H, A, x = sp.csr_array(root.T @ root), sparse(m), rng.normal(size=n)
    # Each row, and then each variable, is at its lower bound, inactive, or at its upper bound.
    share = n / (m + n) * (1 - 0.6 * curved)
    sides = [share / 2, 1 - share, share / 2]
    side = rng.choice([-1, 0, 1], m + n, p=sides)
    gap, push = rng.uniform(0.5, 2, (2, m + n)), rng.uniform(0.5, 2, m + n)
    equal = rng.random(m + n) < 0.2
    for _ in range(steps):
        value, w = np.r_[A @ x, x], side * push
        low = np.where((side < 0) | (equal & (side > 0)), value, value - gap[0])
        high = np.where((side > 0) | (equal & (side < 0)), value, value + gap[1])
        f = -(H @ x + A.T @ w[:m] + w[m:])
        case = Case(H, f, low[m:], high[m:], A, low[:m], high[:m])
        yield Planted(case, "optimal", x @ (0.5 * H @ x + f))
        x = x + 1e-3 * rng.normal(size=n)
        chosen = rng.choice(m + n, changes, replace=False)
        side[chosen] = np.where(side[chosen], 0, rng.choice([-1, 1], changes))
        if new_matrices:
            H, A = H * rng.uniform(0.99, 1.01), A.copy()
            A.data *= rng.uniform(0.999, 1.001, A.nnz)


def solve_in_turn(cases, **keywords):
    """Update only the matrices that are new, so that the others stay the same objects."""
    solver = QPSolver(**cases[0].arguments(), method="interior-point", **keywords)
    results = [solver.solve()]
    for last, case in pairwise(cases):
        solver.update(
            f=case.f,
            lb=case.lb,
            ub=case.ub,
            constraint_lb=case.cl,
            constraint_ub=case.cu,
            H=... if case.H is last.H else case.H,
            A=... if case.A is last.A else case.A,
        )
        results.append(solver.solve())
    return results


def check_sequence(sequence):
    sequence = list(sequence)
    results = solve_in_turn([planted.case for planted in sequence])
    for planted, result in zip(sequence, results, strict=True):
        planted.check(result)
    return results


def transport(rng, k=12):
    """A linear program with dependent rows, and no degenerate vertex."""
    eye, ones = sp.eye_array(k), np.ones((1, k))
    A = sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)])
    b = rng.dirichlet(np.ones(k), 2).ravel()
    return Case(sp.csr_array((k * k, k * k)), rng.random(k * k), 0, np.inf, A.tocsr(), b, b)


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.DEBUG, "spqp")
    return caplog


@pytest.mark.parametrize("seed", range(40))
def test_planted_sequences(seed):
    check_sequence(planted_sequence(np.random.default_rng(seed)))


@pytest.mark.parametrize("new_matrices", [False, True])
def test_small_changes_need_no_iterations(log, new_matrices):
    rng = np.random.default_rng(1)
    results = check_sequence(planted_sequence(rng, 8, 400, 1, 2, new_matrices))
    assert not any(result.nit for result in results[1:])
    assert log.text.count("linear solver") == (8 if new_matrices else 1)
    assert re.search("border of [1-9]", log.text)


def test_an_unchanged_active_set_keeps_the_factor_and_the_scaling(log):
    sequence = list(planted_sequence(np.random.default_rng(1), 2, 200, 1, 0, False))
    check_sequence(sequence)
    assert "border of 0" in log.text
    assert "earlier problem's scaling" in log.text


def test_a_linear_program_is_followed_by_pivots(log):
    rng = np.random.default_rng(0)
    first = transport(rng)
    cases = [replace(first, f=first.f + 0.02 * rng.normal(size=first.f.size)) for _ in range(8)]
    results = solve_in_turn(cases)
    for case, result in zip(cases, results, strict=True):
        assert_optimal(case, result)
    assert "pivots have found" in log.text
    assert not any(result.nit for result in results[1:])


def test_a_large_change_takes_about_the_iterations_of_a_cold_start():
    rng = np.random.default_rng(0)
    first = transport(rng, 25)
    cases = [replace(first, f=rng.random(first.f.size)) for _ in range(5)]
    for case, warm in zip(cases, solve_in_turn(cases), strict=True):
        assert_optimal(case, warm)
        assert warm.nit <= 1.5 * minimize_qp(**case.arguments(), method="interior-point").nit


@pytest.mark.parametrize("factor", [1e-12, 1e-2, 1e2, 1e12])
def test_the_size_of_the_solution_may_change(factor):
    (planted,) = planted_sequence(np.random.default_rng(2), 1, 100, 1)
    p = planted.case
    vectors = {name: factor * getattr(p, name) for name in ("f", "lb", "ub", "cl", "cu")}
    first, second, third = solve_in_turn([p, replace(p, **vectors), p])
    assert second.success and third.success
    assert_allclose(second.x / factor, first.x, atol=1e-9)
    assert_allclose(third.x, first.x, atol=1e-9)


@pytest.mark.parametrize("factor", [1e-100, 1e-8, 1e8, 1e15])
def test_the_units_of_the_matrices_may_change(factor):
    (planted,) = planted_sequence(np.random.default_rng(2), 1, 100, 1)
    p = planted.case
    objective = replace(p, H=factor * p.H, f=factor * p.f)
    rows = replace(p, A=factor * p.A, cl=factor * p.cl, cu=factor * p.cu)
    first, *others = solve_in_turn([p, objective, p, rows, p])
    for result in others:
        assert result.success and result.nit <= 2 * first.nit
        assert_allclose(result.x, first.x, atol=1e-9)


def test_a_dense_factor_is_bordered(log):
    rng, n = np.random.default_rng(0), 300
    root, f = rng.normal(size=(2 * n, n)), rng.normal(size=n)
    A = np.vstack([np.ones(n), rng.normal(size=(20, n))])
    cl, cu = np.r_[1, np.full(20, -np.inf)], np.r_[1, np.full(20, 0.01)]
    first = Case(root.T @ root / n, f, 0, np.inf, A, cl, cu)
    cases = [replace(first, f=weight * f) for weight in np.geomspace(0.01, 0.02, 12)]
    for case, result in zip(cases, solve_in_turn(cases, options={"presolve": False}), strict=True):
        assert_optimal(case, result)
    assert log.text.count("linear solver: dense") == 1
    assert re.search("border of [1-9]", log.text)


def test_the_kind_of_problem_may_change():
    p = transport(np.random.default_rng(0))
    curved = replace(p, H=sp.eye_array(p.f.size, format="csr"))
    concave = replace(p, H=-curved.H)
    infeasible, unbounded = replace(p, cl=-p.cl, cu=-p.cu), replace(p, lb=-np.inf)
    fixed = replace(p, ub=np.where(np.arange(p.f.size) % 7, np.inf, 0))
    cases = [p, infeasible, p, unbounded, p, fixed, curved, concave, curved]
    for case, result in zip(cases, solve_in_turn(cases), strict=True):
        if case is infeasible:
            assert_infeasible(case, result)
        elif case is unbounded:
            assert_unbounded(case, result)
        else:
            assert_optimal(case, result, convex=case is not concave)


def test_a_saddle_point_is_left_after_the_hessian_turns_indefinite():
    convex = Case(sp.eye_array(3, format="csr"), np.zeros(3), -1, 1, [[1, 0, 0]], 0.5, 1)
    indefinite = replace(convex, H=sp.diags_array([1.0, 1, -1]).tocsr())
    assert abs(solve_in_turn([convex, indefinite])[1].x[2]) == 1
