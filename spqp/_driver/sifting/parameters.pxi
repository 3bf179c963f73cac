# The tuning parameters of sifting.

cdef:
    # A subset of variables needs an H that is costly to factor, and leaves no room for many rows.
    int min_variables = 150
    double min_density = 0.1
    double min_eigenvalue_spread = 4  # their mean square, for a unit diagonal
    int sampled_rows = 8  # of H, from which those two are estimated
    # With rows, the whole problem needs factorizations even if H is well-conditioned. From this
    # order on they cost so much that an attempt that fails hardly matters.
    int any_spread_from = 400
    int min_variables_per_row = 3
    # The variables that enter in a round: so many, plus a share of the subset. A round costs about
    # the cube of its size, and few small rounds replace one large one.
    int entering_variables = 24
    double entering_variables_share = 0.125
    # Sifting gives up if this share of the variables is between its bounds, or seems likely to
    # become so for that many rounds in a row. Nor may the cubes of all the rounds' sizes sum to
    # more than `max_variable_work` times the cube of n.
    double max_free_share = 0.35
    int rounds_of_warning = 3
    double max_variable_work = 0.5

    # A subset of rows needs so many of them that they, and not the variables, set the cost.
    int min_rows = 2000
    int min_rows_per_variable = 20
    double min_entries_per_square = 2  # nonzero entries of A, divided by n**2
    # The rows that enter in a round: so many, plus a number for each variable.
    int entering_rows = 100
    double entering_rows_per_variable = 2
    double max_row_work = 1  # the sizes of all the rounds, divided by m

    # A violation that is less than this share of its terms may be a rounding error, so once all
    # are, the verifier is asked. Below `rounding`, it certainly is one.
    double slight_violation = 1e-11
    double rounding = 1e-15
    # An entry of a certificate's image counts from this share of the largest.
    double certificate_noise = 1e-9
    # A multiplier of less than this share of the gradient may belong to a weakly active bound.
    double weak_multiplier = 1e-8
    double min_progress = 1e-13  # share of the objective by which a round must improve on it
