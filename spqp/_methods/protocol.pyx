"""What goes into a method, and what comes out."""

cimport cython

from spqp._model.monitor cimport Monitor
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier

from collections import namedtuple

Start = namedtuple("Start", "x y z", defaults=(None, None))
Start.__doc__ = "A point, feasible or not, with multipliers if it is an earlier solution."


@cython.final
@cython.no_gc
@cython.freelist(4)
cdef class Outcome:
    """A method's claim, with its evidence. The driver verifies it before the user sees it."""

    @staticmethod
    def optimal(Residuals r not None):
        return optimal(r)

    @staticmethod
    def infeasible(x, farkas):
        """`farkas` holds the row multipliers of a likely Farkas certificate."""
        cdef Outcome outcome = _outcome("infeasible", x, None, None)
        outcome.farkas = farkas
        return outcome

    @staticmethod
    def unbounded(ray):
        cdef Outcome outcome = _outcome("unbounded", ray.origin, None, None)
        outcome.ray = ray.direction
        return outcome

    @staticmethod
    def numerical(x, y=None, z=None):
        return _outcome("numerical", x, y, z)

    @staticmethod
    def stopped(x, y=None, z=None):
        """The driver has ended the method, so that another can go on from this point."""
        return _outcome("stopped", x, y, z)


cdef Outcome optimal(Residuals r):
    cdef Outcome outcome = _outcome("optimal", r.x, r.y, r.z)
    outcome.residuals = r
    return outcome


cdef inline Outcome _outcome(str claim, x, y, z):
    cdef Outcome outcome = Outcome.__new__(Outcome)
    outcome.claim, outcome.x, outcome.y, outcome.z = claim, x, y, z
    return outcome


cdef class Method:
    """It may keep set-up between solves: data that has not changed is the same object."""

    cpdef Outcome solve(self, Problem problem, start, Monitor monitor, Verifier verifier):
        raise NotImplementedError
