"""The scaled problem, with one inequality for each finite bound of a variable or a row."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from spqp._linalg.blas cimport array_of, copy, data, empty, zeros
from spqp._linalg.buffers cimport Buffers, new_doubles, new_ints, zero_flags
from spqp._linalg.matrix cimport zero_matrix
from spqp._model.hessian cimport Hessian
from spqp._model.problem cimport Problem, ScaledProblem, scale_problem
from spqp._model.scaling cimport Scaling, equilibrate, floor_power_of_two

from spqp._verify.residuals import DATA_NOISE

cnp.import_array()

include "parameters.pxi"


@cython.final
cdef class SlackForm(Buffers):
    """Inequality k is sign[k] * (value - bound[k]) + slack = 0, for variable or row index[k].

    Vectors of length `size` = n + m hold the variables first, then the rows.

    Attributes
    ----------
    lower, upper : the bounds of every variable and row
    fixed : the unknowns that never move: fixed variables, and multipliers of rows without bounds
    fixed_count, fixed_index : their number, and a list of them
    target : what (H x + A'y + z, A x) must equal: -f, then each equality's right-hand side
    count, first_row : the number of inequalities, and the first that belongs to a row
    sign : 1 for an upper bound and -1 for a lower one
    relaxed_sign : the same, or zero for a bound so far away that it may stand for infinity
    likely_size, start_size : a guess at the size of x, and the size of the caller's start
    """

    def __cinit__(self, Problem problem, typical_x, x0):
        cdef ScaledProblem scaled = _scaled(problem)
        cdef int i, k, n = problem.n, m = problem.m, size = n + m
        self.problem, self.scaled, self.n, self.size = problem, scaled, n, size
        self.lower, self.upper = new_doubles(self, size), new_doubles(self, size)
        copy(n, data(scaled.lb), self.lower)
        copy(n, data(scaled.ub), self.upper)
        copy(m, data(scaled.cl), self.lower + n)
        copy(m, data(scaled.cu), self.upper + n)
        self.target, self.fixed = new_doubles(self, size), zero_flags(self, size)
        k = 0
        for i in range(size):
            if self.lower[i] < self.upper[i]:
                k += (self.lower[i] > -INFINITY) + (self.upper[i] < INFINITY)
        self.index, self.sign = new_ints(self, k), new_doubles(self, k)
        self.bound, self.relaxed_sign = new_doubles(self, k), new_doubles(self, k)
        for i in range(size):
            k = self.count
            if self.lower[i] < self.upper[i]:
                self.add_inequality(i, -1, self.lower[i])
                self.add_inequality(i, 1, self.upper[i])
            if i < n:
                self.target[i], self.fixed[i] = -data(scaled.f)[i], self.lower[i] == self.upper[i]
                self.first_row = self.count
            elif self.lower[i] == self.upper[i]:
                self.target[i] = self.lower[i]
            else:
                self.target[i], self.fixed[i] = 0, k == self.count
        self.list_fixed()

        self.start_size = scaled.primal_size if x0 is None else self.size_of(x0)
        self.likely_size = self.typical_bound() if typical_x is None else self.size_of(typical_x)
        for k in range(self.count):
            self.relaxed_sign[k] = self.sign[k] * (
                fabs(self.bound[k]) < infinite_bound * self.likely_size
            )

    cdef void add_inequality(self, int i, double sign, double bound) noexcept:
        if fabs(bound) < INFINITY:
            self.index[self.count], self.sign[self.count], self.bound[self.count] = i, sign, bound
            self.count += 1

    cdef int list_fixed(self) except -1:
        cdef int i, count = 0
        for i in range(self.size):
            count += self.fixed[i]
        self.fixed_index = new_ints(self, count)
        for i in range(self.size if count else 0):
            if self.fixed[i]:
                self.fixed_index[self.fixed_count] = i
                self.fixed_count += 1
        return 0

    cdef double size_of(self, x) except -1:
        cdef const double* scale = data(self.scaled.column_scale)
        cdef double size = self.scaled.primal_size
        cdef int j
        for j in range(self.n):
            size = max(size, fabs(data(x)[j] / scale[j] / self.scaled.unit))
        return size

    cdef double typical_bound(self) except -1:
        """The median bound. `primal_size` tends to be low, and a small start costs iterations."""
        cdef ScaledProblem scaled = self.scaled
        cdef cnp.ndarray sizes = empty(2 * self.size)
        cdef double* kept = data(sizes)
        cdef double bound, unit, largest = 0, least = INFINITY, data_noise = DATA_NOISE
        cdef int i, side, count = 0, finite = 0
        for i in range(self.size):
            for side in range(2):
                bound = fabs(self.upper[i] if side else self.lower[i])
                largest = max(largest, bound if bound < INFINITY else 0)
        for i in range(self.size):
            for side in range(1 + (self.lower[i] < self.upper[i])):
                bound = fabs(self.upper[i] if side else self.lower[i])
                if not 0 < bound < INFINITY:
                    continue
                if bound <= rounded_zero * largest:
                    # Only the user's units tell a rounded zero from a real bound beside a huge one.
                    unit = (
                        1 / data(scaled.column_scale)[i] if i < self.n
                        else data(scaled.row_scale)[i - self.n]
                    )
                    if bound <= data_noise * unit / scaled.unit:
                        continue
                kept[count], least = bound, min(least, bound)
                count += 1
        if count == 0:
            return scaled.primal_size
        for i in range(count):
            finite += kept[i] < infinite_bound * least
        bound = _kth_smallest(count, kept, (finite - 1) // 2)
        # If every bound stands for infinity, the curvature still limits the size of x.
        if scaled is self.problem._scaled and _has_curvature(self.problem):
            bound = min(bound, wide_range * scaled.dual_size)
        return max(scaled.primal_size, bound)

    cdef tuple point(self, const double* unknowns, const double* product, const double* dual):
        """Return an iterate as x, y and z in the user's units."""
        cdef int j, k, n = self.n
        cdef cnp.ndarray x = array_of(n, unknowns), y = array_of(self.size - n, unknowns + n)
        cdef cnp.ndarray z = zeros(n)
        for k in range(self.first_row):
            data(z)[self.index[k]] += self.sign[k] * dual[k]
        for j in range(n):
            data(x)[j] = min(max(unknowns[j], self.lower[j]), self.upper[j])
            if self.fixed[j]:
                data(z)[j] = self.target[j] - product[j]
        self.scaled.to_user_units(data(x), data(y), data(z))
        return x, y, z


cdef double _kth_smallest(int count, double* values, int k) noexcept:
    """Hoare's selection, which reorders the values."""
    cdef int i, j, first = 0, last = count - 1
    cdef double pivot
    while first < last:
        pivot, i, j = values[k], first, last
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < k:
            first = i
        if k < i:
            last = j
    return values[k]


cdef bint _has_curvature(Problem p) except -1:
    cdef const double* magnitudes = data(p.H.magnitudes())
    cdef int j
    for j in range(p.n):
        if magnitudes[j]:
            return True
    return False


cdef ScaledProblem _scaled(Problem p):
    """The scaled problem. If H is too small to matter, the scaling is that of the linear part."""
    cdef Scaling linear, scaling = p.get_scaling()
    if p.H.view is None or scaling.dual_size < large_costs * scaling.primal_size:
        return p.get_scaled()
    if p.H.view.count_nonzero() == 0:
        linear = scaling
    else:
        linear = equilibrate(
            Hessian(zero_matrix(p.n, p.n)), p.A_view, data(p.f), data(p.cl), data(p.cu),
            data(p.lb), data(p.ub),
        )
    cdef const double* d = data(linear.column_scale)
    cdef double extent = linear.primal_size, curvature = 0
    cdef int i
    for i in range(p.n):
        curvature = max(curvature, d[i] * p.H.view.row_terms(i, d))
        extent = max(extent, _finite_extent(data(p.lb)[i], data(p.ub)[i]) / d[i])
    for i in range(p.m):
        extent = max(
            extent, _finite_extent(data(p.cl)[i], data(p.cu)[i]) * data(linear.row_scale)[i]
        )
    if curvature * extent > negligible_hessian * linear.dual_size:
        return p.get_scaled()
    # Without H, one common factor is free. It is chosen to make the two sizes equal.
    cdef double factor = floor_power_of_two(sqrt(linear.primal_size) / sqrt(linear.dual_size))
    scaling = Scaling.__new__(Scaling)
    scaling.column_scale = linear.column_scale * factor
    scaling.row_scale = linear.row_scale / factor
    scaling.primal_size, scaling.dual_size = linear.primal_size / factor, linear.dual_size * factor
    return scale_problem(p, scaling)


cdef inline double _finite_extent(double lower, double upper) noexcept:
    return max(fabs(lower) if lower > -INFINITY else 0, fabs(upper) if upper < INFINITY else 0)
