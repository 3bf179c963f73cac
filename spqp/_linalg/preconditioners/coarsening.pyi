import numpy as np

from spqp._linalg.matrix import Matrix
from spqp._linalg.preconditioners.csr import Csr

def lower_triangle(A: Matrix, seam: range) -> Csr: ...
def transpose(A: Matrix) -> Csr: ...
def strong_part(
    A: Matrix, magnitudes: np.ndarray, smooth: np.ndarray, threshold: float
) -> tuple[Csr, np.ndarray]: ...
def smoothed_prolongator(
    strong: Matrix,
    lumped: np.ndarray,
    aggregate: np.ndarray,
    size: int,
    smooth: np.ndarray,
    damping: float,
) -> Csr: ...
def galerkin(
    R: Matrix, lower: Matrix, diagonal: np.ndarray, P: Matrix, room: int
) -> Csr | None: ...
