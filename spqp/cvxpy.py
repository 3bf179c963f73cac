"""spqp as a CVXPY solver: ``problem.solve(solver=SPQP())``.

CVXPY supplies the problem ``min 1/2 x'Px + q'x`` subject to ``A x = b`` and ``F x <= g``. The rows
of F are appended to A, and presolve turns those with one entry into bounds. spqp's multipliers
already have the signs that CVXPY expects.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from spqp._api.solver import QPSolver
from spqp._interfaces.scipy_method import read_algorithm
from spqp._model.options import Presolve

try:
    from cvxpy import settings
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
except ModuleNotFoundError as error:
    error.add_note("spqp.cvxpy needs CVXPY: pip install cvxpy")
    raise

__all__ = ["SPQP"]

# The result, the multipliers of A x = b followed by those of F x <= g, and the time in seconds.
_RawSolution = tuple[OptimizeResult, np.ndarray, float]
_STATUSES = {
    0: settings.OPTIMAL,
    1: settings.USER_LIMIT,
    2: settings.INFEASIBLE,
    3: settings.UNBOUNDED,
}


class SPQP(QpSolver):
    """A solver for CVXPY's linear and quadratic programs.

    Pass an instance to ``problem.solve(solver=SPQP(), ...)``. ``solve`` then also accepts ``tol``
    and the options of `spqp.minimize_qp` as keywords, and ``algorithm`` selects the ``method``.
    spqp's own result is available as ``problem.solver_stats.extra_stats``.
    """

    # All instances compare equal, because CVXPY discards its compiled problem and the warm start
    # when the solver differs from the previous one.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return "SPQP"

    def import_solver(self) -> None:
        """Do nothing, because spqp has already been imported."""

    def cite(self, data: dict) -> str:
        return "@misc{spqp, title = {spqp: quadratic programming for SciPy users}}"

    def solve_via_data(
        self,
        data: dict,
        warm_start: bool,
        verbose: bool,
        solver_opts: dict,
        solver_cache: dict | None = None,
    ) -> _RawSolution:
        started = time.perf_counter()
        qp = _problem_data(data)
        # CVXPY has already proved that the problem is convex.
        options: dict = {"assume_convex": True, "disp": 2 if verbose else False} | solver_opts
        options.pop("use_quad_obj", None)  # this option is for CVXPY, not for the solver

        cache = {} if solver_cache is None else solver_cache
        solver, last_qp, last_options = cache.pop(self.name(), (None, {}, {}))
        if warm_start and solver is not None and _can_update(qp, last_qp, options, last_options):
            solver.update(**{k: new for k, new in qp.items() if not _same(new, last_qp[k])})
        else:
            solver = _new_solver(qp, **options)
        result = solver.solve()
        cache[self.name()] = solver, qp, options

        # Like CVXPY's other solvers, return the Farkas certificate as the duals if infeasible.
        duals, _ = (result.status == 2 and result.certificate) or result.v
        return result, duals, time.perf_counter() - started

    def invert(self, solution: _RawSolution, inverse_data: Any) -> Solution:
        result, multipliers, seconds = solution
        status = _STATUSES.get(result.status, settings.SOLVER_ERROR)
        statistics = {
            settings.SOLVE_TIME: seconds,
            settings.NUM_ITERS: result.nit,
            settings.EXTRA_STATS: result,
        }
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = get_dual_values(multipliers, extract_dual_value, constraints)
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, statistics, duals if result.status == 2 else None)
        value = result.fun + inverse_data[settings.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: result.x}, duals, statistics)


def _problem_data(data: dict) -> dict[str, Any]:
    """CVXPY's data, under the names that ``QPSolver.update`` takes."""
    b, g = data[settings.B], data[settings.G]
    return {
        "H": data[settings.P],
        "f": data[settings.Q],
        "A": sp.vstack([data[settings.A], data[settings.F]], format="csr"),
        "constraint_lb": np.r_[b, np.full(g.size, -np.inf)],
        "constraint_ub": np.r_[b, g],
    }


def _new_solver(
    qp: dict[str, Any], algorithm: str | None = None, tol: float | None = None, **options: Any
) -> QPSolver:
    if options.get("presolve", True) in (True, None):
        options["presolve"] = Presolve.ALWAYS
    return QPSolver(
        qp["H"],
        qp["f"],
        constraints=[(qp["A"], qp["constraint_lb"], qp["constraint_ub"])],
        method=read_algorithm(algorithm),
        tol=tol,
        options=options,
    )


def _can_update(qp: dict, last_qp: dict, options: dict, last_options: dict) -> bool:
    """Whether ``QPSolver.update`` suffices, which needs the same dimensions and the same options.

    An option that is not a scalar is assumed to have changed.
    """
    return (
        qp["A"].shape == last_qp["A"].shape
        and options.keys() == last_options.keys()
        and all(np.isscalar(v) and _same(v, last_options[k]) for k, v in options.items())
    )


def _same(new: Any, old: Any) -> bool:
    return (new != old).nnz == 0 if sp.issparse(new) else np.array_equal(new, old)
