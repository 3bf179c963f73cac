"""Simple bounds and linear constraints under one numbering.

Constraint i is lower[i] <= a_i'x <= upper[i]. For i < n the normal a_i is the unit vector of
variable i, and otherwise it is row i - n of A.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs
from libc.string cimport memcmp

from spqp._linalg.blas cimport copy, data, vector
from spqp._linalg.buffers cimport Buffers, new_doubles, zero_doubles, zero_flags
from spqp._linalg.matrix cimport Row, add_row, row_times
from spqp._linalg.simd cimport axpy, dot
from spqp._model.problem cimport Problem

cnp.import_array()

include "parameters.pxi"


@cython.final
@cython.no_gc
cdef class Constraints(Buffers):
    """The bounds, the values a_i'x, and the status of each constraint.

    `side[i]` is -1 if constraint i is in the working set at its lower bound, 1 if at its upper
    bound, and 0 if it is not in the working set. `initial_side` describes in the same way the
    working set that the solve should start from.
    """

    def __cinit__(self, Problem problem):
        self.n, self.count, self.unit_value = problem.n, problem.n + problem.m, 1
        self.lower, self.upper = new_doubles(self, self.count), new_doubles(self, self.count)
        self.value = zero_doubles(self, self.count)
        self.side = <signed char*> zero_flags(self, self.count)
        self.initial_side = <signed char*> zero_flags(self, self.count)

    cdef int load(self, Problem problem, object start) except -1:
        """Copy the bounds, and choose `initial_side`.

        The initial working set has the equalities, and the constraints whose multipliers in `start`
        are nonzero. If the start has no multipliers, it has those that x lies on.
        """
        cdef double tolerance
        cdef int i, n = self.n, m = problem.m
        self.A = problem.A_view
        copy(n, data(problem.lb), self.lower)
        copy(n, data(problem.ub), self.upper)
        copy(m, data(problem.cl), self.lower + n)
        copy(m, data(problem.cu), self.upper + n)
        self.cursor, self.bounds_first = 0, False
        cdef const double* lower = self.lower
        cdef const double* upper = self.upper
        cdef signed char* initial_side = self.initial_side
        for i in range(n + m):
            initial_side[i] = lower[i] == upper[i]
        if start is None:
            return 0
        x, y, z = <tuple> start
        if y is None:
            self.evaluate(data(vector(x, n)), self.value)
            for i in range(self.count):
                tolerance = start_activity_tol * fabs(self.value[i])
                if fabs(self.value[i] - self.upper[i]) <= tolerance:
                    self.initial_side[i] = 1
                elif fabs(self.value[i] - self.lower[i]) <= tolerance:
                    self.initial_side[i] = -1
            return 0
        y, z = vector(y, m), vector(z, n)
        self.start_from_multipliers(0, n, data(z))
        self.start_from_multipliers(n, m, data(y))
        return 0

    cdef void start_from_multipliers(self, int first, int size, const double* multipliers) noexcept:
        cdef Py_ssize_t k
        for k in range(size):
            if multipliers[k] != 0:
                self.set_initial_side(first + k, 1 if multipliers[k] > 0 else -1)

    cdef int next_initial(self) noexcept nogil:
        """Return the next constraint to add to the initial working set, or -1 after the last.

        Equalities come first, so that a linear dependence leaves out an inequality instead.
        With `bounds_first`, which lasts until the next `load`, the simple bounds precede them.
        """
        cdef int i, count = self.count, cursor = self.cursor
        cdef bint is_early
        if cursor == 0 and memcmp(self.initial_side, self.side, count) == 0:
            cursor = 2 * count
        while cursor < 2 * count:
            i = cursor if cursor < count else cursor - count
            cursor += 1
            if self.initial_side[i] == 0 or self.side[i] != 0:
                continue
            is_early = self.is_equality(i) or (self.bounds_first and i < self.n)
            if is_early == (cursor <= count):
                self.cursor = cursor
                return i
        self.cursor = cursor
        return -1

    cdef void evaluate(self, const double* x, double* out) noexcept nogil:
        """Set out[i] = a_i'x for every constraint."""
        copy(self.n, x, out)
        self.A.multiply(x, out + self.n)

    cdef double product(self, int i, const double* x) noexcept nogil:
        """Return a_i'x."""
        cdef Row row = self.normal(i)
        return dot(row.size, row.values, x) if row.columns == NULL else row_times(row, x)

    cdef void add_normal(self, int i, double weight, double* out) noexcept nogil:
        cdef Row row = self.normal(i)
        if row.columns == NULL:
            axpy(row.size, weight, row.values, out)
        else:
            add_row(row, weight, out)
