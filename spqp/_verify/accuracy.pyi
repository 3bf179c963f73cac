from spqp._linalg.types import Array, Indices
from spqp._verify.residuals import Residuals

class Accuracy:
    parts: Indices
    sizes: Array
    noise: Array
    backward_error: float
    def __init__(self, point: Residuals, gradient: Array | None = None, y: Array | None = None) -> None: ...
