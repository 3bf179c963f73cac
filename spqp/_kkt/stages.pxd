cimport cython

from spqp._linalg.buffers cimport Buffers
from spqp._linalg.factorizations.tiled cimport TilePattern
from spqp._linalg.matrix cimport Matrix


@cython.final
cdef class Tiling(Buffers):
    cdef int* slots
    cdef int* unknowns
    cdef TilePattern pattern
    cdef double products


cdef Tiling find_tiling(Matrix H, Matrix A, Py_ssize_t entries)
