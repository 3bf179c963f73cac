from spqp._linalg.types import Array, Indices
from spqp._verify.residuals import Residuals

class Accuracy:
    parts: Indices
    sizes: Array
    noise: Array
    backward_error: float
    def __init__(self, point: Residuals) -> None: ...
    def measure(self) -> Accuracy: ...
    def measure_precisely(
        self, gradient: Array, y: Array, below: Array, above: Array
    ) -> Accuracy: ...
