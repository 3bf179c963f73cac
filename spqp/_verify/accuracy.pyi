from spqp._linalg.types import Array
from spqp._verify.residuals import Residuals

class Accuracy:
    sizes: Array
    noise: Array
    backward_error: float
    def __init__(self, point: Residuals) -> None: ...
