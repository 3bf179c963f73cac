"""When to ask the verifier whether a point is optimal, and what to do if it is not."""

from math import inf

import numpy as np

from spqp._methods.trust_reflective import parameters as par
from spqp._methods.trust_reflective.paths import line_search
from spqp._methods.trust_reflective.point import FeasiblePoint
from spqp._methods.trust_reflective.rays import raise_if_ray
from spqp._model.monitor import Monitor
from spqp._model.options import DEFAULT_TOL, Options
from spqp._verify.residuals import Residuals
from spqp._verify.verifier import Verifier


class Termination:
    """`target` is the error below which the verifier is expected to accept a point.

    Small residuals are reached at `_residual_target`, and the accuracy check may ask for less. If
    the steps stall between the two, the point is returned for the driver to refine.
    """

    def __init__(
        self, options: Options, verifier: Verifier, monitor: Monitor, start: FeasiblePoint
    ) -> None:
        self._verifier, self._monitor = verifier, monitor
        terms = max(start.mean_f, par.MIN_TARGET_FRACTION * start.size)
        self._accuracy = options.accuracy if options.atol else verifier.tol
        rounding = par.GRADIENT_ROUNDING * start.size
        self.target = self._residual_target = max(self._accuracy * terms, rounding)
        if verifier.checks_accuracy and start.H.view is not None:
            loosening = max(1, verifier.tol / DEFAULT_TOL)
            self.target = min(self.target, par.SETTLED_ERROR * loosening * start.size)
        self.is_stalled = False
        self._ray_norm = par.RAY_GROWTH * start.size  # beyond this norm, x is tested as a ray
        self._best_ratio, self._failed_checks = inf, 0
        self._least_error, self._unsettled_checks = inf, 0

    @property
    def unattainable(self) -> bool:
        """Whether rounding errors in the gradient keep exceeding the tolerance."""
        return self._failed_checks >= par.MAX_FAILED_CHECKS

    def has_small_residuals(self, point: FeasiblePoint) -> bool:
        return point.error <= self._residual_target

    def check(self, point: FeasiblePoint, lenient: bool = False) -> Residuals | None:
        """Return the residuals if the point is optimal. A saddle point is moved downhill instead.

        The verifier is asked only if the error is within the target or, if `lenient`, near enough
        to the tolerance to have a chance.
        """
        verifier, stalled, self.is_stalled = self._verifier, self.is_stalled, False
        if point.x_norm > self._ray_norm:
            self._ray_norm = par.RAY_REGROWTH * point.x_norm
            raise_if_ray(verifier, point, point.x)
        limit = par.CHECK_ANYWAY * self._accuracy * point.size if lenient else self.target
        if point.error > limit and not stalled:
            return None
        r = verifier.residuals(point.x)
        if r.converged and not (stalled or verifier.is_settled(r, self._monitor.cg_niter)):
            point.reset(point.x, r.jac.copy())
            self._residual_target = max(self._residual_target, point.error)
            self._unsettled_checks += not point.error < self._least_error / 2
            self._least_error = min(self._least_error, point.error)
            if self._unsettled_checks < par.MAX_UNSETTLED_CHECKS:
                self.target = par.RETARGET_MARGIN * point.error / verifier.shortfall
                return None
        downhill = verifier.negative_curvature(r) if r.converged else None
        if r.converged and downhill is None:
            return r

        point.reset(point.x, r.jac.copy())  # the recomputed gradient is free of accumulated error
        if downhill is None:
            self._update_target(point.error, r.ratio)
        else:
            raise_if_ray(verifier, point, downhill)
            norm = np.abs(downhill / point.scale).max()
            point.advance(line_search(point, point.size / norm * downhill))
            point.update_norms()
        return None

    def _update_target(self, error: float, ratio: float) -> None:
        """`ratio` is the factor by which the verifier's residual exceeded its tolerance."""
        self._residual_target = error * max(par.RETARGET_MARGIN / ratio, par.MIN_TARGET_FRACTION)
        self.target = min(self.target, self._residual_target) if error > self.target else self._residual_target
        if ratio < self._best_ratio / 2:
            self._best_ratio, self._failed_checks = ratio, 0
        else:
            self._failed_checks += 1
