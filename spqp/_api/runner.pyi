from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from spqp._methods.protocol import Start
from spqp._model.options import Options
from spqp._model.problem import Problem

class Runner:
    precision: float
    def __init__(
        self, preferred: str | None, options: Options, row_counts: list[int], repeated: bool
    ) -> None: ...
    def solve_again(
        self,
        problem: Problem,
        start: Start | None,
        callback: Callable[..., Any] | None,
        warm_start: bool,
    ) -> OptimizeResult: ...

def solve_once(
    H: Any,
    f: Any,
    constraints: Any,
    bounds: Any,
    method: Any,
    x0: Any,
    tol: Any,
    callback: Callable[..., Any] | None,
    options: Any,
    precision: float = 0,
    insists: bool = True,
) -> OptimizeResult: ...
