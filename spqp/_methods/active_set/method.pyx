"""Run the dual or the primal loop until its answer verifies."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs

from spqp._linalg.blas cimport array_of, data, empty, max_abs, zeros
from spqp._linalg.matrix cimport Matrix
from spqp._methods.active_set.constraints cimport State
from spqp._methods.active_set.dual cimport Dual
from spqp._methods.active_set.primal cimport Primal
from spqp._methods.protocol cimport Method, Outcome, optimal
from spqp._model.hessian cimport Hessian
from spqp._model.monitor cimport Monitor
from spqp._model.problem cimport Problem, ScaledProblem, new_problem, scale_problem
from spqp._model.scaling cimport Scaling
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier

import numpy as np

from spqp._linalg.log import logger
from spqp._verify.certificates import Ray, farkas_certificate

cnp.import_array()

include "parameters.pxi"

ctypedef fused Loop:
    Dual
    Primal


@cython.final
cdef class ActiveSet(Method):
    """It keeps its factors and its working set for as long as H and A stay the same."""

    cdef Hessian hessian
    cdef Matrix matrix  # H, formed if it is an operator
    cdef Matrix A
    cdef Dual dual
    cdef PrimalSolver primal

    cpdef Outcome solve(self, Problem problem, start, Monitor monitor, Verifier verifier):
        if problem.H is not self.hessian or problem.A_view is not self.A:
            self.set_up(problem, start, monitor, verifier)
            # Multipliers do not give the whole working set of a degenerate vertex, so a loop would
            # pivot there before it saw that the start is a solution.
            is_singular = self.dual is None or self.dual.regularized
            if is_singular and start is not None and start[1] is not None:
                r = verifier.residuals(*start)
                if _is_complementary(problem, r) and verifier.is_optimal(r):
                    return optimal(r)
        if self.dual is not None:
            outcome = _solve_dual(self.dual, problem, start, monitor, verifier)
            if outcome is not None and outcome.residuals is not None:
                return outcome
            if outcome is None and self.dual.regularized:
                # Regularization does not suit this H, so later solves go to the primal method too.
                if self.dual.stationary:  # its point lacks only the last digits
                    start = self.dual.point()
                self.dual = None
            else:
                self.A = None  # its factors may be inaccurate by now, so the next solve starts anew
            if outcome is not None:
                return outcome
            logger.debug("active-set: the dual method did not finish, so the primal method runs")
        if self.primal is None:
            self.primal = PrimalSolver.__new__(PrimalSolver, problem, self.matrix, verifier)
        return self.primal.solve(problem, start, monitor, verifier)

    cdef set_up(self, Problem problem, start, Monitor monitor, Verifier verifier):
        if problem.H is not self.hessian:
            self.matrix = _formed(problem.H, monitor) if problem.H.view is None else problem.H.view
        self.hessian, self.A, self.primal = problem.H, problem.A_view, None
        self.dual = Dual.__new__(Dual, problem, self.matrix, start)
        if self.dual.definite:
            verifier.record_convexity_proof()
        else:
            self.dual = None


cdef Outcome _solve_dual(Dual dual, Problem problem, start, Monitor monitor, Verifier verifier):
    """None leaves the problem to the primal method."""
    cdef Residuals r
    cdef State state
    cdef bint has_converged = False
    cdef int done
    dual.load(problem, start)
    monitor.begin(dual, _iteration_limit(problem))
    for done in range(1 + dual_refinements):
        state = _run(dual, problem, monitor)
        dual.stationary = state == State.STATIONARY
        if state == State.INFEASIBLE:
            x, y = dual.point()[0], dual.farkas_vector()
            if farkas_certificate(problem, y, x, clear_infeasibility) is not None:
                return Outcome.infeasible(x, y)
        if state != State.STATIONARY:
            break
        if done or not dual.regularized:
            r = dual.residuals(verifier)
            # One more step is cheaper than the full accuracy check, and far cheaper than the
            # driver's refinement. But variables without curvature usually need the full check.
            if r.converged and (r.settled or has_converged or done == dual_refinements):
                return optimal(r)
            if r.converged and dual.has_zero and verifier.is_settled(r):
                return optimal(r)
            has_converged = r.converged
        elif dual.has_zero:  # its larger regularization takes two steps to remove
            dual.refine()
        dual.refine()
    return None


@cython.final
cdef class PrimalSolver:
    """The primal loop on the scaled problem, with the scaled matrices that it keeps."""

    cdef Primal loop
    cdef Scaling scaling
    cdef ScaledProblem scaled
    cdef Problem problem  # the one that `scaled` has the vectors of

    def __cinit__(self, Problem p, Matrix H, Verifier verifier):
        self.scaling, self.problem = p.get_scaling(), p
        if H is p.H.view:
            self.scaled = p.get_scaled()
        else:
            formed = new_problem(Hessian(H), p.f, p.A_view, p.cl, p.cu, p.lb, p.ub, None)
            self.scaled = scale_problem(formed, self.scaling)
        self.loop = Primal.__new__(Primal, self.scaled, verifier.is_convex())

    cdef Outcome solve(self, Problem problem, start, Monitor monitor, Verifier verifier):
        cdef Outcome outcome
        cdef Residuals r
        cdef double lowest = INFINITY
        if problem is not self.problem:
            self.scaled, self.problem = scale_problem(problem, self.scaling, self.scaled), problem
        self.load((zeros(problem.n), None, None) if start is None else start)
        monitor.begin(self, _iteration_limit(problem))
        while True:
            outcome = self.find_stationary_point(monitor, verifier)
            r = outcome.residuals
            if r is None or not r.fun < lowest:
                return outcome
            # The loop tests directions one at a time, and can miss curvature that needs two.
            direction = verifier.negative_curvature(r)
            if direction is None:
                return outcome
            x = self.loop.step_to_boundary(direction / self.scaled.column_scale)
            if x is None:
                return Outcome.unbounded(Ray(r.x, direction))
            lowest = r.fun
            self.scaled.to_user_units(data(x), NULL, NULL)
            self.load((x, None, None))
            monitor.step()

    cdef Outcome find_stationary_point(self, Monitor monitor, Verifier verifier):
        cdef Residuals r, refined, best = None
        cdef State state
        cdef int run
        for run in range(primal_runs):
            self.loop.set_tolerance(first_tolerance / tolerance_reduction ** (run // 2))
            state = _run(self.loop, self.problem, monitor)
            r = self.residuals(verifier)
            if state == State.UNBOUNDED:
                ray = self.loop.ray()
                self.scaled.to_user_units(data(ray), NULL, NULL)
                if not r.converged or verifier.find_ray(ray, r.x):
                    return Outcome.unbounded(Ray(r.x, ray))
            if r.converged and state == State.STATIONARY and not verifier.is_settled(r):
                self.loop.refine_multipliers()
                refined = self.residuals(verifier)
                r = refined if refined.converged else r
            if r.converged:
                return optimal(r)
            if state == State.INFEASIBLE and best is None:
                return Outcome.infeasible(r.x, self.loop.farkas_vector() * self.scaled.row_scale)
            if best is None or r.ratio < best.ratio:
                best = r
        return Outcome.numerical(best.x, best.y, best.z)

    cdef load(self, start):
        cdef ScaledProblem scaled = self.scaled
        cdef cnp.ndarray x = array_of(scaled.n, data(start[0]))
        cdef int j
        scaled.from_user_units(data(x), NULL, NULL)
        for j in range(scaled.n):
            data(x)[j] = min(max(data(x)[j], data(scaled.lb)[j]), data(scaled.ub)[j])
        # Only the signs of the multipliers count, so they need no scaling.
        self.loop.load(scaled, (x, start[1], start[2]), _smallest_bound(scaled))

    cdef cnp.ndarray stacked_point(self):
        """Return x, z and y end to end, in the user's units."""
        cdef int n = self.scaled.n
        cdef cnp.ndarray point = empty(2 * n + self.scaled.m)
        cdef double* x = data(point)
        self.loop.write_point(x, x + n)
        self.scaled.to_user_units(x, x + 2 * n, x + n)
        return point

    cdef Residuals residuals(self, Verifier verifier):
        cdef cnp.ndarray point = self.stacked_point()
        cdef int n = self.scaled.n
        return verifier.residuals_at(data(point), data(point) + 2 * n, data(point) + n)

    def point(self):
        x, z, y = np.split(self.stacked_point(), [self.scaled.n, 2 * self.scaled.n])
        return x, y, z


