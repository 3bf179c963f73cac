from typing import Any

from spqp._problem.problem import Problem

def read_plain(
    H: Any, f: Any, constraints: Any, bounds: Any
) -> tuple[Problem, list[int]] | None: ...
