"""From a checked problem to the user's result."""

cimport cython
cimport numpy as cnp
from libc.math cimport NAN

from spqp._api.inputs cimport read_problem, read_start
from spqp._api.pandas_objects cimport holds_labels
from spqp._driver.driver cimport Driver
from spqp._driver.selection cimport public_name
from spqp._driver.status cimport Status
from spqp._linalg.blas cimport array_of, copy, data
from spqp._model.monitor cimport Monitor
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals

from scipy.optimize import OptimizeResult

from spqp._api.display import make_observer, print_heading, print_summary
from spqp._api.labels import Labels
from spqp._api.messages import STATUSES, details, rounding_note
from spqp._api.precision import given_precision
from spqp._api.settings import read_method, read_options
from spqp._methods.protocol import Start
from spqp._model.convexity import Convexity
from spqp._model.options import DEFAULT_OPTIONS

cnp.import_array()

# Copying a result with its keys in place is faster than building one.
cdef dict _TEMPLATES = {
    reason: {
        "x": None, "fun": None, "jac": None, "v": None,
        "success": status == 0, "status": status, "message": message, "reason": reason,
        "optimality": None, "constr_violation": None, "method": None, "preconditioner": "none",
        "nit": 0, "cg_niter": 0, "nhev": 0, "cg_residual": NAN, "certificate": None,
    }
    for reason, (status, message) in STATUSES.items()
}


def solve_once(
    H, f, constraints, bounds, method, x0, tol, callback, options, double precision=0,
    bint insists=True,
):
    """Do the work of `minimize_qp`.

    A caller that has converted H gives its former `precision`. Unless it `insists` on the method,
    another one may go on after numerical trouble.
    """
    cdef Problem problem
    preferred = None if method is None else read_method(method)
    if holds_labels((H, f, constraints, bounds, x0, options)):
        H, f, constraints, bounds, x0, options = Labels().match_problem(
            H, f, constraints, bounds, x0, options
        )
    problem, row_counts = read_problem(H, f, constraints, bounds, options, x0)
    checked = DEFAULT_OPTIONS
    if options or tol is not None:
        checked = read_options(options, tol, problem.n)
    cdef Runner runner = Runner.__new__(Runner, preferred, checked, row_counts, False)
    runner.driver.insists = insists
    runner.precision, runner.given_H = precision, H
    return runner.solve(problem, None if x0 is None else read_start(x0, problem), callback)


@cython.final
@cython.freelist(4)
cdef class Runner:
    """The solve of one call of `minimize_qp`, or the solves of one QPSolver."""

    cdef public double precision  # of H as the user gave it, if that was less than float64
    cdef object given_H  # for finding that precision if a message needs it
    cdef Driver driver
    cdef list row_counts
    cdef Status status  # of the last solve
    cdef object last_solution

    def __cinit__(self, preferred, options, list row_counts, bint repeated):
        self.driver = Driver.__new__(Driver, preferred, options, repeated)
        self.row_counts = row_counts

    def solve_again(self, Problem problem, start, callback, bint warm_start):
        """Solve, by default from the last solution, and keep a copy of the new one."""
        result = self.solve(
            problem, self.last_solution if start is None and warm_start else start, callback
        )
        cdef Residuals r = self.status.point
        if 2 <= (<dict> result)["status"] <= 4:  # such a point says nothing about the next solution
            self.last_solution = None
        elif self.last_solution is None:
            self.last_solution = Start(r.x.copy(), r.y.copy(), r.z.copy())
        else:
            x, y, z = <tuple> self.last_solution
            copy(problem.n, data(r.x), data(x))
            copy(problem.m, data(r.y), data(y))
            copy(problem.n, data(r.z), data(z))
        return result

    cdef solve(self, Problem problem, start, callback):
        options = self.driver.options
        cdef int disp = options.disp
        observer = None
        if callback is not None or disp == 2:
            observer = make_observer(problem, options, callback)
        cdef Monitor monitor = Monitor.__new__(Monitor, problem, options, observer)
        self.driver.select(problem)
        if disp == 2:
            print_heading(problem, public_name(self.driver.method))
        self.status = self.driver.solve(problem, start, monitor)
        result = self.build_result(problem, self.status, monitor)
        problem.H.products = 0
        if disp:
            print_summary(result)
        return result

    cdef build_result(self, Problem problem, Status status, Monitor monitor):
        cdef Residuals r = status.point
        cdef dict result = <dict> OptimizeResult(_TEMPLATES[status.reason])
        result["x"], result["fun"], result["jac"] = r.x, r.fun, r.jac
        result["v"] = self.by_constraint(r.y, r.z)
        result["optimality"], result["constr_violation"] = r.optimality, r.violation
        result["method"], result["nit"] = public_name(self.driver.method), monitor.nit
        result["nhev"] = problem.H.products
        if monitor.preconditioner != "none":
            result["preconditioner"] = monitor.preconditioner
        if monitor.cg_niter or monitor.cg_residual == monitor.cg_residual:
            result["cg_niter"], result["cg_residual"] = monitor.cg_niter, monitor.cg_residual
        if status.reason != "optimal":
            result["certificate"] = status.certificate
            if result["status"] in (2, 4):
                result["message"] += details(problem, status, self.row_counts)
            if self.involves_negative_curvature(status):
                precision = self.precision or given_precision(self.given_H)
                result["message"] += rounding_note(problem, precision, status.certificate)
                result["nhev"] = problem.H.products
            if result["status"] == 2 and status.certificate is not None:
                y, z = status.certificate
                result["certificate"] = self.by_constraint(y, z)
        return result

    cdef bint involves_negative_curvature(self, Status status) except -1:
        """Whether negative curvature may be why there is no solution."""
        if status.reason in ("unbounded", "numerical") and not status.fault:
            return self.driver.convexity is Convexity.NONCONVEX
        return status.reason == "negative_curvature"

    cdef list by_constraint(self, y, z):
        if len(self.row_counts) == 1:
            return [y, z]
        cdef Py_ssize_t count, first = 0
        parts = []
        for count in self.row_counts:
            parts.append(array_of(count, data(y) + first))
            first += count
        parts.append(z)
        return parts
