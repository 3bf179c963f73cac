from spqp._methods.protocol import Method
from spqp._model.options import Options
from spqp._model.problem import Problem

TRUST_REFLECTIVE: str
PROJECTED_NEWTON: str
ACTIVE_SET: str
INTERIOR_POINT: str
DUAL_NEWTON: str
USES_PCG: tuple[str, ...]

def select_method(
    problem: Problem,
    preferred: str | None,
    options: Options,
    repeated: bool = False,
    few_iterations: bool = False,
) -> tuple[str, str]: ...
def substitute_method(problem: Problem) -> str: ...
def new_method(name: str, has_rows: bool, options: Options, analysed: object = None) -> Method: ...
def public_name(name: str) -> str: ...
def warn_of_substitute(preferred: str, why: str, substitute: str) -> None: ...
def unsupported_reason(problem: Problem, method: str) -> str | None: ...
