cimport cython
from libc.stdint cimport uint64_t

from spqp._methods.active_set.constraints cimport Constraints

cdef struct Block:
    int constraint  # -1 if nothing is in the way
    int side
    double length


@cython.final
cdef class RatioTest:
    cdef Constraints constraints
    cdef double* rate
    cdef double* virtual_slack
    cdef signed char* violated
    cdef double size
    cdef uint64_t seed
    cdef object storage

    cdef double mark_violations(self, double tolerance) noexcept nogil
    cdef Block find(self, const double* direction, double longest, double slope) noexcept nogil
    cdef Block first_block(self, double longest, double least_rate) noexcept nogil
    cdef Block break_tie(self, double least_rate) noexcept nogil
    cdef Block pass_violations(self, Block block, double slope, double least_rate) noexcept nogil
    cdef double slack(self, int i) noexcept nogil
