"""The one rule that selects a method.

It looks at the problem, and at options that only some methods use. It never looks at a callback,
`disp` or a time limit, so those cannot change a solve.
"""

cimport numpy as cnp

from spqp._linalg.blas cimport data, zeros
from spqp._linalg.factorizations.band cimport NARROW, NarrowBand, bandwidth
from spqp._linalg.matrix cimport Matrix, Row, column
from spqp._model.problem cimport Problem

from spqp._linalg.memory import fits
from spqp._methods.active_set import ActiveSet
from spqp._methods.dual_newton import DualNewton
from spqp._methods.interior_point import InteriorPoint
from spqp._methods.projected_cg import ProjectedCG
from spqp._methods.projected_newton import ProjectedNewton
from spqp._methods.trust_reflective import TrustReflective
from spqp._model.options import DEFAULT_OPTIONS
from spqp._model.warning import warn

cnp.import_array()

TRUST_REFLECTIVE, PROJECTED_NEWTON = "trust-reflective", "projected-newton"
ACTIVE_SET, INTERIOR_POINT = "active-set", "interior-point"
# Dual Newton is a primal-dual active-set method. It cannot be asked for, and users see that name.
DUAL_NEWTON = "dual-newton"
USES_PCG = TRUST_REFLECTIVE, PROJECTED_NEWTON

# Where the methods' measured times cross. An iteration of active-set costs about n**2 and it needs
# about n of them. The other methods need about ten, whose cost grows with the nonzero entries. So
# active-set is fastest while n**2 <= BASE_ORDER**2 + H_WEIGHT * nnz(H) + A_WEIGHT * nnz(A).
cdef double BASE_ORDER = 60, H_WEIGHT = 0.75, A_WEIGHT = 5
cdef int MAX_VARIABLES = 400, MAX_ROWS = 5000
# With a zero on the diagonal of H it needs more iterations, and is the fastest up to this many
# variables, plus one for every so many rows.
cdef int SMALL_IF_SINGULAR = 40, ROWS_PER_VARIABLE = 16
cdef int SMALL_WITHOUT_ROWS = 120  # projected Newton, its rival then, has more overhead
# It gains most from a warm start, so a solver that is used again takes it up to this size, and up
# to MAX_VARIABLES if there are rows and H has this share of nonzero entries.
cdef int SMALL_IF_REPEATED = 150
cdef double DENSE_IF_REPEATED = 0.25
# Without a dominant diagonal, projected Newton often ends by handing over. On a narrow band of up
# to this order, finding that out takes about as long as interior-point takes for the whole solve.
cdef int SMALL_BAND = 2000
# For equalities alone, interior-point makes one factorization, with less overhead than projected CG
# has. It is taken up to these values of n + m. The first is low because projected CG can often do
# without factoring a general H. Only projected CG keeps its factor for a repeated solve.
cdef int SMALL_EQUALITIES = 2000, SMALL_EQUALITIES_IF_DIAGONAL = 50_000
# Dual Newton may waste half of `maxiter`, and from this limit on the rest is enough.
cdef int AMPLE_MAXITER = 100

cdef int MAX_DENSE_VARIABLES = 5000  # up to which active-set makes a sparse or operator H dense
cdef double TRIVIAL_ENTRIES = 1e5  # of dense factors that fit in any memory


cpdef tuple select_method(
    Problem problem, preferred, options, bint repeated=False, bint few_iterations=False
):
    """Return the method and the reason for it. A preferred one that cannot run gets a warning.

    `repeated` says that warm solves will follow. `few_iterations` avoids active-set, which takes an
    iteration for each change of its working set, and dual Newton, whose iterations may be wasted.
    """
    if preferred is not None:
        why = unsupported_reason(problem, preferred)
        if why is None:
            return preferred, "it was asked for"
        choice = _fastest(problem, repeated, few_iterations)
        warn_of_substitute(preferred, why, choice[0])
        return choice
    if options is not DEFAULT_OPTIONS and options.asks_for_pcg and _suits_trust_reflective(problem):
        return pcg_method(problem), "an option of conjugate gradients is set"
    choice = _fastest(problem, repeated, few_iterations)
    if choice[0] != INTERIOR_POINT or few_iterations:
        return choice
    has_iterations_to_spare = options.maxiter is None or options.maxiter >= AMPLE_MAXITER
    if has_iterations_to_spare and _suits_dual_newton(problem):
        return DUAL_NEWTON, "H is diagonal and positive, and there are no more rows than variables"
    return choice


def substitute_method(Problem problem):
    """The one that runs if a named method cannot take the problem."""
    return _fastest(problem, False, False)[0]


def new_method(name, bint has_rows, options, analysed=None):
    """The name 'trust-reflective' stands for projected CG when there are equalities.

    `analysed` is a KKT system whose analysis interior-point may reuse.
    """
    if name == ACTIVE_SET:
        return ActiveSet()
    if name == INTERIOR_POINT:
        return InteriorPoint(options, analysed)
    if name == DUAL_NEWTON:
        return DualNewton()
    if name == PROJECTED_NEWTON:
        return ProjectedNewton(options)
    return ProjectedCG(options) if has_rows else TrustReflective(options)


