from spqp._linalg.types import Array
from spqp._model.problem import Problem

DATA_NOISE: float

class Residuals:
    x: Array
    y: Array
    z: Array
    jac: Array
    fun: float
    optimality: float
    violation: float
    gap: float
    signed_gap: float
    ratio: float
    primal_ratio: float
    dual_ratio: float
    converged: bool
    allowed_roundings: float

def is_far(problem: Problem, x: Array) -> bool: ...
