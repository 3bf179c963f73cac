"""spqp and its peers behind one face.

An adapter puts the problem in its solver's own format, untimed, and returns ``(solve, read)``:
``solve()`` is the timed call, set-up included, and ``read`` turns its result into x and the
multipliers y and z of ``H x + f + A'y + z = 0``.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize
from scipy.sparse.linalg import LinearOperator

from spqp import minimize_qp
from spqp._gallery import QP

Prepared = tuple[Callable[[], Any], Callable[[Any], tuple]]
Adapter = Callable[[QP, float | None], Prepared]

DAQP_MAX_VARIABLES, DAQP_MAX_ROWS = 2000, 5000  # it is a dense solver
MAX_STAGE_SPAN = 200  # of the columns in a row, for PIQP's multistage back end


class Unfit(Exception):
    """The solver does not take this kind of problem."""


def spqp(qp: QP, tol: float | None) -> Prepared:
    arguments = qp.arguments()

    def read(result):
        return result.x, result.v[0] if qp.cl.size else np.zeros(0), result.v[-1]

    return lambda: minimize_qp(**arguments, tol=tol), read


def _lifting(adapter: Adapter) -> Adapter:
    """Give a solver that needs matrices ``H = B + F F'`` by way of extra variables ``t = F'x``."""

    def lifted_adapter(qp: QP, tol: float | None, **settings: Any) -> Prepared:
        if not isinstance(qp.H, LinearOperator):
            return adapter(qp, tol, **settings)
        if qp.split is None:
            raise Unfit
        B, F = qp.split
        (n, rank), m = F.shape, qp.cl.size
        eye, zero, free = sp.eye_array(rank), np.zeros(rank), np.full(rank, np.inf)
        lifted = QP(
            sp.block_diag([B, eye], format="csr"),
            np.r_[qp.f, zero],
            np.r_[qp.lb, -free],
            np.r_[qp.ub, free],
            sp.block_array([[qp.A, None], [sp.csr_array(F.T), -eye]], format="csr"),
            np.r_[qp.cl, zero],
            np.r_[qp.cu, zero],
        )
        solve, read = adapter(lifted, tol, **settings)

        def read_original(result):
            x, y, z = read(result)
            return x[:n], y[:m], z[:n]

        return solve, read_original

    return lifted_adapter


@_lifting
def piqp(qp: QP, tol: float | None, multistage: bool = False) -> Prepared:
    if multistage:
        require_stages(qp)
    data = piqp_data(qp)

    def solve():
        solver = new_piqp(qp, tol, multistage)
        solver.setup(*data)
        solver.solve()
        return solver

    return solve, partial(read_piqp, qp)


def require_stages(qp: QP) -> None:
    """PIQP's multistage back end would treat any other problem as dense."""
    if isinstance(qp.H, np.ndarray):
        raise Unfit
    for M in sp.csr_array(qp.H), sp.csr_array(qp.A):
        if M.nnz:
            starts = M.indptr[:-1][np.diff(M.indptr) > 0]
            spans = np.maximum.reduceat(M.indices, starts) - np.minimum.reduceat(M.indices, starts)
            if spans.max() > MAX_STAGE_SPAN:
                raise Unfit


def new_piqp(qp: QP, tol: float | None, multistage: bool) -> Any:
    import piqp

    solver = piqp.DenseSolver() if isinstance(qp.H, np.ndarray) else piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tol
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tol
    if multistage:
        solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
    return solver


def piqp_data(qp: QP) -> tuple:
    form = np.asfortranarray if isinstance(qp.H, np.ndarray) else sp.csc_matrix
    equal = qp.cl == qp.cu
    A = qp.A.toarray() if form is np.asfortranarray and sp.issparse(qp.A) else qp.A
    equalities = form(A[equal]), qp.cu[equal]
    inequalities = form(A[~equal]), qp.cl[~equal], qp.cu[~equal]
    return form(qp.H), qp.f, *equalities, *inequalities, qp.lb, qp.ub


def read_piqp(qp: QP, solver: Any) -> tuple:
    result, equal, y = solver.result, qp.cl == qp.cu, np.zeros(qp.cl.size)
    y[equal], y[~equal] = result.y, result.z_u - result.z_l
    return result.x, y, result.z_bu - result.z_bl


def _bounds_as_rows(qp: QP) -> tuple:
    rows = sp.vstack([sp.csr_array(qp.A), sp.eye_array(qp.f.size)], format="csr")
    return sp.csc_matrix(sp.triu(qp.H)), rows, np.r_[qp.cl, qp.lb], np.r_[qp.cu, qp.ub]


