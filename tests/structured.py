"""Planted problems with a structure that the driver looks for. All their data are exact."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from tests.oracle import Case
from tests.planted import Planted, plant, with_conflict
from tests.stressed import Exact


def with_redundancy(rng, p, least_size=100):
    """The same problem as a modelling tool might write it. Its own variables stay the first."""
    steps = [_bounds_as_rows, _slack_columns, _duplicate_rows, _fixed_variables]
    for step in rng.choice(steps, rng.integers(1, 6)):
        p = step(rng, p)
    while p.f.size + p.cl.size < least_size:
        p = _fixed_variables(rng, p)
    order = rng.permutation(p.cl.size)
    return replace(p, A=p.A[order], cl=p.cl[order], cu=p.cu[order])


def _with_rows(rng, p, A, low, high):
    """Append the rows, each multiplied by a power of two of either sign."""
    factor = rng.choice([-4, -1, 0.5, 1, 1], len(A))
    low, high = np.sort([factor * low, factor * high], axis=0)
    A = np.vstack([p.A, factor[:, None] * A])
    return replace(p, A=A, cl=np.r_[p.cl, low], cu=np.r_[p.cu, high])


def _with_columns(p, columns, low, high):
    count = columns.shape[1]
    H, f = la.block_diag(p.H, np.zeros((count, count))), np.r_[p.f, np.zeros(count)]
    return Case(H, f, np.r_[p.lb, low], np.r_[p.ub, high], np.c_[p.A, columns], p.cl, p.cu)


def _loosened(rng, low, high):
    """Two pairs of limits whose intersection is the given one."""
    slack = rng.choice([0, 1, np.inf], (2, low.size))
    first = rng.random((2, low.size)) < 0.7
    return [(low - np.where(on[0], slack[0], 0), high + np.where(on[1], slack[1], 0))
            for on in (first, ~first)]  # fmt: skip


def _bounds_as_rows(rng, p):
    (lb, ub), limits = _loosened(rng, p.lb, p.ub)
    return _with_rows(rng, replace(p, lb=lb, ub=ub), np.eye(p.f.size), *limits)


def _duplicate_rows(rng, p):
    (cl, cu), limits = _loosened(rng, p.cl, p.cu)
    return _with_rows(rng, replace(p, cl=cl, cu=cu), p.A, *limits)


def _slack_columns(rng, p):
    """cl <= a'x <= cu becomes a'x + c s = b."""
    rows = np.flatnonzero((p.cl < p.cu) & (rng.random(p.cl.size) < 0.8))
    c, b = rng.choice([-2, -1, 0.25, 1], rows.size), rng.integers(-2, 3, rows.size)
    low, high = np.sort([(b - p.cl[rows]) / c, (b - p.cu[rows]) / c], axis=0)
    p = _with_columns(p, np.eye(p.cl.size)[:, rows] * c, low, high)
    p.cl[rows] = p.cu[rows] = b
    return p


def _fixed_variables(rng, p):
    """Some are fixed by their bounds, and the others by a triangular system of equalities."""
    (m, n), count = p.A.shape, int(rng.integers(1, 25))
    values, by_row = rng.integers(-4, 5, count) / 2, rng.random(count) < 0.5
    columns = rng.integers(-2, 3, (m, count)) * (rng.random((m, count)) < 0.2)
    room = np.where(by_row, rng.choice([0, 1, np.inf], (2, count)), 0)
    q = _with_columns(p, columns, values - room[0], values + room[1])
    q.cl, q.cu = p.cl + columns @ values, p.cu + columns @ values
    # New variable k is coupled to an old one in the way that keeps a semidefinite H so.
    old = rng.integers(n, size=count)
    mixing = np.c_[np.eye(n), np.eye(n)[:, old] * (rng.random(count) < 0.2)]
    q.H = mixing.T @ p.H @ mixing
    q.f = np.r_[p.f - q.H[:n, n:] @ values, rng.integers(-3, 4, count)]
    system = np.eye(count) + np.tril(rng.random((count, count)) < 0.1, -1)
    limits = (system @ values)[by_row]
    return _with_rows(rng, q, np.c_[np.zeros((count, n)), system][by_row], limits, limits)


def redundant(rng, kind):
    planted = plant(rng, kind, rng.choice(["general", "general", "bounds", "equalities"]), 20)
    return replace(planted, case=with_redundancy(rng, planted.case), fun=None)


def few_free_solution(rng, definite=True):
    """A dense H, a few rows, and most variables on a bound."""
    n = int(rng.integers(150, 220))
    m = int(rng.choice([0, 1, rng.integers(n // 4)]))
    B = rng.integers(-1, 3, (int(rng.integers(3, 30)), n)).astype(float)
    H = B.T @ B + definite * np.diag(2.0 ** rng.integers(-6, 3, n))
    A = rng.integers(-1, 3, (m, n)) * (rng.random((m, n)) < rng.choice([0.2, 1])) * 1.0
    free = rng.random(n) < rng.choice([0.02, 0.1, 0.2, 0.6])
    on_upper = ~free & (rng.random(n) < rng.choice([0, 0.3]))
    x = np.where(free, rng.integers(1, 8, n) / 4, 2 * on_upper)
    room = np.array([x, np.where(on_upper | (rng.random() < 0.5), 2, np.inf) - x])
    slacks = np.c_[rng.choice([0, 0, 1, np.inf], (2, m)), room]
    pushes = rng.integers(rng.integers(2), 9, (2, m + n)) * (slacks == 0) / 4
    return Exact(H, A, x - rng.choice([0, 0, 1]), pushes[1] - pushes[0], *slacks)


def few_active_solution(rng, definite=True):
    """A few variables and very many rows, most of them inactive."""
    n, m = int(rng.integers(2, 13)), int(rng.integers(5001, 5500))
    B = rng.integers(-2, 3, (int(rng.integers(n)), n)).astype(float)
    A = rng.integers(-8, 9, (m, n)) / 4
    slacks = rng.integers(1, 200, (2, m + n)) / 8
    slacks[rng.integers(2), rng.random(m + n) < rng.choice([0, 0.5, 1])] = np.inf
    slacks[rng.integers(2, size=2 * n), rng.integers(m, size=2 * n)] = 0
    pushes = rng.integers(0, 3, (2, m + n)) * (slacks == 0) * (rng.random(m + n) < 0.7) / 4
    x = rng.integers(-8, 9, n) / 4
    return Exact(B.T @ B + definite * np.eye(n), A, x, pushes[1] - pushes[0], *slacks)


def with_status(rng, kind, solution):
    """Make a problem of the given kind from a planted solution."""
    p, x, n = solution.case(), solution.x, solution.x.size
    if kind == "optimal":
        return Planted(p, kind, x @ (0.5 * p.H @ x + p.f))
    if kind == "infeasible":
        return Planted(with_conflict(rng, p, x, "general"), kind)
    if kind == "nonconvex":
        down = rng.integers(-2, 3, n) * (rng.random(n) < rng.choice([0.05, 1]))
        lb, ub = np.maximum(p.lb, x - 3), np.minimum(p.ub, x + 3)
        return Planted(replace(p, H=p.H - np.outer(down, down), lb=lb, ub=ub), kind)
    # A new variable undoes the effects of an old one, so both can grow without limit.
    j = rng.integers(n)
    mixing = np.c_[np.eye(n), -np.eye(n)[:, j]]
    lb, ub = np.r_[p.lb, 0], np.r_[np.where(np.arange(n) == j, np.inf, p.ub), np.inf]
    H, f = mixing.T @ p.H @ mixing, np.r_[p.f, -p.f[j] - 1]
    return Planted(Case(H, f, lb, ub, p.A @ mixing, p.cl, p.cu), kind)


def few_free(rng, kind):
    return with_status(rng, kind, few_free_solution(rng, rng.random() < 0.5))


def few_active(rng, kind):
    return with_status(rng, kind, few_active_solution(rng, rng.random() < 0.5))
