"""A step away from the bounds, for iterates that are too close to the wrong ones."""

from math import inf

import numpy as np

from spqp._linalg.preconditioners import Preconditioner
from spqp._linalg.vectors import dot
from spqp._methods.box.kernels import path_chord
from spqp._methods.box.point import FeasiblePoint, Step
from spqp._methods.trust_reflective import parameters as par
from spqp._methods.trust_reflective.scaling import AffineScaling


def centring_step(
    point: FeasiblePoint, scaling: AffineScaling, preconditioner: Preconditioner, decrease: float
) -> Step | None:
    """Return a step towards the interior that undoes only a share of the last `decrease`.

    It is Newton's step for the barrier -mu * sum(log(distances)), with the preconditioner in place
    of inv(K). That takes each near bound to the distance mu / z, which costs the objective mu.
    """
    allowance = par.CENTRING_SHARE * decrease
    push = 1 / scaling.distances
    # A single bound would otherwise drive x ever further along an unbounded set of solutions.
    push[np.isinf(scaling.distances[::-1]) & (scaling.distances > scaling.first_typical)] = 0
    direction = preconditioner(push[0] - push[1])
    mu = par.CENTRING_AIM * allowance / direction.size
    chord, _ = path_chord(point.x, point.lb, point.ub, direction, mu, par.CENTRING_FRACTION, False)
    H_chord = point.H @ chord
    rise = max(dot(point.g, chord), 0.0) + 0.5 * max(dot(chord, H_chord), 0.0)
    if not 0 < rise < inf:
        return None
    length = min(1.0, allowance / rise)
    return Step(length * rise, chord, H_chord, length, mu)
