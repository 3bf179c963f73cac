import numpy as np

Entries = tuple[np.ndarray, memoryview, memoryview]

class Kernel:
    n: int
    negative: int
    def repair(self, floor: np.ndarray | None, replacement: np.ndarray | None) -> None: ...
    def factor(self, values: np.ndarray, shift: np.ndarray | None) -> bool: ...
    def solve(self, b: np.ndarray, x: np.ndarray) -> None: ...

class Simplicial(Kernel):
    def __init__(
        self,
        order: memoryview,
        positive: int,
        entries: Entries,
        row_start: np.ndarray,
        rows: np.ndarray,
    ) -> None: ...
