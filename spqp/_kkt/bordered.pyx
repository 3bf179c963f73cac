"""The KKT matrix of one active set, solved with the factor of another ([GMSW90]).

An active set fixes some unknowns at zero: the steps of variables on a bound, and the multipliers of
rows that are left out. Let K0 be the factored matrix. Each unknown i that has changed sides since
then adds a row and a column to it,

    [ K0  B ] [u]   [r]
    [ B'  C ] [t] = [s].

To fix i, its column of B is the unit vector e_i and s_i = 0, so that u_i = 0. To release i, its
column of B is K e_i, s_i = r_i, and t_i is its value. C holds the entries of K, with its diagonal,
between released unknowns. With the small dense Schur complement S = C - B' inv(K0) B,

    S t = s - B' inv(K0) r,    K0 u = r - B t.

So a column of S costs one solve, and is kept for as long as K0 is. A system then costs two solves.
"""

cimport cython
from libc.math cimport fabs, isfinite
from scipy.linalg.cython_lapack cimport dsytrf, dsytrs

from spqp._kkt.system cimport DirectKKT, fixing_entry
from spqp._linalg.blas cimport copy, fill
from spqp._linalg.buffers cimport new_doubles, new_ints, zero_flags
from spqp._linalg.matrix cimport Matrix
from spqp._model.hessian cimport Hessian

# Costs are counted in solves with K0. The unit of `factor_cost` is a refined solve, which takes as
# long as this many of them.
cdef double REFINED_SOLVE = 3
cdef double COLUMN_COST = 1.3  # a solve, and for some columns a product
cdef double SOLVES_PER_FACTOR = 2  # the systems that a caller usually solves on one active set
cdef int MAX_COLUMNS = 200  # this bounds the memory, and the time to factor S


