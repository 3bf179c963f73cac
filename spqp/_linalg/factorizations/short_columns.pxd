"""The first columns of L, which have few entries, and the pivots of all columns.

In a KKT matrix most columns are short, and the time goes to mispredicted branches and not to
arithmetic. So the short columns come first, grouped by length, and the place of every update that
they make is found once. Their loops then have constant lengths, which the compiler unrolls.
"""

from libc.math cimport INFINITY, fabs

# If a matrix is semidefinite apart from its shift, each pivot is at least as large as its entry of
# the shift. A pivot that rounding has left below half of that is replaced by this multiple of it.
cdef enum:
    PIVOT_REPLACEMENT = 10_000

# A column with at most k = this many entries below the diagonal is short: a table stores where each
# of its k**2 / 2 updates goes. Building the table takes about as long as one factorization.
cdef enum:
    MAX_SHORT_LENGTH = 12


cdef struct Pivots:
    double* values
    double* inverses
    const int* order
    const double* shift  # in the matrix's own order
    int negative
    bint all_positive  # whether a negative pivot ends the factorization
    bint repair


cdef struct ShortColumns:
    # Each is stored as its diagonal entry and then the entries below it, from the start of L.
    int count
    Py_ssize_t entries  # below the diagonal
    int groups
    int* group_end  # consecutive columns of one length form a group
    int* group_length
    const int* rows
    int* targets  # for each pair of entries of a column, the place in L that their product updates


cdef inline double repaired_pivot(double pivot, double shift) noexcept nogil:
    if pivot * shift <= 0.5 * shift * shift:
        return shift * max(fabs(pivot / shift), PIVOT_REPLACEMENT)
    return pivot


cdef inline bint accept_pivot(Pivots* pivots, int j, double pivot) noexcept nogil:
    """Shift, repair and record pivot j. False means that elimination cannot go on."""
    cdef double shift = pivots.shift[pivots.order[j]]
    pivot += shift
    if pivots.repair:
        pivot = repaired_pivot(pivot, shift)
    pivots.values[j], pivots.inverses[j] = pivot, 1 / pivot
    pivots.negative += pivot < 0
    return 0 < (pivot if pivots.all_positive else fabs(pivot)) < INFINITY


cdef inline bint eliminate_short(ShortColumns* columns, Pivots* pivots, double* L) noexcept nogil:
    cdef const int* targets = columns.targets
    cdef double* values = L
    cdef int group, length, last, first = 0
    cdef bint sound = True
    for group in range(columns.groups):
        last, length = columns.group_end[group], columns.group_length[group]
        if length == 1:
            sound = _eliminate_group(pivots, first, last, 1, values, targets, L)
        elif length == 2:
            sound = _eliminate_group(pivots, first, last, 2, values, targets, L)
        elif length == 3:
            sound = _eliminate_group(pivots, first, last, 3, values, targets, L)
        elif length == 4:
            sound = _eliminate_group(pivots, first, last, 4, values, targets, L)
        elif length == 5:
            sound = _eliminate_group(pivots, first, last, 5, values, targets, L)
        elif length == 6:
            sound = _eliminate_group(pivots, first, last, 6, values, targets, L)
        else:
            sound = _eliminate_group(pivots, first, last, length, values, targets, L)
        if not sound:
            break
        values += <Py_ssize_t> (last - first) * (length + 1)
        targets += <Py_ssize_t> (last - first) * (length * (length + 1) // 2)
        first = last
    return sound


cdef inline bint _eliminate_group(
    Pivots* pivots, int first, int last, int length, double* values, const int* targets, double* L
) noexcept nogil:
    cdef double[MAX_SHORT_LENGTH] column  # a copy, which no update can overlap
    cdef double entry, inverse
    cdef Py_ssize_t j, a, b
    for j in range(first, last):
        if not accept_pivot(pivots, j, values[0]):
            return False
        values, inverse = values + 1, pivots.inverses[j]
        for a in range(length):
            column[a] = values[a]
            values[a] *= inverse
        for a in range(length):
            entry = column[a] * inverse
            for b in range(a, length):
                L[targets[b - a]] -= entry * column[b]
            targets += length - a
        values += length
    return True


cdef inline void substitute_short(
    ShortColumns* columns, const double* L, double* x, bint forward
) noexcept nogil:
    """Substitute with these columns of L or of its transpose."""
    cdef Py_ssize_t at = 0 if forward else columns.entries
    cdef int k, group, length, first, last
    for k in range(columns.groups):
        group = k if forward else columns.groups - 1 - k
        first, last = columns.group_end[group - 1] if group else 0, columns.group_end[group]
        length = columns.group_length[group]
        at -= 0 if forward else <Py_ssize_t> (last - first) * length
        if length == 1:
            _substitute_group(first, last, 1, L + at + first, columns.rows + at, x, forward)
        elif length == 2:
            _substitute_group(first, last, 2, L + at + first, columns.rows + at, x, forward)
        elif length == 3:
            _substitute_group(first, last, 3, L + at + first, columns.rows + at, x, forward)
        elif length == 4:
            _substitute_group(first, last, 4, L + at + first, columns.rows + at, x, forward)
        elif length == 5:
            _substitute_group(first, last, 5, L + at + first, columns.rows + at, x, forward)
        elif length == 6:
            _substitute_group(first, last, 6, L + at + first, columns.rows + at, x, forward)
        else:
            _substitute_group(first, last, length, L + at + first, columns.rows + at, x, forward)
        at += <Py_ssize_t> (last - first) * length if forward else 0


cdef inline void _substitute_group(
    int first, int last, int length, const double* values, const int* rows, double* x, bint forward
) noexcept nogil:
    cdef double entry
    cdef Py_ssize_t j, a
    if forward:
        for j in range(last - first):
            entry = x[first + j]
            for a in range(length):
                x[rows[j * length + a]] -= values[j * (length + 1) + a + 1] * entry
        return
    for j in range(last - first - 1, -1, -1):
        entry = x[first + j]
        for a in range(length - 1, -1, -1):  # the first row was computed last
            entry -= values[j * (length + 1) + a + 1] * x[rows[j * length + a]]
        x[first + j] = entry
