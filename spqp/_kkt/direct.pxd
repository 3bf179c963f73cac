from spqp._kkt.system cimport DirectKKT, KKTSystem
from spqp._linalg.matrix cimport Matrix
from spqp._model.hessian cimport Hessian


cpdef DirectKKT direct_system(Hessian H, Matrix A, KKTSystem last=*, bint pivoting=*)
cpdef object is_definite_with_penalty(Hessian H, Matrix A, diagonal, double max_flops)
