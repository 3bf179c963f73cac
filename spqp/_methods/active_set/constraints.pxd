cimport cython
from libc.math cimport INFINITY, fabs

from spqp._linalg.buffers cimport Buffers
from spqp._linalg.matrix cimport Matrix, Row
from spqp._model.problem cimport Problem

cdef enum State:
    RUNNING, STATIONARY, INFEASIBLE, UNBOUNDED, STALLED


@cython.final
@cython.no_gc
cdef class Constraints(Buffers):
    cdef int n, count, cursor, unit_column
    cdef bint bounds_first
    cdef double unit_value
    cdef Matrix A
    cdef double* lower
    cdef double* upper
    cdef double* value
    cdef signed char* side
    cdef signed char* initial_side

    cdef inline double bound(self, int i, int side) noexcept nogil:
        return self.upper[i] if side > 0 else self.lower[i]

    cdef inline bint is_equality(self, int i) noexcept nogil:
        return self.lower[i] == self.upper[i]

    cdef inline double violation(self, int i) noexcept nogil:
        return max(self.value[i] - self.upper[i], self.lower[i] - self.value[i])

    cdef inline int violated_side(self, int i) noexcept nogil:
        return 1 if self.value[i] > self.upper[i] else -1

    cdef inline bint is_active_inequality(self, int i) noexcept nogil:
        return self.side[i] != 0 and not self.is_equality(i)

    cdef inline void set_initial_side(self, int i, int side) noexcept nogil:
        if not self.initial_side[i] and fabs(self.bound(i, side)) < INFINITY:
            self.initial_side[i] = side

    cdef inline Row normal(self, int i) noexcept nogil:
        """Return a_i. The normal of a simple bound is valid only until the next call."""
        if i >= self.n:
            return self.A.row(i - self.n)
        self.unit_column = i
        return Row(1, &self.unit_value, &self.unit_column)

    cdef int load(self, Problem problem, object start) except -1
    cdef void start_from_multipliers(self, int first, int size, const double* multipliers) noexcept
    cdef int next_initial(self) noexcept nogil
    cdef void evaluate(self, const double* x, double* out) noexcept nogil
    cdef double product(self, int i, const double* x) noexcept nogil
    cdef void add_normal(self, int i, double weight, double* out) noexcept nogil
