import numpy as np

def minimum_degree(
    indptr: np.ndarray, neighbours: np.ndarray, dense: int, stages: np.ndarray | None = None
) -> np.ndarray: ...
