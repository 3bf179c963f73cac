cimport cython

from spqp._driver.presolve.method cimport Presolver
from spqp._driver.status cimport Status
from spqp._methods.protocol cimport Method, Outcome
from spqp._model.hessian cimport Hessian
from spqp._model.monitor cimport Monitor
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier


@cython.final
cdef class Driver:
    cdef readonly object preferred
    cdef object options
    cdef readonly str method  # the one that was selected, and then the one whose answer is returned
    cdef str whole_method  # the one that was selected for the problem without presolve
    cdef object presolve
    cdef Presolver presolver
    cdef bint is_presolved, sifts
    cdef bint needs_reduction  # whether the named method can take only the reduced problem
    cdef bint is_nested  # whether it solves the smaller problems of another driver
    cdef object why  # the reason for the last selection
    cdef bint repeated  # whether it serves a QPSolver
    cdef bint insists  # whether the preferred method is the only one to run
    cdef dict kept
    cdef object handover  # for the present solve, once it is needed
    cdef Residuals lowest  # of the feasible points that were handed over, for a limit to return
    cdef bint has_stalled  # whether the last method that was stopped had reported a stall
    cdef Hessian hessian
    cdef Problem last_scaled  # the last problem whose scaling was computed
    cdef object convexity  # of `hessian`

    cpdef Driver nested(self, preferred, options, bint sifts)
    cpdef select(self, Problem problem)
    cdef bint may_reduce(self, Problem problem) except -1
    cdef Problem reduce(self, Problem problem)
    cdef select_for_reduced(self, Problem reduced)
    cpdef Status solve_part(self, Problem part, start, Monitor monitor, Verifier whole)
    cdef Status solve(self, Problem problem, start, Monitor monitor)
    cdef Status solve_or_stop(self, Verifier verifier, start, Monitor monitor)
    cdef Status solve_with_fallback(self, Verifier verifier, start, Monitor monitor)
    cdef Status fall_back(self, Status failed, Verifier verifier, given_start, Monitor monitor)
    cdef Status attempt_smaller(self, Verifier verifier, start, Monitor monitor)
    cdef Method sifting(self, Verifier verifier, start)
    cdef Status attempt(self, Verifier verifier, start, Monitor monitor)
    cdef Status conclude(self, Verifier verifier, Outcome outcome, Monitor monitor, bint refines)
    cdef bint runs_alone(self) except -1
    cdef get_handover(self, Problem problem)
    cpdef Outcome run(self, Verifier verifier, start, Monitor monitor)
