"""The course of a solve with bounds alone: an opening, interior steps, and a finish on a face."""

from collections.abc import Callable, Iterator
from functools import cached_property
from math import inf

import numpy as np

from spqp._linalg.preconditioners import Automatic, Multigrid, Preconditioner
from spqp._methods.trust_reflective.iterate import Iterate
from spqp._methods.trust_reflective.newton import Newton
from spqp._methods.trust_reflective.paths import search
from spqp._methods.trust_reflective.rays import Unbounded, check_ray
from spqp._methods.trust_reflective.relaxation import Relaxation, coarse_correction
from spqp._methods.trust_reflective.scalings import Face, Interior
from spqp._problem.curvature import negative_curvature
from spqp._problem.monitor import Monitor
from spqp._problem.options import Options
from spqp._problem.outcome import Outcome, Start
from spqp._problem.problem import Problem
from spqp._problem.residuals import Residuals, measure

LOOSE = 0.2  # the relative residual for a Newton step on a face that is still changing
INTERIOR_STEPS = 100


class BoxSolve:
    """One solve. Each phase is a generator that yields the point after every iteration."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        start: Start | None,
        monitor: Monitor,
        get_preconditioner: Callable[[Iterate], Preconditioner],
    ) -> None:
        self._problem, self._options, self._monitor = problem, options, monitor
        self._get_preconditioner = get_preconditioner
        self._best = Iterate(problem, None if start is None else start.x, options.typical_x)
        self._relaxation = Relaxation(problem, monitor)
        self._target = options.accuracy * self._best.size  # the error at which to test a point
        self._horizon = 100 * self._best.size  # the extent at which to suspect a ray

    def run(self) -> Outcome:
        monitor = self._monitor
        try:
            monitor.begin(lambda: (self._best.x, None, None), 1000 + 2 * self._problem.n)
            if r := self._solution(self._best):
                return Outcome.optimal(r)
            for point in self._iterations():
                point.take_stock()
                if point is not self._best and point.is_below(self._best):
                    self._best = point
                r = self._solution(point)
                self._best = point if r else self._best
                monitor.step()
                if r:
                    return Outcome.optimal(r)
        except Unbounded as found:
            return Outcome("unbounded", found.x, ray=found.ray)
        return Outcome("numerical", self._best.x)

    def _iterations(self) -> Iterator[Iterate]:
        if self._options.preconditioner == "auto" and self._problem.H.matrix is not None:
            yield from self._opening(self._best)
        yield from self._finish(self._best, patience=3)
        yield from self._interior(Interior(self._best))
        yield from self._finish(self._best, patience=inf)

    def _opening(self, point: Iterate) -> Iterator[Iterate]:
        """Relax for as long as that looks cheaper than setting up Newton steps."""
        self._monitor.preconditioner = "diagonal"
        self._relaxation.sweep(point, 2)
        yield point
        plan = self._preconditioner
        laplacian = isinstance(plan, Automatic) and plan.laplacian
        budget = 250 if laplacian else 16 if isinstance(plan, Automatic) and plan.direct else 100
        for _ in self._relaxation.converge(point, self._target, budget, laplacian):
            yield point

    def _interior(self, scaling: Interior) -> Iterator[Iterate]:
        """Take steps inside the box, and try to finish whenever the nearest face has settled."""
        point, attempted = scaling.point, inf
        for _ in range(INTERIOR_STEPS):
            newton, move = self._newton.step(scaling, LOOSE / 20)
            if move is not None:
                scaling.follow(newton, move)
                yield point
            x = np.clip(point.x - point.g / point.magnitudes, point.lb, point.ub)
            error = np.abs((x - point.x) / point.unit).max()
            if attempted == inf:
                attempted = error
            if move is None or error < 1e-3 * attempted:
                attempted = error
                yield from self._finish(point.moved_to(scaling.nearest_face()), patience=1)
            if move is None or error < 1e-16 * point.size:
                return

    def _finish(self, point: Iterate, patience: float) -> Iterator[Iterate]:
        """Take steps on the bounds that hold, until `patience` of them fail to halve the error."""
        face, record, idle, stuck, rtol = Face(point), inf, 0, 0, LOOSE
        plan = self._preconditioner
        if isinstance(plan, Automatic):
            plan.give_up_diagonal()
        multigrid = plan.multigrid if isinstance(plan, Automatic) else plan
        changes, coarse = 1, None
        while idle < patience and stuck < 4:
            if isinstance(multigrid, Multigrid) and changes:
                step = coarse_correction(multigrid, point.x, point.g, point.lb, point.ub)
                point.advance(coarse := search(point, step))
                self._relaxation.sweep(point, 2)
            changes = face.identify()
            rtol = LOOSE if changes else max(rtol**2, 1e-6)
            move = self._newton.step(face, max(rtol, min(LOOSE, 0.3 * self._target / (point.error or inf))))[1]
            point.advance(move)
            point.take_stock()
            if point.error > self._target:
                self._relaxation.sweep(point, 2)
            yield point
            progress = move is not None and -move.change > (1e-15 * point.size) ** 2 and point.error > 1e-15 * point.size
            if point.error < record / 2:
                record, idle, stuck = point.error, 0, 0
            else:
                idle, stuck = idle + 1, 0 if progress else stuck + 1

    def _solution(self, point: Iterate) -> Residuals | None:
        """Test a promising point. One that is stationary but not a minimum is moved downhill."""
        problem, options = self._problem, self._options
        if point.extent > self._horizon:
            self._horizon = 10 * point.extent
            check_ray(problem, point, point.x, self._monitor)
        if point.error > max(self._target, 1e-14 * point.size):
            return None
        r = measure(problem, options, point.x)
        if r.met and (downhill := negative_curvature(problem, options, r)) is None:
            return r
        point.reset(point.x, r.jac.copy())
        if r.met:
            check_ray(problem, point, downhill, self._monitor)
            point.advance(search(point, downhill * (point.size / np.abs(downhill / point.unit).max())))
            point.take_stock()
        else:
            self._target = point.error * max(0.7 / r.excess, 1e-4)
        return None

    @cached_property
    def _preconditioner(self) -> Preconditioner:
        return self._get_preconditioner(self._best)

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self._problem, self._options, self._preconditioner, self._monitor)