@_lifting
def clarabel(qp: QP, tol: float | None) -> Prepared:
    import clarabel

    H, rows, low, high = _bounds_as_rows(qp)
    equal = low == high
    upper, lower = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    A = sp.csc_matrix(sp.vstack([rows[equal], rows[upper], -rows[lower]]))
    b = np.r_[high[equal], high[upper], -low[lower]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(b.size - equal.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tol

    def read(result):
        v = np.zeros(low.size)
        v[equal], v[upper], from_below = np.split(result.z, np.cumsum([equal.sum(), upper.sum()]))
        v[lower] -= from_below
        return np.array(result.x), *np.split(v, [qp.cl.size])

    return lambda: clarabel.DefaultSolver(H, qp.f, A, b, cones, settings).solve(), read


@_lifting
def osqp(qp: QP, tol: float | None) -> Prepared:
    data = osqp_data(qp)
    return lambda: new_osqp(data, tol).solve(raise_error=False), partial(read_osqp, qp)


def osqp_data(qp: QP) -> tuple:
    """Bounds become rows, if they are finite."""
    H, rows, low, high = _bounds_as_rows(qp)
    kept = _finite_rows(qp)
    return H, qp.f, sp.csc_matrix(rows[kept]), low[kept], high[kept]


def new_osqp(data: tuple, tol: float | None) -> Any:
    import osqp

    solver = osqp.OSQP()
    solver.setup(*data, verbose=False, polishing=True, max_iter=10**6, eps_abs=tol, eps_rel=tol)
    return solver


def read_osqp(qp: QP, result: Any) -> tuple:
    v = np.zeros(qp.cl.size + qp.f.size)
    v[_finite_rows(qp)] = result.y
    return np.array(result.x), *np.split(v, [qp.cl.size])


def _finite_rows(qp: QP) -> np.ndarray:
    return np.r_[np.ones(qp.cl.size, bool), np.isfinite(qp.lb) | np.isfinite(qp.ub)]


@_lifting
def qpalm(qp: QP, tol: float | None) -> Prepared:
    import qpalm

    problem = qpalm_problem(qp, tol)

    def solve():
        solver = qpalm.Solver(*problem)
        solver.solve()
        return solver

    return solve, partial(read_qpalm, qp)


def qpalm_data(qp: QP) -> tuple:
    H, f, A, low, high = osqp_data(qp)
    return H, f, A, low.clip(min=-1e20), high.clip(max=1e20)


def qpalm_problem(qp: QP, tol: float | None) -> tuple:
    import qpalm

    H, f, A, low, high = qpalm_data(qp)
    data, settings = qpalm.Data(f.size, low.size), qpalm.Settings()
    data.Q, data.q, data.A, data.bmin, data.bmax = H, f, A, low, high
    settings.verbose, settings.eps_abs, settings.eps_rel = 0, tol, tol
    return data, settings


def read_qpalm(qp: QP, solver: Any) -> tuple:
    return read_osqp(qp, solver.solution)


def daqp(qp: QP, tol: float | None) -> Prepared:
    import daqp

    n = qp.f.size
    if isinstance(qp.H, LinearOperator) or n > DAQP_MAX_VARIABLES or qp.cl.size > DAQP_MAX_ROWS:
        raise Unfit
    H, A = (np.ascontiguousarray(M.toarray() if sp.issparse(M) else M) for M in (qp.H, qp.A))
    k = n if np.isfinite(np.r_[qp.lb, qp.ub]).any() else 0  # bounds come first, if there are any
    low, high = np.r_[qp.lb[:k], qp.cl].clip(min=-1e30), np.r_[qp.ub[:k], qp.cu].clip(max=1e30)
    sense = np.where(low == high, 5, 0).astype(np.intc)  # 5 marks an equality

    def solve():
        return daqp.solve(H, qp.f, A, high, low, sense.copy(), primal_tol=tol, iter_limit=10**5)

    def read(result):
        v = result[3]["lam"]
        return result[0], v[k:], v[:k] if k else np.zeros(n)

    return solve, read


def lbfgsb(qp: QP, tol: float | None) -> Prepared:
    if qp.cl.size:
        raise Unfit
    gtol = tol * (np.abs(qp.f).max() or 1)
    options = {"ftol": 0, "gtol": gtol, "maxiter": 10**6, "maxfun": 10**6}
    bounds, x0 = Bounds(qp.lb, qp.ub), np.clip(0, qp.lb, qp.ub)

    def objective(x):
        Hx = qp.H @ x
        return x @ (0.5 * Hx + qp.f), Hx + qp.f

    def solve():
        return minimize(objective, x0, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    def read(result):
        x, gradient = result.x, result.jac
        held = np.where(gradient > 0, x - qp.lb, qp.ub - x) <= np.abs(gradient)
        return x, np.zeros(0), np.where(held, -gradient, 0.0)

    return solve, read


SOLVERS: dict[str, Adapter] = {
    "spqp": spqp,
    "PIQP": piqp,
    "PIQP multistage": partial(piqp, multistage=True),
    "DAQP": daqp,
    "Clarabel": clarabel,
    "OSQP": osqp,
    "QPALM": qpalm,
    "L-BFGS-B": lbfgsb,
}
