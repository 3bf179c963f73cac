# The tuning parameters of the active-set method. Each kernel includes this file.

from libc.float cimport DBL_EPSILON

# Both methods

# Relative rounding error in x. A violation below it cannot be removed by a step, so it is ignored.
cdef double rounding_error = 9 * DBL_EPSILON
# A constraint enters the initial working set only if the sine of its normal's angle to the span
# of those already there exceeds this. Leaving one out costs an iteration at most, whereas taking
# a nearly dependent one makes R ill conditioned.
cdef double initial_independence = 1e-7
# A start without multipliers counts as lying on a bound if it is within this relative distance.
cdef double start_activity_tol = 1e-12
# A sparse normal that is denser than this is expanded, because a BLAS product is then faster.
cdef double max_sparse_density = 0.125

# The default iteration limit is this, plus so many for each variable and row.
cdef int base_iterations = 1000, iterations_per_constraint = 50
# Matrix entries that a loop passes over before it returns to check for Ctrl-C and the time limit.
cdef double entries_between_checks = 2e7
# With fewer variables and rows than this, releasing the GIL costs more than other threads gain.
cdef int release_gil_from = 24
# An operator is made dense so many columns at a time, between checks of the time limit.
cdef int columns_per_block = 16

# The dual method

# Rounds of iterative refinement, after which an inaccurate answer goes to the primal method.
cdef int dual_refinements = 4
# The dual method's claim of infeasibility stands if its Farkas certificate holds by this relative
# margin. A problem that is closer to feasible may be solvable within the tolerance.
cdef double clear_infeasibility = 1e-4
# Least squared Cholesky pivot of H, relative to its diagonal entry. The method works with the
# inverse factor, so a matrix that is closer to singular is left to the primal method.
cdef double min_pivot = 1e-11
# If the sine of its angle to the active normals is below this, the entering normal is treated as
# dependent on them. A larger value reports feasible problems as infeasible, and a smaller one
# takes steps along rounding errors.
cdef double dependence_tol = 1e-12
# Relative violation that pricing ignores. It is well inside the default tolerance of a solve.
cdef double dual_feasibility_tol = 1e-10
# Partial pricing is used if A has more entries than this. Below it, a full pass is cheap and its
# better choices save iterations.
cdef Py_ssize_t partial_pricing_size = 10_000
# Partial pricing accepts a candidate whose distance is this fraction of the greatest distance in
# the last full pass. A larger fraction needs more full passes, and a smaller one more iterations.
cdef double partial_pricing_fraction = 0.5
# With a larger share of the constraints as candidates, one product with A is the cheaper way.
cdef double max_candidate_share = 0.5
# A warm start that has to drop more constraints than this builds its working set again instead,
# which is then cheaper.
cdef int max_warm_drops = 20
# Ordering the variables for the start costs about as much as adding this many bounds one by one.
cdef int min_bounds_to_order = 8
# The method is taken to be cycling after this many iterations per constraint. It usually needs
# fewer than one.
cdef int dual_iterations_per_constraint = 5
# The share of its diagonal that is added to a singular H. It is no more than the margin of the
# verifier's test of convexity, so that a successful factorization proves convexity.
cdef double regularization = 1e-9
# The share of its scaled unit that a variable without curvature gets. A larger one keeps the factor
# better conditioned, and needs more refinement.
cdef double zero_regularization = 1e-6
# With a regularized H, the answer is refined to this tolerance. If it cannot be, H has curvature as
# small as the regularization, and the primal method takes over.
cdef double regularized_tol = 1e-12

# The primal method, which sees an equilibrated problem

# Its optimality tolerance starts here, and falls by this factor after every second run that does
# not verify. A slope that rounding could have caused is thus followed only when it has to be.
cdef double first_tolerance = 1e-11, tolerance_reduction = 100
cdef int primal_runs = 6
# Relative rounding error in an inner product. Curvature or a decrease of the objective below it
# counts as zero, and the ratio test may violate a bound by this much to get a larger pivot.
cdef double inner_product_error = 45 * DBL_EPSILON
# Iterations between projections of x onto the working set, which remove accumulated drift.
cdef int projection_interval = 50
# Violations are relative to the size of x, which is taken to be at least this fraction of the
# problem's own scale. Otherwise no violation would be small enough at x = 0.
cdef double min_x_fraction = 1e-3
# Slopes are relative to the size of the gradient, which is taken to be at least this fraction of
# |H| |x|. Otherwise rounding errors would look like slopes where the terms of H x cancel.
cdef double min_gradient_fraction = 1e-2
# A violation or a multiplier counts as zero below this fraction of the optimality tolerance, so
# that ignoring it does not use up that tolerance.
cdef double negligible_fraction = 1e-2
# Relative violation that phase 1 may leave without reporting infeasibility. The verifier decides
# whether the final point is feasible enough.
cdef double phase1_feasibility_tol = 1e-9
# A long step of phase 1 ends once the slope has fallen to this fraction of its first value.
cdef double phase1_slope_fraction = 1e-9
# A temporary constraint is dropped in preference to a real one if its multiplier is at least this
# fraction of the real one's. Real constraints that are dropped early often have to be added again.
cdef double temporary_preference = 0.1
# A constraint cannot block a step if |a'p| is below this fraction of |p|. It is then dependent on
# the working set up to rounding, and adding it would make R singular.
cdef double min_blocking_rate = 1e-11
# At a degenerate point, only constraints whose |a'p| is this fraction of the largest take part in
# the tie-break. A larger fraction keeps R better conditioned but protects less against cycling.
cdef double min_tie_pivot = 1e-3
# A squared pivot of the reduced Hessian below this may be the result of cancellation, so it is
# computed again from a product with H.
cdef double reliable_pivot = 1e-7
# Curvature below this is too small to enter the factor of the reduced Hessian without making it
# ill conditioned. It enters only after a step has reached the minimizer along its direction.
cdef double small_curvature = 1e-9
# Relative curvature below minus this is followed even where the slope is zero. A smaller value
# would mistake rounding errors in a semidefinite H for nonconvexity.
cdef double negative_curvature_tol = 1e-10
# Added to each row sum of |H| when curvature is made relative, so that rows which hold nothing but
# rounding errors do not look strongly curved.
cdef double min_row_sum = 1e-10
