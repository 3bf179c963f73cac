"""The main call."""

from collections.abc import Callable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from spqp._api.runner import solve_once


def minimize_qp(
    H: Any,
    f: Any,
    *,
    constraints: Any = (),
    bounds: Any = None,
    method: str | None = None,
    x0: Any = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimize a quadratic function subject to linear constraints and bounds.

    Solves::

        minimize    1/2 x'Hx + f'x
        subject to  cl <= A x <= cu,   lb <= x <= ub

    Parameters
    ----------
    H : array_like, sparse array, LinearOperator or None
        The symmetric Hessian, with both triangles: definite, semidefinite or
        indefinite. An operator needs only ``matvec``. None is zero.
    f : array_like, shape (n,), or None
        The linear term. None is zero.
    constraints : LinearConstraint, tuple (A, lb, ub), or a sequence of them, optional
        The linear constraints. ``A`` is dense or sparse, and ``lb == ub`` makes an equality.
    bounds : Bounds, sequence of (min, max) pairs, or tuple (lb, ub), optional
        One scalar pair serves for all variables, and None is no bound. Inner
        tuples always mean pairs. An upper bound of 1e19 or more is infinite, and so
        is a lower bound of -1e19 or less.
    method : {'trust-reflective', 'projected-newton', 'active-set', 'interior-point'}, optional
        By default it is selected by the problem's size and structure. If the named
        method cannot take the problem, a warning is issued and another one runs.
    x0 : array_like or OptimizeResult, optional
        A start, feasible or not. An earlier result warm-starts the multipliers too.
    tol : float, optional
        Relative bound on the primal residual, the dual residual and the duality
        gap. The error in `x` must also be within ``100 * tol * min(1, max|x|)``, or
        near the least that float64 allows. Default 1e-8.
    callback : callable, optional
        Called once an iteration. A parameter named ``intermediate_result`` gets
        ``x``, ``fun``, ``nit``, ``optimality`` and ``constr_violation``; any other
        gets a copy of ``x``. Raising `StopIteration` ends the solve.
    options : dict, optional
        maxiter : int
            The iteration limit. The default depends on the method and the size.
        time_limit : float
            The time limit, in seconds.
        disp : {False, True, 2}
            Print nothing, a final summary, or also a line per iteration.
        atol : float
            Absolute bound on the same three residuals. It replaces the relative
            test, unless `tol` is given too.
        assume_convex : bool
            Skip the search for negative curvature.
        presolve : bool
            Whether spqp may solve a smaller problem in place of the given one, by
            removing what is redundant or by sifting. Default True.
        xtol : float
            Stop when a step to a feasible point is shorter than this.
        pcg_tol, pcg_maxiter : float, int
            The tolerance and the iteration limit of each conjugate-gradient solve.
            Adaptive by default.
        hess_approx : matrix or vector
            A matrix, or a diagonal, to build the preconditioner from in place of
            `H`. An operator's own ``diagonal()`` is the default.
        precond_bandwidth : int or inf
            Drop the entries of that matrix beyond this bandwidth first.
        preconditioner : str, matrix, LinearOperator, MultilevelSolver or callable
            'auto', 'cholmod', 'amg', 'banded', 'diagonal' or 'none'; a fixed
            approximation of ``inv(H)``; or a function of a vector ``d >= 0`` that
            returns a definite operator close to ``inv(H + diag(d))``.
        amg : dict
            Keywords for PyAMG's ``smoothed_aggregation_solver``, such as the
            near-null-space vectors ``B``. With ``'solver': 'ruge_stuben'`` or
            ``'rootnode'``, the rest go to that constructor. It implies
            ``preconditioner='amg'``.
        typical_x : array_like
            Typical magnitudes of the variables.

    Returns
    -------
    OptimizeResult
        x, fun, jac
            The point, its objective, and ``H x + f``.
        v
            Multipliers: an array per constraint, then one for the bounds, with
            ``H x + f + A'v + v[-1] = 0``. Positive at an upper bound.
        success, status, reason, message
            Status 0 is optimal, 1 an iteration or time limit, 2 infeasible,
            3 unbounded, 4 numerical trouble and 99 stopped by the callback.
            ``reason`` is a short name for the status.
        optimality, constr_violation
            The largest dual and primal residual.
        method, preconditioner
            The method and the preconditioner that produced the result.
        nit, cg_niter, nhev, cg_residual
            Iterations, conjugate-gradient iterations, products with `H`, and the
            norm of the last preconditioned residual.
        certificate
            For status 2, multipliers shaped like ``v`` that prove infeasibility;
            for status 3, a ray; otherwise None.

    Raises
    ------
    ValueError, TypeError
        For bad input. A problem that has no solution does not raise.
    MemoryError
        If no method fits in memory, with the size needed.

    See Also
    --------
    QPSolver : Solve the same problem again with new numbers.

    Notes
    -----
    pandas objects that have the same labels in another order are matched by label,
    with a warning. The variables are in the order of the columns of `H`, or else
    of the first labelled argument.

    When `H` is indefinite the answer is a local minimizer. Ctrl-C and
    ``time_limit`` take effect within about a second, or when a call into LAPACK
    or CHOLMOD returns.

    Examples
    --------
    >>> from spqp import minimize_qp
    >>> rows = [[1, 1], [-1, 2], [2, 1]], None, [2, 2, 3]
    >>> result = minimize_qp([[1, -1], [-1, 2]], [-2, -6], constraints=rows, bounds=(0, None))
    >>> result.x.round(4)
    array([0.6667, 1.3333])
    """
    return solve_once(H, f, constraints, bounds, method, x0, tol, callback, options)
