"""Pricing for the dual method: choose the violated constraint that is furthest from x.

Distance is measured in the norm of diag(H), so the choice does not depend on the units of the
variables or the constraints. When A is large, partial pricing saves most products with it. A full
pass lists the violated constraints as candidates, and later iterations evaluate only those, until
none of them is far enough from x.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_MIN
from libc.math cimport fabs, sqrt

from spqp._linalg.buffers cimport Buffers, new_doubles, new_ints, zero_doubles
from spqp._linalg.matrix cimport Row
from spqp._linalg.simd cimport weighted_squares
from spqp._methods.active_set.constraints cimport Constraints

cnp.import_array()

include "parameters.pxi"


@cython.final
@cython.no_gc
cdef class Pricing(Buffers):
    def __cinit__(self, Constraints constraints):
        cdef int n = constraints.n, count = constraints.count
        self.constraints = constraints
        self.partial = <Py_ssize_t> n * (count - n) > partial_pricing_size
        self.inverse_diagonal, self.inverse_norms = new_doubles(self, n), zero_doubles(self, count)
        self.candidates = new_ints(self, count)

    cdef int choose(self, const double* x) noexcept nogil:
        """Return a violated constraint, with its `value` up to date, or -1 if there is none."""
        cdef int i, k
        if not self.partial or self.n_candidates > max_candidate_share * self.constraints.count:
            return self.full_pass(x)
        for k in range(self.n_candidates):
            i = self.candidates[k]
            self.constraints.value[i] = self.constraints.product(i, x)
        self.up_to_date = False
        i = self.best_candidate(self.threshold)
        return i if i >= 0 else self.full_pass(x)

    cdef int choose_another(self, const double* x, int rejected) noexcept nogil:
        """Choose again, because the violation of `rejected` is only a rounding error."""
        if not self.up_to_date:
            return self.full_pass(x)
        cdef double* value = self.constraints.value + rejected
        value[0] = min(max(value[0], self.constraints.lower[rejected]),
                       self.constraints.upper[rejected])
        return self.best_candidate(0)

    cdef int full_pass(self, const double* x) noexcept nogil:
        """Evaluate every constraint, list the violated ones, and return the furthest or -1."""
        cdef double* value = self.constraints.value
        cdef const double* lower = self.constraints.lower
        cdef const double* upper = self.constraints.upper
        cdef int* candidates = self.candidates
        cdef Py_ssize_t i, n_candidates = 0
        self.constraints.evaluate(x, value)
        for i in range(self.constraints.count):
            candidates[n_candidates] = i
            n_candidates += (value[i] > upper[i]) | (value[i] < lower[i])
        self.n_candidates, self.up_to_date = n_candidates, True
        i = self.best_candidate(0)
        if i >= 0:
            self.threshold = (
                partial_pricing_fraction * self.constraints.violation(i) * self.inverse_norms[i]
            )
        return i

    cdef int best_candidate(self, double min_distance) noexcept nogil:
        """Return the furthest candidate beyond `min_distance`, or -1.

        Candidates that are much nearer than that are removed from the list.
        """
        cdef double violation, distance, greatest = min_distance
        cdef const double* value = self.constraints.value
        cdef const signed char* side = self.constraints.side
        cdef int* candidates = self.candidates
        cdef int i, k, kept = 0, best = -1
        for k in range(self.n_candidates):
            i = candidates[k]
            violation = self.constraints.violation(i)
            if side[i] or violation <= dual_feasibility_tol * fabs(value[i]):
                continue
            distance = violation * self.inverse_norm(i)
            if distance > greatest:
                best, greatest = i, distance
            candidates[kept] = i
            kept += distance >= partial_pricing_fraction * min_distance
        self.n_candidates = kept
        return best

    cdef void find_inverse_norm(self, int i) noexcept nogil:
        cdef Row row = self.constraints.normal(i)
        cdef double total = DBL_MIN
        cdef int k
        if row.columns == NULL:
            total += weighted_squares(row.size, row.values, self.inverse_diagonal)
        else:
            for k in range(row.size):
                total += row.values[k] ** 2 * self.inverse_diagonal[row.columns[k]]
        self.inverse_norms[i] = 1 / sqrt(total)
