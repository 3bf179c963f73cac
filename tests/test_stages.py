"""Problems with stages, whose KKT matrix is factored by tiles."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from spqp import QPSolver, minimize_qp
from spqp._kkt.direct import direct_system
from spqp._kkt.system import FIXING_ENTRY
from spqp._linalg.matrix import Matrix
from spqp._linalg.simd import use_lanes
from spqp._model.hessian import Hessian
from tests.oracle import Case, assert_optimal
from tests.planted import KINDS, Planted

COSTS = ("diagonal", "singular", "linear", "rates", "blocks", "cross terms")


@dataclass
class Stages:
    """The matrices of a control problem. Stage k has `states[k]` states."""

    states: list
    inputs: int
    cost: str = "diagonal"
    inequalities: int = 0  # in each stage
    border: int = 0  # variables in every stage, and as many rows on all the inputs
    shuffled: bool = False

    def matrices(self, rng):
        """Return H, A and a mask of the rows that are equalities."""
        sizes, inputs = self.states, self.inputs
        start = np.cumsum([0, *(size + inputs for size in sizes)])
        n, is_input = start[-1], np.concatenate([np.arange(s + inputs) >= s for s in sizes])
        is_state = sp.eye_array(n, format="csr")[~is_input]
        steps = [
            rng.normal(size=(after, size + inputs)) / np.sqrt(2 * (size + inputs))
            for size, after in zip(sizes, [*sizes[1:], 0], strict=True)
        ]
        dynamics = is_state - sp.vstack([sp.csr_array((sizes[0], n)), sp.block_diag(steps)])
        limits = sp.block_diag([rng.normal(size=(self.inequalities, s + inputs)) for s in sizes])
        A = sp.vstack([dynamics, limits, rng.normal(size=(self.border, n)) * is_input])
        A = sp.hstack([A, rng.normal(size=(A.shape[0], self.border))], format="csr")
        H = sp.block_diag([self.hessian(rng, is_input), np.eye(self.border)], format="csr")
        H.eliminate_zeros()
        is_equality = np.arange(A.shape[0]) < dynamics.shape[0]
        if self.shuffled:
            columns, rows = rng.permutation(A.shape[1]), rng.permutation(A.shape[0])
            return H[columns][:, columns], A[rows][:, columns], is_equality[rows]
        return H, A, is_equality

    def hessian(self, rng, is_input):
        weights = rng.uniform(0.1, 2, is_input.size)
        if self.cost == "diagonal":
            return sp.diags_array(weights)
        if self.cost == "singular":
            return sp.diags_array(weights * (is_input | (rng.random(is_input.size) < 0.3)))
        if self.cost == "linear":
            return sp.diags_array(0 * weights)
        if self.cost == "rates":  # a penalty on the change of each input
            pick = sp.eye_array(is_input.size, format="csr")[is_input]
            change = pick[self.inputs :] - pick[: -self.inputs]
            return sp.diags_array(weights) + change.T @ change
        orders = {
            "blocks": [order for size in self.states for order in (size, self.inputs)],
            "cross terms": [size + self.inputs for size in self.states],
        }[self.cost]
        factor = sp.block_diag([rng.normal(size=(k, k)) / np.sqrt(k) for k in orders])
        return factor.T @ factor + 0.1 * sp.diags_array(weights)


def plant_on(rng, stages, kind="optimal"):
    """A degenerate problem: some variables are fixed, and some active bounds have no multiplier."""
    H, A, is_equality = stages.matrices(rng)
    repeated = rng.integers(A.shape[0], size=rng.choice([0, 5]))
    A, is_equality = sp.vstack([A, A[repeated]], "csr"), np.r_[is_equality, is_equality[repeated]]
    m, n = A.shape
    x, gaps = rng.normal(size=n), rng.choice([0, 1, np.inf], (2, n + m), p=[0.15, 0.45, 0.4])
    gaps[:, n:][:, is_equality] = 0
    w = np.diff(rng.integers(0, 3, gaps.shape) * (gaps == 0), axis=0)[0]
    low, high = np.r_[x, A @ x] - gaps[0], np.r_[x, A @ x] + gaps[1]
    case = Case(H, -(H @ x + A.T @ w[n:] + w[:n]), low[:n], high[:n], A, low[n:], high[n:])
    if kind == "optimal":
        return Planted(case, kind, x @ (0.5 * (H @ x) + case.f))
    if kind == "nonconvex":
        case.H = H - sp.diags_array(2.0 * (rng.random(n) < 0.2))
        case.lb, case.ub = np.maximum(case.lb, x - 3), np.minimum(case.ub, x + 3)
    elif kind == "infeasible":
        row = rng.choice(np.flatnonzero(is_equality))
        case.A = sp.vstack([A, A[[row]]], "csr")
        case.cl, case.cu = np.r_[case.cl, case.cl[row] + 1], np.r_[case.cu, np.inf]
    else:  # two more variables, whose difference acts as an earlier one does
        column = A[:, [rng.integers(n)]]
        case.H = sp.block_diag([H, sp.csr_array((2, 2))], format="csr")
        case.A, case.f = sp.hstack([A, column, -column], "csr"), np.r_[case.f, -1, 0]
        case.lb, case.ub = np.r_[case.lb, 0, 0], np.r_[case.ub, np.inf, np.inf]
    return Planted(case, kind)


def plant_stages(rng, kind="optimal"):
    """A random problem with stages, most often one for which the tiled form is chosen."""
    size, horizon = rng.integers(5, 18), rng.integers(6, 16)
    stages = Stages(
        states=list(size + rng.choice([0, 4]) * rng.integers(2, size=horizon)),
        inputs=rng.integers(1, 7),
        cost=rng.choice(COSTS),
        inequalities=rng.choice([0, 0, 3, 30]),
        border=rng.choice([0, 0, 2]),
        shuffled=rng.random() < 0.5,
    )
    return plant_on(rng, stages, kind)


def solved_by_tiles(arguments, log):
    result = minimize_qp(**arguments, method="interior-point")
    assert "linear solver: tiled KKT system" in log.messages
    return result


def system_of(H, A, last=None):
    return direct_system(Hessian(H), Matrix(A), last)


def random_diagonal(rng, A):
    return np.r_[rng.uniform(0.1, 2, A.shape[1]), -rng.uniform(1e-3, 1, A.shape[0])]


def assert_solves(system, H, A, rng):
    diagonal = random_diagonal(rng, A)
    K, x = sp.block_array([[H, A.T], [A, None]]), rng.normal(size=diagonal.size)
    assert system.factor(diagonal)
    assert_allclose(system.solve(K @ x + diagonal * x), x, atol=1e-9)


PLAIN = Stages([12] * 20, 4)
VARIANTS = {
    **{cost: replace(PLAIN, cost=cost) for cost in COSTS},
    "inequalities": replace(PLAIN, inequalities=3),
    "many inequalities": replace(PLAIN, inequalities=48),
    "border": replace(PLAIN, border=2),
    "varying": Stages([5, 20, 11, 8] * 4, 3, "blocks"),
}


@pytest.mark.parametrize("shuffled", [False, True], ids=["in order", "shuffled"])
@pytest.mark.parametrize("name", VARIANTS)
def test_stages_are_found_and_solved(name, shuffled, debug_log):
    planted = plant_on(np.random.default_rng(0), replace(VARIANTS[name], shuffled=shuffled))
    planted.check(solved_by_tiles(planted.case.arguments(), debug_log))


@pytest.mark.parametrize("kind", KINDS)
def test_every_status(kind, debug_log):
    planted = plant_on(np.random.default_rng(1), Stages([8] * 8, 3), kind)
    planted.check(solved_by_tiles(planted.case.arguments(), debug_log))


@pytest.mark.parametrize("seed", range(10))
def test_random_stages(seed):
    planted = plant_stages(np.random.default_rng(seed))
    planted.check(minimize_qp(**planted.case.arguments()))


def test_stages_in_dense_storage(debug_log):
    planted = plant_on(np.random.default_rng(2), Stages([8] * 8, 3, "blocks"))
    case = replace(planted.case, A=planted.case.A.toarray())
    planted.check(solved_by_tiles(case.arguments("dense"), debug_log))


@pytest.mark.parametrize("same_pattern", [True, False])
def test_an_update_of_the_matrices(same_pattern):
    rng = np.random.default_rng(3)
    case = plant_on(rng, PLAIN).case
    solver = QPSolver(**case.arguments(), method="interior-point")
    solver.solve()
    coupling = sp.random_array(
        (3, case.f.size), density=0 if same_pattern else 0.01, random_state=rng
    )
    case.H = 2 * case.H + coupling.T @ coupling
    solver.update(H=case.H)
    assert_optimal(case, solver.solve())


@pytest.mark.parametrize("same_pattern", [True, False])
def test_a_system_and_the_one_that_follows_it_keep_their_own_numbers(same_pattern):
    rng = np.random.default_rng(4)
    first = PLAIN.matrices(rng)[:2]
    second = replace(PLAIN, shuffled=not same_pattern).matrices(rng)[:2]
    last = system_of(*first)
    assert_solves(system_of(*second, last), *second, rng)
    assert_solves(last, *first, rng)


@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_each_width_of_vector(lanes, debug_log):
    rng = np.random.default_rng(5)
    planted = plant_on(rng, VARIANTS["varying"])
    H, A = planted.case.H, planted.case.A
    use_lanes(lanes)
    try:
        assert_solves(system_of(H, A), H, A, rng)
        planted.check(solved_by_tiles(planted.case.arguments(), debug_log))
    finally:
        use_lanes(8)


def test_a_huge_diagonal_fixes_variables_and_drops_rows():
    rng = np.random.default_rng(6)
    H, A, _ = VARIANTS["blocks"].matrices(rng)
    diagonal, system = random_diagonal(rng, A), system_of(H, A)
    K = sp.block_array([[H, A.T], [A, None]]).toarray() + np.diag(diagonal)
    kept, rhs, expected = rng.random(len(K)) < 0.8, rng.normal(size=len(K)), np.zeros(len(K))
    expected[kept] = np.linalg.solve(K[kept][:, kept], rhs[kept])
    assert system.factor(np.where(kept, diagonal, np.sign(diagonal) * FIXING_ENTRY))
    assert_allclose(system.solve(rhs), expected, atol=1e-9)


@pytest.mark.parametrize("cost", ["diagonal", "blocks"])
def test_the_inertia_is_reported(cost):
    H, A, _ = VARIANTS[cost].matrices(np.random.default_rng(7))
    (m, n), system = A.shape, system_of(H, A)
    least = np.linalg.eigvalsh((H + 1e3 * A.T @ A).toarray())[0]
    assert system.factor(np.r_[np.full(n, 0.01 - least), np.full(m, -1e-3)])
    assert not system.factor(np.r_[np.full(n, -0.01 - least), np.full(m, -1e-3)])


@pytest.mark.parametrize("name", VARIANTS)
def test_the_cost_is_linear_in_the_horizon_in_any_order(name):
    rng, short = np.random.default_rng(8), VARIANTS[name]
    long = replace(short, states=10 * short.states)
    short, long, shuffled = (
        system_of(*stages.matrices(rng)[:2])
        for stages in (short, long, replace(long, shuffled=True))
    )
    assert short.name == long.name == shuffled.name == "tiled"
    assert long.flops < 15 * short.flops
    assert long.nbytes < 12 * short.nbytes
    assert shuffled.flops < 2 * long.flops


def test_a_matrix_without_dense_blocks_is_not_tiled():
    A = sp.random_array(
        (300, 600), density=0.03, format="csr", random_state=np.random.default_rng(9)
    )
    assert system_of(sp.eye_array(600, format="csr"), A).name == "ldl"
