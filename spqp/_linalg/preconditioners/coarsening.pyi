import numpy as np
import scipy.sparse as sp

from spqp._linalg.matrix import Matrix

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
def half_galerkin(
    R: Matrix, lower: Matrix, diagonal: np.ndarray, P: Matrix, room: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None: ...
