import numpy as np

from spqp._linalg.types import AnyMatrix, Array

def count_entries(H: AnyMatrix, A: AnyMatrix) -> int: ...

class Triangle:
    indptr: np.ndarray
    indices: np.ndarray
    values: Array
    def __init__(self, H: AnyMatrix, A: AnyMatrix, units: Array, entries: int) -> None: ...
    def multiply(self, vector: Array) -> Array: ...
