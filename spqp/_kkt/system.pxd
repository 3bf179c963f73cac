from spqp._linalg.buffers cimport Buffers
from spqp._linalg.matrix cimport Matrix
from spqp._model.hessian cimport Hessian


cdef inline double fixing_entry() noexcept nogil:
    """A diagonal entry so large that its unknown stays zero.

    It marks a variable that may not move, or the multiplier of a row that is left out.
    """
    return 1e40


cdef inline double trivial_bytes() noexcept nogil:
    """Too little to be worth a call that asks for the free memory."""
    return 1e6


cdef class KKTSystem(Buffers):
    cdef readonly int n, size
    cdef public double factor_cost
    cdef public bint semidefinite
    cdef public object name

    cdef int multiply_into(self, const double* v, double* out) except -1 nogil
    cdef bint factor_with(self, const double* diagonal) except -1 nogil
    cdef bint solve_into(
        self, const double* rhs, double* out, const double* weights, double tolerance
    ) except -1 nogil


cdef class DirectKKT(KKTSystem):
    cdef Hessian H
    cdef Matrix A
    cdef readonly double flops, nbytes, entries

    cdef int allocate_factor(self) except -1 with gil
