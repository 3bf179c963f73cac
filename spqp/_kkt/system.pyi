from spqp._linalg.types import Array

FIXING_ENTRY: float

class KKTSystem:
    n: int
    size: int
    factor_cost: float
    semidefinite: bool
    name: str
    def factor(self, diagonal: Array) -> bool: ...
    def solve(self, rhs: Array) -> Array: ...

class DirectKKT(KKTSystem):
    flops: float
    nbytes: float
    seconds: float

class PythonKKTSystem(KKTSystem):
    def __init__(self, n: int, m: int) -> None: ...
