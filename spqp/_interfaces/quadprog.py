"""MATLAB's ``quadprog``."""

from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult

from spqp._api.display import describe
from spqp._api.inputs import read_problem
from spqp._api.runner import solve_once
from spqp._driver.selection import select_method, unsupported_reason
from spqp._interfaces.loadmat import struct_fields
from spqp._interfaces.optimset import ALGORITHMS, read_options
from spqp._interfaces.quadprog_input import QuadprogProblem, from_struct, read_arguments
from spqp._interfaces.quadprog_output import (
    ITERATION_HEADING,
    QuadprogResult,
    print_iteration,
    translate,
)
from spqp._model.options import DEFAULT_OPTIONS, DEFAULT_TOL

# Active-set stores H and A as dense matrices. When they have more entries than this in total it
# is slow, so LargeScale='on' selects interior-point instead.
_MAX_ACTIVE_SET_ENTRIES = 2_000_000
# MATLAB's options that map directly to options of minimize_qp.
_OPTION_NAMES = {
    "MaxIter": "maxiter",
    "MaxPCGIter": "pcg_maxiter",
    "TolPCG": "pcg_tol",
    "PrecondBandWidth": "precond_bandwidth",
}
_CLAIM_FEASIBILITY = "optimal", "xtol", "unbounded", "negative_curvature"


def quadprog(
    H: Any,
    f: Any = None,
    A: Any = None,
    b: Any = None,
    Aeq: Any = None,
    beq: Any = None,
    lb: Any = None,
    ub: Any = None,
    x0: Any = None,
    options: Any = None,
    *params: Any,
) -> QuadprogResult:
    """Solve a quadratic program, with the arguments and outputs of MATLAB's ``quadprog``.

    Solves::

        minimize    1/2 x'Hx + f'x
        subject to  A x <= b,   Aeq x = beq,   lb <= x <= ub

    Any argument may be None or ``[]``.

    Parameters
    ----------
    H : matrix, mapping or struct
        The Hessian, dense or sparse. If the option ``HessMult`` is set, `H` is passed
        to that function as ``Hinfo``. If it is the only argument besides `options`, it
        may hold the whole problem, as a mapping or a struct from `scipy.io.loadmat`
        with the fields ``H, f, Aineq, bineq, Aeq, beq, lb, ub, x0, options``.
    f : array_like
        The linear term.
    A, b, Aeq, beq : matrix and array_like, optional
        The linear inequality and equality constraints.
    lb, ub : array_like, optional
        The bounds on `x`. A vector with too few entries is padded with infinities,
        with a warning.
    x0 : array_like, optional
        The starting point, which need not be feasible.
    options : mapping, optional
        ``LargeScale``, ``Algorithm``, ``Display``, ``Diagnostics``, ``MaxIter``,
        ``HessMult``, ``MaxPCGIter``, ``TolPCG``, ``PrecondBandWidth``, ``TolFun``,
        ``TolX`` and ``TypicalX``. See `optimset`.
    *params
        Extra arguments for ``W = HessMult(Hinfo, Y, *params)``.

    Returns
    -------
    x : ndarray
        The solution.
    fval : float
        The objective at `x`.
    exitflag : int
        1 converged, 2 stopped by ``TolX``, 0 stopped by ``MaxIter``, -1 `x` is a
        direction of negative curvature, -2 infeasible, -3 unbounded, -4 numerical
        trouble. With a positive flag, `x` is feasible.
    output : dict
        ``iterations``, ``algorithm``, ``cgiterations``, ``firstorderopt``,
        ``constrviolation`` and ``message``, also as attributes.
    lambda\\_ : dict
        The multipliers ``lower``, ``upper``, ``ineqlin`` and ``eqlin``, also as
        attributes: ``H x + f + A'ineqlin + Aeq'eqlin - lower + upper = 0``.

    Examples
    --------
    >>> from spqp import quadprog
    >>> x, fval, *_ = quadprog([[1, -1], [-1, 2]], [-2, -6], [], [], [1, 1], 0)
    Minimum found that satisfies the constraints.
    >>> x.round(4)
    array([-0.8,  0.8])
    """
    given = {"H": H, "f": f, "A": A, "b": b, "Aeq": Aeq, "beq": beq, "lb": lb, "ub": ub}
    given["x0"] = x0
    only_H_given = all(value is None for name, value in given.items() if name != "H")
    if only_H_given and (fields := struct_fields(H)) is not None:
        given = from_struct(fields)
    settings = read_options(given.pop("options", None), options)
    qp = read_arguments(given, settings, params)

    method = _method(qp, settings)
    if settings.Diagnostics == "on":
        problem, _ = read_problem(qp.H, qp.f, qp.constraints, qp.bounds, None)
        usable = None if unsupported_reason(problem, method) else method
        print(describe(problem, select_method(problem, usable, DEFAULT_OPTIONS)[0]), end="\n\n")
    if settings.Display == "iter":
        print(ITERATION_HEADING)
    result = _solve(qp, method, settings)

    outputs = translate(result, qp, A_name="A" if "A" in given else "Aineq")
    if settings.Display != "off" and (settings.Display != "notify" or outputs.exitflag <= 0):
        print(outputs.output.message)
    return outputs


def _method(qp: QuadprogProblem, settings: OptimizeResult) -> str:
    if "Algorithm" in settings:
        return ALGORITHMS[settings.Algorithm]
    if settings.LargeScale == "off":
        return "active-set"
    if not qp.m or qp.equalities_only:
        return "trust-reflective"
    n = qp.f.size
    return "interior-point" if n * (n + qp.m) > _MAX_ACTIVE_SET_ENTRIES else "active-set"


def _solve(qp: QuadprogProblem, method: str, settings: OptimizeResult) -> OptimizeResult:
    """Solve, and go on if a loose tolerance has let an infeasible point pass.

    MATLAB's tolerances are on optimality alone, but `tol` is on feasibility too.
    """
    tol, options = _solver_settings(qp, method, settings)

    def run(method: str, x0: Any, tol: float | None, earlier: int) -> OptimizeResult:
        show = partial(print_iteration, earlier=earlier) if settings.Display == "iter" else None
        problem = qp.H, qp.f, qp.constraints, qp.bounds
        insists = "Algorithm" in settings
        return solve_once(*problem, method, x0, tol, show, options, qp.precision, insists)

    first = run(method, qp.x0, tol, 0)
    loose = tol is not None and tol > DEFAULT_TOL
    if not loose or first.reason not in _CLAIM_FEASIBILITY or qp.satisfies_rows(first.x):
        return first
    if "maxiter" in options:
        options["maxiter"] = max(options["maxiter"] - first.nit, 0)
    result = run(first.method, qp.x0 if first.status == 3 else first, None, first.nit)
    result.nit += first.nit
    result.cg_niter += first.cg_niter
    return result


def _solver_settings(
    qp: QuadprogProblem, method: str, settings: OptimizeResult
) -> tuple[float | None, dict[str, Any]]:
    """Translate MATLAB's options to the `tol` and `options` arguments of minimize_qp."""
    options = {option: settings[name] for name, option in _OPTION_NAMES.items() if name in settings}
    options["hess_approx"], options["typical_x"] = qp.hess_approx, qp.typical_x
    tol = settings.get("TolFun")
    if method == "trust-reflective" and (not qp.m or qp.equalities_only):  # else another one runs
        options["xtol"] = settings.get("TolX")
        if qp.equalities_only and tol is None:  # the solve is then one run of projected CG
            tol = options.pop("pcg_tol", None)
    return tol, options
