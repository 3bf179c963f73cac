"""The phases of a solve, and the order in which they run."""

from collections.abc import Callable, Iterator
from functools import cached_property
from math import inf

import numpy as np

from spqp._linalg.preconditioners import Preconditioner
from spqp._linalg.types import Array
from spqp._methods.protocol import Outcome, Start
from spqp._methods.trust_reflective import parameters as par
from spqp._methods.trust_reflective.kernels import snap_to_bounds
from spqp._methods.trust_reflective.newton import NewtonStepper
from spqp._methods.trust_reflective.paths import projected_step
from spqp._methods.trust_reflective.point import FeasiblePoint
from spqp._methods.trust_reflective.rays import Unbounded
from spqp._methods.trust_reflective.relaxation import Relaxation, coarse_correction
from spqp._methods.trust_reflective.scalings import ActiveSetScaling, InteriorScaling
from spqp._methods.trust_reflective.termination import Termination
from spqp._model.monitor import Monitor
from spqp._model.options import Options
from spqp._model.problem import Problem
from spqp._verify.residuals import Residuals
from spqp._verify.verifier import Verifier


class _StallCounter:
    """`count` is the number of steps since the error last fell substantially."""

    count, _record = 0, inf

    def update(self, error: float) -> int:
        fell = error < self._record / par.MIN_ERROR_REDUCTION
        self._record, self.count = (error, 0) if fell else (self._record, self.count + 1)
        return self.count


class _Incumbent:
    """The best point so far. As a separate object, it avoids a reference cycle via the monitor."""

    def __init__(self, point: FeasiblePoint) -> None:
        self.current = point

    def point(self) -> tuple[Array, None, None]:
        return self.current.x, None, None


