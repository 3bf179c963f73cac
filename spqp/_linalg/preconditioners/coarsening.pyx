"""The steps from one level of smoothed-aggregation multigrid to the next."""

from libc.math cimport INFINITY, fabs, sqrt

from spqp._linalg.matrix cimport Matrix, Row

import numpy as np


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
    return arrays[0][:count], arrays[1][:count], arrays[2]


cdef struct Sum:
    # A sparse row in the making. `seen` holds the last row that touched each column.
    double* values
    int* seen
    int* columns
    int size


cdef inline void _add(Sum* total, int row, int column, double value) noexcept nogil:
    """Without a branch, since no processor predicts whether the column is new."""
    total.columns[total.size] = column
    total.size += total.seen[column] != row
    total.seen[column] = row
    total.values[column] += value


cdef inline void _add_row(Sum* total, int row, Row entries, double factor) noexcept nogil:
    cdef int k
    for k in range(entries.size):
        _add(total, row, entries.columns[k], factor * entries.values[k])


def half_galerkin(Matrix R, Matrix lower, const double[::1] diagonal, Matrix P, Py_ssize_t room):
    """Return the CSR arrays of R (lower + diagonal / 2) P, or None if over `room` entries."""
    cdef int i, j, k, n = P.rows, size = P.columns
    cdef Py_ssize_t count = 0
    arrays = np.empty(room + size + 1), np.empty(room + size + 1, np.intc)
    indptr = np.zeros(size + 1, np.intc)
    cdef double[::1] values = arrays[0], sums = np.zeros(n + size)
    cdef int[::1] columns = arrays[1], starts = indptr
    cdef int[::1] seen = np.full(n + size, -1, np.intc), touched = np.empty(n + 1, np.intc)
    cdef Sum fine = Sum(&sums[0], &seen[0], &touched[0], 0)
    cdef Sum coarse = Sum(&sums[n], &seen[n], NULL, 0)
    with nogil:
        for i in range(size):
            fine.size, coarse.size, coarse.columns = 0, 0, &columns[count]
            for k in range(R.indptr[i], R.indptr[i + 1]):
                j = R.indices[k]
                _add_row(&fine, i, lower.row(j), R.values[k])
                _add(&fine, i, j, 0.5 * R.values[k] * diagonal[j])
            for k in range(fine.size):
                j = fine.columns[k]
                _add_row(&coarse, i, P.row(j), fine.values[j])
                fine.values[j] = 0
            for k in range(coarse.size):
                j = coarse.columns[k]
                values[count + k], coarse.values[j] = coarse.values[j], 0
            count += coarse.size
            if count > room:
                break
            starts[i + 1] = count
    return None if count > room else (arrays[0][:count], arrays[1][:count], indptr)
