"""A whole solve: the linear system, the start, the iterations, and leaving saddle points."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, isfinite

from spqp._kkt.dense cimport DenseKKT
from spqp._kkt.direct cimport direct_system
from spqp._kkt.system cimport DirectKKT, KKTSystem
from spqp._linalg.blas cimport data, max_abs, zeros
from spqp._methods.interior_point.iterate cimport Iterate, Stepper
from spqp._methods.interior_point.newton cimport NewtonSystem
from spqp._methods.interior_point.polish cimport Polisher
from spqp._methods.interior_point.slack_form cimport SlackForm
from spqp._methods.interior_point.start cimport WarmStart, cold_start
from spqp._methods.interior_point.termination cimport Termination
from spqp._methods.protocol cimport Method, Outcome, optimal
from spqp._model.monitor cimport Monitor
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier

from spqp._kkt.iterative.system import IterativeKKT
from spqp._kkt.solver import Breakdown
from spqp._linalg.log import logger
from spqp._linalg.memory import DoesNotFit
from spqp._methods.interior_point.barrier import BarrierDescent
from spqp._methods.interior_point.predictor_corrector import PredictorCorrector
from spqp._model.convexity import Convexity
from spqp._verify.certificates import Ray, farkas_certificate

cnp.import_array()

include "parameters.pxi"


@cython.final
cdef class InteriorPoint(Method):
    """It keeps the analysis of the linear system from one solve to the next."""

    cdef object options
    cdef KKTSystem system

    def __cinit__(self, options, KKTSystem analysed=None):
        self.options, self.system = options, analysed

    cpdef Outcome solve(self, Problem problem, start, Monitor monitor, Verifier verifier):
        x0 = None if start is None else start.x
        cdef SlackForm form = SlackForm.__new__(SlackForm, problem, self.options.typical_x, x0)
        self.system = self.choose_system(form, monitor, verifier)
        logger.debug("linear solver: %s KKT system", self.system.name)
        cdef NewtonSystem newton = NewtonSystem.__new__(
            NewtonSystem, form, self.system, verifier.is_convex()
        )
        cdef Polisher polisher = Polisher.__new__(Polisher, newton, verifier)
        cdef Outcome outcome = self.first_run(polisher, start, monitor)
        cdef Residuals r, nearby
        cdef WarmStart restart
        cdef int _
        for _ in range(max_saddle_restarts):
            r = outcome.residuals
            direction = None if r is None else verifier.negative_curvature(r)
            if direction is None:
                break
            length = _distance_to_bound(form, r.x, direction)
            if length == INFINITY:
                return Outcome.unbounded(Ray(r.x, direction))
            gain = -length * (direction @ (r.jac + 0.5 * length * (problem.H @ direction)))
            if not gain > 0:
                break
            logger.debug("interior-point: restart from a saddle point, along negative curvature")
            newton.solver.allow_indefinite()
            restart = WarmStart(newton, r.x + length * direction, r.y, r.z)
            nearby = restart.polished(polisher)
            if nearby is not None and nearby.fun < r.fun:
                outcome = optimal(nearby)
            else:
                gain = gain / form.scaled.unit / form.scaled.unit
                outcome = self.follow_path(restart.interior_iterate(gain), polisher, monitor)
        return outcome

    cdef KKTSystem choose_system(self, SlackForm form, Monitor monitor, Verifier verifier):
        """Factor the KKT matrix if H is a matrix and the factor is affordable. If not, iterate."""
        cdef DirectKKT direct
        if form.problem.H.view is not None:
            try:
                direct = direct_system(form.scaled.H, form.scaled.A_view, self.system)
                if isinstance(direct, DenseKKT) or direct.flops <= max(
                    iterate_from_flops, iterate_from_flops_per_entry * (direct.entries + form.size)
                ):
                    direct.allocate_factor()
                    if form.problem.m == 0:
                        verifier.try_to_prove_convex(direct, form.scaled.column_scale)
                    direct.semidefinite = verifier.convexity() is Convexity.PROVED
                    return direct
                logger.debug("a factor of the KKT matrix would take %.1e flops", direct.flops)
            except DoesNotFit as refusal:
                logger.debug("the KKT matrix cannot be factored: %s", refusal)
        iterative = IterativeKKT(form.problem, form.scaled, self.options, monitor, self.system)
        if iterative.proves_semidefinite:
            verifier.record_convexity_proof()
        iterative.semidefinite = verifier.convexity() in (Convexity.PROVED, Convexity.NOT_REFUTED)
        return iterative

    cdef Outcome first_run(self, Polisher polisher, start, Monitor monitor):
        """Polish the start, then iterate from it, and then from a cold start.

        A convex problem gains little by iterating from a start that has no multipliers.
        """
        cdef NewtonSystem newton = polisher.newton
        cdef WarmStart warm
        cdef Residuals r
        cdef Outcome outcome
        cdef Iterate iterate
        if start is not None:
            warm = WarmStart.__new__(WarmStart, newton, start.x, start.y, start.z)
            r = warm.polished(polisher)
            if r is not None:
                return optimal(r)
            if warm.has_multipliers or not newton.solver.convex:
                outcome = self.follow_path(warm.interior_iterate(INFINITY), polisher, monitor)
                if outcome.claim != "numerical":
                    return outcome
                logger.debug("interior-point: the warm start failed, so a cold start follows")
        elif newton.form.count == 0:
            monitor.begin(polisher, max_iterations_convex)
            r = polisher.solve_equalities()
            if r is not None:
                monitor.step(1, True)
                return optimal(r)
        try:
            iterate = cold_start(newton)
        except Breakdown:
            return Outcome.numerical(zeros(newton.form.n) if start is None else start.x)
        return self.reach_feasibility(iterate, polisher, monitor)

    cdef Outcome reach_feasibility(self, Iterate iterate, Polisher polisher, Monitor monitor):
        """Follow the path, and start again with far larger duals if it ends at an infeasible point.

        If the feasible set is very far away, the multipliers must become huge. On their way they
        look like a Farkas certificate, and steps along the bounds make them grow only slowly.
        """
        cdef Outcome first = self.follow_path(iterate, polisher, monitor), outcome = first
        cdef double min_dual, growth = 1
        cdef int _
        for _ in range(max_dual_restarts if iterate.newton.solver.convex else 0):
            if outcome.claim == "infeasible":
                if farkas_certificate(iterate.form.problem, outcome.farkas, outcome.x) is not None:
                    return outcome
            elif outcome.claim != "numerical" or _is_nearly_feasible(iterate):
                return outcome
            growth *= dual_restart_growth
            min_dual = growth * iterate.dual_size
            if not isfinite(iterate.gap * min_dual):
                break
            logger.debug("interior-point: restart with larger duals, as x is still infeasible")
            iterate.move_inside(iterate.primal_size * min_dual, min_dual)
            outcome = self.follow_path(iterate, polisher, monitor)
        return outcome if outcome.claim == "optimal" or _is_nearly_feasible(iterate) else first

    cdef Outcome follow_path(self, Iterate iterate, Polisher polisher, Monitor monitor):
        cdef bint convex = iterate.newton.solver.convex
        iterate.evaluate()
        cdef Stepper stepper = (PredictorCorrector if convex else BarrierDescent)(iterate)
        cdef Termination termination = Termination(iterate, polisher, self.options.accuracy)
        monitor.begin(termination, max_iterations_convex if convex else max_iterations_nonconvex)
        cdef Outcome outcome = termination.check()
        while outcome is None:
            try:
                with nogil:
                    stepper.take_step()
                    iterate.evaluate()
                    termination.record_progress()
            except Breakdown:
                logger.debug("interior-point: no regularization gives a usable factor")
                return termination.give_up()
            monitor.step()
            if monitor.budgets is not None:
                (<object> monitor).spend(0, iterate.error)
            outcome = termination.check()
        return outcome


cdef bint _is_nearly_feasible(Iterate iterate) noexcept:
    return iterate.primal_residual <= nearly_feasible * iterate.primal_size


cdef double _distance_to_bound(SlackForm form, x, direction) except -1:
    """How far x can move along the direction, both in the user's units."""
    cdef cnp.ndarray point = _with_rows(form, x), move = _with_rows(form, direction)
    cdef double outward, length = INFINITY
    cdef double least_rate = min_blocking_rate * max_abs(form.n, data(move))
    cdef int k
    for k in range(form.count):
        outward = form.sign[k] * form.value(k, data(move), data(move))
        if outward > least_rate:
            length = min(length, form.distance(k, data(point), data(point)) / outward)
    return max(length, 0)


cdef cnp.ndarray _with_rows(SlackForm form, x):
    """Return the scaled (x, A x)."""
    cdef cnp.ndarray values = zeros(form.size)
    values[: form.n] = x
    form.scaled.from_user_units(data(values), NULL, NULL)
    form.scaled.A_view.multiply(data(values), data(values) + form.n)
    return values
