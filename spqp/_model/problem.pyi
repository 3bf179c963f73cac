from spqp._linalg.matrix import Matrix
from spqp._linalg.types import AnyMatrix, Array
from spqp._model.hessian import Hessian
from spqp._model.scaling import Scaling

class Problem:
    n: int
    m: int
    H: Hessian
    f: Array
    A: AnyMatrix
    A_view: Matrix
    cl: Array
    cu: Array
    lb: Array
    ub: Array
    hess_approx: AnyMatrix | None
    scaling: Scaling
    scaled: ScaledProblem
    def __init__(
        self,
        H: Hessian,
        f: Array,
        A: AnyMatrix,
        cl: Array,
        cu: Array,
        lb: Array,
        ub: Array,
        hess_approx: AnyMatrix | None = None,
    ) -> None: ...
    def inherit_scaling(self, earlier: Problem) -> bool: ...
    def has_crossed_bounds(self) -> bool: ...
    def has_bounds(self) -> bool: ...
    def has_inequalities(self) -> bool: ...
    def is_stationary_at_origin(self) -> bool: ...

class ScaledProblem(Problem):
    column_scale: Array
    row_scale: Array
    unit: float
    primal_size: float
    dual_size: float
