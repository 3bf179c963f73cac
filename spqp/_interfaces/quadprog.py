"""MATLAB's ``quadprog``."""

from typing import Any

from spqp._api.display import describe
from spqp._driver.selection import substitute_method, unsupported_reason
from spqp._interfaces.loadmat import struct_fields
from spqp._interfaces.optimset import read_options
from spqp._interfaces.quadprog_input import from_struct, read_arguments
from spqp._interfaces.quadprog_output import (
    ITERATION_HEADING,
    QuadprogResult,
    print_iteration,
    translate,
)
from spqp._interfaces.quadprog_solve import choose_method, solve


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

    Any argument may be None or ``[]``. A matrix that is given in place of a vector
    is read by columns.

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
        The starting point, which need not be feasible. The trust-region-reflective
        algorithm replaces one that is not strictly inside the bounds by a centred point.
    options : mapping, optional
        ``LargeScale``, ``Algorithm``, ``Display``, ``Diagnostics``, ``MaxIter``,
        ``HessMult``, ``MaxPCGIter``, ``TolPCG``, ``PrecondBandWidth``, ``TolFun``,
        ``TolX``, ``ConstraintTolerance``, ``TypicalX``, ``SubproblemAlgorithm`` and
        ``LinearSolver``. See `optimset` and `optimoptions`.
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

    method = choose_method(qp, settings)
    if settings.Diagnostics == "on":
        problem = qp.model
        running = substitute_method(problem) if unsupported_reason(problem, method) else method
        print(describe(problem, running), end="\n\n")
    if settings.Display == "iter":
        print(ITERATION_HEADING)
    result = solve(qp, method, settings, print_iteration if settings.Display == "iter" else None)

    outputs = translate(result, qp, A_name="A" if "A" in given else "Aineq")
    if settings.Display != "off" and (settings.Display != "notify" or outputs.exitflag <= 0):
        print(outputs.output.message)
    return outputs
