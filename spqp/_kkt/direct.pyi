from spqp._kkt.system import DirectKKT, KKTSystem
from spqp._linalg.matrix import Matrix
from spqp._linalg.types import Array
from spqp._model.hessian import Hessian

def direct_system(
    H: Hessian, A: Matrix, last: KKTSystem | None = None, pivoting: bool = False
) -> DirectKKT: ...
def is_definite_with_penalty(
    H: Hessian, A: Matrix, diagonal: Array, max_flops: float
) -> bool | None: ...
