"""Loops over symmetric CSR matrices, for building and applying preconditioners."""

from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

# Smoothed aggregation corrects by too little, the more so the more levels it has.
cdef double OVERCORRECTION = 1.15


def shape_of(matrix):
    """Return the bandwidth, and the share that positive entries have in the off-diagonal mass."""
    cdef const int[::1] indptr = matrix.indptr, indices = matrix.indices
    cdef const double[::1] data = matrix.data
    cdef Py_ssize_t i, k, bandwidth = 0
    cdef double mass = 0, signed = 0
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for k in range(indptr[i], indptr[i + 1]):
                if indices[k] < i:
                    bandwidth = max(bandwidth, i - indices[k])
                    mass += fabs(data[k])
                    signed += data[k]
    return bandwidth, (mass + signed) / (2 * mass) if mass else 0.0


def without_dropped(
    const int[::1] indptr, const int[::1] indices, const double[::1] data, const double[::1] d
):
    """Return the data with zeros in the rows and columns where d is infinite."""
    result = np.zeros(data.shape[0])
    cdef double[::1] values = result
    cdef Py_ssize_t i, k
    with nogil:
        for i in range(d.shape[0]):
            if d[i] < INFINITY:
                for k in range(indptr[i], indptr[i + 1]):
                    values[k] = data[k] if d[indices[k]] < INFINITY else 0
    return result


def strong_part(matrix, const double[::1] magnitudes, const double[::1] smooth, double threshold):
    """Return the CSR arrays of the strong negative couplings, and a diagonal that absorbs the rest.

    Together they act on `smooth` as the matrix does. Its zeros mark variables to leave out.
    """
    cdef const int[::1] indptr = matrix.indptr, indices = matrix.indices
    cdef const double[::1] data = matrix.data
    cdef Py_ssize_t i, j, k, count = 0, n = smooth.shape[0]
    arrays = np.empty(data.shape[0]), np.empty(data.shape[0], np.intc), np.zeros(n + 1, np.intc)
    lumped = np.zeros(n)
    cdef double[::1] values = arrays[0], diagonal = lumped, reach = np.empty(n)
    cdef int[::1] columns = arrays[1], starts = arrays[2]
    cdef double[::1] unit = 1 / np.sqrt(magnitudes)
    cdef double largest, rest
    with nogil:
        for i in range(n):
            largest = 0
            for k in range(indptr[i], indptr[i + 1]):
                if indices[k] != i:
                    largest = max(largest, fabs(data[k]) * unit[indices[k]])
            reach[i] = sqrt(threshold * largest * unit[i]) / unit[i] if smooth[i] else INFINITY
        for i in range(n):
            if smooth[i]:
                rest = 0
                for k in range(indptr[i], indptr[i + 1]):
                    j = indices[k]
                    if j != i and -data[k] > reach[i] * reach[j]:
                        values[count], columns[count] = data[k], j
                        count += 1
                    else:
                        rest += data[k] * smooth[j]
                diagonal[i] = rest / smooth[i]
            starts[i + 1] = count
    return arrays[0][:count], arrays[1][:count], arrays[2], lumped


def smoothed_prolongator(
    strong,
    const double[::1] diagonal,
    const int[::1] aggregate,
    Py_ssize_t size,
    const double[::1] smooth,
    double damping,
):
    """Cut `smooth` into its aggregates, and give each piece one Jacobi step; return CSR arrays.

    A row's step is `damping` over its absolute sum, so no spectral radius is needed.
    """
    cdef const int[::1] indptr = strong.indptr, indices = strong.indices
    cdef const double[::1] data = strong.data
    cdef Py_ssize_t i, j, k, count = 0, n = smooth.shape[0], room = data.shape[0] + n
    arrays = np.empty(room), np.empty(room, np.intc), np.zeros(n + 1, np.intc)
    cdef double[::1] values = arrays[0]
    cdef int[::1] columns = arrays[1], starts = arrays[2], place = np.full(size, -1, np.intc)
    cdef double pull, own, step
    with nogil:
        for i in range(n):
            if aggregate[i] >= 0:
                pull = 0
                for k in range(indptr[i], indptr[i + 1]):
                    pull -= data[k] * smooth[indices[k]]
                own = max(diagonal[i] * smooth[i], pull)
                step = damping * smooth[i] / (own + pull) if pull > 0 else 0
                values[count], columns[count] = smooth[i] - step * own, aggregate[i]
                place[aggregate[i]] = count
                count += 1
                for k in range(indptr[i], indptr[i + 1] if step else 0):
                    j = aggregate[indices[k]]
                    if j < 0:
                        continue
                    if place[j] < starts[i]:
                        values[count], columns[count], place[j] = 0, j, count
                        count += 1
                    values[place[j]] -= step * data[k] * smooth[indices[k]]
            starts[i + 1] = count
    return arrays[0][:count].copy(), arrays[1][:count].copy(), arrays[2]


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


