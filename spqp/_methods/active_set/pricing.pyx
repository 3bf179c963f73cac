"""Which violated constraint the dual method takes next: the one that x is furthest from.

Distance is measured by diag(H), so the order does not depend on units. When A is large, the
constraints found violated by one pass over it are followed alone for as long as they stay far.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs, sqrt

from spqp._linalg.blas cimport data, zeros
from spqp._linalg.matrix cimport Matrix, Row, column
from spqp._methods.active_set.constraints cimport Constraints

cnp.import_array()

cdef double FEASIBLE = 1e-10  # violation, against the limit, that is let pass
cdef double STILL_FAR = 0.5  # against the furthest at the last full pass
cdef Py_ssize_t LARGE = 10_000  # entries of A


@cython.final
cdef class Pricing:
    def __cinit__(self, Constraints constraints, Matrix H):
        cdef int j, n = constraints.n, count = constraints.count
        self.constraints, self.storage = constraints, zeros(n + 2 * count)
        self.thrifty = <Py_ssize_t> n * (count - n) > LARGE
        self.inverse_diagonal = data(self.storage)
        self.weight = self.inverse_diagonal + n
        self.shortlist = <int*> (self.weight + count)
        for j in range(n):
            self.inverse_diagonal[j] = 1 / H.diagonal(j)

    cdef int furthest(self, const double* x) noexcept nogil:
        """A violated constraint, with its value up to date, or -1 if there is none."""
        cdef int i, k
        if not self.thrifty:
            return self.survey(x)
        for k in range(self.listed):
            i = self.shortlist[k]
            self.constraints.value[i] = self.constraints.product(i, x)
        self.current = False
        i = self.pick(self.worthwhile)
        return i if i >= 0 else self.survey(x)

    cdef int next_furthest(self, const double* x, int passed_over) noexcept nogil:
        """The same, when the last one's violation has turned out to be rounding."""
        if not self.current:
            return self.survey(x)
        cdef double* value = self.constraints.value + passed_over
        value[0] = min(max(value[0], self.constraints.low[passed_over]),
                       self.constraints.high[passed_over])
        return self.pick(0)

    cdef int survey(self, const double* x) noexcept nogil:
        cdef double* value = self.constraints.value
        cdef const double* low = self.constraints.low
        cdef const double* high = self.constraints.high
        cdef int* shortlist = self.shortlist
        cdef Py_ssize_t i, listed = 0
        self.constraints.evaluate(x, value)
        for i in range(self.constraints.count):
            shortlist[listed] = i
            listed += (value[i] > high[i]) | (value[i] < low[i])
        self.listed, self.current = listed, True
        i = self.pick(0)
        if i >= 0:
            self.worthwhile = STILL_FAR * self.constraints.violation(i) * self.weight[i]
        return i

    cdef int pick(self, double least) noexcept nogil:
        """The furthest on the shortlist, if beyond `least`. Those that are near leave the list."""
        cdef double violation, distance, furthest = least
        cdef int i, k, kept = 0, best = -1
        for k in range(self.listed):
            i = self.shortlist[k]
            violation = self.constraints.violation(i)
            if self.constraints.side[i] or violation <= FEASIBLE * fabs(self.constraints.value[i]):
                continue
            distance = violation * self.weight_of(i)
            if distance > furthest:
                best, furthest = i, distance
            if distance >= 0.5 * least:
                self.shortlist[kept] = i
                kept += 1
        self.listed = kept
        return best

    cdef double weight_of(self, int i) noexcept nogil:
        """1 / length of a normal, worked out when it is first needed."""
        cdef double total = 1e-300
        cdef Row row
        cdef int k
        if self.weight[i] == 0:
            row = self.constraints.normal(i)
            for k in range(row.size):
                total += row.values[k] ** 2 * self.inverse_diagonal[column(row, k)]
            self.weight[i] = 1 / sqrt(total)
        return self.weight[i]
