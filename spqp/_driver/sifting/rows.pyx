"""A working subset of the rows. The others are left out, so the objective rises to the minimum.

A row's score is the distance from x to its limit. Neighbouring rows are often nearly parallel, as
when they sample a continuous constraint, and the worst are then all alike. So half of those that
enter are spread evenly over the candidates, as in Clarkson's random sampling [Cla95].
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from spqp._driver.sifting.subset cimport Subset
from spqp._driver.status cimport Status
from spqp._linalg.blas cimport array_of, data, dot, empty, vector, zeros
from spqp._linalg.matrix cimport Row, row_times
from spqp._methods.protocol cimport Outcome
from spqp._model.problem cimport Problem, new_problem
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier

import numpy as np

from spqp._driver.selection import ACTIVE_SET
from spqp._methods.protocol import Start
from spqp._verify.certificates import Ray

cnp.import_array()

include "parameters.pxi"


cdef Subset row_subset(Verifier verifier, start, method):
    """None unless the rows are very many. A nonconvex problem may be unbounded without some."""
    cdef Problem p = verifier.problem
    if p.m < max(min_rows, min_rows_per_variable * <double> p.n):
        return None
    # With curvature, the dual active-set method works on the violated rows alone in any case.
    if method == ACTIVE_SET and p.H.magnitudes().all():
        return None
    if p.A_view.stored() < min_entries_per_square * p.n * p.n or not verifier.is_convex():
        return None
    return RowSubset.__new__(RowSubset, p, start)


@cython.final
cdef class RowSubset(Subset):
    cdef cnp.ndarray lengths  # of the rows; each is zero until it is needed
    cdef cnp.ndarray z
    cdef int batch

    def __cinit__(self, Problem p, start):
        """Begin with the equalities, the rows that a start gives multipliers, and a sample."""
        self.allocate(p, p.m)
        self.x = zeros(p.n) if start is None else array_of(p.n, data(vector(start.x, p.n)))
        if start is not None and start.y is not None:
            self.y = array_of(p.m, data(vector(start.y, p.m)))
        self.lengths = zeros(p.m)
        self.batch = entering_rows + <int> (entering_rows_per_variable * p.n)
        cdef int i, stride = p.m // self.batch | 1
        for i in range(p.m):
            self.members[i] = (
                data(p.cl)[i] == data(p.cu)[i] or data(self.y)[i] != 0 or i % stride == 0
            )
            self.size += self.members[i]

    cdef Problem subproblem(self):
        cdef Problem p = self.problem
        self.work += self.size / <double> p.m
        rows = self.member_mask
        return new_problem(
            p.H, p.f, p.A_view.select(rows, None), p.cl[rows], p.cu[rows], p.lb, p.ub, p.hess_approx
        )

    cdef subproblem_start(self):
        return None if self.z is None else Start(self.x, self.y[self.member_mask], self.z)

    cdef double accept_solution(self, Residuals r) except? -1:
        self.x, self.y, self.z = r.x, self.with_zeros(r.y), r.z
        return -r.fun

    cdef cnp.ndarray with_zeros(self, multipliers):
        result = zeros(self.problem.m)
        result[self.member_mask] = multipliers
        return result

    cdef accept_certificate(self, Status status):
        cdef Problem p = self.problem
        if status.reason != "unbounded":
            return Outcome.infeasible(status.point.x, self.with_zeros(status.certificate[0]))
        cdef cnp.ndarray ray = vector(status.certificate, p.n), rates = empty(p.m)
        p.A_view.multiply(data(ray), data(rates))
        cdef double rate
        cdef int i
        self.candidates, self.worst_violation = 0, INFINITY
        for i in range(p.m):
            data(self.scores)[i], rate = 0, data(rates)[i]
            if self.members[i] or fabs(data(p.cu if rate > 0 else p.cl)[i]) == INFINITY:
                continue
            if fabs(rate) > certificate_noise * p.A_view.row_terms(i, data(ray)):
                self.offer(i, fabs(rate))
        return None if self.candidates else Outcome.unbounded(Ray(status.point.x, ray))

    cdef double length(self, int i) noexcept:
        cdef Row row = self.problem.A_view.row(i)
        if data(self.lengths)[i] == 0:
            data(self.lengths)[i] = sqrt(dot(row.size, row.values, row.values))
        return data(self.lengths)[i]

    cdef void offer(self, int i, double violation) noexcept:
        data(self.scores)[i] = violation / self.length(i)
        self.candidates += data(self.scores)[i] > 0

    cdef int price(self, Residuals whole) except -1:
        cdef Problem p = self.problem
        cdef cnp.ndarray values = empty(p.m)
        p.A_view.multiply(data(self.x), data(values))
        cdef double value, violation, terms
        cdef int i
        self.candidates, self.worst_violation = 0, 0
        for i in range(p.m):
            data(self.scores)[i], value = 0, data(values)[i]
            violation = max(data(p.cl)[i] - value, value - data(p.cu)[i])
            if violation <= 0 or self.members[i]:
                continue
            terms = violation + p.A_view.row_terms(i, data(self.x))
            if violation > rounding * terms:
                self.offer(i, violation)
                self.worst_violation = max(self.worst_violation, violation / terms)
        return 0

    cdef int drop_inactive(self) except -1:
        """Keep one batch of the nearest, since they are the likeliest to be violated again."""
        cdef Problem p = self.problem
        cdef cnp.ndarray rows = np.flatnonzero(self.member_mask), distances = empty(self.size)
        cdef double value
        cdef int i, k
        for k, i in enumerate(rows):
            value = row_times(p.A_view.row(i), data(self.x))
            value = min(value - data(p.cl)[i], data(p.cu)[i] - value) / (self.length(i) or 1)
            is_active = data(self.y)[i] != 0 or data(p.cl)[i] == data(p.cu)[i]
            data(distances)[k] = -INFINITY if is_active else value
        far = rows[distances.argsort()[self.batch + np.count_nonzero(distances == -INFINITY) :]]
        self.member_mask[far] = False
        self.size -= far.size
        return 0

    cdef int admit(self) except -1:
        # An odd stride reaches both kinds of row where two kinds alternate.
        cdef int i, seen = 0, stride = 2 * self.candidates // self.batch | 1
        for i in range(self.problem.m):
            if data(self.scores)[i] > 0:
                self.members[i] = seen % stride == 0
                self.size += self.members[i]
                seen += 1
        return self.admit_best(self.batch // 2)

    cdef bint is_too_costly(self) except -1:
        return self.work + self.size / <double> self.problem.m > max_row_work

    cdef bint has_same_critical_cone(self, Residuals whole) except -1:
        """More rows can only make the cone smaller."""
        return True
