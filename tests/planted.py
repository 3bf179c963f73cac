"""Small random problems whose status is known by construction, and the check of their results."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import OptimizeResult

from tests.oracle import (
    Case,
    assert_infeasible,
    assert_optimal,
    assert_unbounded,
    multipliers,
)

KINDS = ("optimal", "nonconvex", "infeasible", "unbounded")
SHAPES = ("general", "bounds", "equalities")


@dataclass
class Planted:
    case: Case
    kind: str
    fun: float | None = None  # the minimum, when the problem is convex
    curved_down: bool = False  # such an unbounded problem may have local minimizers too

    def check(self, result):
        if self.kind == "infeasible":
            assert_infeasible(self.case, result)
        elif self.kind == "unbounded" and not (result.success and self.curved_down):
            assert_unbounded(self.case, result)
        else:
            assert_optimal(self.case, result, convex=self.kind == "optimal")
            if self.fun is not None:
                assert abs(result.fun - self.fun) <= 1e-6 * max(1, abs(self.fun))


def plant(rng, kind, shape="general", largest=12):
    """Degenerate, rank-deficient and repeated data are all likely."""
    if kind == "infeasible" and shape == "bounds":
        shape = "general"
    n = int(rng.integers(1, largest + 1))
    m = 0 if shape == "bounds" else int(rng.integers(1, 2 * n + 2))
    whole = rng.random() < 0.5  # small integers make exact ties

    def draw(*size):
        return rng.integers(-3, 4, size).astype(float) if whole else rng.normal(size=size)

    x = draw(n) * (rng.random(n) < 0.8)
    A = draw(m, n) * (rng.random((m, n)) < rng.choice([0.3, 0.6, 1]))
    for i in np.flatnonzero(rng.random(m) < 0.15):
        A[i] = A[rng.integers(m)] + rng.integers(2) * A[rng.integers(m)]
    factor = draw(int(rng.choice([0, rng.integers(n + 1), n, 2 * n])), n)
    factor *= rng.random(n) < rng.choice([0.7, 1])

    ray = np.zeros(n)
    if kind == "unbounded":
        ray = rng.integers(-2, 3, n).astype(float)
        ray[(pivot := rng.integers(n))] = 1
        factor[:, pivot] -= factor @ ray
        along = (rng.random(m) < 0.5) | (shape == "equalities")
        A[along, pivot] -= A[along] @ ray
        A[np.abs(A) < 1e-14], factor[np.abs(factor) < 1e-14] = 0, 0
    H = factor.T @ factor

    lb, ub, z = _bounds(rng, x, ray, "none" if shape == "equalities" else "any")
    cl, cu, y = _bounds(rng, A @ x, A @ ray, "equal" if shape == "equalities" else "any")
    case = Case(H, -(H @ x + A.T @ y + z), lb, ub, A, cl, cu)
    if kind == "optimal":
        return Planted(case, kind, x @ (0.5 * H @ x + case.f))
    if kind == "unbounded":
        if rng.random() < 0.5:
            case.f = case.f - (case.f @ ray + rng.uniform(0.5, 2)) * ray / (ray @ ray)
        else:
            return Planted(replace(case, H=H - np.outer(ray, ray)), kind, curved_down=True)
    elif kind == "infeasible":
        case = with_conflict(rng, case, x, shape)
    elif shape == "equalities":
        case.H = H - A.T @ A  # curved down, but only across the rows
        case.f = -(case.H @ x + A.T @ y)
    else:
        down = draw(int(rng.integers(1, n + 1)), n)
        case.H = H - down.T @ down
        case.lb, case.ub = np.maximum(lb, x - 3), np.minimum(ub, x + 3)
        case.f = -(case.H @ x) if rng.random() < 0.3 else draw(n)
    return Planted(case, kind)


def halving_chain():
    """H, f, A and b for x[i + 1] = x[i] / 2 + b[i]. The solution runs from 1e10 or more to 1."""
    n, rng = 60, np.random.default_rng(0)
    A, b = (np.eye(n, k=1) - 0.5 * np.eye(n))[:-1], rng.normal(size=n - 1)
    H, f = np.diag(np.arange(n) == 24).astype(float), rng.normal(size=n)
    return H, f, A, b


def _bounds(rng, value, move, style):
    """Bounds around the values that leave the move open, and multipliers that suit them."""
    size = value.size
    gaps = rng.choice([0, 0, 1, 2.5, np.inf, np.inf], (2, size))
    if style != "any":
        gaps[:] = 0 if style == "equal" else np.inf
    gaps[0, move < -1e-12], gaps[1, move > 1e-12] = np.inf, np.inf
    pushes = rng.integers(0, 3, (2, size)) * (gaps == 0)
    return value - gaps[0], value + gaps[1], (pushes[1] - pushes[0]).astype(float)


def with_conflict(rng, p, x, shape):
    """Add a row that contradicts a combination of the others."""
    low, high = np.r_[p.cl, p.lb], np.r_[p.cu, p.ub]
    weights = rng.integers(-2, 3, low.size) * (rng.random(low.size) < 0.5)
    bound = np.where(weights > 0, high, low)
    weights = weights * np.isfinite(bound)
    row = weights @ np.vstack([p.A, np.eye(x.size)])
    row[np.abs(row) < 1e-14] = 0
    floor = weights[weights != 0] @ bound[weights != 0] + rng.choice([0.25, 1, 3])
    ceiling = floor if shape == "equalities" else np.inf
    return replace(p, A=np.vstack([p.A, row]), cl=np.r_[p.cl, floor], cu=np.r_[p.cu, ceiling])


@dataclass
class Units:
    """Another choice of units: x = columns * x', with rows and objective multiplied."""

    objective: float
    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def random(cls, rng, case, decades):
        def draw(size):
            return 10.0 ** (rng.uniform(-decades, decades, size) * (rng.random() < 0.7))

        return cls(draw(1)[0], draw(case.cl.size), draw(case.f.size))

    def apply(self, p):
        c, e, d = self.objective, self.rows, self.columns
        H, A = c * np.outer(d, d) * p.H, e[:, None] * p.A * d
        return Case(H, c * d * p.f, p.lb / d, p.ub / d, A, e * p.cl, e * p.cu)

    def undo(self, result, original):
        """The result of the scaled problem as one of the original."""
        c, e, d = self.objective, self.rows, self.columns
        x = np.clip(d * result.x, original.lb, original.ub)
        x = np.where(result.x == original.lb / d, original.lb, x)
        x = np.where(result.x == original.ub / d, original.ub, x)
        y, z = multipliers(result.v)
        proof = result.certificate
        if result.status == 3:
            proof = d * proof / np.abs(d * proof).max()
        elif result.status == 2:
            proof = [e * multipliers(proof)[0], proof[-1] / d]
            proof = [part / np.abs(np.concatenate(proof)).max() for part in proof]
        changed = {"x": x, "fun": result.fun / c, "v": [e * y / c, z / d / c], "certificate": proof}
        return OptimizeResult({**result, **changed})
