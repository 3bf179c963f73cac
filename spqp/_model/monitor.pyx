"""Iteration and time limits, the callback and progress lines, the same for every method."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN

from spqp._model.problem cimport Problem

from time import perf_counter

import numpy as np

from spqp._model.feasibility import satisfies_rows

cdef double PROGRESS = 1e-2  # a fall of the error by this factor renews a method's budget


class Stop(Exception):
    """A limit or the callback has ended the solve."""

    def __init__(self, reason):
        self.reason = reason


@cython.final
@cython.freelist(4)
cdef class Monitor:
    """Counts a solve's work, and raises Stop when it must end. It never changes an iterate.

    `observer`, unless None, is called after each iteration with its number and (x, y, z).
    While a method solves a shifted problem, `origin` is the (x, y, z) to add to its points.
    While it solves a presolved one, `postsolve` maps them to points of the problem as given.
    """

    def __cinit__(self, Problem problem, options, observer):
        self.problem, self.options, self.observer = problem, options, observer
        self.cg_residual, self.preconditioner = NAN, "none"
        self.sees_every_iterate = observer is not None or options.xtol is not None
        time_limit = options.time_limit
        self.deadline = INFINITY if time_limit is None else perf_counter() + time_limit

    cpdef begin(self, source, Py_ssize_t default_maxiter):
        """Start a method. `source.point()` gives its best x, y and z so far, in user units."""
        self.source, self.obeys_xtol, maxiter = source, True, self.options.maxiter
        self.maxiter = self.nit + default_maxiter if maxiter is None else maxiter
        if self.sees_every_iterate:
            self.previous_x = self.current_x()
        self.step(0)

    cpdef Py_ssize_t allowance(self, Py_ssize_t wanted):
        """How many of the wanted iterations a compiled loop may run before it calls `step`."""
        return 1 if self.sees_every_iterate else min(wanted, self.maxiter - self.nit)

    cpdef step(self, Py_ssize_t count=1, bint final=False):
        """End `count` iterations. Limits do not stop a method that has reached its `final` one."""
        self.nit += count
        if self.sees_every_iterate and count:
            self.show_iterate()
        if final:
            return
        if self.nit >= self.maxiter:
            raise Stop("maxiter")
        self.check_time()

    cpdef check_time(self):
        """Also let Ctrl-C through, which compiled loops would otherwise hold up."""
        PyErr_CheckSignals()
        if self.deadline < INFINITY and perf_counter() > self.deadline:
            raise Stop("time_limit")

    def set_budgets(self, budgets, bint renewable=True):
        """Limit the work of the next method to the greatest of some estimates, in seconds.

        Each is asked for only when the one before has been spent. If they are `renewable`,
        progress starts the count again.
        """
        self.budgets, self.budget, self.spent = iter(budgets), 0, 0
        self.error_at_progress = INFINITY if renewable else 0

    def spend(self, double seconds, double error=INFINITY):
        """Count the work since the method's `error` last fell by much.

        The seconds are those of the cost model, so that the machine's speed cannot change a solve.
        """
        self.spent += seconds
        self.total_spent += seconds
        if error < PROGRESS * self.error_at_progress:
            self.spent, self.error_at_progress = 0, error
        while self.budgets is not None and self.spent > self.budget:
            self.budget = next(self.budgets, -1)
            if self.budget < 0:
                raise Stop("budget")

    def report_stall(self, bint is_early=False):
        """End a method that is not converging, if another one may take over.

        A first sign of that `is_early`, and is enough only if the other has a cheap factor.
        """
        if self.handover is not None and (not is_early or self.handover.has_cheap_factor()):
            raise Stop("stall")

    def for_subproblem(self, Problem problem, options):
        """A silent monitor with the same deadline."""
        cdef Monitor monitor = Monitor(problem, options, None)
        monitor.deadline = self.deadline
        return monitor

    cdef tuple point(self):
        point = tuple(self.source.point())
        if self.origin is None:
            return point
        return tuple([None if part is None else part + at for part, at in zip(point, self.origin)])

    cdef tuple given_point(self):
        return self.point() if self.postsolve is None else self.postsolve(*self.point())

    cdef show_iterate(self):
        if self.observer is not None:
            try:
                self.observer(self.nit, *self.given_point())
            except StopIteration:
                raise Stop("callback") from None
        if self.options.xtol is not None:
            previous, self.previous_x = self.previous_x, self.current_x()
            with np.errstate(all="ignore"):
                length = np.linalg.norm(self.previous_x - previous)
            # A step of zero length is a change of working set, which is progress.
            if not (self.obeys_xtol and 0 < length < self.options.xtol):
                return
            # The dual and interior-point methods can take short steps far from the feasible set.
            p = self.problem
            if satisfies_rows(p.A, p.cl, p.cu, self.previous_x, self.options.accuracy):
                raise Stop("xtol")

    cdef current_x(self):
        return np.clip(self.given_point()[0], self.problem.lb, self.problem.ub)
