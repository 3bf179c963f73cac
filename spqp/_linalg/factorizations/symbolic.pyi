import numpy as np

def adjacency(indptr: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

class Elimination:
    order: memoryview
    position: memoryview
    parent: memoryview
    counts: memoryview
    fill: int
    flops: float
    def __init__(self, indptr: np.ndarray, neighbours: np.ndarray, order: np.ndarray) -> None: ...
    def supernodes(self) -> np.ndarray: ...
    def rows_below(
        self, indptr: np.ndarray, neighbours: np.ndarray, boundaries: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
    def entries(
        self, indptr: np.ndarray, indices: np.ndarray, by_row: bool
    ) -> tuple[np.ndarray, memoryview, memoryview]: ...
