import numpy as np
import scipy.sparse as sp

def shape_of(matrix: sp.csr_array) -> tuple[int, float]: ...
def without_dropped(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, d: np.ndarray
) -> np.ndarray: ...
def strong_part(
    matrix: sp.csr_array, magnitudes: np.ndarray, smooth: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
def smoothed_prolongator(
    strong: sp.csr_array,
    diagonal: np.ndarray,
    aggregate: np.ndarray,
    size: int,
    smooth: np.ndarray,
    damping: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...

class Smoother:
    def __init__(
        self,
        matrix: sp.csr_array,
        magnitudes: np.ndarray,
        smooth: np.ndarray,
        prolongator: sp.csr_array,
    ) -> None: ...
    def shift(self, d: np.ndarray) -> np.ndarray: ...
    def descend(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def ascend(self, b: np.ndarray, x: np.ndarray, coarse: np.ndarray) -> None: ...
