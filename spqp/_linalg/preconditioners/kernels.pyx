"""Single passes over a symmetric CSR matrix."""

from libc.math cimport INFINITY, fabs

from spqp._linalg.matrix cimport Matrix

import numpy as np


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


def lower_triangle(Matrix matrix):
    """Return the CSR arrays of what is below the diagonal, and the diagonal."""
    cdef int i, k, count = 0, n = matrix.rows, room = matrix.indptr[n]
    arrays = np.empty(room), np.empty(room, np.intc), np.zeros(n + 1, np.intc), np.zeros(n)
    cdef double[::1] values = arrays[0], diagonal = arrays[3]
    cdef int[::1] columns = arrays[1], starts = arrays[2]
    with nogil:
        for i in range(n):
            for k in range(matrix.indptr[i], matrix.indptr[i + 1]):
                if matrix.indices[k] < i:
                    values[count], columns[count] = matrix.values[k], matrix.indices[k]
                    count += 1
                elif matrix.indices[k] == i:
                    diagonal[i] = matrix.values[k]
            starts[i + 1] = count
    return (arrays[0][:count], arrays[1][:count], arrays[2]), arrays[3]
