"""What diverging iterates reveal: x runs along a ray, or y along a proof of infeasibility."""

import numpy as np

from spqp._linalg.types import Array
from spqp._linalg.vectors import dot
from spqp._methods.interior_point.finish import Face
from spqp._methods.interior_point.model import Model
from spqp._methods.interior_point.newton import Breakdown, NewtonSolver
from spqp._methods.interior_point.systems.protocol import SaddleSystem
from spqp._problem.certificates import proves_unbounded

NEARLY = 1e-4  # share of a direction's length by which it may miss being a ray


def rules_out(model: Model, system: SaddleSystem, y: Array, radius: float) -> bool:
    """Whether the rows, combined with the weights `y`, fail for every x within `radius`."""
    n = model.n
    weights = np.concatenate((np.zeros(n), y))
    weights[:n] = -system.multiply(weights)[:n]
    limits = np.where(weights > 0, model.high, model.low)
    limits[:n] = limits[:n].clip(-radius, radius)
    terms = weights * np.where(weights != 0, limits, 0)
    return bool(terms.sum() < -1e-12 * np.abs(terms).sum())


def ray_along(model: Model, newton: NewtonSolver, x: Array, direction: Array) -> Array | None:
    """Return a ray near `direction` that proves the problem unbounded, in the user's units."""
    n, system = model.n, newton.system
    ray = np.zeros(model.size)
    ray[:n] = direction * ~model.held[:n]
    ray /= np.abs(ray).max()
    product = system.multiply(ray)
    outward = model.sign * model.values(ray, product)[model.index]
    leak = max(outward.max(initial=0), np.abs(product[n:][model.equal[n:]]).max(initial=0))
    if not (leak <= NEARLY and dot(ray, product) <= NEARLY**2):
        return None
    if newton.convex and dot(ray[:n], model.target[:n]) <= 0:
        return None

    blocked = outward > -max(10 * leak, 1e-12)
    for _ in range(3):
        try:
            _project(model, newton, ray, Face(model, blocked))
        except Breakdown:
            return None
        found = ray[:n] * model.units[:n]
        if proves_unbounded(model.problem, x, found):
            return found
        outward = model.sign * model.values(ray, system.multiply(ray))[model.index]
        if not (outward[~blocked] > 0).any():
            break
        blocked |= outward > 0
    return None


def _project(model: Model, newton: NewtonSolver, ray: Array, face: Face) -> None:
    """Move the ray onto the face's directions and, if H is convex, into its null space."""
    ray *= face.moving
    newton.metric.set_uniform(1, 1)
    newton.factor(face.diagonal)
    for _ in range(3):
        rhs = -newton.system.multiply(ray) * face.moving
        if not newton.convex:
            rhs[: model.n] = 0
        ray += newton.solve(rhs, max(1e-6 * newton.metric.norm(rhs), 1e-15)) * face.moving
    ray[model.n :] = 0
