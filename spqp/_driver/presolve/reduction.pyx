"""The reduced problem, and the maps between its points and those of the given one (postsolve).

A removed variable j gets the multiplier z_j = -(H x + f + A'y)_j, which satisfies its equation
exactly. A merged row gets its target's multiplier if that belongs to a limit which came from the
row. Each such transfer changes A'y, and so z for the removed variables in the row. A Farkas vector
is mapped in the same way without H and f, and a ray like a point without the constant terms.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite
from libc.string cimport memcmp

from spqp._driver.presolve.rules cimport Merge, Removals, Slack
from spqp._linalg.blas cimport array_of, copy, data, empty, vector, zeros
from spqp._linalg.matrix cimport Matrix, Row, column, row_times
from spqp._model.hessian cimport Hessian
from spqp._model.problem cimport Problem, new_problem

from spqp._methods.protocol import Start

cnp.import_array()

cdef double ON_BOUND = 100 * DBL_EPSILON  # share of its row's terms within which a slack is active


@cython.final
cdef class Reduction:
    """A matrix that is the same as in the `last` reduction is the same object, so factors last."""

    def __cinit__(self, Removals removals, Reduction last):
        cdef Problem p = removals.problem
        cdef int j, n = p.n
        cdef const char* kept = removals.kept
        cdef bint same_variables = last is not None and not memcmp(kept, last.removals.kept, n)
        cdef bint same_rows = same_variables and not memcmp(kept + n, last.removals.kept + n, p.m)
        variables, rows = removals.kept_mask[:n], removals.kept_mask[n:]
        cdef Hessian H = p.H
        if same_variables and last.given.H is H:
            H = last.reduced.H
        elif removals.removed_variables:
            H = Hessian.__new__(Hessian, H.view.select(variables, variables))
        cdef Matrix A = (
            last.reduced.A_view if same_rows and last.given.A_view is p.A_view
            else p.A_view.select(rows, variables)
        )
        cdef cnp.ndarray f = array_of(n, data(p.f))
        for j in range(n if removals.removed_variables > removals.slack_count else 0):
            if kept[j]:
                data(f)[j] += row_times(p.H.view.row(j), removals.values)
        self.removals, self.given = removals, p
        self.reduced = new_problem(
            H, _kept(n, kept, data(f)), A,
            _kept(p.m, kept + n, removals.lower + n), _kept(p.m, kept + n, removals.upper + n),
            _kept(n, kept, removals.lower), _kept(n, kept, removals.upper), p.hess_approx,
        )

    cdef reduced_start(self, start):
        cdef int k, n = self.given.n, m = self.given.m
        cdef const char* kept = self.removals.kept
        x = _kept(n, kept, data(vector(start.x, n)))
        if start.y is None or start.z is None:
            return Start(x)
        cdef cnp.ndarray both = empty(n + m)
        cdef double* multipliers = data(both)
        cdef Merge merge
        copy(n, data(vector(start.z, n)), multipliers)
        copy(m, data(vector(start.y, m)), multipliers + n)
        for k in range(self.removals.merge_count):
            merge = self.removals.merges[k]
            multipliers[merge.target] += merge.factor * multipliers[n + merge.row]
        return Start(x, _kept(m, kept + n, multipliers + n), _kept(n, kept, multipliers))

    cdef tuple given_point(self, x, y, z, bint on_bounds):
        """With `on_bounds`, a slack with a multiplier is put on its bound however far it is."""
        cdef int n = self.given.n
        cdef cnp.ndarray point = array_of(n, self.removals.values)
        _restore(n, self.removals.kept, data(x), data(point))
        cdef cnp.ndarray multipliers = self.multipliers(data(point), y, z)
        self.solve_for_slacks(data(point), False)
        self.put_slacks_on_bounds(data(point), data(multipliers), on_bounds)
        return point, multipliers[n:], multipliers[:n]

    cdef cnp.ndarray given_ray(self, ray):
        cdef cnp.ndarray direction = zeros(self.given.n)
        _restore(
            self.given.n, self.removals.kept, data(vector(ray, self.reduced.n)), data(direction)
        )
        self.solve_for_slacks(data(direction), True)
        return direction

    cdef cnp.ndarray given_farkas(self, y):
        return self.multipliers(NULL, vector(y, self.reduced.m), None)[self.given.n :]

    cdef cnp.ndarray multipliers(self, const double* x, y, z):
        """Return z and y end to end. Without x and z, they are those of a Farkas certificate."""
        cdef Problem p = self.given
        cdef const char* kept = self.removals.kept
        cdef cnp.ndarray both = zeros(p.n + p.m)
        cdef double* multipliers = data(both)
        cdef int j
        _restore(p.m, kept + p.n, data(y), multipliers + p.n)
        if x == NULL or self.removals.removed_variables:
            p.A_view.add_transposed(multipliers + p.n, multipliers)
        for j in range(p.n):
            if x != NULL and not kept[j]:
                multipliers[j] += row_times(p.H.view.row(j), x) + data(p.f)[j]
            multipliers[j] = 0 - multipliers[j]
        if x != NULL:
            _restore(p.n, kept, data(z), multipliers)
        self.undo_merges(multipliers)
        return both

    cdef void undo_merges(self, double* multipliers) noexcept:
        cdef Merge merge
        cdef double whole, moved
        cdef int k, n = self.given.n
        for k in reversed(range(self.removals.merge_count)):
            merge = self.removals.merges[k]
            whole = multipliers[merge.target]
            moved = whole * (merge.upper_share if whole > 0 else merge.lower_share)
            if moved == 0:
                continue
            self.add_to_row(merge.row, moved / merge.factor, multipliers)
            if merge.target >= n:
                self.add_to_row(merge.target - n, -moved, multipliers)
            multipliers[merge.target] = whole - moved

    cdef void add_to_row(self, int i, double change, double* multipliers) noexcept:
        """Change the multiplier of row i, and those of its removed variables to match."""
        cdef Row row = self.given.A_view.row(i)
        cdef int k
        multipliers[self.given.n + i] += change
        for k in range(row.size):
            if not self.removals.kept[column(row, k)]:
                multipliers[column(row, k)] -= change * row.values[k]

    cdef void solve_for_slacks(self, double* x, bint is_ray) noexcept:
        """The slacks must be zero on entry."""
        cdef Slack slack
        cdef double value
        cdef int j, k
        for k in reversed(range(self.removals.slack_count)):
            slack = self.removals.slacks[k]
            j, value = slack.variable, 0 if is_ray else data(self.given.cl)[slack.row]
            x[j] = (value - row_times(self.given.A_view.row(slack.row), x)) / slack.coefficient
            if not is_ray:
                x[j] = min(max(x[j], self.removals.lower[j]), self.removals.upper[j])

    cdef void put_slacks_on_bounds(self, double* x, const double* z, bint always) noexcept:
        """Rounding errors leave a slack beside the bound that its multiplier says it is on."""
        cdef Slack slack
        cdef double bound, distance
        cdef int j, k
        for k in range(self.removals.slack_count):
            slack = self.removals.slacks[k]
            j = slack.variable
            bound = data(self.given.ub if z[j] > 0 else self.given.lb)[j]
            distance = fabs(slack.coefficient * (x[j] - bound))
            if z[j] != 0 and isfinite(bound) and (
                always or distance <= ON_BOUND * self.given.A_view.row_terms(slack.row, x)
            ):
                x[j] = bound


cdef cnp.ndarray _kept(int size, const char* kept, const double* values):
    cdef int i, count = 0
    for i in range(size):
        count += kept[i]
    cdef cnp.ndarray result = empty(count)
    cdef double* out = data(result)
    for i in range(size):
        if kept[i]:
            out[0] = values[i]
            out += 1
    return result


cdef void _restore(int size, const char* kept, const double* values, double* out) noexcept:
    cdef int i
    for i in range(size):
        if kept[i]:
            out[i] = values[0]
            values += 1
