"""spqp as a method of ``scipy.optimize.minimize``."""

import inspect
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import (
    HessianUpdateStrategy,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
)

from spqp._api.arrays import bound_vector, matrix, vector
from spqp._api.display import wants_result
from spqp._api.inputs import read_problem
from spqp._api.minimize import minimize_qp
from spqp._api.settings import count, read_method
from spqp._driver.selection import ACTIVE_SET, select_method
from spqp._interfaces.confirmation import confirm
from spqp._interfaces.loadmat import unwrap
from spqp._interfaces.model_check import check_model
from spqp._interfaces.recovery import (
    GradientModel,
    LinearModel,
    QuadraticModel,
    UserFunction,
    recover_linear,
    recover_quadratic,
)
from spqp._interfaces.scipy_result import Constraint, scipy_fields
from spqp._model.options import DEFAULT_OPTIONS, Options

# The solution may be much larger than x0, so the first check of the recovered models measures
# rounding errors out to this multiple of the size of x0.
_MAX_SOLUTION_RATIO = 1e9
# These options tune the algorithms of SLSQP and trust-constr, and have no counterpart in spqp.
_IGNORED = {
    "barrier_tol", "eps", "factorization_method", "finite_diff_rel_step", "ftol", "gtol",
    "initial_barrier_parameter", "initial_barrier_tolerance", "initial_constr_penalty",
    "initial_tr_radius", "iprint", "sparse_jacobian", "workers", "xtol",
}  # fmt: skip
_NEWTON_ITERATIONS = 30  # enough for the methods other than active-set


def scipy_method(
    fun: Callable,
    x0: Any,
    args: tuple = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable | None = None,
    tol: float | None = None,
    algorithm: str | None = None,
    **options: Any,
) -> OptimizeResult:
    """Solve a quadratic program that is passed to `scipy.optimize.minimize`.

    Pass this function as the method: ``minimize(fun, x0, method=scipy_method, ...)``.
    The Hessian comes from `hess` or `hessp` if one is given, and otherwise from
    differences of `jac` or of `fun`. The functions must be defined everywhere, because
    they are called at the origin and outside the bounds. If the Hessian is
    ill-conditioned, the answer is confirmed or corrected on the values of `fun`.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, callback, tol
        As in `scipy.optimize.minimize`.
    constraints : constraint or sequence of constraints, optional
        Each is a ``LinearConstraint``, a dict as for SLSQP, or a
        ``NonlinearConstraint`` whose function is linear.
    algorithm : str, optional
        The `method` of `minimize_qp`. Give it in ``options``.
    **options
        The options of `minimize_qp`, and ``verbose`` as for trust-constr. The other
        options of SLSQP and trust-constr, and ``xtol``, are ignored.

    Returns
    -------
    OptimizeResult
        The result of `minimize_qp`, plus ``nfev``, ``njev``, SLSQP's ``multipliers``, and
        trust-constr's ``grad``, ``lagrangian_grad``, ``constr``, ``niter`` and
        ``execution_time``. ``fun`` includes the objective's constant term.

    Raises
    ------
    ValueError
        If the objective is found not to be quadratic, or a constraint not to be linear.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from spqp import scipy_method
    >>> minimize(lambda x: (x[0] - 3) ** 2 + 1, [0], method=scipy_method, bounds=[(0, 2)]).fun
    2.0
    """
    started = time.perf_counter()
    method, x0 = read_algorithm(algorithm), vector(x0, "x0")
    objective, gradient = _objective(fun, jac, hess, hessp, args, x0.size)
    linear, recovered = _constraints(constraints, x0.size)
    models: list[QuadraticModel | LinearModel]
    models = [objective, *([gradient] if gradient else []), *recovered]
    x0_scale = np.abs(x0).max() or 1.0
    for model in models:
        check_model(model, x0, noise_radius=_MAX_SOLUTION_RATIO * x0_scale)

    arguments = {
        "H": objective.H,
        "f": objective.f,
        "constraints": [(A, cl - offset, cu - offset) for A, cl, cu, offset in linear],
        "bounds": _as_pairs(bounds),
    }
    solver_options = _solver_options(options)
    result = minimize_qp(
        **arguments,
        method=method or _method_within(options.get("maxiter"), arguments),
        x0=x0,
        tol=tol,
        callback=None if callback is None else _with_constant(callback, objective.constant),
        options=solver_options,
    )
    problem = read_problem(**arguments, options=None)[0]
    limits = Options(tol=tol, atol=options.get("atol"), time_limit=options.get("time_limit"))
    claim = None if result.status == 4 else result.x
    if changes := confirm(result, objective, problem, method, limits, started):
        result.update(changes)
        if solver_options.get("disp"):
            print(f"Corrected on the values of fun: {result.message}")
    # Status 4 makes no claim about x, and may mean that the user's functions can no longer be
    # evaluated. If it replaced another status, the cause may be a function that is not quadratic.
    if (x := claim if result.status == 4 else result.x) is not None:
        for model in models:
            by_coordinate = model is objective and not gradient
            check_model(model, x, noise_radius=x0_scale, by_coordinate=by_coordinate)
    result.fun = float(objective.fun(result.x)[0])
    result.nfev, result.njev = objective.fun.calls, gradient.fun.calls if gradient else 0
    result.update(scipy_fields(result, linear), execution_time=time.perf_counter() - started)
    return result


