"""A whole solve: the linear system, the start, the iterations, and leaving saddle points."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, isfinite

from spqp._kkt.bordered cimport BorderedKKT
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
from spqp._model.problem cimport Problem, ScaledProblem, new_problem, scale_problem
from spqp._model.scaling cimport Scaling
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

# A start with a larger relative error saves no iterations, and its sizes may be far too large.
cdef double MAX_WARM_ERROR = 0.5


@cython.final
cdef class InteriorPoint(Method):
    """It keeps the scaling, the linear system and its last factor from one solve to the next."""

    cdef object options
    cdef KKTSystem system
    cdef BorderedKKT bordered  # the same system, if it is direct
    cdef SlackForm last_form  # unless it is of no use to a later problem
    cdef Problem equilibrated  # the last problem whose scaling was computed from its own data
    cdef Problem with_inherited_scaling  # the last that took over that scaling instead

    def __cinit__(self, options, KKTSystem analysed=None):
        self.options, self.system = options, analysed

    cpdef Outcome solve(self, Problem problem, start, Monitor monitor, Verifier verifier):
        cdef Residuals r
        cdef bint may_polish = True
        if self.can_resume(problem, start, monitor):
            r = self.resume(problem, start, monitor, verifier)
            if r is not None and r.settled and verifier.is_optimal(r):
                return optimal(r)
            may_polish = r is not None
        if problem is self.with_inherited_scaling:  # iterations need this very problem's sizes
            problem._scaling = problem._scaled = None  # they are computed again when asked for
        self.equilibrated = problem
        x0 = None if start is None else start.x
        cdef SlackForm form = SlackForm.__new__(SlackForm, problem, self.options.typical_x, x0)
        cdef Polisher polisher = self.set_up(form, monitor, verifier)
        cdef Outcome outcome = self.first_run(polisher, start, monitor, may_polish)
        return self.leave_saddle_points(outcome, polisher, monitor)

    cdef Outcome leave_saddle_points(self, Outcome outcome, Polisher polisher, Monitor monitor):
        cdef NewtonSystem newton = polisher.newton
        cdef SlackForm form = polisher.form
        cdef Problem problem = form.problem
        cdef Verifier verifier = polisher.verifier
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

    cdef bint can_resume(self, Problem p, start, Monitor monitor) except -1:
        """Whether this is the next problem of a sequence, with a start that solved another."""
        return (
            self.last_form is not None and monitor.origin is None
            and start is not None and start.y is not None and p.H.view is not None
            and p.n == self.last_form.n and p.n + p.m == self.last_form.size
        )

    cdef Residuals resume(self, Problem problem, start, Monitor monitor, Verifier verifier):
        """Correct the start's active set, in the last problem's scaling. None means failure."""
        if problem._scaling is None:
            if (<object> problem).inherit_scaling(self.equilibrated):
                logger.debug("interior-point: the checks keep an earlier problem's scaling")
                self.with_inherited_scaling = problem
            else:
                self.equilibrated = problem
        problem = _scaled_like(problem, self.last_form)
        cdef SlackForm form = SlackForm.__new__(SlackForm, problem, start.x, None)
        cdef Polisher polisher = self.set_up(form, monitor, verifier)
        cdef WarmStart warm = WarmStart.__new__(WarmStart, polisher.newton, *start)
        return warm.polished(polisher)

    cdef Polisher set_up(self, SlackForm form, Monitor monitor, Verifier verifier):
        """Scaled matrices that are the same objects as before keep their system and its factor."""
        cdef DirectKKT direct
        if self.last_form is None or not (
            form.scaled.H is self.bordered.H and form.scaled.A_view is self.bordered.A
        ):
            self.bordered = None
            self.system = self.choose_system(form, monitor, verifier)
            logger.debug("linear solver: %s KKT system", self.system.name)
            if isinstance(self.system, DirectKKT):
                direct = self.system
                self.bordered = BorderedKKT.__new__(
                    BorderedKKT, direct.H, direct.A, <Py_ssize_t> direct.entries, direct
                )
        cdef bint convex = verifier.is_convex()
        # A problem with a shifted origin has sizes that suit no other.
        is_reusable = convex and self.bordered is not None and monitor.origin is None
        self.last_form = form if is_reusable else None
        cdef NewtonSystem newton = NewtonSystem.__new__(
            NewtonSystem, form, self.bordered or self.system, convex
        )
        return Polisher.__new__(Polisher, newton, verifier)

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

    cdef Outcome first_run(self, Polisher polisher, start, Monitor monitor, bint may_polish):
        """Polish the start, then iterate from it, and then from a cold start.

        A convex problem gains little by iterating from a start that has no multipliers, or is far
        off. The start of a problem with a shifted origin is near, whatever its error.
        """
        cdef NewtonSystem newton = polisher.newton
        cdef WarmStart warm
        cdef Residuals r
        cdef Outcome outcome
        cdef Iterate iterate
        if start is not None:
            warm = WarmStart.__new__(WarmStart, newton, start.x, start.y, start.z)
            r = warm.polished(polisher) if may_polish else None
            if r is not None:
                return optimal(r)
            is_near = warm.error() <= MAX_WARM_ERROR or monitor.origin is not None
            if (warm.has_multipliers and is_near) or not newton.solver.convex:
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


cdef Problem _scaled_like(Problem p, SlackForm last):
    """A copy of the problem that has the scaling of the last one, however much it has changed.

    Equilibration can cost more than polishing, whose units follow the point and so hardly depend on
    it. The verifier keeps the problem itself.
    """
    cdef Problem copy = new_problem(p.H, p.f, p.A_view, p.cl, p.cu, p.lb, p.ub, p.hess_approx)
    cdef ScaledProblem scaled = last.scaled
    cdef Scaling scaling = Scaling.__new__(Scaling)
    cdef bint same_matrices = p.H is last.problem.H and p.A_view is last.problem.A_view
    scaling.column_scale, scaling.row_scale = scaled.column_scale, scaled.row_scale
    scaling.primal_size = scaled.primal_size * scaled.unit
    scaling.dual_size = scaled.dual_size * scaled.unit
    copy._scaling = scaling
    copy._scaled = scale_problem(p, scaling, scaled if same_matrices else None)
    return copy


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
