cimport cython

from spqp._kkt.system cimport DirectKKT
from spqp._linalg.factorizations.band cimport NarrowBand
from spqp._linalg.factorizations.sparse cimport SparseLDL
from spqp._linalg.matrix cimport Matrix


@cython.final
cdef class SparseKKT(DirectKKT):
    cdef Matrix triangle
    cdef SparseLDL ldl


@cython.final
cdef class BandedKKT(DirectKKT):
    cdef NarrowBand band
