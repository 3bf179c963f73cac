"""One solve, from a checked problem to the user's result."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from spqp._entry.dispatch import Dispatcher
from spqp._entry.display import observer, print_heading, print_summary
from spqp._entry.messages import ENDINGS, details
from spqp._linalg.types import Array
from spqp._problem.monitor import Monitor
from spqp._problem.outcome import Start
from spqp._problem.problem import Problem
from spqp._problem.residuals import Residuals


def run(
    dispatcher: Dispatcher,
    problem: Problem,
    row_counts: list[int],
    start: Start | None,
    callback: Callable[..., Any] | None,
) -> tuple[OptimizeResult, Residuals]:
    options = dispatcher.options
    monitor = Monitor(problem, options, observer(callback, options.disp))
    dispatcher.choose(problem)
    if options.disp == 2:
        print_heading(problem, dispatcher.method)
    verdict = dispatcher.solve(problem, start, monitor)

    r, certificate = verdict.point, verdict.certificate
    status, message = ENDINGS[verdict.reason]
    if status in (2, 4):
        message += details(problem, verdict, row_counts)
    if status == 2 and certificate is not None:
        certificate = _by_constraint(*certificate, row_counts)
    result = OptimizeResult(
        x=r.x,
        fun=r.fun,
        jac=r.jac,
        v=_by_constraint(r.y, r.z, row_counts),
        success=status == 0,
        status=status,
        message=message,
        reason=verdict.reason,
        optimality=r.optimality,
        constr_violation=r.violation,
        method=dispatcher.method,
        preconditioner=monitor.preconditioner,
        nit=monitor.nit,
        cg_niter=monitor.cg_niter,
        nhev=problem.H.products,
        cg_residual=monitor.cg_residual,
        certificate=certificate,
    )
    problem.H.products = 0
    if options.disp:
        print_summary(result)
    return result, r


def _by_constraint(y: Array, z: Array, row_counts: list[int]) -> list[Array]:
    if len(row_counts) == 1:
        return [y, z]
    parts, start = [], 0
    for count in row_counts:
        parts.append(y[start : start + count].copy())
        start += count
    return [*parts, z]
