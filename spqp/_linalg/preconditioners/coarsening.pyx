"""The steps from one level of smoothed-aggregation multigrid to the next."""

from libc.math cimport INFINITY, fabs, sqrt

from spqp._linalg.matrix cimport Matrix, Row

from functools import partial

import numpy as np

from spqp._linalg.cores import halves, side_by_side
from spqp._linalg.preconditioners.csr import Csr


cdef struct Rows:
    # A matrix that is written a row at a time.
    double* values
    int* columns
    int* starts


cdef tuple _allocate(Rows* rows, int height, Py_ssize_t room):
    """Room that stays unused is never touched, and so takes no memory."""
    arrays = np.empty(room + 1), np.empty(room + 1, np.intc), np.zeros(height + 1, np.intc)
    cdef double[::1] values = arrays[0]
    cdef int[::1] columns = arrays[1], starts = arrays[2]
    rows[0] = Rows(&values[0], &columns[0], &starts[0])
    return arrays


cdef _finished(tuple arrays, int width):
    data, indices, indptr = arrays
    height = indptr.size - 1
    return Csr(data[: indptr[height]], indices[: indptr[height]], indptr, (height, width))


cdef inline int _turn(int i, int first, int last, int n) noexcept nogil:
    return i - n if first <= i < last else i


def lower_triangle(Matrix A, seam):
    """Return what would be below the diagonal if the seam's rows and columns came first."""
    cdef Rows out
    cdef int i, k, count = 0, n = A.rows, first = seam.start, last = seam.stop
    arrays = _allocate(&out, A.rows, A.indptr[A.rows])
    with nogil:
        for i in range(A.rows):
            for k in range(A.indptr[i], A.indptr[i + 1]):
                out.values[count], out.columns[count] = A.values[k], A.indices[k]
                count += _turn(A.indices[k], first, last, n) < _turn(i, first, last, n)
            out.starts[i + 1] = count
    return _finished(arrays, A.rows)


def transpose(Matrix A):
    cdef Rows out
    cdef int i, k, place, total = 0
    arrays = _allocate(&out, A.columns, A.indptr[A.rows])
    cdef int* ends = out.starts + 1
    with nogil:
        for k in range(A.indptr[A.rows]):
            ends[A.indices[k]] += 1
        for i in range(A.columns):
            ends[i], total = total, total + ends[i]
        for i in range(A.rows):
            for k in range(A.indptr[i], A.indptr[i + 1]):
                place = ends[A.indices[k]]
                out.values[place], out.columns[place] = A.values[k], i
                ends[A.indices[k]] = place + 1
    return _finished(arrays, A.rows)


def strong_part(Matrix A, const double[::1] magnitudes, const double[::1] smooth, double threshold):
    """Return the strong negative couplings, and a diagonal that absorbs the rest.

    Together they act on `smooth` as the matrix does. Its zeros mark variables to leave out.
    """
    cdef Rows out
    cdef int i, j, k, count = 0, n = A.rows
    arrays, lumped = _allocate(&out, n, A.indptr[n]), np.zeros(n)
    cdef double[::1] own = lumped, reach = np.empty(n), unit = 1 / np.sqrt(magnitudes)
    cdef double largest, rest
    with nogil:
        for i in range(n):
            largest = 0
            for k in range(A.indptr[i], A.indptr[i + 1]):
                if A.indices[k] != i:
                    largest = max(largest, fabs(A.values[k]) * unit[A.indices[k]])
            reach[i] = sqrt(threshold * largest * unit[i]) / unit[i] if smooth[i] else INFINITY
        for i in range(n):
            if smooth[i]:
                rest = 0
                for k in range(A.indptr[i], A.indptr[i + 1]):
                    j = A.indices[k]
                    if j != i and -A.values[k] > reach[i] * reach[j]:
                        out.values[count], out.columns[count] = A.values[k], j
                        count += 1
                    else:
                        rest += A.values[k] * smooth[j]
                own[i] = rest / smooth[i]
            out.starts[i + 1] = count
    return _finished(arrays, n), lumped


