"""The accuracy check: is a point as good as a backward-stable solve would leave it?

A residual that is 1e-8 of its terms says little about x if those terms cancel. But suppose that
each KKT equation holds to a few rounding errors of its own terms:

    |H x + f + A'y + z|_j  <=  c eps (|H||x| + |f| + |A|'|y| + floor)_j,                       (1)
    |A x - b|_i            <=  2 c eps (|A||x| + floor)_i,                                     (2)

where (2) covers the rows that are violated or have a multiplier, and only active constraints have
multipliers, of the right sign. Then x solves exactly a problem whose entries differ from the given
ones by c rounding errors each (a componentwise backward error, [Hig02]). Its error is at most c
times what rounding the data would cause, whatever the origin, the start or the condition number.
It does not matter whether x or the multipliers are unique.

The floors are for equations whose own terms vanish. They come from the `size` of x in the same part
of the problem, so that parts which H and A do not connect have no effect on each other. That size
is at most 1, because a large x may only mean a distant origin.

Dependent rows can have huge multipliers that cancel, and these must not hide a gradient. So |A|'|y|
counts in (1) only up to a multiple of the other terms. The rounding errors of the rest count as
error. If they are too large, the refinement computes the gradient in higher precision.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp2, fabs
from libc.string cimport memchr

from spqp._linalg.blas cimport array_of, copy, data, empty, fill, max_abs, vector
from spqp._linalg.buffers cimport Buffers, new_doubles, new_ints, new_zeros, zero_doubles
from spqp._linalg.matrix cimport Matrix, Row, add_row, column
from spqp._model.components cimport Mean, add_logarithm, find_parts
from spqp._model.problem cimport Problem
from spqp._model.scaling cimport Scaling
from spqp._verify.residuals cimport Residuals, max_multiplier_terms

import numpy as np

from spqp._model.parts import parts_by_size

cnp.import_array()

# The rounding errors of a long sum can all have one sign. Each of so many entries of a row is
# allowed one more, but only on the part of its terms that a distant origin cannot make large.
cdef double ENTRIES_PER_ROUNDING = 64


@cython.final
cdef class Accuracy(Buffers):
    """The check of one point. `measure` or `measure_precisely` sets the last two attributes.

    A `scaling` of an earlier problem with the same matrices saves computing this one's.

    Attributes
    ----------
    parts : for each variable, the number of its part
    sizes : for each variable, the size of x in its part
    noise : one rounding error in each of (1) and then (2): their right-hand sides, without c
    backward_error : the least c for which (1) and (2) hold
    """

    def __cinit__(self, Residuals point not None, Scaling scaling=None):
        cdef Problem p = point.problem
        self.scaling = scaling
        self.problem, self.point, self.part = p, point, new_ints(self, p.n)
        if p.H.view is None:
            parts = parts_by_size(p, point.x)
            np.asarray(<int[: p.n]> self.part)[:], self.part_count = parts, parts.max() + 1
        else:
            self.part_count = find_parts(p.H.view, p.A_view, self.part)
        self.sizes = empty(p.n)
        self.find_sizes()

    @property
    def parts(self):
        return np.array(<int[: self.problem.n]> self.part)

    cpdef Accuracy measure(self):
        cdef Problem p = self.problem
        cdef double* below = new_doubles(self, p.m)
        cdef double* above = new_doubles(self, p.m)
        cdef double* gradient = new_doubles(self, p.n)
        cdef int i
        self.find_noise()
        p.A_view.multiply(data(self.point.x), below)
        for i in range(p.m):
            above[i] = data(p.cu)[i] - below[i]
            below[i] -= data(p.cl)[i]
        copy(p.n, data(self.point.jac), gradient)
        self.test(gradient, zero_doubles(self, p.m), below, above)
        return self

    def measure_precisely(self, gradient, y, below, above):
        """Take H x + f + A'y and the rows' slacks as they were computed in higher precision."""
        cdef int n = self.problem.n, m = self.problem.m
        self.find_noise()
        self.allow_for_higher_precision()
        gradient = array_of(n, data(vector(gradient, n)))
        y, below, above = vector(y, m), vector(below, m), vector(above, m)
        self.test(data(gradient), data(y), data(below), data(above))
        return self

    cdef int allow_for_higher_precision(self) except -1:
        """Little uncertainty is left. It is harmless if its part has rounding errors as large."""
        cdef const double* scale = data(self.problem.get_scaling().column_scale)
        cdef double* noise = data(self.noise)
        cdef double* largest = zero_doubles(self, self.part_count)
        cdef double harmless
        cdef int j
        for j in range(self.problem.n):
            largest[self.part[j]] = max(largest[self.part[j]], self.data_noise[j] * scale[j])
        for j in range(self.problem.n):
            self.uncertainty[j] *= DBL_EPSILON
            harmless = min(self.uncertainty[j], largest[self.part[j]] / scale[j])
            noise[j] += harmless
            self.uncertainty[j] -= harmless
        return 0

    cdef int find_sizes(self) except -1:
        """Where x is zero, it is only known to within a rounding error of what f could make it."""
        cdef Problem p = self.problem
        cdef const double* x = data(self.point.x)
        cdef const double* f = data(p.f)
        cdef const double* curvature = data(p.H.magnitudes())
        cdef double* largest = zero_doubles(self, self.part_count)
        cdef char* forced = <char*> new_zeros(self, self.part_count)
        cdef Scaling scaling
        cdef Row row
        cdef double size
        cdef int i, j, k
        for j in range(p.n):
            size = fabs(x[j])
            if f[j] != 0 and curvature[j] != 0:
                size = max(size, fabs(f[j]) / curvature[j])
            largest[self.part[j]] = max(largest[self.part[j]], size)
            forced[self.part[j]] |= f[j] != 0 or data(p.lb)[j] > 0 or data(p.ub)[j] < 0
        for j in range(p.n):  # in a pass of its own, since scaling costs more than the whole check
            if f[j] != 0 and curvature[j] == 0 and largest[self.part[j]] < 1:
                scaling = p.get_scaling()
                size = scaling.primal_size * data(scaling.column_scale)[j]
                largest[self.part[j]] = max(largest[self.part[j]], size)
        for i in range(p.m):
            row = p.A_view.row(i)
            for k in range(row.size if data(p.cl)[i] > 0 or data(p.cu)[i] < 0 else 0):
                if row.values[k] != 0:
                    forced[self.part[column(row, k)]] = True
                    break
        # In a part that nothing forces away from zero, all of x may be rounding error. It gets the
        # size of the other parts or, if they are the same, the size that the bounds suggest.
        cdef double overall = max_abs(self.part_count, largest)
        cdef bint any_forced = memchr(forced, True, self.part_count) != NULL
        for j in range(p.n):
            size = largest[self.part[j]] if forced[self.part[j]] else overall
            if not any_forced:
                scaling = p.get_scaling()
                size = max(size, scaling.primal_size * data(scaling.column_scale)[j])
            data(self.sizes)[j] = min(1, size)
        return 0

    cdef int find_noise(self) except -1:
        self.noise = empty(self.problem.n + self.problem.m)
        self.uncertainty = zero_doubles(self, self.problem.n)
        self.data_noise = zero_doubles(self, self.problem.n)
        self.find_gradient_noise()
        self.find_row_noise()
        return 0

    cdef void find_row_noise(self) noexcept:
        """A row of zeros gets none."""
        cdef Problem p = self.problem
        cdef const double* x = data(self.point.x)
        cdef const double* sizes = data(self.sizes)
        cdef double entry, terms, local_terms, floor
        cdef Row row
        cdef int i, j, k
        for i in range(p.m):
            row, terms, local_terms, floor = p.A_view.row(i), 0, 0, 0
            for k in range(row.size):
                entry, j = fabs(row.values[k]), column(row, k)
                terms += entry * fabs(x[j])
                local_terms += entry * min(fabs(x[j]), sizes[j])
                floor = max(floor, entry * sizes[j])
            terms = 2 * (terms + floor) + row.size / ENTRIES_PER_ROUNDING * local_terms
            data(self.noise)[p.n + i] = DBL_EPSILON * terms

    cdef int find_gradient_noise(self) except -1:
        cdef Problem p = self.problem
        cdef const double* x = data(self.point.x)
        cdef const double* y = data(self.point.y)
        cdef const double* f = data(p.f)
        cdef const double* curvature = data(p.H.magnitudes())
        cdef double* terms = data(self.noise)
        cdef double counted, precision = p.H.precision
        cdef bint all_curved = True
        cdef Row row
        cdef int i, j, k
        if p.H.view is not None:
            _find_hessian_terms(p.H.view, x, terms)
        for j in range(p.n):
            if p.H.view is None:
                terms[j] = curvature[j] * fabs(x[j]) + fabs(data(self.point.jac)[j] - f[j])
            terms[j] += fabs(f[j]) + curvature[j] * max(0, data(self.sizes)[j] - fabs(x[j]))
            all_curved &= curvature[j] != 0
        if p.m and not all_curved:
            self.add_typical_costs()
        for i in range(p.m):
            row = p.A_view.row(i)
            for k in range(row.size if y[i] != 0 else 0):
                self.uncertainty[column(row, k)] += fabs(row.values[k] * y[i])
        for j in range(p.n):
            counted = max_multiplier_terms(terms[j], curvature[j], data(self.sizes)[j])
            counted = min(self.uncertainty[j], counted)
            self.uncertainty[j] = DBL_EPSILON * (self.uncertainty[j] - counted)
            self.data_noise[j] = precision * terms[j]
            terms[j] = precision * (terms[j] + counted)
        return 0

    cdef int add_typical_costs(self) except -1:
        """The floor of a variable without curvature is the geometric mean of its part's terms."""
        cdef const double* curvature = data(self.problem.H.magnitudes())
        self.scaling = self.scaling or self.problem.get_scaling()
        cdef const double* scale = data(self.scaling.column_scale)
        cdef double* terms = data(self.noise)
        cdef Mean* means = <Mean*> new_zeros(self, self.part_count * sizeof(Mean))
        cdef Mean mean
        cdef int j
        for j in range(self.problem.n):
            add_logarithm(&means[self.part[j]], terms[j] * scale[j], 0)
        for j in range(self.problem.n):
            mean = means[self.part[j]]
            if curvature[j] == 0:
                terms[j] += exp2(mean.total / mean.count) / scale[j] if mean.count else INFINITY
        return 0

    cdef void test(
        self, double* gradient, const double* included, const double* below, const double* above
    ) noexcept:
        """`gradient` is H x + f + A'included, and is changed to include the active rows only."""
        cdef Problem p = self.problem
        cdef const double* x = data(self.point.x)
        cdef const double* noise = data(self.noise)
        cdef double y, near, error, worst = 0, allowed = self.point.allowed_roundings
        cdef Row row
        cdef int i, j, k
        for i in range(p.m):
            if noise[p.n + i] == 0:  # no x can change a row of zeros
                continue
            worst = max(worst, -min(below[i], above[i]) / noise[p.n + i])
            row, y = p.A_view.row(i), data(self.point.y)[i]
            y = y if (above if y > 0 else below)[i] <= allowed * noise[p.n + i] else 0
            if y == included[i]:
                continue
            add_row(row, y - included[i], gradient)
            for k in range(row.size if included[i] != 0 else 0):
                error = DBL_EPSILON * fabs(row.values[k] * included[i])
                self.uncertainty[column(row, k)] += error
        for j in range(p.n):
            near = allowed * DBL_EPSILON * (fabs(x[j]) + data(self.sizes)[j])
            error = self.uncertainty[j] + max(
                gradient[j] if x[j] - data(p.lb)[j] > near else -INFINITY,
                -gradient[j] if data(p.ub)[j] - x[j] > near else -INFINITY,
            )
            if error > worst * noise[j]:
                worst = error / noise[j]
        self.backward_error = worst


cdef void _find_hessian_terms(Matrix H, const double* x, double* terms) noexcept nogil:
    """terms = |H||x|. A dense H is read by rows in place of columns, where x is not zero."""
    cdef Row row
    cdef int j, k
    fill(H.rows, 0, terms)
    for j in range(H.rows):
        row = H.row(j)
        if row.columns != NULL:
            terms[j] = H.row_terms(j, x)
        elif x[j] != 0:
            for k in range(row.size):
                terms[k] += fabs(row.values[k] * x[j])
