"""Sparse problems that are large enough to be shared between two cores."""

import os
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from spqp import _gallery as gallery
from spqp import minimize_qp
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
    threads, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: threads.append(self) or start(self))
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
    assert started and not any(thread.is_alive() for thread in started)

    started.clear()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert_array_equal(solve(case).x, shared.x)
    assert not started


def test_a_system_without_threads_to_spare(started, monkeypatch):
    def refuse(thread):
        started.append(thread)
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    case = loaded(grid())
    assert_optimal(case, solve(case))
    assert started
