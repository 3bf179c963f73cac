"""Quadratic programming for SciPy users: dense, sparse or matrix-free."""

from spqp._entry.minimize import minimize_qp
from spqp._entry.solver import QPSolver
from spqp._frontends.optimset import optimset
from spqp._frontends.quadprog import quadprog
from spqp._frontends.scipy_method import scipy_method

__all__ = ["QPSolver", "minimize_qp", "optimset", "quadprog", "scipy_method"]
