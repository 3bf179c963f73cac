"""Meet an absolute tolerance on the duality gap, when rounding errors are all that is left of it.

The gap is x'Hx + f'x + b'w, where w holds the multipliers and b their bounds. It sums the rounding
errors of all the residuals, each times an entry of x or y, so it is usually the last to meet
`atol`. But it is a single number. A slight change of one unknown cancels it, and if the gap is
sensitive to that unknown, the other residuals hardly change.

What is cancelled is the gap as float64 evaluates it. At this level, sums that are taken in another
order give another gap, so only a point that passes the accuracy check is treated in this way.
"""

import numpy as np
import scipy.sparse as sp

from spqp._driver.refinement import parameters as par
from spqp._linalg.types import Array
from spqp._model.problem import Problem
from spqp._verify.residuals import Residuals
from spqp._verify.verifier import Verifier


def close_gap(verifier: Verifier, r: Residuals) -> Residuals | None:
    """Return a point next to `r` that meets the tolerance, or None."""
    if max(r.primal_ratio, r.dual_ratio) > 1:
        return None
    p, w = verifier.problem, np.append(r.z, r.y)
    bounds = np.where(w > 0, np.append(p.ub, p.cu), np.append(p.lb, p.cl))
    unknowns, slopes = np.append(r.x, w), np.append(2 * r.jac - p.f, np.where(w != 0, bounds, 0))
    room = np.append(np.minimum(r.x - p.lb, p.ub - r.x), abs(w))
    spare = verifier.atol - max(r.optimality, r.violation)
    limits = np.fmin(spare / _largest_coefficients(p), room) / 2
    for _ in range(par.MAX_GAP_CHANGES):
        # What a change would leave: the part beyond its limit, or the effect of rounding it.
        left = np.maximum(r.gap - abs(slopes) * limits, abs(slopes * np.spacing(unknowns)))
        # Of the changes that would be enough, the one that needs the least of its limit is tried.
        k = np.lexsort((-abs(slopes) * limits, np.maximum(left, verifier.atol / 4)))[0]
        if r.converged or not left[k] < r.gap:
            break
        changed = unknowns.copy()
        changed[k] -= np.clip(r.signed_gap / slopes[k], -limits[k], limits[k])
        x, z, y = np.split(changed, [p.n, 2 * p.n])
        trial, limits[k] = verifier.residuals(x, y, z), 0
        if trial.gap < r.gap and max(trial.primal_ratio, trial.dual_ratio) <= 1:
            r, unknowns = trial, changed
    return r if r.converged else None


def _largest_coefficients(p: Problem) -> Array:
    """The most that a unit change in each of x, z and y changes a residual, about."""
    if p.m == 0:
        return np.append(p.H.magnitudes(), np.ones(p.n))
    A = abs(sp.csr_array(p.A))
    columns, rows = (A.max(axis=axis).toarray().ravel() for axis in (0, 1))
    return np.concatenate((np.maximum(p.H.magnitudes(), columns), np.ones(p.n), rows))
