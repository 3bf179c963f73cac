"""Quadratic programming for SciPy users: dense, sparse or matrix-free."""

from spqp._entry.minimize import minimize_qp
from spqp._entry.solver import QPSolver

__all__ = ["QPSolver", "minimize_qp"]
