from spqp._kkt.system import KKTSystem
from spqp._linalg.types import Array

class LowRankKKT(KKTSystem):
    def __init__(self, b: Array, border: Array, m: int, floor: float = 0) -> None: ...

class ModelledKKT(KKTSystem):
    direct: KKTSystem | None
    general: KKTSystem
    def __init__(self, direct: KKTSystem | None, general: KKTSystem) -> None: ...
