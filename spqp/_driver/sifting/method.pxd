cimport cython

from spqp._driver.sifting.subset cimport Subset
from spqp._driver.status cimport Status
from spqp._methods.protocol cimport Method, Outcome
from spqp._model.monitor cimport Monitor
from spqp._verify.verifier cimport Verifier


@cython.final
cdef class Sifting(Method):
    cdef Subset subset
    cdef object options
    cdef readonly object driver
    cdef double best_objective

    cdef Status solve_subproblem(self, Monitor monitor, Verifier verifier)
    cdef Outcome after_solution(self, Status status, Verifier verifier)


cdef Sifting new_sifting(driver, Verifier verifier, start, named, options)
