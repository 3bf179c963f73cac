"""Problems on which small residuals mislead, each with a solution planted in exact numbers.

All data are small whole numbers, quarters and powers of two, so nothing is rounded on the way in.
H is definite, which makes x unique. Weakly active and dependent constraints are common.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from spqp import QPSolver, minimize_qp
from tests.oracle import Case

EPS = np.finfo(float).eps
STRESSES = ("origin", "penalty", "exact penalty", "condition", "parts", "start", "chain")


@dataclass
class Exact:
    """A solution with its matrices. `below` and `above` are slacks, of rows and then bounds."""

    H: np.ndarray
    A: np.ndarray
    x: np.ndarray
    multipliers: np.ndarray
    below: np.ndarray
    above: np.ndarray
    weights: np.ndarray | float = 1.0  # of the objective, the same throughout each part

    def case(self):
        m, values = len(self.A), np.r_[self.A @ self.x, self.x]
        low, high = values - self.below, values + self.above
        f = -(self.H @ self.x + self.A.T @ self.multipliers[:m] + self.multipliers[m:])
        H = self.weights * self.H
        return Case(H, self.weights * f, low[m:], high[m:], self.A, low[:m], high[:m])

    def allowed_error(self):
        """What the manual promises: 1e-6, or 100 times the effect of rounding the data."""
        on_bound = (self.below == 0) | (self.above == 0)
        binding = (self.multipliers != 0) | (self.below + self.above == 0)
        rounding = max(map(self._rounding_effect, (on_bound, binding)))
        return max(1e-6 * min(1, np.abs(self.x).max()), 100 * rounding, 100 * EPS)

    def _rounding_effect(self, active):
        """The largest standard deviation in x from one rounding error in each KKT equation."""
        m, x = len(self.A), np.abs(self.x)
        free = ~active[m:]
        H, rows = self.H[free][:, free], self.A[active[:m]]
        terms = np.abs(self.H) @ x + np.abs(self.A.T) @ np.abs(self.multipliers[:m])
        Z = la.null_space(rows[:, free]) if rows[:, free].size else np.eye(len(H))
        inverse = Z @ np.linalg.solve(Z.T @ H @ Z, Z.T)
        from_rows = (np.eye(len(H)) - inverse @ H) @ np.linalg.pinv(rows[:, free], 1e-12)
        effects = np.hstack([inverse * terms[free], from_rows * (np.abs(rows) @ x)])
        return EPS * max(np.linalg.norm(effects, axis=1).max(initial=0), x.max())


def plant_exactly(rng, n, shape):
    m = 0 if shape == "bounds" else int(rng.integers(1, (2 * n if n < 50 else n // 2) + 1))
    density = min(1, rng.choice([3, 3, 8, 100]) / n)
    B = _whole(rng, (n, n), 1, density)
    A = _whole(rng, (m, n), 2, density)
    for i in np.flatnonzero(rng.random(m) < 0.05):
        A[i] = A[rng.integers(m)] + rng.integers(2) * A[rng.integers(m)]
    slacks = rng.choice([0, 0.25, 1, 2.5, np.inf], (2, m + n), p=[0.2, 0.1, 0.2, 0.2, 0.3])
    if shape == "equalities":
        slacks[:, :m], slacks[:, m:] = 0, np.inf
    pushes = rng.integers(0, 5, (2, m + n)) * (slacks == 0) / 4
    x = rng.integers(-8, 9, n) / 4 * (rng.random(n) < 0.8)
    return Exact(B.T @ B + np.eye(n), A, x, pushes[1] - pushes[0], *slacks)


def _whole(rng, shape, largest, density=1.0):
    return rng.integers(-largest, largest + 1, shape) * 1.0 * (rng.random(shape) < density)


def _power_of_two(rng, largest):
    """Half of them are in the top third of the range, where the trouble is."""
    top = int(np.log2(largest))
    return 2.0 ** rng.integers(rng.choice([0, 2 * top // 3]), top + 1)


def _ill_conditioned(rng, p, largest):
    """Add stiff directions, either all alike or spread over every order of magnitude."""
    n = p.x.size
    B = _whole(rng, (int(rng.integers(1, n // 2 + 2)), n), 2, min(1, rng.choice([4, 100]) / n))
    top = np.log2(max(1, _power_of_two(rng, largest) / max(1, la.norm(B, 2) ** 2))) // 1
    weights = 2.0 ** (top if rng.random() < 0.5 else rng.integers(0, top + 1, len(B)))
    return replace(p, H=p.H + (B.T * weights) @ B)


def _joined(parts, weights):
    def stacked(name):
        vectors = [(getattr(p, name), len(p.A)) for p in parts]
        return np.concatenate([v[:m] for v, m in vectors] + [v[m:] for v, m in vectors])

    H, A = (la.block_diag(*(getattr(p, name) for p in parts)) for name in "HA")
    x, sizes = np.concatenate([p.x for p in parts]), [p.x.size for p in parts]
    return Exact(
        H, A, x, *map(stacked, ("multipliers", "below", "above")), np.repeat(weights, sizes)
    )


def stress(rng, kind, n, shape):
    """Return a sequence of problems, and a start for the first."""
    return stress_solution(rng, kind, plant_exactly(rng, n, shape), shape)


def stress_solution(rng, kind, p, shape="general"):
    n, x0 = p.x.size, None
    if kind == "origin":
        offset = np.round(_power_of_two(rng, 1e9) * rng.uniform(1, 1.86))
        moves = [np.ones(n), rng.uniform(-1, 1, n), rng.random(n) < 0.3][rng.integers(3)]
        p.x += np.round(offset * moves)
    elif kind == "penalty":
        C = _whole(rng, (rng.integers(1, 3), n), 1) if rng.random() < 0.5 else np.ones((1, n))
        p.H += _power_of_two(rng, 1e10) * C.T @ C
        if rng.random() < 0.5:  # a start at which the penalty vanishes already
            x0 = p.x + (la.null_space(C) @ rng.normal(size=n - np.linalg.matrix_rank(C))) / 8
    elif kind == "exact penalty":
        chosen = rng.random(p.multipliers.size) < rng.choice([0.1, 0.5])
        chosen[: len(p.A)] &= rng.random() < 0.5
        p.multipliers[chosen] *= _power_of_two(rng, 1e10)
    elif kind == "condition":
        p = _ill_conditioned(rng, p, 1e12)
    elif kind == "parts":
        count = int(rng.integers(2, 5))
        parts = [plant_exactly(rng, n // count + 1, shape) for _ in range(count)]
        exponents = rng.permutation(np.r_[0, 1, rng.random(count - 2)]) - rng.random()
        p = _joined(parts, 2.0 ** np.round(exponents * np.log2(_power_of_two(rng, 1e30))))
    elif kind == "start":
        p = _ill_conditioned(rng, p, 1e9)
        free = (p.below[len(p.A) :] > 0) & (p.above[len(p.A) :] > 0)
        x0 = p.x.copy()
        if free.any():
            flattest = la.eigh(p.H[free][:, free])[1][:, 0]
            x0[free] += 10.0 ** rng.uniform(-6, -1) * flattest
    elif kind == "chain":
        chain = [_ill_conditioned(rng, p, 1e6)]
        for _ in range(4):
            step = _whole(rng, n, 2, 0.5) / 2.0 ** rng.integers(12, 23)
            chain.append(replace(chain[-1], x=chain[-1].x + step))
        return chain, None
    return [p], x0


def solve_in_turn(problems, x0, form, rewrite=lambda case: case, **keywords):
    """Yield each problem with its result. A sequence goes through one QPSolver."""
    arguments = rewrite(problems[0].case()).arguments(form) | keywords
    if len(problems) == 1:
        yield problems[0], minimize_qp(**arguments, x0=x0)
        return
    solver = QPSolver(**arguments)
    for problem in problems:
        p = rewrite(problem.case())
        rows = {"constraint_lb": p.cl, "constraint_ub": p.cu} if p.cl.size else {}
        solver.update(f=p.f, lb=p.lb, ub=p.ub, **rows)
        yield problem, solver.solve()
