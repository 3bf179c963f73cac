"""The tuning parameters of projected conjugate gradients."""

MAX_ITERATIONS = 1000  # restarts; only runs that `pcg_maxiter` cuts short need more than a few
MAX_STALLS = 4  # restarts in a row without progress, each with more regularization
# Runs that `pcg_maxiter` cuts short are judged together over this many CG iterations, since each
# gains too little by itself.
STALL_WINDOW = 100
# Progress is a fall of the residuals by this factor, or of the objective by this share.
RESIDUAL_PROGRESS, OBJECTIVE_PROGRESS = 0.9, 1e-14

CG_MARGIN = 0.01  # a run aims this far below the tolerance, since a restart costs more
SETTLING_MARGIN = 0.2  # once the residuals are small, it aims this far below the accuracy check
MIN_CG_RTOL = 1e-13  # the greatest reduction that rounding allows one run
CURVATURE_SEARCH_RTOL = 1e-6  # CG that reduces a random gradient this far takes H to be convex
# Curvature counts as zero up to this multiple of pcg's own threshold, because rounding errors in
# the rows add to those in the product.
ZERO_CURVATURE_FACTOR = 10.0
# A direction that leaves the null space by more than this share of its size is rounding error.
NULL_SPACE_TOLERANCE = 1e-6
MIN_FEASIBILITY_TOLERANCE = 1e-12  # a relative violation that a projection can always reach

# The direct solve is given up for CG unless each refinement shrinks the step by this factor. It
# ends when the next step is predicted to be this small beside the point.
DIRECT_CONTRACTION, DIRECT_TOLERANCE = 0.02, 1e-13
