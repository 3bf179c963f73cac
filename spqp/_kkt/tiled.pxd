cimport cython

from spqp._kkt.stages cimport Tiling
from spqp._kkt.system cimport DirectKKT
from spqp._linalg.factorizations.tiled cimport TiledLDL
from spqp._linalg.matrix cimport Matrix
from spqp._model.hessian cimport Hessian


@cython.final
cdef class TiledKKT(DirectKKT):
    cdef Tiling tiling
    cdef TiledLDL ldl
    cdef double* padded
    cdef double* product
    cdef readonly double seconds

    cdef TiledKKT with_values(self, Hessian H, Matrix A, Py_ssize_t entries)
    cdef bint load(self) except -1
    cdef void pad(self, const double* v, double padding) noexcept nogil
    cdef void unpad(self, const double* padded, double* out) noexcept nogil
