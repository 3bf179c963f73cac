cimport cython
cimport numpy as cnp

from spqp._linalg.matrix cimport Row
from spqp._model.problem cimport Problem


@cython.final
cdef class Residuals:
    cdef readonly cnp.ndarray x, y, z, jac
    cdef readonly double fun, optimality, violation, gap, signed_gap
    cdef readonly double ratio, primal_ratio, dual_ratio, gap_ratio
    cdef readonly bint converged
    cdef bint violation_exceeds_rounding
    cdef readonly double allowed_roundings  # in each equation, by the accuracy check
    cdef bint inactive_rows_hold  # whether the rows without a multiplier are known to pass it
    cdef bint settled  # whether it is known to pass that check

    cdef Problem problem
    cdef double tol, atol, objective_terms
    cdef double* Ax  # the start of the workspace, which lasts only while the point is tested
    cdef double* Hx
    cdef double* dual
    cdef double* multiplier_terms  # |A|'|y|

    # Set by find_floors.
    cdef const double* column_scale
    cdef const double* row_scale
    cdef double primal_size, dual_size, gradient_size, primal_floor, dual_floor
    cdef double primal_noise, rounding, operator_terms

    cdef evaluate(self, const double* given_z, const double* given_Hx)
    cdef void add_row(self, Row row, double multiplier) noexcept nogil
    cdef test_rows(self)
    cdef test_variables(self)
    cdef test_gap(self)
    cdef bint holds_to_rounding(self) except -1
    cdef inline bint is_rounding_error(self, int j, double terms) except -1
    cdef double capped_rounding(self, double all_terms, double size) noexcept
    cdef double hessian_terms(self, int j) except? -1
    cdef int find_floors(self) except -1
    cdef void find_primal_floor(self) noexcept
    cdef void find_dual_floor(self) noexcept


cdef inline double max_multiplier_terms(
    double other_terms, double curvature, double size
) noexcept nogil:
    """The size of A'y up to which its rounding errors are harmless, for a variable of that `size`.

    They must be far below the default tolerance on the other terms. If the variable has curvature,
    they must also hardly move it, unless the other terms' rounding errors do so anyway.
    """
    if curvature == 0:
        return 1e6 * other_terms
    return min(1e6 * other_terms, 16 * other_terms + 1e7 * curvature * size)


cdef Residuals kkt_residuals(
    Problem problem, double tol, double atol, const double* x, const double* y, const double* z,
    const double* Hx,
)
cpdef bint is_far(Problem problem, cnp.ndarray x) except -1
cdef bint may_hide_infeasibility(Problem p, Residuals r) except -1
