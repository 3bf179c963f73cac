# The tuning parameters of the interior-point method. Each of its modules includes this file.

from libc.float cimport DBL_EPSILON

cdef double rounding = 0.5 * DBL_EPSILON  # the relative error of one operation

# Limits

# Convex problems take a few dozen iterations. Following negative curvature can take hundreds.
cdef int max_iterations_convex = 300, max_iterations_nonconvex = 1000
cdef int max_saddle_restarts = 50  # each lowers the objective, so this only bounds the time

# The linear system

# A factor that exceeds both of these costs as much as hundreds of conjugate-gradient iterations, so
# the iterative form takes over.
cdef double iterate_from_flops = 2e10, iterate_from_flops_per_entry = 6e4
# The error of a linear solve may add this share to the duality gap. Less costs more refinement.
cdef double forcing = 0.3
# The levels of regularization change once a residual exceeds this share of its tolerance, so that
# they are right before refinement is needed.
cdef double negligible_error = 0.1
# The residual of a solve is not computed while its error is expected to be below the share
# `trusted_error` of its tolerance. That share seldom grows by more than this factor an iteration.
cdef double trusted_error = 0.01, solve_error_growth = 30
cdef double max_level_change = 10  # in an iteration, since one residual is only a rough guide
# Below this range, rounding can swamp the regularization of a pivot. Above it, refinement takes too
# many steps to remove its effect.
cdef double lowest_level = 1e-12, highest_level = 1e-6
# An unknown's size is its magnitude plus this share of the typical one, so that one near zero is
# not regularized without limit.
cdef double typical_share = 0.1
cdef double min_terms_share = 1e-6  # likewise for an equation whose terms vanish
cdef double zero_cost_share = 0.01  # of the gradient's size: the typical multiplier if f is zero
# The sizes of x and of the gradient are taken to be at least this share of what the data gives.
cdef double min_size_share = 1e-3
cdef double objective_floor = 100  # times the product of those least sizes, as in the verifier

# The size of x, as the data suggests it

cdef double rounded_zero = 1e-14  # a bound this far below the largest may be meant as zero
cdef double infinite_bound = 1e7  # a bound this many times the size of x may stand for infinity
# If the scaled costs exceed x by `large_costs`, H may be mere noise. It is left out of the scaling
# if its effect within the bounds is below the share `negligible_hessian` of the costs.
cdef double large_costs = 1e4, negligible_hessian = 1e-7

# The start

# A range of more than this many times the size of x says nothing about where the solution is.
cdef double wide_range = 1e3
# Duals that start too large cost an iteration or two, and those that start too small cost dozens.
cdef double dual_margin = 30
# The least mu, as a share of the negative curvature. With a much weaker barrier, the iterates of a
# nonconvex problem would run into bounds and creep along them.
cdef double min_barrier_share = 0.1
# Proximal weight for free variables. If it is smaller, rounding errors move them far along null
# directions of H, and later steps do not bring them back.
cdef double start_regularization = 1e-7
# The least slacks and duals, as shares of their sizes, when starting from an earlier solution
# (`warm_margin`) or any other point. Less keeps more of the start, but can block early steps.
cdef double warm_margin = 1e-3, guess_margin = 0.1
cdef double on_bound = 1e-12  # the relative distance within which a start counts as on a bound
# The start was too small if the dual residual adds `max_gap_ratio` times the complementarity to the
# gap, and a step is shorter than `blocked_step`. Below `distant_error`, rounding can do the same.
cdef double max_gap_ratio = 20, blocked_step = 0.1, distant_error = 0.1
# A run that ends with a relative violation above `nearly_feasible`, and no Farkas certificate, is
# restarted with duals that are larger by this factor, then by its square, and so on. More restarts
# only delay phase 1.
cdef double nearly_feasible = 1e-8, dual_restart_growth = 100
cdef int max_dual_restarts = 5

# Predictor-corrector steps

# The fraction to the boundary is 1 - sigma within this range, so it rises near the solution.
cdef double min_step_fraction = 0.99, max_step_fraction = 0.9999
# Bounds and duals are relaxed by these multiples of mu over the largest dual or the largest x. This
# keeps the residuals from falling far ahead of mu, which would let x or the multipliers diverge.
cdef double primal_relaxation_rate = 2, dual_relaxation_rate = 1
# That largest dual or x counts for only this share of itself, unless the predictor multiplies it by
# `min_growth`. A smaller share shrinks needless multipliers sooner, but each step then has to move
# the bounds further.
cdef double shrunk_size_share = 0.05, min_growth = 1.02
cdef double min_affine_step = 0.01  # below this, Mehrotra's second-order term is unreliable
cdef double suspect_affine_step = 1e-4  # one this short may come from an unstable factor
# Gondzio's correctors are tried for a step shorter than `good_step`, while each lengthens it by
# `min_corrector_gain`. Each doubling of a factor's cost beyond `solves_per_corrector` allows one.
cdef double good_step = 0.9, min_corrector_gain = 0.05, solves_per_corrector = 1.5
# A corrector aims at the length trial_step_factor * step + trial_step_increase.
cdef double trial_step_factor = 1.5, trial_step_increase = 0.2
cdef double central_band = 10  # it leaves alone the products s * z within this factor of mu

