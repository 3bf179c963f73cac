cimport cython

from spqp._methods.protocol cimport Outcome
from spqp._model.monitor cimport Monitor
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier


@cython.final
cdef class Status:
    cdef readonly str reason
    cdef readonly Residuals point
    cdef readonly object certificate, fault
    cdef readonly bint is_saddle


cdef Status new_status(str reason, Residuals point, certificate=*)
cdef Status saddle_status(Residuals point)
cdef Status unbounded_status(Residuals point, ray)
cdef Status infeasible_status(Residuals point, found)
cdef Status verify_outcome(Verifier verifier, Outcome outcome, Monitor monitor)
cdef Status verify_stop(Verifier verifier, str reason, Residuals r, start)
