from typing import Protocol

from spqp._linalg.types import Array
from spqp._model.options import Options
from spqp._model.problem import Problem

class _Source(Protocol):
    def point(self) -> tuple[Array, Array | None, Array | None]: ...

class Stop(Exception):
    reason: str
    def __init__(self, reason: str) -> None: ...

class Monitor:
    nit: int
    cg_niter: int
    cg_residual: float
    preconditioner: str
    source: _Source | None
    def begin(self, source: _Source, default_maxiter: int) -> None: ...
    def step(self, count: int = 1, final: bool = False) -> None: ...
    def check_time(self) -> None: ...
    def spend(self, seconds: float) -> None: ...
    def for_subproblem(self, problem: Problem, options: Options) -> Monitor: ...
