"""Sparse problems that are large enough to be shared between two cores."""

import _thread
import os

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from spqp import QPSolver, minimize_qp
from spqp import _gallery as gallery
from tests.oracle import Case, assert_optimal


def grid():
    return gallery.laplacian(54, dim=3)


def two_grids():
    return sp.block_diag([gallery.laplacian(43, dim=3)] * 2, format="csr")


def shuffled_grid():
    order = np.random.default_rng(0).permutation(54**3)
    return grid()[order][:, order]


def loaded(H):
    n = H.shape[0]
    assert H.nnz > 1_000_000
    return Case(H, -np.linspace(0, 0.1, n), lb=np.zeros(n), ub=np.ones(n))


@pytest.fixture
def started(monkeypatch):
    """The threads that have been started, on what looks like a machine with two cores."""
    threads, start = [], _thread.start_new_thread
    monkeypatch.setattr(_thread, "start_new_thread", lambda *task: threads.append(start(*task)))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    return threads


def solve(case):
    return minimize_qp(case.H, case.f, bounds=(case.lb, case.ub))


@pytest.mark.parametrize("matrix", [grid, two_grids, shuffled_grid])
def test_one_core_and_two_give_the_same_bits(matrix, started, monkeypatch):
    case = loaded(matrix())
    shared = solve(case)
    assert_optimal(case, shared)
    assert started

    started.clear()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert_array_equal(solve(case).x, shared.x)
    assert not started


def test_a_system_without_threads_to_spare(started, monkeypatch):
    def refuse(*task):
        started.append(task)
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(_thread, "start_new_thread", refuse)
    case = loaded(grid())
    assert_optimal(case, solve(case))
    assert started


def test_an_interrupt_as_a_thread_starts_passes_through(started, monkeypatch):
    case, start = loaded(grid()), _thread.start_new_thread
    solver = QPSolver(case.H, case.f, bounds=(case.lb, case.ub))

    def interrupted(*task):
        start(*task)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_thread, "start_new_thread", interrupted)
        solver.solve()
    assert_optimal(case, solver.solve())
