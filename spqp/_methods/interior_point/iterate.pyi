from spqp._linalg.types import Array
from spqp._methods.interior_point.model import Model

class Step:
    unknowns: Array
    slack: Array
    dual: Array
    primal_reach: float
    dual_reach: float
    def __init__(self, sides: int) -> None: ...
    def lengths(self, share: float = 1) -> tuple[float, float]: ...

class Iterate:
    unknowns: Array
    slack: Array
    dual: Array
    product: Array
    mu: float
    objective: float
    objective_size: float
    x_size: float
    y_size: float
    gradient_size: float
    primal_residual: float
    dual_residual: float
    residual_gap: float
    def __init__(self, model: Model, unknowns: Array, slack: Array, dual: Array) -> None: ...
    def evaluate(self, product: Array) -> None: ...
    def diagonal(self) -> Array: ...
    def relax(self, leeway: float, drag: float) -> None: ...
    def aim(
        self, step: Step, mu: float, predictor: Step | None = None, weight: float = 1
    ) -> Array: ...
    def recentre(self, step: Step, base: Step, primal: float, dual: float, mu: float) -> Array: ...
    def complete(self, step: Step, solution: Array) -> None: ...
    def mu_after(self, step: Step, primal: float, dual: float) -> float: ...
    def advance(self, step: Step, primal: float, dual: float) -> None: ...
