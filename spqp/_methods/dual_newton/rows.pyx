"""The columns of A, and an order of its rows in which those that share a column are close."""

cimport numpy as cnp

from spqp._linalg.buffers cimport Buffers, new_zeros, zero_flags
from spqp._linalg.matrix cimport Matrix, Row, column, new_sparse

cnp.import_array()

# Long rows are transposed so many columns at a time, so that what is written stays in the cache.
cdef int BLOCK = 4096


cdef Matrix transposed(Matrix A, const int* order):
    """The nonzero entries of A[order]', with sorted indices. NULL stands for the given order."""
    cdef Matrix columns = new_sparse(A.columns, A.rows, A.count_nonzero())
    cdef Buffers scratch = Buffers.__new__(Buffers)
    cdef int* end = <int*> new_zeros(scratch, A.columns * sizeof(int))
    cdef int* done = <int*> new_zeros(scratch, A.rows * sizeof(int))
    cdef bint by_blocks = <double> A.rows * A.columns < 0.1 * BLOCK * A.stored()
    cdef Row row
    cdef int i, j, k, limit = 0
    with nogil:
        for i in range(A.rows):
            row = A.row(i)
            for k in range(row.size):
                end[column(row, k)] += row.values[k] != 0
                by_blocks &= column(row, k) >= column(row, max(k - 1, 0))
        for j in range(A.columns):
            columns.indptr[j + 1] = columns.indptr[j] + end[j]
            end[j] = columns.indptr[j]
        while limit < A.columns:
            limit += min(BLOCK, A.columns - limit) if by_blocks else A.columns
            for i in range(A.rows):
                row, k = A.row(i if order == NULL else order[i]), done[i]
                while k < row.size and (j := column(row, k)) < limit:
                    if row.values[k] != 0:
                        columns.indices[end[j]], columns.values[end[j]] = i, row.values[k]
                        end[j] += 1
                    k += 1
                done[i] = k
    return columns


cdef int order_by_levels(Matrix A, Matrix columns, int* order) except -1:
    """Number the rows breadth first, as Cuthill and McKee do.

    Each connected part is searched twice, since the first search ends at a good row to start from.
    """
    cdef Buffers scratch = Buffers.__new__(Buffers)
    cdef char* visits = zero_flags(scratch, A.rows + A.columns)
    cdef int i, size, count = 0
    for i in range(A.rows):
        if not visits[i]:
            size = _search(A, columns, i, visits, order + count)
            count += _search(A, columns, order[count + size - 1], visits, order + count)
    return 0


cdef int _search(Matrix A, Matrix columns, int root, char* visits, int* queue) noexcept:
    """Count one more visit to each row and then column in the part. Return its number of rows."""
    cdef char visit = visits[root] + 1
    cdef char* column_visits = visits + A.rows
    cdef int i, j, k, p, done = 0, count = 1
    cdef Row row
    queue[0], visits[root] = root, visit
    while done < count:
        row, done = A.row(queue[done]), done + 1
        for k in range(row.size):
            j = column(row, k)
            if row.values[k] == 0 or column_visits[j] == visit:
                continue
            column_visits[j] = visit
            for p in range(columns.indptr[j], columns.indptr[j + 1]):
                i = columns.indices[p]
                if visits[i] != visit:
                    queue[count], visits[i], count = i, visit, count + 1
    return count