def read_algorithm(algorithm: Any) -> str | None:
    """Validate the option `algorithm`, which stands in for `method` where that name is taken."""
    try:
        return read_method(algorithm)
    except (TypeError, ValueError) as error:
        raise type(error)(f"algorithm: {error}") from None


def _method_within(maxiter: Any, arguments: dict[str, Any]) -> str | None:
    """Avoid active-set if `maxiter` is too low for its one iteration per working-set change."""
    n = arguments["f"].size
    if maxiter is None or not _NEWTON_ITERATIONS <= count(maxiter, "maxiter") < 2 * n:
        return None
    problem = read_problem(**arguments, options=None)[0]
    if select_method(problem, None, DEFAULT_OPTIONS)[0] != ACTIVE_SET:
        return None
    return select_method(problem, None, DEFAULT_OPTIONS, few_iterations=True)[0]


def _objective(
    fun: Any, jac: Any, hess: Any, hessp: Any, args: tuple, n: int
) -> tuple[QuadraticModel, GradientModel | None]:
    def derivative(call: Any, name: str, kind: str) -> UserFunction | None:
        estimated = call is None or isinstance(call, str | HessianUpdateStrategy)
        return None if estimated else UserFunction(call, args, name, kind, n)

    jac = derivative(jac, "jac", "the gradient of a quadratic")
    model = recover_quadratic(
        UserFunction(fun, args, "fun", "quadratic", 1),
        jac,
        derivative(hess, "hess", "the Hessian of a quadratic"),
        derivative(hessp, "hessp", "the Hessian product of a quadratic"),
        n,
    )
    return model, jac and GradientModel(model.H, model.f, jac, model.derivatives, model)


def _constraints(constraints: Any, n: int) -> tuple[list[Constraint], list[LinearModel]]:
    """Return all constraints in matrix form, and the models of those given as functions."""
    if isinstance(constraints, Mapping | LinearConstraint | NonlinearConstraint):
        constraints = [constraints]
    elif not isinstance(constraints, Iterable | None):
        raise TypeError(f"constraints must be a constraint or a sequence, not {constraints!r}")
    checked, recovered = [], []
    for index, constraint in enumerate(() if constraints is None else constraints):
        name = f"constraints[{index}]"
        if isinstance(constraint, LinearConstraint):
            A, cl, cu = matrix(constraint.A, f"{name}.A", n), constraint.lb, constraint.ub
            offset = np.zeros(A.shape[0])
        elif isinstance(constraint, Mapping | NonlinearConstraint):
            fun, jac, cl, cu = _read_function_constraint(constraint, name)
            recovered.append(recover_linear(fun, jac, n))
            A, offset = recovered[-1].A, recovered[-1].offset
        else:
            raise TypeError(
                f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, "
                f"not {type(constraint).__name__}"
            )
        m = offset.size
        cl, cu = bound_vector(cl, f"{name}.lb", m, -1), bound_vector(cu, f"{name}.ub", m, 1)
        checked.append((A, cl, cu, offset))
    return checked, recovered


def _read_function_constraint(
    constraint: Any, name: str
) -> tuple[UserFunction, UserFunction | None, Any, Any]:
    """A constraint's function, its Jacobian if it has one, and its lower and upper bounds."""
    if isinstance(constraint, Mapping):
        kind = constraint.get("type")
        if str(kind).lower() not in ("eq", "ineq"):
            raise ValueError(f"{name}['type'] must be 'eq' or 'ineq', not {kind!r}")
        fun, jac, args = constraint.get("fun"), constraint.get("jac"), constraint.get("args", ())
        cl, cu, member = 0.0, 0.0 if str(kind).lower() == "eq" else None, name + "[{!r}]"
    else:
        fun, jac, args = constraint.fun, constraint.jac, ()
        cl, cu, member = constraint.lb, constraint.ub, name + ".{}"
    function = UserFunction(fun, args, member.format("fun"), "linear")
    if jac is None or isinstance(jac, str):
        return function, None, cl, cu
    return function, UserFunction(jac, args, member.format("jac"), "constant"), cl, cu


def _as_pairs(bounds: Any) -> Any:
    """Read a sequence as SciPy's minimize does: as (min, max) pairs, never as ``(lb, ub)``."""
    if isinstance(bounds, list | tuple | np.ndarray):
        return [tuple(map(unwrap, pair)) if np.iterable(pair) else pair for pair in bounds]
    return bounds


def _solver_options(options: dict[str, Any]) -> dict[str, Any]:
    kept = {name: value for name, value in options.items() if name not in _IGNORED}
    if verbose := kept.pop("verbose", 0):
        kept["disp"] = 1 if verbose is True else min(count(verbose, "verbose"), 2)
    return kept


def _with_constant(callback: Callable, constant: float) -> Callable:
    """Wrap the callback to add the objective's constant term, which minimize_qp does not have."""
    by_name = wants_result(callback)
    if not by_name and not _takes_state(callback):
        return callback

    def wrapper(intermediate_result: OptimizeResult) -> None:
        intermediate_result.fun += constant
        if by_name:
            callback(intermediate_result=intermediate_result)
        elif callback(intermediate_result.x, intermediate_result):
            raise StopIteration

    return wrapper


def _takes_state(callback: Callable) -> bool:
    """Whether the callback needs a second argument, as trust-constr's ``callback(x, state)``."""
    try:
        inspect.signature(callback).bind(None)
    except TypeError:
        return True
    except ValueError:  # some built-in functions have no signature
        pass
    return False