cdef class Smoother:
    """One level of a V-cycle. Each half reads the strict lower triangle once."""

    cdef int[::1] starts, columns
    cdef double[::1] values, inverse, work
    cdef const int[::1] p_starts, p_columns
    cdef const double[::1] p_values, magnitudes, smooth
    cdef Py_ssize_t n, size

    def __init__(self, matrix, magnitudes, smooth, prolongator):
        cdef const int[::1] indptr = matrix.indptr, indices = matrix.indices
        cdef const double[::1] data = matrix.data
        cdef Py_ssize_t i, k, count = 0
        self.n, self.size = prolongator.shape
        self.magnitudes, self.smooth = _stable_pivots(matrix, magnitudes, smooth), smooth
        self.p_starts, self.p_columns = prolongator.indptr, prolongator.indices
        self.p_values = prolongator.data
        self.inverse, self.work = np.empty(self.n), np.empty(self.n)
        self.starts = np.zeros(self.n + 1, np.intc)
        self.columns, self.values = np.empty(data.shape[0], np.intc), np.empty(data.shape[0])
        with nogil:
            for i in range(self.n):
                for k in range(indptr[i], indptr[i + 1]):
                    if indices[k] < i:
                        self.columns[count], self.values[count] = indices[k], data[k]
                        count += 1
                self.starts[i + 1] = count

    def shift(self, const double[::1] d):
        """Take the diagonal d, and return that of the next level."""
        result = np.zeros(self.size)
        cdef double[::1] coarse = result
        cdef Py_ssize_t i, k
        cdef double a, felt
        with nogil:
            for i in range(self.n):
                a = self.magnitudes[i]
                self.inverse[i] = 1 / (a + d[i])
                if d[i]:
                    felt = self.smooth[i] * (a * (d[i] * self.inverse[i]) if d[i] < INFINITY else a)
                    for k in range(self.p_starts[i], self.p_starts[i + 1]):
                        coarse[self.p_columns[k]] += self.p_values[k] * felt
        return result

    def descend(self, const double[::1] b):
        """Sweep forward from zero. Return the iterate and its restricted residual."""
        results = np.empty(self.n), np.zeros(self.size)
        cdef double[::1] x = results[0], coarse = results[1], residual = self.work
        cdef const double[::1] values = self.values, inverse = self.inverse
        cdef const int[::1] starts = self.starts, columns = self.columns
        cdef const double[::1] p_values = self.p_values, magnitudes = self.magnitudes
        cdef const int[::1] p_starts = self.p_starts, p_columns = self.p_columns
        cdef Py_ssize_t i, k
        cdef double value
        with nogil:
            for i in range(self.n):
                x[i] = residual[i] = 0
                if inverse[i]:
                    value = b[i]
                    for k in range(starts[i], starts[i + 1]):
                        value -= values[k] * x[columns[k]]
                    value *= inverse[i]
                    x[i] = value
                    for k in range(starts[i], starts[i + 1]):
                        residual[columns[k]] -= values[k] * value
            for i in range(self.n):
                if inverse[i]:
                    value = residual[i] * magnitudes[i] * inverse[i]
                    for k in range(p_starts[i], p_starts[i + 1]):
                        coarse[p_columns[k]] += p_values[k] * value
        return results

    def ascend(self, const double[::1] b, double[::1] x, const double[::1] coarse):
        """Add the prolonged correction to x, and sweep backward."""
        cdef double[::1] rest = self.work
        cdef const double[::1] values = self.values, inverse = self.inverse
        cdef const int[::1] starts = self.starts, columns = self.columns
        cdef const double[::1] p_values = self.p_values, magnitudes = self.magnitudes
        cdef const int[::1] p_starts = self.p_starts, p_columns = self.p_columns
        cdef Py_ssize_t i, k
        cdef double value
        with nogil:
            for i in range(self.n):
                if inverse[i]:
                    value = 0
                    for k in range(p_starts[i], p_starts[i + 1]):
                        value += p_values[k] * coarse[p_columns[k]]
                    x[i] += OVERCORRECTION * magnitudes[i] * inverse[i] * value
                    value = b[i]
                    for k in range(starts[i], starts[i + 1]):
                        value -= values[k] * x[columns[k]]
                    rest[i] = value
            for i in range(self.n - 1, -1, -1):
                if inverse[i]:
                    value = rest[i] * inverse[i]
                    x[i] = value
                    for k in range(starts[i], starts[i + 1]):
                        rest[columns[k]] -= values[k] * value
