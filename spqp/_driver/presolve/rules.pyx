"""Find the variables and rows that presolve can remove.

    a fixed variable     Its terms move into f and into the limits of the rows.
    an empty row         It is dropped, and so is a row without limits.
    a singleton row      l <= a x_j <= u becomes bounds on x_j.
    a slack column       A variable s that appears only in one equality, a'x + c s = b, and not in
                         the objective. Its bounds become the limits of a'x.
    a duplicate row      A multiple of another row, which takes the tighter of their limits.

Each of the first four can give rise to the others, so they are repeated. If a removal would leave
limits that cannot be met, presolve is abandoned: whether that conflict matters, and how best to
report it, can be judged only on the problem as given.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from spqp._linalg.blas cimport copy, data, empty, zeros
from spqp._linalg.buffers cimport Buffers, new_zeros, zero_flags
from spqp._linalg.matrix cimport Row, column, row_times
from spqp._model.problem cimport Problem

cnp.import_array()

cdef int MAX_PASSES = 10  # over the rows; a longer chain of removals is left unfinished
cdef double CONFLICT_NOISE = 8 * DBL_EPSILON  # share of a row's terms by which limits may cross
cdef double RATIO_NOISE = 2 * DBL_EPSILON  # by which duplicate rows may differ, entry by entry
cdef int FINGERPRINT_ENTRIES = 6  # from each end of a row; more would cost a pass over all of A


@cython.final
cdef class Removals(Buffers):
    """Vectors of length `size` = n + m hold the variables first, then the rows.

    Attributes
    ----------
    kept : which variables and rows remain
    lower, upper : their limits in the reduced problem
    values : those of the fixed variables, and zero for the others
    merges, slacks : the removals that are undone one by one, in the order they were made
    has_conflict : whether some limits cannot be met
    ties : for each lower and upper limit, how many merged rows attain it
    """

    def __cinit__(self, Problem problem, bint keeps_variables, Removals within):
        """Unless `within` is None, only what it has removed may be removed."""
        cdef cnp.npy_intp n = problem.n, m = problem.m, size = n + m
        self.problem, self.A, self.n, self.size = problem, problem.A_view, n, size
        self.keeps_variables = keeps_variables
        self.kept_mask = cnp.PyArray_EMPTY(1, &size, cnp.NPY_BOOL, 0)
        self.kept = <char*> memset(cnp.PyArray_DATA(self.kept_mask), 1, size)
        self.must_stay = zero_flags(self, size)
        memset(self.must_stay, keeps_variables, n)
        cdef int i
        for i in range(0 if within is None else size):
            self.must_stay[i] |= within.kept[i]
        self.lower_limits, self.upper_limits, self.fixed_values = empty(size), empty(size), zeros(n)
        self.lower, self.upper = data(self.lower_limits), data(self.upper_limits)
        self.values = data(self.fixed_values)
        copy(n, data(problem.lb), self.lower)
        copy(n, data(problem.ub), self.upper)
        copy(m, data(problem.cl), self.lower + n)
        copy(m, data(problem.cu), self.upper + n)
        self.ties = <int*> new_zeros(self, 2 * (size if m else 0) * sizeof(int))
        self.merges = <Merge*> self.allocate(m * sizeof(Merge))
        self.slacks = <Slack*> self.allocate(m * sizeof(Slack))

    cdef int find(self) except -1:
        cdef int j, before, _
        for j in range(self.n):
            self.remove_if_fixed(j)
        for _ in range(MAX_PASSES):
            before = self.removed_variables + self.removed_rows
            self.remove_short_rows()
            self.remove_slacks()
            if self.removed_variables + self.removed_rows == before or self.has_conflict:
                break
        self.subtract_fixed_terms()
        return self.remove_duplicate_rows()

    cdef void remove_if_fixed(self, int j) noexcept:
        if self.lower[j] == self.upper[j] and not self.must_stay[j]:
            self.kept[j], self.values[j] = False, self.lower[j]
            self.removed_variables += 1

    cdef void remove_row(self, int i) noexcept:
        self.kept[self.n + i] = False
        self.removed_rows += 1

    cdef void remove_short_rows(self) noexcept:
        cdef Row row
        cdef int i, first, n = self.n
        for i in range(self.A.rows):
            if self.must_stay[n + i] or not self.kept[n + i]:
                continue
            if self.lower[n + i] == -INFINITY and self.upper[n + i] == INFINITY:
                self.remove_row(i)
                continue
            row = self.A.row(i)
            first = self.next_live(row, 0)
            if self.next_live(row, first + 1) >= row.size:
                self.remove_short_row(i, first)

    cdef void remove_short_row(self, int i, int position) noexcept:
        """The row's only live entry is at `position`, which is past its end if there is none."""
        cdef Row row = self.A.row(i)
        cdef double shift = row_times(row, self.values)
        cdef double noise = CONFLICT_NOISE * self.A.row_terms(i, self.values)
        if position < row.size:
            if self.keeps_variables and self.lower[self.n + i] == self.upper[self.n + i]:
                return  # a problem with equalities alone must not gain bounds
            if self.merge(i, column(row, position), row.values[position], shift, noise):
                self.remove_if_fixed(column(row, position))
        elif self.lower[self.n + i] - noise <= shift <= self.upper[self.n + i] + noise:
            self.remove_row(i)
        else:
            self.has_conflict = True

    cdef int remove_slacks(self) except -1:
        cdef Buffers scratch = Buffers.__new__(Buffers)
        cdef int i, j, k, n = self.n, candidates = 0
        if self.keeps_variables or self.removed_rows == self.A.rows:
            return 0
        # For a variable that could be a slack, this is 1 plus its number of rows, up to 3.
        cdef char* counts = zero_flags(scratch, n)
        for j in range(n):
            counts[j] = self.kept[j] and not self.must_stay[j] and self.is_absent_from_objective(j)
            candidates += counts[j]
        if candidates == 0:
            return 0
        cdef Row row
        for i in range(self.A.rows):
            row = self.A.row(i)
            for k in range(row.size if self.kept[n + i] else 0):
                counts[column(row, k)] += 0 < counts[column(row, k)] < 3 and row.values[k] != 0
        cdef double b, c, low, high
        for i in range(self.A.rows):
            row, b = self.A.row(i), data(self.problem.cl)[i]
            if not (self.kept[n + i] and self.lower[n + i] == b == self.upper[n + i]):
                continue
            for k in range(row.size):
                j, c = column(row, k), row.values[k]
                if counts[j] != 2 or c == 0:
                    continue
                low, high = b - c * self.lower[j], b - c * self.upper[j]
                if low != high:  # or else rounding has lost the slack's range
                    self.lower[n + i], self.upper[n + i] = min(low, high), max(low, high)
                    self.slacks[self.slack_count], self.kept[j] = Slack(j, i, c), False
                    self.slack_count += 1
                    self.removed_variables += 1
                    break
        return 0

    cdef bint is_absent_from_objective(self, int j) noexcept:
        if data(self.problem.f)[j] != 0 or self.problem.H.view.diagonal(j) != 0:
            return False
        cdef Row row = self.problem.H.view.row(j)
        cdef int k
        for k in range(row.size):
            if row.values[k] != 0:
                return False
        return True

    cdef void subtract_fixed_terms(self) noexcept:
        cdef double shift, noise
        cdef int i, n = self.n
        for i in range(self.A.rows if self.removed_variables > self.slack_count else 0):
            if self.kept[n + i] and (shift := row_times(self.A.row(i), self.values)):
                noise = CONFLICT_NOISE * self.A.row_terms(i, self.values)
                self.lower[n + i] = _difference(self.lower[n + i], shift, noise)
                self.upper[n + i] = _difference(self.upper[n + i], shift, noise)

    cdef int remove_duplicate_rows(self) except -1:
        """Compare each row with the first one that has the same fingerprint, in a hash table."""
        cdef Buffers scratch = Buffers.__new__(Buffers)
        cdef size_t key, slot, slots = 1
        while slots < 2 * <size_t> (self.A.rows - self.removed_rows):
            slots *= 2
        cdef int* rows = <int*> new_zeros(scratch, slots * sizeof(int))  # each plus 1
        cdef size_t* keys = <size_t*> scratch.allocate(self.A.rows * sizeof(size_t))
        cdef double factor
        cdef int i
        for i in range(self.A.rows):
            if not self.kept[self.n + i]:
                continue
            key = keys[i] = self.fingerprint(self.A.row(i))
            slot = key & (slots - 1)
            while rows[slot] and keys[rows[slot] - 1] != key:
                slot = (slot + 1) & (slots - 1)
            if rows[slot] == 0:
                rows[slot] = i + 1
            elif not self.must_stay[self.n + i]:
                if factor := self.ratio_of_rows(self.A.row(i), self.A.row(rows[slot] - 1)):
                    self.merge(i, self.n + rows[slot] - 1, factor, 0, 0)
        return 0

    cdef size_t fingerprint(self, Row row) noexcept:
        """A hash of the first and the last live entries, which is the same for a row's multiples.

        The values enter in single precision, so that rounding errors seldom change it.
        """
        cdef unsigned long long key = 0
        cdef unsigned int bits = 0
        cdef double total = 0, first = 0
        cdef int at, k = 0, last = row.size, count = 0
        while k < last and count < 2 * FINGERPRINT_ENTRIES:
            if count < FINGERPRINT_ENTRIES:
                at, k = k, k + 1
            else:
                at = last = last - 1
            if self.is_live(row, at):
                count += 1
                first = first or row.values[at]
                total += row.values[at] / (count + 0.3)
                key = 1000003 * key + column(row, at)
        cdef float ratio = total / first + 0.0 if count else 0
        memcpy(&bits, &ratio, sizeof(float))
        key = (1000003 * key + bits) * 0x9E3779B97F4A7C15ULL  # Fibonacci hashing
        return key ^ (key >> 32)

    cdef double ratio_of_rows(self, Row one, Row other) noexcept:
        """The factor by which `one` is a multiple of `other`, or zero if it is none."""
        cdef int k = self.next_live(one, 0), j = self.next_live(other, 0)
        cdef double ratio = 0
        while k < one.size and j < other.size and column(one, k) == column(other, j):
            ratio = ratio or one.values[k] / other.values[j]
            if fabs(one.values[k] - ratio * other.values[j]) > RATIO_NOISE * fabs(one.values[k]):
                return 0
            k, j = self.next_live(one, k + 1), self.next_live(other, j + 1)
        return ratio if k >= one.size and j >= other.size else 0

    cdef bint merge(self, int i, int target, double factor, double shift, double noise) noexcept:
        """Give the limits of row i to the `target`, where the row is factor * target + shift."""
        cdef double low = _difference(self.lower[self.n + i], shift, noise) / factor
        cdef double high = _difference(self.upper[self.n + i], shift, noise) / factor
        if factor < 0:
            low, high = high, low
        cdef double bottom = max(low, self.lower[target]), top = min(high, self.upper[target])
        noise = noise / fabs(factor) + CONFLICT_NOISE * fabs(top)
        if bottom == INFINITY or top == -INFINITY or bottom - top > noise:
            self.has_conflict = True
            return False
        low, high = min(low, self.upper[target]), max(high, self.lower[target])
        cdef int* ties = self.ties + 2 * target
        self.merges[self.merge_count] = Merge(
            i, target, factor,
            _tighten(self.lower + target, low, low > self.lower[target], ties),
            _tighten(self.upper + target, high, high < self.upper[target], ties + 1),
        )
        self.merge_count += 1
        self.remove_row(i)
        return True

    cdef inline bint is_live(self, Row row, int k) noexcept:
        """Whether entry k of a row is in the reduced problem."""
        return row.values[k] != 0 and self.kept[column(row, k)]

    cdef inline int next_live(self, Row row, int k) noexcept:
        while k < row.size and not self.is_live(row, k):
            k += 1
        return k


cdef inline double _difference(double limit, double shift, double noise) noexcept:
    """limit - shift, or zero if that is noise, which would be taken for the problem's scale."""
    return limit - shift if fabs(limit - shift) > noise else 0


cdef double _tighten(double* limit, double offered, bint is_tighter, int* ties) noexcept:
    """Return the share of the limit's multiplier that the row which offers a limit is to get.

    Merges are undone in reverse order, so rows that tie get equal parts. A row that only ties with
    the target's own limit gets nothing.
    """
    if is_tighter:
        limit[0], ties[0] = offered, 1
    elif offered == limit[0] and ties[0]:
        ties[0] += 1
    else:
        return 0
    return 1.0 / ties[0]
