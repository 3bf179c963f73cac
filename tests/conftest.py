"""Fixtures that run a test over every method and every form of H."""

import warnings

import pytest
from scipy.optimize import OptimizeWarning

from spqp import minimize_qp
from spqp._linalg import memory
from tests.oracle import FORMS, METHODS


@pytest.fixture(params=[None, *METHODS])
def method(request):
    return request.param


@pytest.fixture(params=FORMS)
def form(request):
    return request.param


@pytest.fixture
def solve(method, form):
    """Solve a Case. A method that cannot take it hands over, and that warning is let pass."""

    def solve(case, **keywords):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Method .* cannot take", OptimizeWarning)
            return minimize_qp(**case.arguments(form), method=method, **keywords)

    return solve


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(memory, "_available", lambda: 1e7)
