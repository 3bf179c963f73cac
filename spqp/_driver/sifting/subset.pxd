cimport numpy as cnp

from spqp._driver.status cimport Status
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals


cdef class Subset:
    cdef Problem problem
    cdef cnp.ndarray x, y, member_mask, scores
    cdef char* members
    cdef int size, candidates
    cdef double worst_violation, work
    cdef object method  # the best one for the subproblems, or None to leave that to the rule

    cdef int allocate(self, Problem problem, int count) except -1
    cdef int admit_best(self, int count) except -1

    cdef Problem subproblem(self)
    cdef subproblem_start(self)
    cdef double accept_solution(self, Residuals r) except? -1
    cdef accept_certificate(self, Status status)
    cdef int price(self, Residuals whole) except -1
    cdef int drop_inactive(self) except -1
    cdef int admit(self) except -1
    cdef bint is_too_costly(self) except -1
    cdef bint has_same_critical_cone(self, Residuals whole) except -1
