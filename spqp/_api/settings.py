"""Read `method`, `tol` and `options`."""

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from pyamg import MultilevelSolver
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from spqp._api.arrays import matrix, vector
from spqp._driver.selection import ACTIVE_SET, INTERIOR_POINT, PROJECTED_NEWTON, TRUST_REFLECTIVE
from spqp._linalg.factorizations import require_cholmod
from spqp._linalg.preconditioners.amg import CYCLE_KEYWORDS, KEYWORDS, SOLVERS, AmgSettings
from spqp._linalg.types import Array
from spqp._model.options import DEFAULT_OPTIONS, Options, Presolve
from spqp._model.warning import warn

_METHODS = {name: name for name in (TRUST_REFLECTIVE, PROJECTED_NEWTON, ACTIVE_SET, INTERIOR_POINT)}
_METHODS["trust-region-reflective"] = TRUST_REFLECTIVE
_PRECONDITIONERS = ("auto", "cholmod", "amg", "banded", "diagonal", "none")
# Suggestions for options of SciPy's own solvers, where the nearest spelling would mislead.
_MEANT = {"verbose": "'disp'"} | dict.fromkeys(
    ("tol", "ftol", "gtol"), "the argument tol, or 'atol'"
)


def read_method(method: Any) -> str | None:
    if method is None:
        return None
    if not isinstance(method, str):
        raise TypeError(f"method must be a string or None, not {type(method).__name__}")
    if (name := _METHODS.get(method.lower())) is None:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(map(repr, _METHODS))}")
    return name


def read_options(options: Any, tol: Any, n: int) -> Options:
    """Check every option but `hess_approx`, which belongs to the problem."""
    if not options and tol is None:
        return DEFAULT_OPTIONS
    readers = _READERS | {
        "preconditioner": partial(_preconditioner, n=n),
        "amg": partial(_amg, n=n),
        "typical_x": partial(magnitudes, n=n),
    }
    checked = {}
    for name, value in (options or {}).items():
        if name in readers:
            if value is not None:
                checked[name] = readers[name](value, name)
        elif name in _MEANT:
            warn(f"Unknown option {name!r} is ignored. Did you mean {_MEANT[name]}?")
        elif name != "hess_approx":
            warn_of_unknown_option(name, [*readers, "hess_approx"])
    if "amg" in checked:
        if (named := checked.get("preconditioner", "auto")) not in ("auto", "amg"):
            other = repr(named) if isinstance(named, str) else "one of your own"
            raise ValueError(f"amg implies preconditioner='amg', but preconditioner is {other}")
        checked["preconditioner"] = checked.pop("amg")
    if tol is not None or "atol" in checked:
        checked["tol"] = None if tol is None else positive(tol, "tol")
    return Options(**checked)


def require_mapping(options: Any) -> None:
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")


def warn_of_unknown_option(name: Any, known: Iterable[str]) -> None:
    spelled = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), spelled, n=1, cutoff=0)[0]
    warn(f"Unknown option {name!r} is ignored. Did you mean {spelled[nearest]!r}?")


def _number(value: Any, name: str) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise TypeError(f"{name} must be a number, not {value!r}")
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def positive(value: Any, name: str) -> float:
    if not 0 < (number := _number(value, name)) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value!r}")
    return number


def non_negative(value: Any, name: str) -> float:
    if not (number := _number(value, name)) >= 0:
        raise ValueError(f"{name} must be zero or more, not {value!r}")
    return number


def count(value: Any, name: str, least: int = 0) -> int:
    """A whole number. Infinity stands for more than any solve can reach."""
    number = min(_number(value, name), 2**31 - 1)
    if not (number >= least and number == int(number)):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(number)


def _bandwidth(value: Any, name: str) -> float:
    return math.inf if _number(value, name) == math.inf else count(value, name)


def _level(value: Any, name: str, highest: int) -> int:
    if not isinstance(value, int | np.integer | np.bool_) or not 0 <= value <= highest:
        allowed = "False, True or 2" if highest == 2 else "True or False"
        raise ValueError(f"{name} must be {allowed}, not {value!r}")
    return int(value)


def _presolve(value: Any, name: str) -> Presolve:
    return value if isinstance(value, Presolve) else Presolve(_level(value, name, highest=1))