def smoothed_prolongator(
    Matrix strong,
    const double[::1] lumped,
    const int[::1] aggregate,
    int size,
    const double[::1] smooth,
    double damping,
):
    """Cut `smooth` into its aggregates, and give each piece one Jacobi step.

    A row's step is `damping` over its absolute sum, so no spectral radius is needed.
    """
    cdef Rows out
    cdef Row row
    cdef int i, j, k, count = 0, n = strong.rows
    arrays = _allocate(&out, n, strong.indptr[n] + <Py_ssize_t>n)
    cdef int[::1] place = np.full(size, -1, np.intc)
    cdef double pull, own, step
    with nogil:
        for i in range(n):
            if aggregate[i] >= 0:
                row, pull = strong.row(i), 0
                for k in range(row.size):
                    pull -= row.values[k] * smooth[row.columns[k]]
                own = max(lumped[i] * smooth[i], pull)
                step = damping * smooth[i] / (own + pull) if pull > 0 else 0
                out.values[count], out.columns[count] = smooth[i] - step * own, aggregate[i]
                place[aggregate[i]] = count
                count += 1
                for k in range(row.size if step else 0):
                    j = aggregate[row.columns[k]]
                    if j < 0:
                        continue
                    if place[j] < out.starts[i]:
                        out.values[count], out.columns[count], place[j] = 0, j, count
                        count += 1
                    out.values[place[j]] -= step * row.values[k] * smooth[row.columns[k]]
            out.starts[i + 1] = count
    return _finished(arrays, size)


cdef struct Sum:
    # A sparse row in the making. `seen` holds the last row that touched each column.
    double* values
    int* seen
    int* columns
    int size


cdef inline void _add(Sum* total, int row, int column, double value) noexcept nogil:
    if total.seen[column] == row:
        total.values[column] += value
    else:
        total.seen[column], total.values[column], total.columns[total.size] = row, value, column
        total.size += 1


cdef inline void _add_row(Sum* total, int row, Row entries, double factor) noexcept nogil:
    cdef int k
    for k in range(entries.size):
        _add(total, row, entries.columns[k], factor * entries.values[k])


cdef inline void _store(Sum* total, Rows* out, int row) noexcept nogil:
    """End a row whose columns were collected in their place, and begin the next."""
    cdef double* values = out.values + out.starts[row]
    cdef int k
    for k in range(total.size):
        values[k] = total.values[total.columns[k]]
    out.starts[row + 1] = out.starts[row] + total.size
    total.columns, total.size = total.columns + total.size, 0


def galerkin(Matrix R, Matrix lower, diagonal, Matrix P, Py_ssize_t room):
    """Return R A P for a symmetric A, or None if half of it has over `room` entries.

    That half is R (lower + diagonal / 2) P, and the other is its transpose.
    """
    parts = halves(R.rows, lower.indptr[lower.rows] + <Py_ssize_t>P.indptr[P.rows])
    bands = side_by_side(partial(_band, R, lower, diagonal, P, room), parts)
    if None in bands or sum([band.data.size for band in bands]) > room:
        return None
    return _plus_transpose(Matrix(_stacked(*bands) if len(bands) == 2 else bands[0]))


def _band(Matrix R, Matrix lower, const double[::1] diagonal, Matrix P, Py_ssize_t room, rows):
    """Some rows of that half."""
    cdef Rows out
    cdef int i, j, k, n = P.rows, size = P.columns, first = rows.start, height = len(rows)
    arrays = _allocate(&out, height, room + size)
    cdef double[::1] sums = np.empty(n + size)
    cdef int[::1] seen = np.full(n + size, -1, np.intc), touched = np.empty(n + 1, np.intc)
    cdef Sum fine = Sum(&sums[0], &seen[0], &touched[0], 0)
    cdef Sum coarse = Sum(&sums[n], &seen[n], out.columns, 0)
    with nogil:
        for i in range(height):
            fine.size = 0
            for k in range(R.indptr[first + i], R.indptr[first + i + 1]):
                j = R.indices[k]
                _add_row(&fine, i, lower.row(j), R.values[k])
                _add(&fine, i, j, 0.5 * R.values[k] * diagonal[j])
            for k in range(fine.size):
                j = fine.columns[k]
                _add_row(&coarse, i, P.row(j), fine.values[j])
            _store(&coarse, &out, i)
            if out.starts[i + 1] > room:
                with gil:
                    return None
    return _finished(arrays, size)


def _stacked(top, bottom):
    indptr = np.concatenate((top.indptr, top.data.size + bottom.indptr[1:]))
    data, indices = map(np.concatenate, zip(top[:2], bottom[:2]))
    return Csr(data, indices, indptr, (indptr.size - 1, top.shape[1]))


cdef _plus_transpose(Matrix A):
    cdef Matrix mirror = Matrix(transpose(A))
    cdef Rows out
    cdef int i
    arrays = _allocate(&out, A.rows, 2 * <Py_ssize_t>A.indptr[A.rows])
    cdef double[::1] sums = np.empty(A.rows)
    cdef int[::1] seen = np.full(A.rows, -1, np.intc)
    cdef Sum total = Sum(&sums[0], &seen[0], out.columns, 0)
    with nogil:
        for i in range(A.rows):
            _add_row(&total, i, mirror.row(i), 1)
            _add_row(&total, i, A.row(i), 1)
            _store(&total, &out, i)
    return _finished(arrays, A.rows)