@cython.final
cdef class BorderedKKT(DirectKKT):
    """A direct form `base`, whose factor is bordered where that is cheaper than a new one.

    That happens only if the caller sets `may_update`, which says that H is convex and that the
    diagonal describes an active set. The unknowns that have not changed sides keep their old
    regularization, so the caller must refine its solutions.
    """

    def __cinit__(self, Hessian H, Matrix A, Py_ssize_t entries, DirectKKT base):
        self.base, self.name, self.factor_cost = base, base.name, base.factor_cost
        self.flops, self.nbytes, self.semidefinite = base.flops, base.nbytes, base.semidefinite
        self.capacity = <int> min(MAX_COLUMNS, self.size, REFINED_SOLVE * self.factor_cost)
        self.was_fixed = zero_flags(self, self.size)

    cdef int multiply_into(self, const double* v, double* out) except -1 nogil:
        return self.base.multiply_into(v, out)

    cdef bint factor_with(self, const double* diagonal) except -1 nogil:
        cdef bint is_active_set = self.may_update
        self.may_update = False
        self.is_updated = (
            is_active_set and self.has_base and self.is_cheaper_to_update(diagonal)
            and self.update(diagonal)
        )
        return self.is_updated or self.factor_base(diagonal, is_active_set)

    cdef bint factor_base(self, const double* diagonal, bint is_active_set) except -1 nogil:
        cdef int i, c
        for c in range(self.count):
            self.column_of[self.unknown_of[c]] = -1
        self.has_base, self.count, self.width, self.overhead = False, 0, 0, 0
        if not self.base.factor_with(diagonal):
            return False
        for i in range(self.size if is_active_set else 0):
            self.was_fixed[i] = _is_fixed(diagonal[i])
        self.has_base = is_active_set
        return True

    cdef bint is_cheaper_to_update(self, const double* diagonal) noexcept nogil:
        """The overhead so far counts too, so a border is given up once it has cost a factor."""
        cdef int i, changed = 0, new = 0
        for i in range(self.size):
            if self.was_fixed[i] != _is_fixed(diagonal[i]):
                changed += 1
                new += self.count == 0 or self.column_of[i] < 0
        return changed == 0 or (
            self.count + new <= self.capacity
            and self.overhead + COLUMN_COST * new + SOLVES_PER_FACTOR
            < REFINED_SOLVE * self.factor_cost
        )

    cdef int allocate_border(self) except -1 with gil:
        cdef Py_ssize_t k = self.capacity
        cdef Py_ssize_t entries = min(k * self.size, <Py_ssize_t> (2 * self.entries) + k)
        cdef int i
        self.indices, self.values = new_ints(self, entries), new_doubles(self, entries)
        self.starts = <Py_ssize_t*> self.allocate((k + 1) * sizeof(Py_ssize_t))
        self.schur, self.border_factor = new_doubles(self, k * k), new_doubles(self, k * k)
        self.unknown_of, self.border = new_ints(self, k), new_ints(self, k)
        self.swaps, self.t = new_ints(self, k), new_doubles(self, k)
        self.work, self.column_of = new_doubles(self, 2 * self.size), new_ints(self, self.size)
        self.starts[0] = 0
        for i in range(self.size):
            self.column_of[i] = -1
        return 0

    cdef bint update(self, const double* diagonal) except -1 nogil:
        """Border the factor. Return False if S is singular."""
        cdef int i
        self.width = 0
        for i in range(self.size):
            if self.was_fixed[i] != _is_fixed(diagonal[i]):
                if self.column_of == NULL:
                    self.allocate_border()
                if self.column_of[i] < 0:
                    self.add_column(i)
                self.border[self.width] = self.column_of[i]
                self.width += 1
        return self.width == 0 or self.factor_border(diagonal)

    cdef int add_column(self, int i) except -1 nogil:
        """Extend B and S for unknown i."""
        cdef double* b = self.work
        cdef double* solution = self.work + self.size
        cdef double* row = self.schur + self.count * self.capacity
        cdef Py_ssize_t end = self.starts[self.count]
        cdef int j, c
        fill(self.size, 0, b)
        b[i] = 1
        if self.was_fixed[i]:
            self.base.multiply_into(b, solution)
            b, solution = solution, b
        self.column_of[i], self.unknown_of[self.count] = self.count, i
        self.count += 1
        for c in range(self.count):
            j = self.unknown_of[c]
            row[c] = b[j] if self.was_fixed[i] and self.was_fixed[j] else 0
        for j in range(self.size):
            if fabs(b[j]) > 0 and not self.was_fixed[j]:  # a NaN must not overfill the buffers
                self.indices[end], self.values[end] = j, b[j]
                end += 1
        self.starts[self.count] = end
        self.base.solve_into(b, solution, NULL, 0)
        for c in range(self.count):
            row[c] -= self.column_dot(c, solution)
        return 0

    cdef bint factor_border(self, const double* diagonal) noexcept nogil:
        cdef int a, b, c, d, i, info = 0, width = self.width, work_size = 2 * self.size
        cdef double* row
        cdef double total = 0
        for a in range(width):
            c, row = self.border[a], self.border_factor + a * width
            for b in range(a + 1):
                d = self.border[b]
                row[b] = self.schur[max(c, d) * self.capacity + min(c, d)]
            i = self.unknown_of[c]
            row[a] += diagonal[i] if self.was_fixed[i] else 0
        # LAPACK reads row-major storage as its transpose, so its upper triangle is this lower one.
        dsytrf("U", &width, self.border_factor, &width, self.swaps, self.work, &work_size, &info)
        for a in range(width):
            total += self.border_factor[a * (width + 1)]
        return info == 0 and isfinite(total)

    cdef bint solve_into(
        self, const double* rhs, double* out, const double* weights, double tolerance
    ) except -1 nogil:
        cdef int a, c, i, info = 0, one = 1, width = self.width
        cdef Py_ssize_t k
        if width == 0:
            return self.base.solve_into(rhs, out, weights, tolerance)
        copy(self.size, rhs, self.work)
        for a in range(width):
            i = self.unknown_of[self.border[a]]
            self.t[a], self.work[i] = rhs[i] if self.was_fixed[i] else 0, 0
        self.base.solve_into(self.work, out, weights, tolerance)
        for a in range(width):
            self.t[a] -= self.column_dot(self.border[a], out)
        dsytrs("U", &width, &one, self.border_factor, &width, self.swaps, self.t, &width, &info)
        for a in range(width):
            c = self.border[a]
            for k in range(self.starts[c], self.starts[c + 1]):
                self.work[self.indices[k]] -= self.values[k] * self.t[a]
        self.base.solve_into(self.work, out, weights, tolerance)
        for a in range(width):
            i = self.unknown_of[self.border[a]]
            out[i] = self.t[a] if self.was_fixed[i] else 0
        self.overhead += 1
        return True

    cdef double column_dot(self, int c, const double* v) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(self.starts[c], self.starts[c + 1]):
            total += self.values[k] * v[self.indices[k]]
        return total


cdef inline bint _is_fixed(double entry) noexcept nogil:
    return fabs(entry) >= fixing_entry()
