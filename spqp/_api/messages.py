"""Each reason's status, and a message that says what happened and what to try next."""

import numpy as np

from spqp._api.precision import convexifying_shift
from spqp._driver.status import Status
from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array, Indices
from spqp._model.problem import Problem
from spqp._verify.residuals import Residuals

STATUSES = {
    "optimal": (0, "Optimal solution found: the residuals and the gap meet the tolerance."),
    "maxiter": (1, "The iteration limit came first. Raise maxiter, or pass this result as x0."),
    "time_limit": (1, "The time limit came first. Raise time_limit, or pass this result as x0."),
    "xtol": (1, "A step was shorter than xtol before the tolerance was met. Lower xtol to go on."),
    "infeasible": (2, "The problem is infeasible"),
    "inconsistent_equalities": (2, "The equality constraints are inconsistent"),
    "unbounded": (
        3,
        "The problem is unbounded: the objective falls without end along the ray in "
        "`certificate`, on which H has no curvature. Add a bound or constraint that cuts it off.",
    ),
    "negative_curvature": (
        3,
        "The problem is unbounded: H has negative curvature along the feasible ray in "
        "`certificate`. Check H, or add a bound or constraint that cuts the ray off.",
    ),
    "numerical": (4, "Numerical trouble"),
    "callback": (99, "The callback raised StopIteration. Pass this result as x0 to go on."),
}
_NAMED = 10  # the most rows or variables that a message lists
_NEGLIGIBLE = 1e-7  # share of the largest scaled multiplier, below which a row is not listed
_LARGE = 1e6  # a size of x, or a ratio of entries, that is worth a mention after numerical trouble
_LOW_PRECISION = 1e-10  # an operator with larger rounding errors cannot meet the default tol


def details(problem: Problem, status: Status, row_counts: list[int]) -> str:
    """The rest of the message for status 2 or 4."""
    if status.reason == "numerical":
        return _trouble(problem, status)
    if status.certificate is None:
        return _crossed_bounds(problem, row_counts)
    y, z = status.certificate
    weights = np.abs(y / problem.scaling.row_scale)
    conflicting = _name_rows(np.flatnonzero(weights > _NEGLIGIBLE * weights.max()), row_counts)
    if z.any():
        conflicting += f", with the bounds of {_name('variable', np.flatnonzero(z))}"
    return (
        f": no point satisfies {conflicting}. x has the least worst-case violation, "
        f"{status.point.violation:.3g}. Relax or remove one of them; `certificate` has the proof."
    )


def rounding_note(problem: Problem, precision: float, ray: Array | None) -> str:
    """What to add to the message if H is indefinite only through its rounding, or else nothing."""
    precision = max(precision, problem.H.precision)
    if (shift := convexifying_shift(problem, precision, ray)) is None:
        return ""
    recompute = "compute it in float64 from the start, or " if precision > EPS else ""
    return (
        " The negative curvature of H is as small as its rounding errors, at a precision of "
        f"{precision:.0e}. If H is meant to be positive semidefinite, {recompute}add about "
        f"{shift:.1e} to its diagonal."
    )


def _trouble(problem: Problem, status: Status) -> str:
    r = status.point
    if status.fault:
        return f": {status.fault}. x is the best point before that. Check the operator."
    reached = (
        f"constraint violation {r.violation:.2g}, optimality {r.optimality:.2g} and gap {r.gap:.2g}"
    )
    if problem.H.precision > _LOW_PRECISION:
        return (
            f": H returns products in low precision (about {problem.H.precision:.0e}), which "
            f"cannot meet tol. x has {reached}. Return float64, or raise tol."
        )
    if status.is_saddle:
        return ": x is stationary, but not a local minimizer. Try another x0 or method."
    what = "x could not be shown to be accurate, despite" if r.converged else "progress stopped at"
    return f": {what} {reached}. {_remedy(problem, r)}"


@np.errstate(all="ignore")
def _remedy(problem: Problem, r: Residuals) -> str:
    """Name the large numbers whose rounding errors are the likely cause."""
    advice = []
    if abs(r.x[j := abs(r.x).argmax()]) > _LARGE:
        advice.append(
            f"Variable {j} is {r.x[j]:.1e}: subtract a known offset from it, or bound it if it "
            "should not be so large."
        )
    for name, sizes in ("H's diagonal", problem.H.magnitudes()), ("f", abs(problem.f)):
        if sizes.max() > _LARGE * (least := sizes.min(where=sizes > 0, initial=np.inf)):
            advice.append(
                f"The entries of {name} range from {least:.0e} to {sizes.max():.0e}, at variable "
                f"{sizes.argmax()}: rescale the variables, or write a penalty as a constraint."
            )
    advice = advice or [
        "H or the active rows may be nearly singular: rescale or centre the data, write a large "
        "penalty as a constraint, or add regularization."
    ]
    return " ".join([*advice, "You can also raise tol, or try another method."])


def _crossed_bounds(problem: Problem, row_counts: list[int]) -> str:
    if (crossed := np.flatnonzero(problem.lb > problem.ub)).size:
        what, low, high = _name("variable", crossed[:1]), problem.lb, problem.ub
    else:
        crossed = np.flatnonzero(problem.cl > problem.cu)
        what, low, high = _name_rows(crossed[:1], row_counts), problem.cl, problem.cu
    return (
        f": {what} has a lower bound of {low[crossed[0]]}, above its upper bound of "
        f"{high[crossed[0]]}. Correct the bounds."
    )


def _name_rows(rows: Indices, row_counts: list[int]) -> str:
    if len(row_counts) == 1:
        return _name("row", rows)
    starts = np.cumsum([0, *row_counts])
    owners = np.searchsorted(starts, rows, side="right") - 1
    return " and ".join(
        f"{_name('row', rows[owners == owner] - starts[owner])} of constraints[{owner}]"
        for owner in np.unique(owners)[:_NAMED]
    )


def _name(noun: str, indices: Indices) -> str:
    listed = ", ".join(map(str, indices[:_NAMED]))
    more = f" and {indices.size - _NAMED} more" if indices.size > _NAMED else ""
    return f"{noun}{'s' if indices.size > 1 else ''} {listed}{more}"
