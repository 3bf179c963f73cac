import numpy as np
import scipy.sparse as sp

class Smoother:
    def __init__(
        self,
        matrix: sp.csr_array,
        lower: sp.csr_array,
        magnitudes: np.ndarray,
        smooth: np.ndarray,
        prolongator: sp.csr_array,
    ) -> None: ...
    def shift(self, d: np.ndarray) -> np.ndarray: ...
    def descend(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def ascend(self, b: np.ndarray, x: np.ndarray, coarse: np.ndarray) -> None: ...
