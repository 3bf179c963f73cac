"""Sparse P M P' = L D L' in a fixed order, with L unit lower triangular and D diagonal.

Without pivoting it exists for every order when M is definite or quasi-definite [Van95], and
whenever it exists the signs of D are the inertia of M.

After the `short_columns`, L is stored in dense panels [NP93]. A panel, or supernode, is a run of
columns with the same rows below it. Each gathers the updates of the earlier ones that reach it, by
level-3 BLAS, and is then factored as a dense matrix.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm

from spqp._linalg cimport simd
from spqp._linalg.buffers cimport Buffers, new_doubles, new_ints, zero_offsets
from spqp._linalg.factorizations.panel cimport NARROW, Panel, backward, forward
from spqp._linalg.factorizations.short_columns cimport (
    ShortColumns, accept_pivot, eliminate_short, substitute_short
)
from spqp._linalg.factorizations.symbolic cimport Elimination
from spqp._linalg.matrix cimport Matrix

from spqp._linalg.checkpoint import checkpoint

cdef double ONE = 1, MINUS_ONE = -1
# Fill decays geometrically. Left alone it reaches subnormal numbers, which are very slow.
cdef double FLUSH_TO_ZERO = 1e-130
cdef double UNCHECKED_FLOPS = 1e9  # work between two chances for Ctrl-C and the time limit
cdef int FEW_TARGETS = 100  # entries up to which a narrow update is made by loops
# Multiplications up to which a product is made by vector loops, because BLAS would spend much of
# its time on copying the operands.
cdef double SMALL_PRODUCT = 1e7
# Single columns whose updates fill this share of a panel are collected, up to so many at a time,
# and applied by one dense product. It is several times faster for each entry, zeros included.
cdef double BATCH_FROM_SHARE = 0.08
cdef int MAX_BATCH = 32


cdef struct Cursor:
    # What is left of a short column while its updates are being placed.
    const int* rows
    int* targets
    int length
    int next


@cython.final
cdef class Supernodal(Buffers):
    """The factor. Making one reorders the `plan`, which must not be used again."""

    def __cinit__(self, Elimination plan, Matrix pattern, int max_short_length):
        cdef Buffers scratch = Buffers.__new__(Buffers)
        cdef int s, j, n = plan.n, n_short = plan.move_short_columns_first(max_short_length)
        cdef int* boundaries = new_ints(scratch, n + 1)
        cdef int runs = plan.find_supernodes(n_short, boundaries)
        cdef int64_t* row_start = zero_offsets(scratch, runs + 2)
        self.n, self.count, self.owner = n, runs - n_short, new_ints(self, n)
        for s in range(runs):
            row_start[s + 2] = row_start[s + 1] + plan.counts[boundaries[s + 1] - 1] - 1
            for j in range(boundaries[s], boundaries[s + 1]):
                self.owner[j] = s
        cdef int* rows = new_ints(self, row_start[runs + 1])
        cdef int* seen = new_ints(scratch, runs)
        with nogil:
            plan.find_rows(boundaries, self.owner, row_start + 1, rows, seen)
        for j in range(n):
            self.owner[j] -= n_short
        _group_by_length(self, &self.short_columns, n_short, plan.counts, rows)

        cdef int64_t widest = 0, tallest = 0
        cdef Panel* panel
        self.size = row_start[n_short] + n_short
        self.panels = <Panel*> self.allocate(self.count * sizeof(Panel))
        for s in range(n_short, runs):
            panel = self.panels + s - n_short
            panel.first, panel.width = boundaries[s], boundaries[s + 1] - boundaries[s]
            panel.rows, panel.below = rows + row_start[s], row_start[s + 1] - row_start[s]
            panel.height = panel.width + panel.below
            self.size += <int64_t>panel.height * panel.width
            widest, tallest = max(widest, panel.width), max(tallest, panel.height)
        self.lower = new_doubles(self, self.size + 1)  # the upper triangle goes to the spare entry
        cdef double* values = self.lower + row_start[n_short] + n_short
        for s in range(self.count):
            self.panels[s].values = values
            values += <int64_t>self.panels[s].height * self.panels[s].width
        self.product = new_doubles(self, widest * tallest)
        self.scaled = new_doubles(self, widest * tallest)
        self.place, self.targets = new_ints(self, n), new_ints(self, n)
        self.work = new_doubles(self, n)
        self.batch = new_doubles(self, tallest * MAX_BATCH)
        self.scaled_batch = new_doubles(self, tallest * MAX_BATCH)
        self.pivots.values, self.pivots.inverses = new_doubles(self, n), new_doubles(self, n)
        self.pivots.order = <int*> memcpy(new_ints(self, n), plan.order, n * sizeof(int))
        self.find_destinations(plan, pattern)

    cdef int find_destinations(self, Elimination plan, Matrix pattern) except -1:
        """Find the place in L of each entry of the matrix, and of each update by a short column.

        It goes through the columns of L. A short column waits in the list of the next one that it
        updates.
        """
        cdef Buffers scratch = Buffers.__new__(Buffers)
        cdef int j, k, following, n = self.n, n_short = self.short_columns.count
        cdef int64_t p, column, short_start = 0, updates = 0
        cdef int64_t* entry_start = zero_offsets(scratch, n + 2)
        cdef int* entry_row = new_ints(scratch, pattern.stored())
        cdef int* entry_source = new_ints(scratch, pattern.stored())
        cdef int* first_waiting = <int*> memset(new_ints(scratch, n), -1, n * sizeof(int))
        cdef Cursor* cursors = <Cursor*> scratch.allocate(n_short * sizeof(Cursor))
        cdef Cursor* cursor
        cdef Panel* panel
        for j in range(n_short):
            updates += plan.counts[j] * (plan.counts[j] - 1) // 2
        cdef int* targets = new_ints(self, updates)
        cdef const int* rows = self.short_columns.rows
        self.short_columns.targets, self.entries = targets, pattern.stored()
        self.destination = <int64_t*> self.allocate(self.entries * sizeof(int64_t))
        for p in range(self.entries):
            self.destination[p] = self.size
        plan.group_entries(pattern, entry_start, entry_row, entry_source)
        for j in range(n):
            if j < n_short:
                column, short_start, self.place[j] = short_start, short_start + plan.counts[j], 0
                for k in range(plan.counts[j] - 1):
                    self.place[rows[k]] = k + 1
            else:
                panel = self.panels + self.owner[j]
                column = panel.values - self.lower + <int64_t> (j - panel.first) * panel.height
                if j == panel.first:
                    self.find_places(panel)
            for p in range(entry_start[j], entry_start[j + 1]):
                self.destination[entry_source[p]] = column + self.place[entry_row[p]]
            following = first_waiting[j]
            while following >= 0:
                cursor = cursors + following
                for k in range(cursor.length):
                    cursor.targets[k] = column + self.place[cursor.rows[k]]
                cursor.targets += cursor.length
                cursor.rows += 1
                cursor.length -= 1
                k, following = following, cursor.next
                if cursor.length:
                    cursor.next, first_waiting[cursor.rows[0]] = first_waiting[cursor.rows[0]], k
            if j < n_short and plan.counts[j] > 1:
                k = plan.counts[j] - 1
                cursors[j] = Cursor(rows, targets, k, first_waiting[rows[0]])
                first_waiting[rows[0]] = j
                rows, targets = rows + k, targets + k * (k + 1) // 2
        return 0

    cdef bint eliminate(self, const double* values) except -1 nogil:
        """Factor the matrix plus the `pivots`' shift. False means an unacceptable pivot."""
        cdef double* lower = self.lower
        cdef Panel* panel
        cdef int s, earlier, following
        cdef double flops = 0
        cdef int64_t p
        memset(lower, 0, (self.size + 1) * sizeof(double))
        for p in range(self.entries):
            lower[self.destination[p]] += values[p]
        self.pivots.negative = self.batch_size = 0
        if not eliminate_short(&self.short_columns, &self.pivots, lower):
            return False
        for s in range(self.count):
            self.panels[s].waiting, self.panels[s].consumed = -1, 0
        for s in range(self.count):
            panel = self.panels + s
            earlier = panel.waiting
            if earlier >= 0:
                self.find_places(panel)
            while earlier >= 0:
                following = self.panels[earlier].next
                self.update(panel, self.panels + earlier)
                self.wait_for_next(earlier)
                flops += 2.0 * panel.height * panel.width * self.panels[earlier].width
                if flops > UNCHECKED_FLOPS:
                    flops = 0
                    _checkpoint()
                earlier = following
            self.apply_batch(panel)
            if not self.factor_columns(panel, 0, panel.width):
                return False
            self.wait_for_next(s)
        return True

    cdef inline void wait_for_next(self, int s) noexcept nogil:
        cdef Panel* panel = self.panels + s
        cdef Panel* target
        if panel.consumed < panel.below:
            target = self.panels + self.owner[panel.rows[panel.consumed]]
            panel.next, target.waiting = target.waiting, s

    cdef inline void find_places(self, Panel* panel) noexcept nogil:
        """Note each row's place in the panel."""
        cdef int* place = self.place
        cdef const int* rows = panel.rows
        cdef int i, first = panel.first, width = panel.width, below = panel.below
        for i in range(width):
            place[first + i] = i
        for i in range(below):
            place[rows[i]] = width + i

    cdef void update(self, Panel* panel, Panel* earlier) noexcept nogil:
        """Subtract an earlier panel's share of L D L'."""
        cdef const int* rows = earlier.rows + earlier.consumed
        cdef double* block = earlier.values + earlier.width + earlier.consumed
        cdef int* targets = self.targets
        cdef double* product = self.product
        cdef double* column
        cdef const double* pivots = self.pivots.values + earlier.first
        cdef int i, j, m = earlier.below - earlier.consumed, n = 0, width = panel.width
        cdef int stride
        for i in range(m):
            targets[i] = self.place[rows[i]]
            n += targets[i] < width
        earlier.consumed += n
        if earlier.width == 1 and <int64_t>m * n > max(
            FEW_TARGETS, BATCH_FROM_SHARE * panel.height * width
        ):
            self.add_to_batch(panel, block, m, pivots[0])
        elif earlier.width == 1:
            scatter(panel, targets, m, n, block, earlier.height, pivots, 1)
        elif earlier.width <= NARROW and <int64_t>m * n <= FEW_TARGETS:
            if earlier.width == 2:
                scatter(panel, targets, m, n, block, earlier.height, pivots, 2)
            elif earlier.width == 3:
                scatter(panel, targets, m, n, block, earlier.height, pivots, 3)
            else:
                scatter(panel, targets, m, n, block, earlier.height, pivots, earlier.width)
        elif targets[m - 1] - targets[0] == m - 1 and not _is_small(m, n, earlier.width):
            column = panel.values + <int64_t>targets[0] * (panel.height + 1)
            self.subtract(earlier, block, 0, m, n, earlier.width, column, panel.height)
        else:
            stride = earlier.height
            memset(product, 0, (<int64_t> (n - 1) * stride + m) * sizeof(double))
            self.subtract(earlier, block, 0, m, n, earlier.width, product, stride)
            for j in range(n):
                column = panel.values + <int64_t>targets[j] * panel.height
                for i in range(j, m):
                    column[targets[i]] += product[i]
                product += stride

    cdef void add_to_batch(
        self, Panel* panel, const double* values, int count, double pivot
    ) noexcept nogil:
        cdef double* column = self.batch + <int64_t>self.batch_size * panel.height
        cdef double* scaled = self.scaled_batch + <int64_t>self.batch_size * panel.height
        cdef int i
        memset(column, 0, panel.height * sizeof(double))
        for i in range(count):
            column[self.targets[i]] = values[i]
        for i in range(panel.width):
            scaled[i] = column[i] * pivot
        self.batch_size += 1
        if self.batch_size == MAX_BATCH:
            self.apply_batch(panel)

    cdef void apply_batch(self, Panel* panel) noexcept nogil:
        if self.batch_size:
            _subtract_product(
                panel.height, panel.width, self.batch_size, self.batch, self.scaled_batch,
                panel.height, panel.values, panel.height,
            )
        self.batch_size = 0

    cdef inline void subtract(
        self, Panel* panel, double* block, int start, int m, int n, int k, double* out, int stride
    ) noexcept nogil:
        """out -= B D B[:n]', where B is an m-by-k block from column `start` on."""
        cdef double* scaled = self.scaled
        cdef double pivot
        cdef int64_t i, j, height = panel.height
        for j in range(k):
            pivot = self.pivots.values[panel.first + start + j]
            for i in range(n):
                scaled[j * height + i] = block[j * height + i] * pivot
        _subtract_product(m, n, k, block, scaled, height, out, stride)

    cdef bint factor_columns(self, Panel* panel, int start, int stop) noexcept nogil:
        """Factor columns of an updated panel by halves, so that most of the work is BLAS."""
        cdef int64_t height = panel.height
        cdef int i, j, k, first = panel.first, middle = start + (stop - start + 4) // 8 * 4
        cdef double* column
        cdef double* left = panel.values + start * height
        cdef double[4] factors
        cdef double factor, entry
        if stop - start > 4:
            if not self.factor_columns(panel, start, middle):
                return False
            self.subtract(
                panel, panel.values + start * height + middle, start, panel.height - middle,
                stop - middle, middle - start, panel.values + middle * (height + 1), height,
            )
            return self.factor_columns(panel, middle, stop)
        for j in range(start, stop):
            column = panel.values + j * height
            for k in range(start, j):
                factors[k - start] = panel.values[k * height + j] * self.pivots.values[first + k]
            if j > start:
                simd.add_rows(j - start, height - j, left + j, height, -1, factors, column + j)
            if not accept_pivot(&self.pivots, first + j, column[j]):
                return False
            factor = self.pivots.inverses[first + j]
            for i in range(j + 1, height):
                entry = column[i] * factor
                column[i] = 0 if fabs(entry) < FLUSH_TO_ZERO else entry
        return True

    cdef void solve(self, const double* b, double* solution) noexcept nogil:
        cdef double* x = self.work
        cdef const double* inverses = self.pivots.inverses
        cdef int s
        for s in range(self.n):
            x[s] = b[self.pivots.order[s]]
        substitute_short(&self.short_columns, self.lower, x, True)
        for s in range(self.count):
            forward(self.panels + s, x, self.product)
        for s in range(self.n):
            x[s] *= inverses[s]
        for s in range(self.count - 1, -1, -1):
            backward(self.panels + s, x, self.product)
        substitute_short(&self.short_columns, self.lower, x, False)
        for s in range(self.n):
            solution[self.pivots.order[s]] = x[s]


