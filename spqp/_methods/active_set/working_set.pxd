cimport cython

from spqp._methods.active_set.basis cimport Basis
from spqp._methods.active_set.constraints cimport Constraints
from spqp._methods.active_set.reduced cimport ReducedHessian


@cython.final
cdef class WorkingSet:
    cdef Constraints constraints
    cdef Basis basis
    cdef ReducedHessian reduced
    cdef double* packed
    cdef double* d
    cdef object storage

    cdef void start_from_bounds(self) noexcept nogil
    cdef bint hold(self, int i, int side, double least_angle) noexcept nogil
    cdef void release(self, int i) noexcept nogil
    cdef void explore(self, int spare) noexcept nogil
    cdef void retreat(self) noexcept nogil
    cdef double find_multipliers(self, const double* gradient, double* out) noexcept nogil
    cdef void explore_steepest(self) noexcept nogil
    cdef void place(self, double* x) noexcept nogil
    cdef double pack_normal(self, int i) noexcept nogil
