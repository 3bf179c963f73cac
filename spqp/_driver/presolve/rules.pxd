cimport cython
cimport numpy as cnp

from spqp._linalg.buffers cimport Buffers
from spqp._linalg.matrix cimport Matrix, Row
from spqp._model.problem cimport Problem

# Row `row` is `factor` times constraint `target`, which has taken over its limits. The shares are
# the parts of the target's multiplier that belong to the row, at the target's two limits.
cdef struct Merge:
    int row, target
    double factor, lower_share, upper_share

cdef struct Slack:
    int variable, row
    double coefficient


@cython.final
cdef class Removals(Buffers):
    cdef Problem problem
    cdef Matrix A
    cdef int n, size, removed_variables, removed_rows
    cdef bint keeps_variables, has_conflict
    cdef cnp.ndarray kept_mask, lower_limits, upper_limits, fixed_values
    cdef char* kept
    cdef char* must_stay
    cdef double* lower
    cdef double* upper
    cdef double* values
    cdef int* ties
    cdef Merge* merges
    cdef Slack* slacks
    cdef int merge_count, slack_count

    cdef int find(self) except -1
    cdef void remove_if_fixed(self, int j) noexcept
    cdef void remove_row(self, int i) noexcept
    cdef void remove_short_rows(self) noexcept
    cdef void remove_short_row(self, int i, int position) noexcept
    cdef int remove_slacks(self) except -1
    cdef bint is_absent_from_objective(self, int j) noexcept
    cdef void subtract_fixed_terms(self) noexcept
    cdef int remove_duplicate_rows(self) except -1
    cdef size_t fingerprint(self, Row row) noexcept
    cdef double ratio_of_rows(self, Row one, Row other) noexcept
    cdef bint merge(self, int i, int target, double factor, double shift, double noise) noexcept
    cdef inline bint is_live(self, Row row, int k) noexcept
    cdef inline int next_live(self, Row row, int k) noexcept