cpdef public_name(name):
    return ACTIVE_SET if name == DUAL_NEWTON else name


cpdef pcg_method(Problem problem):
    """The faster of the methods that are built on conjugate gradients."""
    return TRUST_REFLECTIVE if problem.m else PROJECTED_NEWTON


def warn_of_substitute(preferred, why, substitute):
    warn(f"Method {preferred!r} cannot take this problem: {why}. Using {substitute!r} instead.")


cpdef unsupported_reason(Problem problem, method):
    """Why the method cannot take the problem, or None if it can."""
    cdef double n = problem.n, m = problem.m, nbytes = 8 * n * (5 * n + 2 * m)
    if method == PROJECTED_NEWTON and problem.m:
        return "it has rows, and the method takes bounds alone"
    if method == TRUST_REFLECTIVE and not _suits_trust_reflective(problem):
        if problem.has_inequalities():
            return "it has inequality rows, and the method takes bounds alone or equalities alone"
        return "it has both rows and bounds, and the method takes either alone"
    if method == ACTIVE_SET and n * (n + m) > TRIVIAL_ENTRIES:
        if (n > MAX_DENSE_VARIABLES and not problem.H.is_dense) or not fits(nbytes):
            return (
                f"dense factors for {problem.n} variables and {problem.m} rows would need "
                f"{nbytes / 1e9:.3g} GB, and the method works within free memory and "
                f"{MAX_DENSE_VARIABLES} variables"
            )
    return None


cdef bint _suits_trust_reflective(Problem problem) except -1:
    return problem.m == 0 or not (problem.has_inequalities() or problem.has_bounds())


cdef tuple _fastest(Problem problem, bint repeated, bint few_iterations):
    cdef bint is_matrix = problem.H.view is not None
    if is_matrix and not few_iterations and _suits_active_set(problem, repeated):
        return ACTIVE_SET, "the problem is small, or dense and of medium size"
    if is_matrix and _is_small_band_without_dominance(problem):
        return INTERIOR_POINT, "H is a small definite band without a dominant diagonal"
    if problem.m == 0:
        return PROJECTED_NEWTON, "there are no rows"
    if _suits_trust_reflective(problem) and (repeated or not _is_cheap_to_factor(problem)):
        return TRUST_REFLECTIVE, "there are only equalities"
    return INTERIOR_POINT, "there are rows, and the problem is sparse, large or matrix-free"


cdef bint _suits_dual_newton(Problem problem) noexcept:
    """The method itself then looks at the pattern of A, and may leave it to interior-point."""
    cdef Row row
    cdef int j, k
    if problem.H.view is None or not 0 < problem.m <= problem.n:
        return False
    for j in range(problem.n):
        row = problem.H.view.row(j)
        for k in range(row.size):
            if row.values[k] != 0 and column(row, k) != j:
                return False
        if not problem.H.view.diagonal(j) > 0:
            return False
    return True


cdef bint _is_small_band_without_dominance(Problem problem) except -1:
    """It must be definite too, since interior-point is slow to follow negative curvature."""
    cdef Matrix H = problem.H.view
    if problem.m or problem.n > SMALL_BAND or not problem.has_bounds():
        return False
    cdef int width = bandwidth(H, NARROW)
    if width > NARROW or H.is_diagonally_dominant():
        return False
    cdef NarrowBand band = NarrowBand.__new__(NarrowBand, H, width)
    cdef cnp.ndarray shift = zeros(problem.n)
    band.load(H.values)
    return band.factor_loaded(data(shift), False)


cdef bint _is_cheap_to_factor(Problem problem) except -1:
    cdef int j, size = problem.n + problem.m
    if problem.H.view is None or size > SMALL_EQUALITIES_IF_DIAGONAL:
        return False
    if size <= SMALL_EQUALITIES:
        return True
    cdef Py_ssize_t off_diagonal = problem.H.view.count_nonzero()
    for j in range(problem.n):
        off_diagonal -= problem.H.view.diagonal(j) != 0
    return off_diagonal == 0


cdef bint _suits_active_set(Problem problem, bint repeated) except -1:
    cdef int j, n = problem.n, m = problem.m
    if n > MAX_VARIABLES or m > MAX_ROWS:
        return False
    if n <= (SMALL_IF_REPEATED if repeated else SMALL_IF_SINGULAR):
        return True
    if m == 0:
        return n <= SMALL_WITHOUT_ROWS
    if repeated and problem.H.view.count_nonzero() >= DENSE_IF_REPEATED * n * n:
        return True
    for j in range(n):
        if problem.H.view.diagonal(j) == 0:
            return n <= SMALL_IF_SINGULAR + m // ROWS_PER_VARIABLE
    return n <= BASE_ORDER or n * n <= (
        BASE_ORDER * BASE_ORDER
        + H_WEIGHT * problem.H.view.count_nonzero()
        + A_WEIGHT * problem.A_view.count_nonzero()
    )