cdef inline bint _is_small(double m, double n, double k) noexcept nogil:
    return simd.loops.lanes > 1 and m * n * k <= SMALL_PRODUCT


cdef inline void _subtract_product(
    int m, int n, int k, double* A, double* B, int stride, double* out, int out_stride
) noexcept nogil:
    """out -= A B', where all are column-major, A is m by k and B is n by k."""
    if stride == out_stride and _is_small(m, n, k):
        simd.add_products(n, m, k, -1, B, A, out, stride)
    else:
        dgemm("N", "T", &m, &n, &k, &MINUS_ONE, A, &stride, B, &stride, &ONE, out, &out_stride)


cdef int _group_by_length(
    Buffers owner, ShortColumns* columns, int count, const int* counts, const int* rows
) except -1:
    cdef int j, group = 0
    columns.count, columns.rows, columns.entries, columns.groups = count, rows, 0, 0
    for j in range(count):
        columns.entries += counts[j] - 1
        columns.groups += j == 0 or counts[j] != counts[j - 1]
    columns.group_end = new_ints(owner, columns.groups)
    columns.group_length = new_ints(owner, columns.groups)
    for j in range(count):
        group += j > 0 and counts[j] != counts[j - 1]
        columns.group_end[group], columns.group_length[group] = j + 1, counts[j] - 1
    return 0


cdef int _checkpoint() except -1 with gil:
    checkpoint()
    return 0


cdef inline void scatter(
    Panel* panel, const int* targets, int m, int n,
    const double* block, int64_t stride, const double* pivots, int width,
) noexcept nogil:
    """An update that is too small for BLAS. The compiler unrolls a constant `width`."""
    cdef double[NARROW] factors
    cdef double* column
    cdef double total
    cdef int i, j, k
    for j in range(n):
        column = panel.values + <int64_t>targets[j] * panel.height
        for k in range(width):
            factors[k] = block[k * stride + j] * pivots[k]
        for i in range(j, m):
            total = factors[0] * block[i]
            for k in range(1, width):
                total += factors[k] * block[k * stride + i]
            column[targets[i]] -= total
