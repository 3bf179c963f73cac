cimport cython

from spqp._methods.interior_point.iterate cimport Iterate
from spqp._methods.interior_point.newton cimport NewtonSystem
from spqp._methods.interior_point.polish cimport Polisher
from spqp._methods.interior_point.slack_form cimport SlackForm
from spqp._verify.residuals cimport Residuals


@cython.final
cdef class WarmStart:
    cdef SlackForm form
    cdef Iterate iterate
    cdef bint has_multipliers
    cdef double primal_size, dual_size, violation, dual_residual

    cdef Residuals polished(self, Polisher polisher)
    cdef double error(self) noexcept
    cdef Iterate interior_iterate(self, double gain)


cdef Iterate cold_start(NewtonSystem newton)
