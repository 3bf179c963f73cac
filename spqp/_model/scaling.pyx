"""Equilibration that does not depend on the user's units.

With C = diag(column_scale) and R = diag(row_scale), the scaled problem has x = C x~, H~ = C H C
and A~ = R A C ([COSMO], "Scaling"). Ruiz's iteration [Rui01] brings the largest entry of each row
of [H~ A~'; A~ 0] near 1, but it has many fixed points, and which it finds depends on its start. So
two stages come first. Each has a single answer, which a change of units only shifts.

1. A rough least-squares fit of log |entry| = 0 [CR72] removes the units quickly.
   The entries of f and the rows' bounds take part, each set with a free common factor.
2. That fit weighs a negligible entry as much as a huge one. Sinkhorn's iteration [SK67], which
   makes the mean magnitude in each row and column 1, corrects for this.

A connected component of A can be scaled as a whole without changing A~, and the sweeps are slow to
fix that factor. So it is set directly: by the component's curvature, or else its costs or bounds.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, frexp, ldexp, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from spqp._linalg.blas cimport copy, data, fill, zeros
from spqp._linalg.buffers cimport Buffers, new_doubles, new_ints, new_zeros, zero_doubles
from spqp._linalg.matrix cimport Matrix, Row, column
from spqp._linalg.reductions cimport largest_abs_product
from spqp._model.components cimport (
    Component, add_logarithm, choose_shifts, find_components, log2_of
)
from spqp._model.hessian cimport Hessian

import numpy as np

cnp.import_array()

# Each stage ends after so many sweeps, or once no scale changes by the given factor.
cdef int FIT_SWEEPS = 5, SINKHORN_SWEEPS = 8, RUIZ_SWEEPS = 10
cdef double FIT_LOG2_CHANGE = 1, SINKHORN_CHANGE = 1.3, RUIZ_CHANGE = 2.5
# The weight of a bound or a cost in the fit. They vary more than the entries of a matrix do.
cdef double VECTOR_WEIGHT = 0.1
# Curvature that changes a variable's gradient by less than this share of its cost, anywhere within
# its bounds, says nothing about that variable's scale.
cdef double NEGLIGIBLE_CURVATURE = 1e-10
cdef double IMPLIED_GRADIENT = 1e-2  # the share of H~ x~ that is assumed to survive cancellation


@cython.final
@cython.no_gc
cdef class Scaling:
    """Scale factors, in powers of two, and the sizes that the data gives x~ and its gradient."""


cdef Scaling equilibrate(
    Hessian H, Matrix A, const double* f, const double* cl, const double* cu, const double* lb,
    const double* ub,
):
    cdef Scaling scaling = Scaling.__new__(Scaling)
    scaling.column_scale, scaling.row_scale = zeros(H.n), zeros(A.rows)
    cdef _Equilibration work = _Equilibration.__new__(_Equilibration, H, A, scaling)
    work.f = f
    work.ignore_negligible_curvature(data(H.magnitudes()), lb, ub)
    work.fit(cl, cu)
    work.sinkhorn()
    work.align_components(cl, cu, lb, ub)
    work.ruiz()
    scaling.primal_size, scaling.dual_size = work.sizes(cl, cu, lb, ub)
    return scaling


def power_of_two(size):
    """The greatest power of two up to each size. Scaling by one causes no rounding."""
    return np.ldexp(0.5, np.frexp(size)[1])


cdef double floor_power_of_two(double size) noexcept nogil:
    cdef int exponent
    frexp(size, &exponent)
    return ldexp(0.5, exponent)


cdef inline double _two_to_the(double exponent) noexcept nogil:
    cdef int64_t bits = (<int64_t> (min(max(exponent, -400), 400) + 1023.5)) << 52
    cdef double power = 0
    memcpy(&power, &bits, 8)
    return power


cdef inline double _nearest_bound(double low, double high) noexcept nogil:
    """The least nonzero magnitude of the two, or infinity."""
    return min(fabs(low) if low != 0 else INFINITY, fabs(high) if high != 0 else INFINITY)


@cython.final
cdef class _Equilibration(Buffers):
    cdef Matrix H, A
    cdef int n, m
    cdef bint curved
    cdef const double* f
    cdef double* h  # |diag(H)|
    cdef double* d  # logarithms of the scales during the fit, then the scales
    cdef double* e
    cdef double* total
    cdef double* count
    cdef double* entries  # the nonzero entries in each column of A, and then in each row
    cdef double* logarithms  # the sums of their logarithms

    def __cinit__(self, Hessian H, Matrix A, Scaling scaling):
        self.H, self.A, self.n, self.m = H.view, A, H.n, A.rows
        self.d, self.e = data(scaling.column_scale), data(scaling.row_scale)
        self.h = new_doubles(self, self.n)
        self.total, self.count = new_doubles(self, self.n), new_doubles(self, self.n)
        self.entries = zero_doubles(self, self.n + self.m)
        self.logarithms = zero_doubles(self, self.n + self.m)
        self.count_entries()

    cdef void count_entries(self) noexcept nogil:
        cdef double logarithm, total, count
        cdef Row row
        cdef int i, k
        for i in range(self.m):
            row, total, count = self.A.row(i), 0, 0
            for k in range(row.size):
                if row.values[k] != 0:
                    logarithm = log2_of(row.values[k])
                    total, count = total + logarithm, count + 1
                    self.logarithms[column(row, k)] += logarithm
                    self.entries[column(row, k)] += 1
            self.logarithms[self.n + i], self.entries[self.n + i] = total, count

    cdef void ignore_negligible_curvature(
        self, const double* diagonal, const double* lb, const double* ub
    ) noexcept nogil:
        """Replace it by the curvature that the variable's cost and bounds imply."""
        cdef double implied
        cdef int j
        for j in range(self.n):
            implied = fabs(self.f[j]) / max(fabs(lb[j]), fabs(ub[j]))
            self.h[j] = diagonal[j]
            if 0 < diagonal[j] < NEGLIGIBLE_CURVATURE * implied < INFINITY:
                self.h[j] = implied

    cdef void fit(self, const double* cl, const double* cu) noexcept nogil:
        """Gauss-Seidel on the normal equations of the logarithmic fit."""
        cdef double curvature = 0
        cdef int j, _
        for j in range(self.n):
            if self.h[j] != 0:
                self.d[j] = -0.5 * log2_of(self.h[j])
        for _ in range(FIT_SWEEPS):
            copy(self.n, self.logarithms, self.total)
            self.fit_rows(cl, cu)
            curvature = self.mean_curvature()
            if self.fit_columns(curvature) < FIT_LOG2_CHANGE:
                break
        self.leave_logarithms(curvature)

    cdef void leave_logarithms(self, double curvature) noexcept nogil:
        """Turn the logarithms into scales that make the typical entry of H~ 1."""
        cdef int i, j
        for j in range(self.n):
            self.d[j] = _two_to_the(self.d[j] - 0.5 * curvature)
        for i in range(self.m):
            self.e[i] = _two_to_the(self.e[i] + 0.5 * curvature)

    cdef void fit_rows(self, const double* cl, const double* cu) noexcept nogil:
        """Fit each row to the columns, and sum each column's scaled logarithms."""
        cdef double level = 0, bounds = 0, total, count, bound, scale
        cdef Row row
        cdef int i, k
        for i in range(self.m):
            bound = _nearest_bound(cl[i], cu[i])
            if bound < INFINITY:
                level += log2_of(bound) + self.e[i]
                bounds += 1
        for i in range(self.m):
            row, bound = self.A.row(i), _nearest_bound(cl[i], cu[i])
            total, count = self.logarithms[self.n + i], self.entries[self.n + i]
            if bound < INFINITY:
                total += VECTOR_WEIGHT * (log2_of(bound) - level / bounds)
                count += VECTOR_WEIGHT
            for k in range(row.size):
                if row.values[k] != 0:
                    total += self.d[column(row, k)]
            self.e[i] = scale = -total / max(count, VECTOR_WEIGHT)
            for k in range(row.size):
                if row.values[k] != 0:
                    self.total[column(row, k)] += scale

    cdef double mean_curvature(self) noexcept nogil:
        """The mean logarithm of H~: of its diagonal, and of a whole row where that is zero."""
        cdef double total = 0, count = 0
        cdef Row row
        cdef int j, k
        for j in range(self.n):
            if self.h[j] != 0:
                total += log2_of(self.h[j]) + 2 * self.d[j]
                count += 1
            elif self.H is not None:
                row = self.H.row(j)
                for k in range(row.size):
                    if row.values[k] != 0:
                        total += log2_of(row.values[k]) + self.d[j] + self.d[column(row, k)]
                        count += 1
        self.curved = count > 0
        return total / max(count, 1)

    cdef double fit_columns(self, double curvature) noexcept nogil:
        """Fit each column to the rows, H and f. Return the largest change."""
        cdef double level = 0, costs = 0, change = 0, total, count
        cdef Row row
        cdef int j, k
        for j in range(self.n):
            if self.f[j] != 0:
                level += log2_of(self.f[j]) + self.d[j]
                costs += 1
        for j in range(self.n):
            total, count = self.total[j], self.entries[j]
            if self.h[j] != 0:
                total += log2_of(self.h[j]) - curvature
                count += 2
            elif self.H is not None:
                row = self.H.row(j)
                for k in range(row.size):
                    if row.values[k] != 0:
                        total += log2_of(row.values[k]) + self.d[column(row, k)] - curvature
                        count += 1
            if self.h[j] == 0 and self.f[j] != 0:
                total += VECTOR_WEIGHT * (log2_of(self.f[j]) - level / costs)
                count += VECTOR_WEIGHT
            if count > 0:
                change = max(change, fabs(self.d[j] + total / count))
                self.d[j] = -total / count
            self.count[j] = count
        return change

    cdef void sinkhorn(self) noexcept nogil:
        """Sinkhorn's iteration on A, in which a variable's curvature counts as two entries."""
        cdef double total, factor, change = INFINITY
        cdef Row row
        cdef int i, j, k, sweeps = 0
        while self.m and change > SINKHORN_CHANGE and sweeps < SINKHORN_SWEEPS:
            change, sweeps = 1, sweeps + 1
            fill(self.n, 0, self.total)
            for i in range(self.m):
                row, total = self.A.row(i), 0
                for k in range(row.size):
                    total += fabs(row.values[k]) * self.d[column(row, k)]
                if total > 0:
                    self.e[i] = factor = self.entries[self.n + i] / total
                    for k in range(row.size):
                        self.total[column(row, k)] += fabs(row.values[k]) * factor
            for j in range(self.n):
                if self.entries[j] > 0:
                    factor = self.entries[j] + 2 * (self.h[j] != 0)
                    factor /= (self.total[j] + 2 * sqrt(self.h[j])) * self.d[j]
                    self.d[j] *= factor
                    change = max(change, factor, 1 / factor)
        for j in range(self.n):
            self.d[j] = log2_of(self.d[j])
        for i in range(self.m):
            self.e[i] = log2_of(self.e[i])

    cdef align_components(
        self, const double* cl, const double* cu, const double* lb, const double* ub
    ):
        cdef int* owner = new_ints(self, self.n + self.m)
        cdef int i, j, count = find_components(self.A, owner)
        cdef Component* parts = <Component*> new_zeros(self, count * sizeof(Component))
        for j in range(self.n):
            add_logarithm(&parts[owner[j]].curvature, self.h[j], 2 * self.d[j])
            add_logarithm(&parts[owner[j]].cost, self.f[j], self.d[j])
            add_logarithm(&parts[owner[j]].size, max(lb[j], -ub[j], 0), -self.d[j])
        for i in range(self.m):
            add_logarithm(&parts[owner[self.n + i]].size, max(cl[i], -cu[i], 0), self.e[i])
        choose_shifts(parts, count)
        for j in range(self.n):
            self.d[j] += parts[owner[j]].shift
        for i in range(self.m):
            self.e[i] -= parts[owner[self.n + i]].shift
        self.leave_logarithms(self.mean_curvature())

    cdef void ruiz(self) noexcept nogil:
        """Ruiz's iteration. H is read again only if a column's scale has changed."""
        cdef double* largest = self.total
        cdef double* largest_in_H = self.logarithms  # which are no longer needed
        cdef double top, entry
        cdef bint rows_changed = True, columns_changed = True
        cdef Row row
        cdef int i, j, k, sweeps = 0
        while (rows_changed or columns_changed) and sweeps < RUIZ_SWEEPS:
            for j in range(self.n if columns_changed else 0):
                top = 0 if self.H is None else _largest_scaled(self.H.row(j), self.d)
                largest_in_H[j] = max(self.h[j] * self.d[j], top)
            copy(self.n, largest_in_H, largest)
            rows_changed, columns_changed, sweeps = False, False, sweeps + 1
            for i in range(self.m):
                row, top = self.A.row(i), 0
                for k in range(row.size):
                    j, entry = column(row, k), fabs(row.values[k])
                    top = max(top, entry * self.d[j])
                    largest[j] = max(largest[j], entry * self.e[i])
                rows_changed |= _rebalance(&self.e[i], top)
            for j in range(self.n):
                columns_changed |= _rebalance(&self.d[j], largest[j])

    cdef (double, double) sizes(
        self, const double* cl, const double* cu, const double* lb, const double* ub
    ) noexcept nogil:
        """Estimate the sizes of x~ and its gradient. Bounds that exclude zero give a least size."""
        cdef double forced = 0, nearest = INFINITY, gradient = 0, size
        cdef int i, j
        for i in range(self.m):
            forced = max(forced, cl[i] * self.e[i], -cu[i] * self.e[i])
            nearest = min(nearest, _nearest_bound(cl[i], cu[i]) * self.e[i])
        for j in range(self.n):
            if self.count[j] > 0:
                forced = max(forced, lb[j] / self.d[j], -ub[j] / self.d[j])
                nearest = min(nearest, _nearest_bound(lb[j], ub[j]) / self.d[j])
                gradient = max(gradient, fabs(self.f[j]) * self.d[j])
        if (self.curved and gradient > 0) or nearest == INFINITY:
            nearest = min(nearest, gradient)
        size = forced if gradient == 0 and forced > 0 else max(forced, nearest)
        if size == 0:
            size = 1  # the problem is a cone with no linear term: every size is as good
        if self.curved or gradient == 0:
            gradient = max(gradient, IMPLIED_GRADIENT * size)
        return size, gradient


cdef inline double _largest_scaled(Row row, const double* scale) noexcept nogil:
    cdef double largest = 0
    cdef int k
    if row.columns == NULL:
        return largest_abs_product(row.size, row.values, scale)
    for k in range(row.size):
        largest = max(largest, fabs(row.values[k]) * scale[row.columns[k]])
    return largest


cdef inline bint _rebalance(double* scale, double largest) noexcept nogil:
    """Move a scale half-way to the one that makes its largest entry 1."""
    cdef double entry = largest * scale[0]
    if entry == 0 or 1 / RUIZ_CHANGE < entry < RUIZ_CHANGE:
        return False
    scale[0] = _two_to_the(log2_of(scale[0] / sqrt(entry)))
    return True
