import numpy as np

from spqp._linalg.factorizations.ldl import Entries, Kernel

class Supernodal(Kernel):
    def __init__(
        self,
        order: memoryview,
        positive: int,
        entries: Entries,
        row_start: np.ndarray,
        rows: np.ndarray,
        owner: np.ndarray,
        boundaries: np.ndarray,
    ) -> None: ...
