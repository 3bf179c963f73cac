"""One step: conjugate gradients on (3) or (5), the line search, and if need be (6)."""

from math import sqrt

import numpy as np
import scipy.sparse as sp

from spqp._linalg.cost import product_seconds
from spqp._linalg.log import logger
from spqp._linalg.pcg import Krylov, pcg
from spqp._linalg.preconditioners import Preconditioner
from spqp._linalg.types import Array
from spqp._linalg.vectors import dot, weighted_square
from spqp._methods.trust_reflective import kernels
from spqp._methods.trust_reflective import parameters as par
from spqp._methods.trust_reflective.paths import better, line_search
from spqp._methods.trust_reflective.point import FeasiblePoint, Step
from spqp._methods.trust_reflective.rays import raise_if_ray
from spqp._methods.trust_reflective.scalings import ActiveSetScaling, InteriorScaling
from spqp._methods.trust_reflective.subspace import subspace_step
from spqp._model.convexity import Convexity
from spqp._model.monitor import Monitor
from spqp._model.options import Options
from spqp._model.problem import Problem
from spqp._verify.verifier import Verifier


class NewtonStepper:
    """Computes the steps of one solve. Once H has appeared singular, it damps every system."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        preconditioner: Preconditioner,
        monitor: Monitor,
        verifier: Verifier,
    ) -> None:
        self._problem, self._options, self._monitor = problem, options, monitor
        self._preconditioner, self._sparse = preconditioner, sp.issparse(problem.H.matrix)
        self._verifier, self._singular, self._logged_name = verifier, False, ""
        self._last_x: Array | None = None  # x at the last CG run that reached its iteration limit

    def step(
        self, scaling: InteriorScaling | ActiveSetScaling, sufficient_rtol: float = 0.0
    ) -> tuple[Array, Step | None]:
        """Return the Newton direction, and the best step found if any lowers the model.

        `sufficient_rtol` is a relative residual that would end the whole solve, so that CG need
        not go below it.
        """
        point, d = scaling.point, scaling.d
        if self._singular:
            interior = isinstance(scaling, InteriorScaling)
            damping = 0.0 if interior else par.DAMPING * point.error / point.size
            d = d + max(damping, par.MIN_DAMPING) * point.magnitudes
        # Once the matrix is factored, the extra solve for Mehrotra's predictor is cheap.
        if self._update_preconditioner(d) and isinstance(scaling, InteriorScaling):
            scaling.correct(self._preconditioner(np.where(d < np.inf, -point.g, 0.0)))
        model = scaling.model
        rtol = max(scaling.rtol, min(sufficient_rtol, par.MAX_RTOL))
        krylov = self._solve(point, model.g, d, rtol)
        self._examine_long_step(point, krylov.x)
        newton, flat = krylov.x, self._flat_descent_direction(point, krylov.flat)

        step = line_search(point, newton, model) if newton.any() else None
        if flat is None and step is not None and step.t * step.length > par.SHORT_STEP:
            return newton, step
        axes, radius = _trust_region(point, d, step if flat is None else None)
        second = newton if flat is None else flat
        in_plane = subspace_step(lambda v: self._product(d, v), model.g, second, axes, radius)
        step = better(step, line_search(point, in_plane, model))
        return newton, step if flat is None else better(step, line_search(point, flat, model))

    def try_to_prove_convex(self) -> None:
        """Factor H with the preconditioner, so that the verifier need not analyse it again."""
        problem, H = self._problem, self._problem.H
        unknown = self._verifier.known_convexity is Convexity.UNKNOWN
        if unknown and H.view is not None and problem.hess_approx is None:
            if H.view.is_diagonally_dominant():
                self._verifier.record_convexity_proof()
            elif H.magnitudes().all():
                self._update_preconditioner(np.zeros(problem.n))

    def _update_preconditioner(self, d: Array) -> bool:
        """Return whether the preconditioner is now a Cholesky factor of H + diag(d)."""
        H = self._problem.H
        self._preconditioner.update(d)
        exact = H.matrix is not None and self._preconditioner.inverts is H.matrix
        if exact and not d.any():
            self._verifier.record_convexity_proof()
        return exact

    def _solve(self, point: FeasiblePoint, g: Array, d: Array, rtol: float) -> Krylov:
        options, preconditioner, monitor = self._options, self._preconditioner, self._monitor
        if preconditioner.name != self._logged_name:
            logger.debug("linear solver: CG, preconditioner %s", preconditioner.name)
        monitor.preconditioner = self._logged_name = preconditioner.name

        def momentum() -> Array:
            last, self._last_x = point.x if self._last_x is None else self._last_x, point.x.copy()
            return np.where(d < np.inf, point.x - last, 0.0)

        maxiter = min(preconditioner.max_iterations, par.CG_STEPS_PER_VARIABLE * d.size)
        krylov = pcg(
            lambda v: self._product(d, v),
            np.where(d < np.inf, -g, 0.0),
            preconditioner,
            rtol=options.pcg_tol or rtol,
            maxiter=options.pcg_maxiter or maxiter,
            magnitudes=point.magnitudes,
            check=monitor.check_time,
            momentum=momentum,
        )
        preconditioner.review(krylov)
        monitor.cg_niter += krylov.iterations
        monitor.cg_residual = krylov.residual
        monitor.spend(self._step_seconds(krylov.iterations), point.error)
        return krylov

    def _step_seconds(self, iterations: int) -> float:
        H, preconditioner = self._problem.H, self._preconditioner
        product = product_seconds(H.entries, H.is_dense)
        rest = par.PRODUCTS_PER_STEP * product + preconditioner.update_seconds
        return rest + iterations * (product + preconditioner.apply_seconds)

    def _product(self, d: Array, v: Array) -> Array:
        H = self._problem.H
        if self._sparse and H.view is not None:
            H.products += 1
            return kernels.sparse_product(H.view, d, v)
        product = H @ v
        kernels.add_diagonal(product, d, v)
        return product

    def _examine_long_step(self, point: FeasiblePoint, newton: Array) -> None:
        """A very long Newton step lies near the null space of H, and may be a ray."""
        square = weighted_square(newton, point.magnitudes)
        if square > (par.RAY_NEWTON_STEP * point.size) ** 2:
            rayleigh_quotient = -dot(point.g, newton) / square
            if rayleigh_quotient < par.FLAT_CURVATURE:
                raise_if_ray(self._verifier, point, newton)

    def _flat_descent_direction(self, point: FeasiblePoint, flat: Array | None) -> Array | None:
        """Scale CG's direction of nonpositive curvature to the size of x, if it leads downhill."""
        if flat is None or not 0 < (norm := np.abs(flat / point.scale).max()) < np.inf:
            return None
        flat = point.size / norm * flat
        curvature = dot(flat, point.H @ flat)
        self._singular |= curvature > -par.FLAT_CURVATURE * weighted_square(flat, point.magnitudes)
        noise = par.SLOPE_NOISE * point.H.precision * point.size * np.abs(flat / point.scale).sum()
        if dot(point.g, flat) + min(curvature, 0) > -noise:
            return None
        raise_if_ray(self._verifier, point, flat)
        return flat


def _trust_region(point: FeasiblePoint, d: Array, accepted: Step | None) -> tuple[Array, float]:
    """Return the axes sqrt(v) and the radius of (6). At most, the region reaches every bound."""
    distance = np.where(point.g > 0, point.x - point.lb, point.ub - point.x)
    v = np.where(d < np.inf, np.minimum(distance, point.typical), 0.0)
    axes = np.sqrt(v * point.scale)
    radius = sqrt(float((v / point.scale).sum()))
    if accepted is not None:
        scaled = np.divide(accepted.chord, axes, np.zeros(v.size), where=axes > 0)
        radius = min(radius, par.RADIUS_FACTOR * accepted.length * sqrt(dot(scaled, scaled)))
    return axes, radius
