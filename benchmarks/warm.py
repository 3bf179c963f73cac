"""spqp and its peers, each kept from one problem of a sequence to the next.

An adapter sets its solver up for the first problem, and returns ``(form, step, read)``.
``form(qp)`` puts a problem in the solver's own format, untimed. ``step(form(qp), changed)`` is the
timed update and solve, where ``changed`` holds the keywords of ``QPSolver.update``. ``read`` turns
its result into x, y and z. A sequence that changes A changes H too.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import solvers
from spqp import QPSolver
from spqp._gallery import QP

Kept = tuple[Callable[[QP], Any], Callable[[Any, dict], Any], Callable[[Any], tuple]]


def spqp(first: QP, tol: float | None) -> Kept:
    solver = QPSolver(**first.arguments(), tol=tol)

    def step(qp, changed):
        solver.update(**changed)
        return solver.solve()

    return lambda qp: qp, step, lambda result: (result.x, *result.v)


def piqp(first: QP, tol: float | None, multistage: bool = False) -> Kept:
    """PIQP keeps its analysis, but has no warm start."""
    if multistage:
        solvers.require_stages(first)
    solver = solvers.new_piqp(first, tol, multistage)
    solver.setup(*solvers.piqp_data(first))

    def step(data, changed):
        H, f, A, b, G, low, high, *_ = data
        matrices = {"P": H, "A": A, "G": G} if "A" in changed else {}
        solver.update(c=f, b=b, h_l=low, h_u=high, **matrices)
        solver.solve()
        return solver

    return solvers.piqp_data, step, partial(solvers.read_piqp, first)


def osqp(first: QP, tol: float | None) -> Kept:
    solver = solvers.new_osqp(solvers.osqp_data(first), tol)

    def step(data, changed):
        H, f, A, low, high = data
        matrices = {"Px": H.data, "Ax": A.data} if "A" in changed else {}
        solver.update(q=f, l=low, u=high, **matrices)
        return solver.solve(raise_error=False)

    return solvers.osqp_data, step, partial(solvers.read_osqp, first)


def qpalm(first: QP, tol: float | None) -> Kept:
    import qpalm

    solver, last = qpalm.Solver(*solvers.qpalm_problem(first, tol)), []

    def step(data, changed):
        H, f, A, low, high = data
        if "A" in changed:
            solver.update_Q_A(H.data, A.data)
        if "f" in changed:
            solver.update_q(f)
        if "constraint_lb" in changed:
            solver.update_bounds(low, high)
        if last:
            solver.warm_start(*last)
        solver.solve()
        last[:] = np.array(solver.solution.x), np.array(solver.solution.y)
        return solver

    return solvers.qpalm_data, step, partial(solvers.read_qpalm, first)


WARM_SOLVERS: dict[str, Callable[[QP, float | None], Kept]] = {
    "spqp": spqp,
    "PIQP": piqp,
    "PIQP multistage": partial(piqp, multistage=True),
    "OSQP": osqp,
    "QPALM": qpalm,
}
