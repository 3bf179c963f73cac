"""Find the active set of a convex problem from the solution of a similar one.

The primal-dual active-set method ([HIK02]) solves the problem on a guess of the active set. It then
adds every violated inequality and drops every one whose multiplier has the wrong sign. That is
Newton's method on min(s, z) = 0, so it ends in a few rounds if the guess is near. Each round is one
of polishing, and borders the last factor if few inequalities have changed.

The rounds can cycle. They can also diverge where an active set leaves a direction without curvature
or has dependent rows, as in a linear program. If the guess was nearly right, single pivots follow
([Bes96]). Let m > 0 be the margins at the start, and m' those of the solution on the active set.
The margins (1 - t) m + t m' belong to the solution of a problem with perturbed bounds and costs.
So t grows until one of them is zero, that inequality changes sides, and this repeats until m' >= 0.
Regularization makes every such problem strictly convex, so no active set is singular or repeats.
"""

from libc.math cimport fmod
from libc.string cimport memcpy

from spqp._linalg.blas cimport copy
from spqp._linalg.buffers cimport new_doubles, zero_flags
from spqp._methods.interior_point.iterate cimport Iterate
from spqp._methods.interior_point.polish cimport Polisher
from spqp._verify.residuals cimport Residuals

from spqp._kkt.solver import Breakdown
from spqp._linalg.checkpoint import checkpoint
from spqp._linalg.log import logger

# A round costs about half an iteration, so this many cost nearly as much as a cold start.
cdef int MAX_ROUNDS = 15
cdef int MAX_SETBACKS = 3  # rounds in a row that may fail to make the fewest changes so far
# A margin this far below zero comes from the regularization of a singular system. Its signs say
# little, so a setback with such a margin is final.
cdef double SINGULAR_MARGIN = 1e4
# The pivots may cost as much as this many iterations. A pivot costs about one refined solve, and an
# iteration costs a factorization and `ITERATION_SOLVES` of them.
cdef double PIVOT_ITERATIONS = 5, ITERATION_SOLVES = 3
cdef double PIVOTS_PER_CHANGE = 2  # to expect, for each wrong margin of the guess
# With less regularization, rounding errors decide the sign of a step along a flat direction.
cdef double PIVOT_LEVEL = 1e-8
cdef double PIVOT_NOISE = 10 * PIVOT_LEVEL  # a margin may be so far below zero by its effect
# The first margins are raised by different multiples of this, so that no two reach zero together.
cdef double PERTURBATION = 1e-6, GOLDEN_RATIO = 1.618033988749895


cdef Residuals polish_warm(Polisher polisher, Iterate start):
    """Return a solution, found from the polisher's `active` inequalities at `start`, or None."""
    cdef int first_changes = 0, count = polisher.form.count
    cdef double iteration_cost = polisher.newton.system.factor_cost + ITERATION_SOLVES
    cdef int max_pivots = <int> (PIVOT_ITERATIONS * iteration_cost)
    cdef char* guess = zero_flags(polisher, count)
    memcpy(guess, polisher.active, count)
    copy(polisher.form.size, start.unknowns, polisher.unknowns)
    try:
        r = _primal_dual_rounds(polisher, &first_changes)
        if r is None and polisher.bordered is not None:
            if 0 < PIVOTS_PER_CHANGE * first_changes <= max_pivots:
                memcpy(polisher.active, guess, count)
                if _pivot(polisher, start, max_pivots):
                    r = _primal_dual_rounds(polisher, &first_changes)
    except Breakdown:
        return None
    return r


cdef Residuals _primal_dual_rounds(Polisher polisher, int* first_changes):
    """Correct the active set for as long as the number of changes falls."""
    cdef Residuals r, unsettled = None
    cdef int done, changes, allowed, setbacks = 0, fewest = polisher.form.count + 1
    for done in range(MAX_ROUNDS):
        r = polisher.try_active_set()
        if r is not None and r.settled:
            return r
        unsettled = unsettled if r is None else r
        changes = polisher.count_changes()
        if done == 0:
            first_changes[0] = changes
        setbacks = 0 if changes < fewest else setbacks + 1
        allowed = MAX_SETBACKS if polisher.least_margin > -SINGULAR_MARGIN else 0
        if changes == 0 or setbacks > allowed:
            break
        fewest = min(changes, fewest)
        polisher.change_active_set()
        checkpoint()
    logger.debug("interior-point: the rounds from the start's active set have not settled")
    return unsettled


cdef bint _pivot(Polisher polisher, Iterate start, int max_pivots) except -1:
    """Change one inequality at a time, and say whether that has led to the right active set."""
    cdef int k, done, count = polisher.form.count
    cdef double* margins = new_doubles(polisher, count)
    for k in range(count):
        margins[k] = max(start.dual[k] if polisher.active[k] else start.slack[k], 0)
        margins[k] /= polisher.margin_unit(k)
        margins[k] += PERTURBATION * (1 + fmod(k * GOLDEN_RATIO, 1))
    polisher.bordered.has_base = False  # its regularization is too low
    for done in range(max_pivots + 1):
        with nogil:
            polisher.solve_regularized(start.unknowns, PIVOT_LEVEL)
        k = _move_to_first_zero(count, margins, polisher.margins)
        if k < 0:
            logger.debug("interior-point: %d pivots have found the active set", done)
            return True
        polisher.active[k] ^= True
        checkpoint()
    logger.debug("interior-point: %d pivots have not found the active set", max_pivots)
    return False


cdef int _move_to_first_zero(int count, double* margins, const double* target) noexcept:
    """The ratio test. Return the margin that reaches zero on the way to the target, or -1."""
    cdef double length = 1
    cdef int k, blocking = -1
    for k in range(count):
        if target[k] < -PIVOT_NOISE and margins[k] < length * (margins[k] - target[k]):
            length, blocking = margins[k] / (margins[k] - target[k]), k
    for k in range(count):
        margins[k] = 0 if k == blocking else max(margins[k] + length * (target[k] - margins[k]), 0)
    return blocking
