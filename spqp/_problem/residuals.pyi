from spqp._linalg.types import Array
from spqp._problem.options import Options
from spqp._problem.problem import Problem

class Residuals:
    x: Array
    y: Array
    z: Array
    jac: Array
    fun: float
    optimality: float
    violation: float
    gap: float
    excess: float
    primal_excess: float
    dual_excess: float
    gap_excess: float
    met: bool
    curvature_checked: bool
    downhill: Array | None

def measure(
    problem: Problem,
    options: Options,
    x: Array,
    y: Array | None = None,
    z: Array | None = None,
    Hx: Array | None = None,
) -> Residuals: ...
