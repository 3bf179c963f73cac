"""Read MATLAB's options: normalize their names and validate their values."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult

from spqp._api.pandas_objects import is_labelled
from spqp._api.settings import count, magnitudes, non_negative, positive, warn_of_unknown_option
from spqp._interfaces.loadmat import is_empty, struct_fields, unwrap
from spqp._model.warning import warn

ALGORITHMS = {
    "trust-region-reflective": "trust-reflective",
    "active-set": "active-set",
    "interior-point-convex": "interior-point",
}
DEFAULTS = {"LargeScale": "on", "Display": "final", "Diagnostics": "off"}


def optimset(*args: Any, **keywords: Any) -> OptimizeResult:
    """Build the options of `quadprog`, as MATLAB's function of this name does.

    Parameters
    ----------
    *args
        Any existing option sets to extend, followed by alternating names and values.
        The single argument ``'quadprog'`` gives the defaults.
    **keywords
        Further options. Names and values are case-insensitive, and ``[]`` unsets
        an option. An option that spqp does not use is dropped with a warning.

    Returns
    -------
    dict
        The options that are set. They can also be read and assigned as attributes.

    Examples
    --------
    >>> from spqp import optimset
    >>> quiet = optimset("display", "OFF")
    >>> dict(optimset(quiet, MaxIterations=50))
    {'Display': 'off', 'MaxIter': 50}
    """
    rest = [DEFAULTS] if len(args) == 1 and _is_solver_name(args[0]) else list(args)
    pairs: list[tuple[Any, Any]] = []
    while rest and not isinstance(rest[0], str):
        pairs += _fields(rest.pop(0)).items()
    if len(rest) % 2:
        raise ValueError("optimset takes names and values in pairs, but one is left over")
    return _validate([*pairs, *zip(rest[::2], rest[1::2], strict=True), *keywords.items()])


def read_options(*sets: Any) -> OptimizeResult:
    """Merge option sets and fill in the defaults. Later sets override earlier ones."""
    pairs = [pair for options in sets for pair in _fields(options).items()]
    return OptimizeResult(DEFAULTS | _validate(pairs))


def _is_solver_name(value: Any) -> bool:
    return isinstance(value, str) and value.lower() == "quadprog"


def _fields(options: Any) -> dict[Any, Any]:
    fields = {} if is_empty(options) else struct_fields(options)
    if fields is None:
        raise TypeError(
            f"options must be a mapping or come from optimset, not {type(options).__name__}"
        )
    return fields


def _validate(pairs: Iterable[tuple[Any, Any]]) -> OptimizeResult:
    options = OptimizeResult()
    for given_name, wrapped in pairs:
        key, value = str(given_name).lower(), unwrap(wrapped)
        name = _CANONICAL_NAMES.get(key)
        if _is_unset(value):
            options.pop(name, None)
        elif name is not None:
            options[name] = _READERS[name](value, given_name)
        elif key in _IGNORED:
            warn(f"spqp has no use for the option {given_name!r}, and ignores it.")
        else:
            warn_of_unknown_option(given_name, [*_READERS, *_ALIASES])
    return options


def _is_unset(value: Any) -> bool:
    """Whether the value asks for the default.

    MATLAB stores a default that depends on the problem as text, such as '100*numberOfVariables'.
    """
    if isinstance(value, str):
        return not value or any(word in value.lower() for word in ("numberofvariables", "default"))
    return is_empty(value)


def _choice(value: Any, name: str, among: Iterable[str]) -> str:
    if not isinstance(value, str) or value.lower() not in among:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, among))}, not {value!r}")
    return value.lower()


def _display(value: Any, name: str) -> str:
    level = value.lower().removesuffix("-detailed") if isinstance(value, str) else value
    return _choice(level, name, ("off", "none", "notify", "final", "iter")).replace("none", "off")


def _function(value: Any, name: str) -> Callable:
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {type(value).__name__}")
    return value


def _typical_x(value: Any, name: str) -> Any:
    """A pandas object keeps its labels until there is a problem to match them with."""
    sizes = magnitudes(value, name)
    return value.copy() if is_labelled(value) else sizes


_READERS: dict[str, Callable[[Any, str], Any]] = {
    "LargeScale": partial(_choice, among=("on", "off")),
    "Algorithm": partial(_choice, among=ALGORITHMS),
    "Display": _display,
    "Diagnostics": partial(_choice, among=("on", "off")),
    "MaxIter": count,
    "HessMult": _function,
    "MaxPCGIter": partial(count, least=1),
    "TolPCG": positive,
    "PrecondBandWidth": count,
    "TolFun": positive,
    "TolX": non_negative,
    "TypicalX": _typical_x,
}
# Newer MATLAB releases use these names for the same options.
_ALIASES = {
    "MaxIterations": "MaxIter",
    "HessianMultiplyFcn": "HessMult",
    "OptimalityTolerance": "TolFun",
    "FunctionTolerance": "TolFun",
    "StepTolerance": "TolX",
}
_CANONICAL_NAMES = {name.lower(): _ALIASES.get(name, name) for name in _READERS | _ALIASES}
# These are valid options in MATLAB, so they are reported as ignored rather than as unknown.
_IGNORED = {
    "activeconstrtol", "alwayshonorconstraints", "constrainttolerance", "derivativecheck",
    "diffmaxchange", "diffminchange", "findiffrelstep", "findifftype", "funvalcheck", "gradconstr",
    "gradobj", "hessfcn", "hessian", "hesspattern", "hessupdate", "initbarrierparam",
    "inittrustregionradius", "jacobian", "jacobmult", "jacobpattern", "linearsolver",
    "maxfunctionevaluations", "maxfunevals", "maxprojcgiter", "maxsqpiter", "maxtime",
    "meritfunction", "objectivelimit", "outputfcn", "plotfcns", "scaleproblem", "simplex",
    "subproblemalgorithm", "tolcon", "tolprojcg", "usecodegensolver", "useparallel",
}  # fmt: skip
