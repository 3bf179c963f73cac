"""The tuning parameters of the refinement."""

from spqp._linalg.rounding import EPS

ATTAINABLE_TOL = 100 * EPS  # the residuals of a rounded x cannot be asked to meet a smaller `tol`
SHORT_STEP = 1e-2  # up to this share of x, an operator's product is updated and not repeated

# Solves of the shifted problem. Each gains several digits, so most problems need one. Parts on very
# different scales can need one each.
MAX_SHIFTED_SOLVES = 12
MAX_FAILED_SOLVES = 4  # in a row that do not halve the error; every second one imposes nothing
# A constraint is imposed as an equality if its multiplier is this many times the error. With less,
# more of those guesses are wrong. With more, the multipliers that remain hide more of the error.
DECISIVE_MULTIPLIER = 1e3
# A shifted problem includes the parts whose error is at least this share of the largest.
PART_ERROR_SHARE = 1e-3
# The shifted problem is solved down to this many times the rounding errors in its data, which may
# make it inconsistent, but at least to MAX_TOL.
NOISE_MARGIN, MAX_TOL = 10, 1e-4

# Newton's method has a proximal term, which limits how far rounding errors move x along a set of
# solutions: by its size times eps / level. The level falls when it is what slows convergence.
FIRST_LEVEL, LEVEL_REDUCTION, MIN_LEVEL = 1e-7, 1e3, 1e-20
SHARE_OF_X = 1e-6  # adds to that size; more would let x drift when it is large only by its origin
MIN_CONTRACTION = 10  # a step that reduces the residual by less has been slow
DIRECT_RTOL, ITERATIVE_RTOL = 1e-13, 1e-6  # of each linear solve; the next step refines it
MAX_NEWTON_STEPS, REFINEMENTS = 20, 10
# Changes of the active set. If so few do not find it, solving the shifted problem is more reliable.
MAX_ACTIVE_SETS = 6
MAX_FLOPS = 2e10  # of a factorization; a larger one is left to the method's own linear algebra

# Curvature up to this many rounding errors of the diagonal of H counts as none. A backward-stable
# solve would leave an error of 1% along such a direction, so the check promises nothing there.
FLAT_ROUNDINGS = 100
MAX_RELEASES = 10  # weakly active bounds that are tried for it, at one factorization each
MAX_FORMED = 2000  # variables up to which an operator is formed, to test it for such curvature
# Without that test, curvature below this share of the diagonal counts as none, once conjugate
# gradients have failed to converge along it.
UNRESOLVED_CURVATURE = 1e-6
DATA_ROUNDINGS = 1000  # errors that computing f, with some cancellation, may have left in it
LONG_STEP = 1  # times the size of x; Newton's method takes no longer step without curvature
CURVATURE_SHARE = 0.1  # of a step's slope, which its curvature would cancel at a minimum
MIN_BLOCKING_RATE = 1e-3  # a constraint that a step approaches more slowly may be parallel to it

MAX_GAP_CHANGES = (
    40  # multipliers that are tried to meet `atol`, each for one test of the residuals
)