cdef State _run(Loop loop, Problem problem, Monitor monitor) except *:
    """Run a loop in slices, so that limits, callbacks and Ctrl-C get their turn."""
    cdef double entries_per_iteration = <double> problem.n * (problem.n + problem.m)
    cdef Py_ssize_t wanted = 1 + <Py_ssize_t> (entries_between_checks / entries_per_iteration)
    cdef State state = State.RUNNING
    while state == State.RUNNING:
        state = loop.run(monitor.allowance(wanted))
        monitor.step(loop.iterations, state != State.RUNNING)
    return state


cdef inline Py_ssize_t _iteration_limit(Problem problem) noexcept:
    return base_iterations + iterations_per_constraint * <Py_ssize_t> (problem.n + problem.m)


cdef bint _is_complementary(Problem p, Residuals r) noexcept:
    """Whether each variable with a nonzero multiplier is exactly on its bound."""
    cdef int j
    for j in range(p.n):
        if data(r.z)[j] and data(r.x)[j] != data(p.ub if data(r.z)[j] > 0 else p.lb)[j]:
            return False
    return True


cdef double _smallest_bound(Problem p) noexcept:
    """A size for x to fall back on while it is zero."""
    cdef double least = min(
        _smallest_nonzero(p.lb), _smallest_nonzero(p.ub),
        _smallest_nonzero(p.cl), _smallest_nonzero(p.cu),
    )
    return least if least < INFINITY else max_abs(p.n, data(p.f)) or 1


cdef double _smallest_nonzero(cnp.ndarray values) noexcept:
    cdef double least = INFINITY
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_DIM(values, 0)):
        if data(values)[i] != 0:
            least = min(least, fabs(data(values)[i]))
    return least


cdef Matrix _formed(Hessian H, Monitor monitor):
    """An operator as a symmetric matrix."""
    M = np.empty((H.n, H.n))
    for first in range(0, H.n, columns_per_block):
        monitor.check_time()
        columns = np.eye(H.n, min(columns_per_block, H.n - first), -first)
        M[first : first + columns_per_block] = (H @ columns).T
    return Matrix(0.5 * (M + M.T))
