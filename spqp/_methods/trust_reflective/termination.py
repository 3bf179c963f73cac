"""When to ask the verifier whether a point is optimal, and what to do if it is not."""

from math import inf

import numpy as np

from spqp._methods.trust_reflective import parameters as par
from spqp._methods.trust_reflective.paths import line_search
from spqp._methods.trust_reflective.point import FeasiblePoint
from spqp._methods.trust_reflective.rays import raise_if_ray
from spqp._model.monitor import Monitor
from spqp._model.options import Options
from spqp._verify.residuals import Residuals
from spqp._verify.verifier import Verifier


class Termination:
    """`target` is the error below which the verifier is expected to accept a point.

    `unsettled` is the latest point that has small residuals but fails the accuracy check. The
    steps go on from it for as long as they converge, and otherwise the driver refines it.
    """

    def __init__(
        self, options: Options, verifier: Verifier, monitor: Monitor, start: FeasiblePoint
    ) -> None:
        self._verifier, self._monitor = verifier, monitor
        self._accuracy = options.accuracy if options.atol else verifier.tol
        terms = max(start.mean_f, par.MIN_TARGET_FRACTION * start.size)
        self.target = max(self._accuracy * terms, par.GRADIENT_ROUNDING * start.size)
        self._ray_norm = par.RAY_GROWTH * start.size  # beyond this norm, x is tested as a ray
        self._best_ratio, self._failed_checks = inf, 0
        self.unsettled: Residuals | None = None
        self._unsettled_error = self._unsettled_size = inf

    @property
    def unattainable(self) -> bool:
        """Whether rounding errors in the gradient keep exceeding the tolerance."""
        return self._failed_checks >= par.MAX_FAILED_CHECKS

    def check_after_stall(self, point: FeasiblePoint) -> bool:
        """End the solve if only the accuracy check is left to pass, and say whether that is so."""
        if self.unsettled is not None or point.error <= self._accuracy * point.size:
            if (r := self._verifier.residuals(point.x)).converged:
                self.unsettled = r if self._verifier.is_optimal(r) else self.unsettled
        if self.unsettled is not None:
            self._failed_checks = par.MAX_FAILED_CHECKS
        return self.unsettled is not None

    def check(self, point: FeasiblePoint, lenient: bool = False) -> Residuals | None:
        """Return the residuals if the point is optimal. A saddle point is moved downhill instead.

        The verifier is asked only if the error is within the target or, if `lenient`, near enough
        to the tolerance to have a chance.
        """
        verifier = self._verifier
        if point.size > 2 * self._unsettled_size:  # it is drifting along a null direction of H
            self._failed_checks = par.MAX_FAILED_CHECKS
            return None
        if point.x_norm > self._ray_norm:
            self._ray_norm = par.RAY_REGROWTH * point.x_norm
            raise_if_ray(verifier, point, point.x)
        limit = par.CHECK_ANYWAY * self._accuracy * point.size if lenient else self.target
        if point.error > limit:
            return None
        r = verifier.residuals(point.x)
        if r.converged and not verifier.is_settled(r, self._monitor.cg_niter):
            point.reset(point.x, r.jac.copy())
            self._failed_checks += par.MAX_FAILED_CHECKS // 2 * (point.error >= self._unsettled_error)
            self.unsettled, self._unsettled_error, self._unsettled_size = r, point.error, point.size
            self.target = par.RETARGET_MARGIN * point.error / verifier.shortfall
            return None
        downhill = verifier.negative_curvature(r) if r.converged else None
        if r.converged and downhill is None:
            return r

        point.reset(point.x, r.jac.copy())  # the recomputed gradient is free of accumulated error
        if downhill is None:
            self._update_target(point.error, r.ratio)
        else:
            self.unsettled, self._unsettled_error, self._unsettled_size = None, inf, inf
            raise_if_ray(verifier, point, downhill)
            norm = np.abs(downhill / point.scale).max()
            point.advance(line_search(point, point.size / norm * downhill))
            point.update_norms()
        return None

    def _update_target(self, error: float, ratio: float) -> None:
        """`ratio` is the factor by which the verifier's residual exceeded its tolerance."""
        self.target = error * max(par.RETARGET_MARGIN / ratio, par.MIN_TARGET_FRACTION)
        if ratio < self._best_ratio / 2:
            self._best_ratio, self._failed_checks = ratio, 0
        else:
            self._failed_checks += 1