def magnitudes(value: Any, name: str, n: int = -1) -> Array:
    """Typical sizes. If `n` is given there are that many, and one number serves for all."""
    sizes = np.abs(vector(value, name, 1 if np.isscalar(value) else n))
    if not sizes.all():
        raise ValueError(f"{name}[{sizes.argmin()}] is zero; a typical magnitude cannot be")
    return sizes if n < 0 else np.resize(sizes, n)


def _preconditioner(value: Any, name: str, n: int) -> Any:
    if isinstance(value, str):
        if value.lower() not in _PRECONDITIONERS:
            raise ValueError(
                f"unknown {name} {value!r}; choose from {', '.join(map(repr, _PRECONDITIONERS))}"
            )
        if value.lower() == "cholmod":
            require_cholmod()
        return value.lower()
    if isinstance(value, MultilevelSolver):
        value = _v_cycle(value, name)
    elif not callable(value):
        value = aslinearoperator(matrix(value, name).copy())
    if isinstance(value, LinearOperator) and value.shape != (n, n):
        raise ValueError(f"{name} must have shape ({n}, {n}), not {value.shape}")
    return value


def _v_cycle(solver: MultilevelSolver, name: str) -> LinearOperator:
    A = solver.levels[0].A
    if A.dtype.kind != "f":
        raise TypeError(f"{name} must be a MultilevelSolver for a real matrix, not {A.dtype}")
    return LinearOperator(A.shape, partial(_one_cycle, solver), dtype=float)


def _one_cycle(solver: MultilevelSolver, r: Array) -> Array:
    """PyAMG's smoothers take only vectors of the same precision as their matrix."""
    return solver.solve(r.astype(solver.levels[0].A.dtype), maxiter=1)


def _amg(value: Any, name: str, n: int) -> AmgSettings:
    """The names of the keywords are checked here, and their values when PyAMG gets them."""
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a dict of PyAMG's keywords, not {type(value).__name__}")
    keywords = dict(value)
    solver = keywords.pop("solver", SOLVERS[0])
    if not isinstance(solver, str) or solver.lower() not in SOLVERS:
        raise ValueError(
            f"unknown {name}['solver'] {solver!r}; choose from {', '.join(map(repr, SOLVERS))}"
        )
    solver = solver.lower()
    known = KEYWORDS[solver]
    for key in list(keywords):
        if key in CYCLE_KEYWORDS:
            warn(
                f"{name}[{key!r}] is ignored: PyAMG builds the hierarchy, and spqp runs the cycle."
            )
            del keywords[key]
        elif key not in known:
            raise ValueError(
                f"{name}[{key!r}] is not a keyword of {solver}_solver; "
                f"choose from {', '.join(map(repr, known))}"
            )
    if keywords.get("symmetry") == "nonsymmetric":
        raise ValueError(f"{name}['symmetry'] cannot be 'nonsymmetric', as H is symmetric")
    for key in ("max_levels", "max_coarse"):
        if key in keywords:
            keywords[key] = count(keywords[key], f"{name}[{key!r}]", least=1)
    if (B := keywords.pop("B", None)) is not None:
        keywords["B"] = _near_null_vectors(B, f"{name}['B']", n)
    return AmgSettings(solver, deepcopy(keywords))


def _near_null_vectors(value: Any, name: str, n: int) -> Array:
    B = matrix(value, name)
    B = B if isinstance(B, np.ndarray) else B.toarray()
    B = B.T if np.ndim(value) == 1 else B
    if len(B) != n or not B.size:
        raise ValueError(f"{name} must have shape ({n},) or ({n}, k), not {np.shape(value)}")
    if not B.any(axis=0).all():
        raise ValueError(f"{name} has a column of zeros")
    # Only their span matters, and PyAMG takes a column for zero if it is small beside the first.
    return np.ascontiguousarray(B / np.abs(B).max(axis=0))


_READERS: dict[str, Callable[[Any, str], Any]] = {
    "maxiter": count,
    "time_limit": non_negative,
    "disp": partial(_level, highest=2),
    "atol": positive,
    "assume_convex": lambda value, name: bool(_level(value, name, highest=1)),
    "presolve": _presolve,
    "xtol": non_negative,
    "pcg_tol": positive,
    "pcg_maxiter": partial(count, least=1),
    "precond_bandwidth": _bandwidth,
}
