cimport cython

from spqp._driver.presolve.reduction cimport Reduction
from spqp._driver.presolve.rules cimport Removals
from spqp._driver.status cimport Status
from spqp._methods.protocol cimport Method, Outcome
from spqp._model.problem cimport Problem
from spqp._verify.verifier cimport Verifier


@cython.final
cdef class Presolver(Method):
    cdef object options
    cdef readonly object driver
    cdef Reduction reduction
    cdef Problem declined  # the last problem in which too little could be removed
    cdef object last_point

    cdef Problem reduce(self, Problem problem)
    cdef Removals find_removals(self, Problem problem, Removals within)
    cdef bint is_slight_extension(self, Removals removals) except -1
    cdef Outcome given_outcome(self, Status status, Verifier verifier)
    cdef Outcome optimal_outcome(self, tuple point, Verifier verifier)
