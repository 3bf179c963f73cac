"""How far a step can go, and which constraint ends it.

Among constraints that a step reaches almost together, Harris's rule takes the one it meets most
squarely, which keeps the working set well conditioned. At a degenerate point, where no step is
possible, each tied constraint is given a random slack of infinitesimal size. Steps within those
slacks leave x where it is, but lower the objective of a problem that has no ties, so the working
set does not cycle (Wolfe, 1963).
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from spqp._linalg.blas cimport data, dot, fill, zeros
from spqp._methods.active_set.constraints cimport Constraints

cnp.import_array()

cdef double PARALLEL = 1e-11  # a smaller rate, against the direction's length, is rounding
cdef double LEEWAY = 1e-14  # violation allowed for a better pivot, against the size of x
cdef double WEAK_PIVOT = 1e-3  # against the best on offer


@cython.final
cdef class RatioTest:
    """`size` is the size of x, which the owner keeps current."""

    def __cinit__(self, Constraints constraints):
        cdef int count = constraints.count
        self.constraints, self.storage = constraints, zeros(3 * count)
        self.rate = data(self.storage)
        self.virtual_slack = self.rate + count
        self.violated = <signed char*> (self.rate + 2 * count)

    cdef double mark_violations(self, double tolerance) noexcept nogil:
        """Mark the side on which each constraint is violated. Return the worst, against x."""
        cdef double violation, worst = 0
        cdef int i
        for i in range(self.constraints.count):
            violation, self.violated[i] = self.constraints.violation(i), 0
            if violation > tolerance * self.size and not self.constraints.side[i]:
                self.violated[i] = self.constraints.violated_side(i)
                worst = max(worst, violation / self.size)
        return worst

    cdef Block find(self, const double* direction, double longest, double slope) noexcept nogil:
        """`slope` is that of the sum of violations, and 0 once there are none."""
        cdef double least_rate = PARALLEL * sqrt(dot(self.constraints.n, direction, direction))
        self.constraints.evaluate(direction, self.rate)
        cdef Block block = self.first_block(longest, least_rate)
        cdef int i = block.constraint
        if i >= 0 and self.slack(i) <= LEEWAY * self.size:
            return self.break_tie(max(least_rate, WEAK_PIVOT * fabs(self.rate[i])))
        fill(self.constraints.count, 0, self.virtual_slack)
        return self.pass_violations(block, slope, least_rate) if slope < 0 else block

    cdef double slack(self, int i) noexcept nogil:
        """The distance to the limit ahead; infinite if that is held or already violated."""
        if self.constraints.side[i] or self.violated[i] * self.rate[i] > 0:
            return INFINITY
        if self.rate[i] > 0:
            return max(0, self.constraints.high[i] - self.constraints.value[i])
        return max(0, self.constraints.value[i] - self.constraints.low[i])

    cdef Block first_block(self, double longest, double least_rate) noexcept nogil:
        cdef Block block = Block(-1, 0, longest)
        cdef double rate, reach = longest, best = 0
        cdef int i
        for i in range(self.constraints.count):
            rate = fabs(self.rate[i])
            if rate > least_rate and self.slack(i) + LEEWAY * self.size < reach * rate:
                reach = (self.slack(i) + LEEWAY * self.size) / rate
        if reach == longest:
            return block
        for i in range(self.constraints.count):
            rate = fabs(self.rate[i])
            if rate > max(least_rate, best) and self.slack(i) / rate <= reach:
                block, best = Block(i, 1 if self.rate[i] > 0 else -1, self.slack(i) / rate), rate
        return block

    cdef Block break_tie(self, double least_rate) noexcept nogil:
        cdef Block block = Block(-1, 0, 0)
        cdef double rate, length = INFINITY
        cdef double* virtual = self.virtual_slack
        cdef int i
        for i in range(self.constraints.count):
            rate = fabs(self.rate[i])
            if rate >= least_rate and self.slack(i) <= LEEWAY * self.size:
                if virtual[i] <= 0:
                    self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL
                    virtual[i] = 1 + (self.seed >> 11) / 9007199254740992.0
                if virtual[i] < length * rate:
                    block, length = Block(i, 1 if self.rate[i] > 0 else -1, 0), virtual[i] / rate
        for i in range(self.constraints.count):
            if virtual[i] > 0:
                rate = fabs(self.rate[i])
                virtual[i] += length * (-rate if self.slack(i) <= LEEWAY * self.size else rate)
        virtual[block.constraint] = 0
        return block

    cdef Block pass_violations(self, Block block, double slope, double least_rate) noexcept nogil:
        """Go past the limits of violated constraints for as long as their sum still falls."""
        cdef double length, start_slope = slope
        cdef Block nearest, last = block
        cdef int i, side
        while slope < 1e-9 * start_slope:
            nearest = Block(-1, 0, block.length)
            for i in range(self.constraints.count):
                side = self.violated[i]
                if side * self.rate[i] < -least_rate:
                    length = self.constraints.limit(i, side) - self.constraints.value[i]
                    if length / self.rate[i] < nearest.length:
                        nearest = Block(i, side, length / self.rate[i])
            if nearest.constraint < 0:
                return block if block.constraint >= 0 else last
            last, self.violated[nearest.constraint] = nearest, 0
            slope += fabs(self.rate[nearest.constraint])
        return last
