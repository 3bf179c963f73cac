"""The tuning parameters of the trust-reflective method, each with its reason.

`error`, `size` and `typical` are those of `point.FeasiblePoint`. Lengths and curvatures are in its
scaled variables, where H has about a unit diagonal. Equation numbers refer to the package.
"""

from spqp._linalg.rounding import EPS

# The order of the phases (box.py)

DEFAULT_MAXITER = 2000  # far more than convergence takes, unless pcg_maxiter is very small
# A step is stalled unless the error falls below its last record divided by this.
MIN_ERROR_REDUCTION = 3
# Stalled steps in a row that end the first projected Newton phase. With exact steps, a stall is
# strong evidence of failure. With multigrid, coarse corrections often recover from one.
STALLS_DIRECT, STALLS_ITERATIVE, STALLS_MULTIGRID = 2, 3, 5
# The same for later phases. These limits are higher, because fewer alternatives remain.
STALLS_INTERIOR, STALLS_AFTER_INTERIOR = 12, 25
# Polishing is tried whenever interior steps have reduced the error by POLISH_REDUCTION. More
# attempts find the active set sooner, but each failure wastes a Newton step or two. The first
# attempt waits for a further factor, because projected Newton steps have only just failed.
POLISH_REDUCTION, FIRST_POLISH_DELAY = 100, 10
POLISH_SUCCESS = 1000  # an attempt that has reduced the error by this factor is continued
# After this many stalls the active set may be zigzagging, so no bound is released while the line
# search accepts less than BLOCKED_STEP of the Newton step. FROZEN_RTOL is CG's tolerance meanwhile.
STALLS_BEFORE_FREEZING, BLOCKED_STEP, FROZEN_RTOL = 5, 0.5, 1e-4
# Coarse corrections go on while they lower the objective by this fraction of what Newton steps do.
MIN_COARSE_GAIN = 0.1

# The start (point.py) and relaxation (relaxation.py)

# A box wider than this many typical lengths has its centre too far from any likely solution.
WIDE_BOX = 1e3
# The cost of the Newton steps that relaxation would save, in sweeps, with a cheap factor and with
# conjugate gradients. Relaxation stops once it is predicted to need more.
SWEEP_BUDGET_DIRECT, SWEEP_BUDGET_ITERATIVE = 12, 120
# A batch of sweeps covers about this many matrix entries, to amortize the return to Python. A
# short batch estimates the rate badly, and a long one may run far past convergence.
BATCH_ENTRIES, MIN_BATCH, MAX_BATCH = 20_000, 6, 64
# SOR stops if, after batch k, it is predicted to need more than SOR_BUDGETS[k] further sweeps. The
# budget starts low because the first predictions are too optimistic.
SOR_BUDGETS, SOR_BATCH = range(25, 200, 8), 8
# A sweep costs about this fraction of a full one, plus the fraction of free variables. Above
# SOR_MAX_COST, multigrid is faster.
SOR_BASE_COST, SOR_MAX_COST = 0.1, 0.5
# Estimates of the least eigenvalue are upper bounds, so a much larger one is not believed at once.
SOR_EIGENVALUE_GROWTH = 1.5
COARSE_SWEEPS = 3  # before and after the correction on each coarse level, where sweeps are cheap

# Interior steps (scalings.py)

FRACTION_TO_BOUNDARY = 0.9  # nearer to 1, inexact steps leave variables too close to their bounds
INTERIOR_RTOL = 0.06  # CG's tolerance; a step gains about one digit, so more accuracy is wasted
# The least centring parameter, without and with Mehrotra's corrector. Smaller values converge
# faster when steps are full, and make them shorter otherwise.
MIN_CENTRING, MIN_CORRECTED_CENTRING = 0.1, 0.01
START_INSET = 0.5  # typical lengths by which the first point is moved inside, to be well centred
# The barrier pushes x to infinity along an unbounded set of solutions. A proximal term of this
# weight resists that as a bound at ten typical lengths would.
PROXIMAL_WEIGHT = 0.01

# Newton steps (newton.py, scalings.py) and the line search (paths.py)

# CG's tolerance for (5) is FORCING_FACTOR * sqrt(fraction of the active set that changed), up to
# MAX_RTOL: accuracy is wasted on an active set that is about to change.
FORCING_FACTOR, MAX_RTOL = 3, 0.5
# A step that achieves this fraction of its predicted decrease was not hindered by the bounds, so
# the next tolerance is tighter by RTOL_TIGHTENING, however many bounds changed.
FULL_DECREASE, RTOL_TIGHTENING = 0.95, 4
CG_STEPS_PER_VARIABLE = 10  # in exact arithmetic one would do, but rounding delays convergence
# If the line search accepts less than this fraction of the Newton step, (6) is solved as well,
# with a radius of RADIUS_FACTOR times the accepted step.
SHORT_STEP, RADIUS_FACTOR = 0.2, 4
# For a singular H, (5) is damped by DAMPING * error / size, as by Levenberg and Marquardt, which
# keeps steps in the null space about as long as x. More damping slows convergence.
DAMPING, MIN_DAMPING = 0.1, 1e-12
FLAT_CURVATURE = 1e-11  # a Rayleigh quotient this small is treated as zero
SLOPE_NOISE = 20  # a slope within this many rounding errors of zero does not show descent
PRODUCTS_PER_STEP = 15  # what the line searches and sweeps of one step cost, in products with H
MAX_TRIALS = 12  # points in one line search, each of which costs a product with H
# The search shrinks t by SHRINK if the minimum on a chord lies before OVERSHOOT of its length, and
# grows it by GROW if the minimum lies beyond UNDERSHOOT. In between, a trial would gain little.
OVERSHOOT, SHRINK, UNDERSHOOT, GROW = 0.6, 0.5, 3.0, 4.0
# A minimum beyond this fraction of a chord is rounded up, to land on the bounds at the chord's end.
NEARLY_FULL_STEP = 0.9

# Termination (termination.py)

# Steps aim at this fraction of the target error, because a narrow miss costs another step.
TARGET_MARGIN = 0.3
# The first target treats f as at least this fraction of the size. After a failed check, the target
# is at least this fraction of the error. Otherwise it could be needlessly strict.
MIN_TARGET_FRACTION = 1e-4
GRADIENT_ROUNDING = 4 * EPS  # times the size: no smaller error can be expected
# The steps towards the accuracy check may double the products so far, and add this many.
MIN_SETTLING_WORK = 500
RETARGET_MARGIN = 0.7  # after a failed check, the target is this much stricter than it implies
# A start whose error is within this factor of the tolerance is checked, since a warm start often
# passes and a check costs only one product.
CHECK_ANYWAY = 100
# After this many failed checks that do not halve the residual, the tolerance is taken to be below
# the rounding errors. More would only prolong such a solve.
MAX_FAILED_CHECKS = 6
# A solution is moved onto bounds within SNAP_ERRORS * error + SNAP_MIN * size, and at most
# SNAP_MAX * size. A wider range catches more degenerate bounds, but also inactive ones, and then
# the whole attempt fails.
SNAP_ERRORS, SNAP_MIN, SNAP_MAX = 1e3, 1e-11, 1e-6
SNAP_WIDTH = 1e-3  # of the box's width; in a very narrow box, every point is near a bound
# The search for a ray costs many products. It is made only for a Newton step or a coordinate step
# of this many times the size, or when x has grown that much, and after each further RAY_REGROWTH.
RAY_NEWTON_STEP, RAY_COORDINATE_STEP, RAY_GROWTH, RAY_REGROWTH = 1e3, 1e4, 100, 10
