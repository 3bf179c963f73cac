# The tuning parameters of the dual Newton method.

# --- Which problems it takes, and the form of the Schur complement ---

# Forming S takes this many multiplications for each entry of A, at most. Longer columns are better
# left in the KKT matrix, or to level-3 BLAS.
cdef double max_products_per_entry = 100
# The envelope form is used if its factorization takes at most this multiple of the work of forming
# S. Beyond that most of it is fill, which a fill-reducing order would avoid.
cdef double max_envelope_work = 16
# The sparse form is analysed at every step, which pays only with this many variables for each row.
cdef double min_variables_per_row = 10
cdef double feasible_start = 1e-8  # the relative violation up to which a start may be a solution

# --- The step ---

# E is at least this share of the diagonal of A inv(H) A'. If it is smaller, rounding errors move
# the multipliers of dependent rows far. If it is larger, it slows an ill-conditioned problem.
cdef double regularization = 1e-11
# A step shorter than this shows that S is singular, and turns damping on. It is off until then,
# because it spoils the steps along the small eigenvalues of a long chain of rows.
cdef double singular_step = 0.02
# Damping falls by this factor after a full step. After one of length t it grows by 1 / sqrt(t), up
# to the limit.
cdef double damping_decrease = 0.25, max_damping_increase = 3
# An entry of a step that is below this share of the largest is zero, lest it become subnormal.
cdef double negligible_share = 1e-270
# The line search ends when the slope has fallen to this share of its first value.
cdef double slope_reduction = 0.1
cdef int max_search_steps = 30
# Backtracking along the projected path. Each trial costs a product with A.
cdef double sufficient_increase = 1e-4, backtrack = 0.25
cdef int max_backtracks = 5

# --- Convergence ---

# Below this relative residual the steps are iterative refinement. The verifier is asked after one
# that has reached the second level, or has not reduced the residual by the factor.
cdef double refine_from = 1e-9, rounding_level = 1e-13, refinement_gain = 0.1
cdef int max_verifications = 3

# --- Giving up ---

# The cost model, in seconds: a step apart from its factorization, and a solve by interior-point,
# for each variable or row and for each entry of A. The latter also makes so many factorizations.
cdef double step_seconds_per_unknown = 6e-9, step_seconds_per_entry = 2e-9
cdef double rival_seconds_per_unknown = 8e-7, rival_seconds_per_entry = 1e-7
cdef double rival_factorizations = 15
cdef double seconds_per_product = 3e-10  # one multiplication and addition, in forming or factoring
# The method may spend the first share of interior-point's time without halving its residual, and
# the second in all.
cdef double patience = 0.2, total_patience = 0.8
# Backtracking past many multipliers at zero is the mark of an ill-conditioned S, whose working set
# takes hundreds of steps to settle. The method gives up after so many steps that stop so many.
cdef int max_blocked_steps = 2, many_blocked = 50
# After giving up, it sits out this many solves, and this many times more after each further time.
cdef int pause_growth = 4
cdef int max_iterations = 1000  # the limits on work end it long before