class BoxSolve:
    """One solve. Each phase yields its point after every iteration, and `run` tests that point."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        start: Start | None,
        monitor: Monitor,
        verifier: Verifier,
        get_preconditioner: Callable[[Array], Preconditioner],
    ) -> None:
        self._problem, self._options = problem, options
        self._monitor, self._verifier = monitor, verifier
        self._get_preconditioner, self._cold_start = get_preconditioner, start is None
        point = FeasiblePoint(problem, None if start is None else start.x, options.typical_x)
        self._best = _Incumbent(point)
        self._relaxation = Relaxation(problem, verifier)
        self._termination = Termination(options, verifier, monitor, point)

    def run(self) -> Outcome:
        best, termination, phases = self._best, self._termination, self._phases()
        self._monitor.begin(best, par.DEFAULT_MAXITER)
        try:
            solution = termination.check(best.current, lenient=True)
            while not (solution or termination.unattainable) and (point := next(phases, None)):
                point.update_norms()
                if (solution := termination.check(point)) and termination.is_settling:
                    point, solution = self._snap_to_degenerate_bounds(point) or (point, solution)
                if point is not best.current and (solution or point.is_lower_than(best.current)):
                    best.current = point
                self._monitor.step()
        except Unbounded as found:
            last = termination.last_unsettled()
            return Outcome.optimal(last) if last else Outcome.unbounded(found.ray)
        solution = solution or termination.last_unsettled()
        return Outcome.optimal(solution) if solution else Outcome.numerical(best.current.x)

    def _phases(self) -> Iterator[FeasiblePoint]:
        """Run the phases from the cheapest to the most robust. Most solves end in the first two."""
        best, point = self._best, self._best.current
        one_step = not self._problem.has_bounds() and self._preconditioner.is_direct
        if self._options.preconditioner == "auto" and point.H.matrix is not None and not one_step:
            # Sweeps find a sparse solution soonest from zero, but Newton steps do better from the
            # centre. So zero is tried on a copy.
            if self._cold_start and point.is_higher_than_origin():
                yield from self._gauss_seidel(
                    point.moved_to(np.zeros_like(point.x), point.f.copy())
                )
            yield from self._gauss_seidel(point)
            if self._preconditioner.can_build_multigrid:
                yield from self._relaxation.overrelax(point, self._termination.target)

        self._preconditioner.build_multigrid()
        max_stalls = par.STALLS_MULTIGRID if self._preconditioner.levels else par.STALLS_ITERATIVE
        if self._preconditioner.is_direct:
            max_stalls = par.STALLS_DIRECT
        yield from self._projected_newton(ActiveSetScaling(point), max_stalls)
        yield from self._interior(InteriorScaling(best.current, par.PROXIMAL_WEIGHT))
        yield from self._projected_newton(ActiveSetScaling(best.current), par.STALLS_AFTER_INTERIOR)
        # The proximal term slows the approach to a distant solution, so try again without it.
        yield from self._interior(InteriorScaling(best.current, proximal_weight=0.0))
        yield from self._projected_newton(ActiveSetScaling(best.current), max_stalls=inf)

    def _gauss_seidel(self, point: FeasiblePoint) -> Iterator[FeasiblePoint]:
        """Sweep for as long as the rate of convergence promises to beat Newton steps."""
        self._monitor.preconditioner = "diagonal"
        rate = self._relaxation.sweep(point)
        yield point
        batch = par.BATCH_ENTRIES // (point.H.matrix.size + 1)
        batch = min(max(batch, par.MIN_BATCH), par.MAX_BATCH)
        budget = par.SWEEP_BUDGET_ITERATIVE
        if self._preconditioner.is_direct:
            budget = par.SWEEP_BUDGET_DIRECT
            self._newton.try_to_prove_convex()
        for remaining in range(max(budget, 2 * batch), 0, -batch):
            if point.error * rate**remaining > self._termination.target:
                return
            rate = self._relaxation.sweep(point, batch)
            yield point

    def _projected_newton(
        self, scaling: ActiveSetScaling, max_stalls: float
    ) -> Iterator[FeasiblePoint]:
        """Take steps (5) until `max_stalls` in a row make little progress.

        With multigrid, a coarse correction precedes each step. Relaxation follows it, and releases
        bounds cheaply. If the active set zigzags, it is `frozen`: it may grow but not shrink.
        """
        point, levels = scaling.point, self._preconditioner.levels
        stalls, coarse_helps, frozen = _StallCounter(), True, False
        while stalls.count < max_stalls:
            steps_before, coarse = point.steps_taken, None
            if levels and not frozen and (coarse_helps or stalls.count):
                correction = coarse_correction(levels, point.x, point.g, point.lb, point.ub)
                point.advance(coarse := projected_step(point, correction))
                self._relaxation.sweep(point)
            scaling.update_active_set()
            if frozen:
                scaling.activate_all_bounds()
            wanted = par.TARGET_MARGIN * self._termination.target
            newton, step = self._newton.step(scaling, wanted / (point.error or inf))
            scaling.advance(newton, step)
            point.update_norms()
            coarse_helps = bool(
                coarse and step and coarse.change < par.MIN_COARSE_GAIN * step.change
            )
            frozen = scaling.blocked and stalls.count >= par.STALLS_BEFORE_FREEZING
            if point.error > wanted and not frozen:
                self._relaxation.sweep(point)
            yield point
            if stalls.update(point.error) and point.steps_taken == steps_before:
                break
        if self._termination.stop_settling():
            yield point

    def _interior(self, scaling: InteriorScaling) -> Iterator[FeasiblePoint]:
        """Take steps (3) until they stall. At intervals, polish a copy with steps (5)."""
        point, stalls, stalled = scaling.point, _StallCounter(), False
        error_at_polish = scaling.error() / par.FIRST_POLISH_DELAY
        while not stalled:
            newton, step = self._newton.step(scaling)
            if step is not None:
                scaling.advance(newton, step)
                yield point
            error = scaling.error()
            stalled = step is None or stalls.update(error) > par.STALLS_INTERIOR
            if stalled or error < error_at_polish / par.POLISH_REDUCTION:
                error_at_polish = error
                polish = ActiveSetScaling(point.moved_to(scaling.on_predicted_bounds()))
                yield from self._projected_newton(polish, max_stalls=1)
                if polish.point.error < error / par.POLISH_SUCCESS:
                    yield from self._projected_newton(polish, max_stalls=2)

    def _snap_to_degenerate_bounds(
        self, point: FeasiblePoint
    ) -> tuple[FeasiblePoint, Residuals] | None:
        """Move a solution onto the bounds that it almost touches, if it then stays optimal.

        A degenerate bound has a zero multiplier, so the steps approach it only to within the error.
        """
        near = par.SNAP_ERRORS * point.error + par.SNAP_MIN * point.size
        near = min(near, par.SNAP_MAX * point.size)
        x = snap_to_bounds(point.x, point.lb, point.ub, point.scale, near, par.SNAP_WIDTH)
        if x is None:
            return None
        snapped = point.moved_to(x)
        if not (solution := self._termination.check(snapped)):
            scaling = ActiveSetScaling(snapped)
            scaling.activate_all_bounds()
            scaling.advance(*self._newton.step(scaling))
            snapped.update_norms()
            solution = self._termination.check(snapped, lenient=True)
        return (snapped, solution) if solution else None

    # These two are built on first use, because the first sweeps often end the solve.
    @cached_property
    def _preconditioner(self) -> Preconditioner:
        return self._get_preconditioner(self._best.current.magnitudes)

    @cached_property
    def _newton(self) -> NewtonStepper:
        return NewtonStepper(
            self._problem, self._options, self._preconditioner, self._monitor, self._verifier
        )
