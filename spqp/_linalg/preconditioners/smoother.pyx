"""Gauss-Seidel sweeps on one level of a V-cycle, fused with the transfers to the next."""

cimport cython
from libc.math cimport INFINITY, fabs

from spqp._linalg.matrix cimport Matrix, Row

import numpy as np

# Smoothed aggregation corrects by too little, the more so the more levels it has.
cdef double OVERCORRECTION = 1.15


cdef _stable_pivots(matrix, const double[::1] magnitudes, const double[::1] smooth):
    """Raise each pivot to half its row's other entries, so that no sweep grows exponentially.

    Those are summed in the units of `smooth` and in equilibrated ones, and the lesser sum counts.
    """
    cdef const int[::1] indptr = matrix.indptr, indices = matrix.indices
    cdef const double[::1] data = matrix.data, unit = 1 / np.sqrt(magnitudes)
    result = np.array(magnitudes)
    cdef double[::1] pivots = result
    cdef Py_ssize_t i, k
    cdef double one, other
    with nogil:
        for i in range(pivots.shape[0]):
            one = other = 0
            for k in range(indptr[i], indptr[i + 1]):
                if indices[k] != i:
                    one += fabs(data[k]) * smooth[indices[k]]
                    other += fabs(data[k]) * unit[indices[k]]
            if smooth[i] and one > 2 * pivots[i] * smooth[i]:
                pivots[i] = max(pivots[i], 0.5 * min(one / smooth[i], other / unit[i]))
    return result


cdef inline double _less_dot(double value, Row row, const double* x) noexcept nogil:
    cdef int k
    for k in range(row.size):
        value -= row.values[k] * x[row.columns[k]]
    return value


cdef inline void _scatter(double value, Row row, double* y) noexcept nogil:
    cdef int k
    for k in range(row.size):
        y[row.columns[k]] += row.values[k] * value


@cython.final
cdef class Smoother:
    """Each half of the cycle reads the matrix's strict lower triangle once."""

    cdef Matrix lower, P
    cdef const double[::1] pivots, smooth
    cdef double[::1] inverse, work

    def __init__(self, matrix, lower, magnitudes, smooth, prolongator):
        self.lower, self.P = Matrix(lower), Matrix(prolongator)
        self.pivots, self.smooth = _stable_pivots(matrix, magnitudes, smooth), smooth
        self.inverse, self.work = np.empty((2, self.P.rows))

    def shift(self, const double[::1] d):
        """Take the diagonal d, and return that of the next level."""
        result = np.zeros(self.P.columns)
        cdef double[::1] coarse = result
        cdef Matrix P = self.P
        cdef int i, k
        cdef double a, felt
        with nogil:
            for i in range(P.rows):
                a = self.pivots[i]
                self.inverse[i] = 1 / (a + d[i])
                if d[i]:
                    felt = self.smooth[i] * (a * (d[i] * self.inverse[i]) if d[i] < INFINITY else a)
                    # P has a few negative entries, which must not make a coarse pivot negative.
                    for k in range(P.indptr[i], P.indptr[i + 1]):
                        coarse[P.indices[k]] += fabs(P.values[k]) * felt
        return result

    def descend(self, const double[::1] b):
        """Sweep forward from zero. Return the iterate and its restricted residual."""
        results = np.empty(self.P.rows), np.zeros(self.P.columns)
        cdef double[::1] x = results[0], coarse = results[1], residual = self.work
        cdef const double[::1] inverse = self.inverse, pivots = self.pivots
        cdef Matrix lower = self.lower, P = self.P
        cdef int i
        with nogil:
            for i in range(P.rows):
                x[i] = residual[i] = 0
                if inverse[i]:
                    x[i] = _less_dot(b[i], lower.row(i), &x[0]) * inverse[i]
                    _scatter(-x[i], lower.row(i), &residual[0])
            for i in range(P.rows if P.columns else 0):
                if inverse[i]:
                    _scatter(residual[i] * (pivots[i] * inverse[i]), P.row(i), &coarse[0])
        return results

    def ascend(self, const double[::1] b, double[::1] x, const double[::1] coarse):
        """Add the prolonged correction to x, and sweep backward."""
        cdef const double* correction = &coarse[0] if coarse.shape[0] else NULL
        cdef const double[::1] inverse = self.inverse, pivots = self.pivots
        cdef double[::1] rest = self.work
        cdef Matrix lower = self.lower, P = self.P
        cdef int i
        cdef double weight
        with nogil:
            for i in range(P.rows):
                if inverse[i]:
                    weight = OVERCORRECTION * pivots[i] * inverse[i]
                    x[i] -= weight * _less_dot(0, P.row(i), correction)
                    rest[i] = _less_dot(b[i], lower.row(i), &x[0])
            for i in range(P.rows - 1, -1, -1):
                if inverse[i]:
                    x[i] = rest[i] * inverse[i]
                    _scatter(-x[i], lower.row(i), &rest[0])