# Barrier steps, for an indefinite H

cdef double barrier_step_fraction = 0.99  # the fraction to the boundary
cdef double barrier_relaxation_rate = 1e-3  # as above; a line search needs nearly exact bounds
cdef double max_step_multiple = 1e3  # the line search stays within this factor of Newton's step
# mu falls once Newton's decrement, for each inequality, is below this share of it.
cdef double centred_decrement = 0.1
# It falls fast only after an unshifted step of length `full_step`, which shows local convergence.
cdef double slow_mu_reduction = 0.3, fast_mu_reduction = 0.02, full_step = 0.9
# Inverse iteration needs only a rough direction of negative curvature. Its start gets some noise,
# because Newton's step can be orthogonal to that direction.
cdef int inverse_iterations = 4
cdef double inverse_iteration_rtol = 1e-4, inverse_iteration_noise = 1e-2
cdef double curvature_step_fraction = 0.9  # of the way to the nearest bound along that direction
cdef double max_curvature_step = 10  # times the size of x, where no bound is nearer
cdef int curvature_step_trials = 4  # lengths to compare, each half of the one before
# A saddle point is worth leaving if that gains this share of mu for each inequality.
cdef double min_saddle_gain = 0.01

# Polishing

# It is tried at `first_polish_error`, and each time the error has fallen by the factor after that.
# An early try can save iterations, but a failed one costs a factorization.
cdef double first_polish_error = 2e-4, polish_error_reduction = 1e-2
# With a factor of a convex problem, it is tried instead after a step that multiplies mu by less
# than `fast_mu_fall`: from `early_polish_error` on, and each time the error has fallen by the
# factor after that. After other steps, `late_polish_error` replaces `first_polish_error`.
cdef double fast_mu_fall = 0.08, early_polish_error = 0.1, early_polish_reduction = 0.1
cdef double late_polish_error = 1e-6
# Where costs are nearly tied, a proximal step moves along the face by the rounding error over its
# regularization, and so across bounds. An accurate iterate needs only short steps, and gets this.
cdef double settling_regularization = 1e-6
# Each round corrects the active set. A warm start or a last attempt gets `long_polish_rounds`.
cdef int polish_rounds = 3, long_polish_rounds = 6
# Many changes show that the active set is far off. The first round may make `few_changes`, plus a
# share of the inequalities. Later ones must make fewer by `changes_reduction`, or `min_changes`.
cdef int few_changes = 5, min_changes = 3
cdef double few_changes_share = 0.02, warm_changes_share = 0.25, changes_reduction = 0.7
cdef int proximal_steps = 6  # in one round
cdef double proximal_contraction = 0.2  # they end at one that lowers the error by less than this
# The steps refine each other, so each solve may stop at `polish_rtol`, or at `polish_floor` times
# the rounding error.
cdef double polish_rtol = 1e-4, polish_floor = 100
# So many more steps, each to `settling_rtol`, are for a point that fails only the accuracy check.
cdef int settling_steps = 3
cdef double settling_rtol = 0.01
# A relative slack or multiplier may be below zero by `sign_noise` without changing the active set,
# and by `sign_tolerance` in an answer. Beyond `sign_violation`, more proximal steps will not help.
cdef double sign_noise = 1e-14, sign_tolerance = 1e-11, sign_violation = 1e-6
# If a dual is this many times its slack, or the reverse, only the smaller of them tends to zero.
cdef double decisive_ratio = 1e3
cdef int small_problem = 2000  # unknowns up to which an exact answer is worth more factorizations

# Termination

cdef double verify_within = 10  # an iterate is verified once its error is this near the tolerance
# Its violation must also be this share of the tolerance, where rounding allows that. Nearly
# dependent rows turn a larger violation into a large error in x.
cdef double feasibility_share = 1e-4, attainable_violation = 1e3 * rounding
# Once its residuals are small, so many more iterations may find a polished point that passes the
# accuracy check. They cost less than the driver's refinement, which follows if they do not.
cdef int settling_iterations = 4
cdef double min_relative_gap = 1e-18  # mu is never aimed lower
# The method gives up after `max_stalls` iterations without progress. Once mu is within
# `near_min_mu` of its least value, little can change, so each counts `stall_weight_at_min_mu`.
cdef int max_stalls = 25, stall_weight_at_min_mu = 5
cdef double near_min_mu = 10
# Progress is mu, or a relative residual above `progress_noise`, falling by `progress_factor`.
cdef double progress_factor = 0.9, progress_noise = 10 * rounding
cdef double objective_progress = 1e-9  # a nonconvex objective falling by this share counts too
# Once the error is below `accurate_error`, an iterate `setback` times worse is not kept as best.
cdef double accurate_error = 1e-3, setback = 100
cdef double divergence_factor = 10  # growth of x or y between two searches for a certificate
# Multipliers suggest infeasibility if they rule out every x within `infeasibility_radius` times its
# present size, by a relative margin that rounding cannot explain.
cdef double infeasibility_radius = 1e5, farkas_margin = 1e4 * rounding
cdef double min_blocking_rate = 1e-9  # a bound blocks only if approached at this relative rate
