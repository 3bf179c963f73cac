"""The primal method's working set and its null-space factors.

A held bound takes its variable out of every factor. On the free variables an orthonormal basis
splits three ways: vectors that span the held rows; directions that have been explored, whose
curvature `reduced` knows; and spare directions, which act as temporary constraints until the
gradient asks for them.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport sqrt

from spqp._linalg.blas cimport add_rows, data, dot, empty, fill, row_products
from spqp._linalg.matrix cimport Matrix, Row
from spqp._methods.active_set.basis cimport Basis
from spqp._methods.active_set.constraints cimport Constraints
from spqp._methods.active_set.reduced cimport ReducedHessian
from spqp._methods.active_set.triangle cimport solve_transposed, solve_upper

cnp.import_array()


@cython.final
cdef class WorkingSet:
    def __cinit__(self, Constraints constraints, Matrix H):
        cdef int n = constraints.n
        self.constraints, self.basis, self.reduced = constraints, Basis(n), ReducedHessian(H)
        self.storage = empty(2 * n)
        self.packed, self.d = data(self.storage), data(self.storage) + n

    cdef void start_from_bounds(self) noexcept nogil:
        """Hold the wanted bounds, and nothing else."""
        cdef int i, j
        self.reduced.size = self.reduced.width = self.basis.held = self.reduced.singular = 0
        for i in range(self.constraints.count):
            self.constraints.side[i] = self.constraints.wanted[i] if i < self.constraints.n else 0
            if i < self.constraints.n and not self.constraints.side[i]:
                self.reduced.add_coordinate(i)
        self.basis.size = self.basis.width = self.reduced.width
        for j in range(self.basis.size):
            fill(self.basis.width, 0, self.basis.vector(j))
            self.basis.vector(j)[j] = 1

    cdef double pack_normal(self, int i) noexcept nogil:
        """Put a normal's free entries in `packed`, and return its whole length."""
        fill(self.constraints.n, 0, self.d)
        self.constraints.add_normal(i, 1, self.d)
        self.reduced.pack(self.d, self.packed)
        return sqrt(dot(self.constraints.n, self.d, self.d))

    cdef bint hold(self, int i, int side, double least_angle) noexcept nogil:
        """Add a constraint, unless its normal is that close to the span of the held ones."""
        cdef double length = self.pack_normal(i), one = 1
        cdef Row normal = Row(self.basis.width, self.packed, NULL)
        cdef int j = 0, held = self.basis.held
        if self.reduced.expel(self.packed, self.basis.vector(self.basis.size)):
            self.basis.size += 1
        if i < self.constraints.n:
            while self.reduced.free[j] != i:
                j += 1
            normal = Row(1, &one, &j)
        self.basis.coordinates(normal, self.d)
        if sqrt(dot(self.basis.size - held, self.d + held, self.d + held)) <= least_angle * length:
            return False
        self.basis.gather(self.d, NULL)
        if i < self.constraints.n:
            self.basis.remove_coordinate(j)
            self.reduced.remove_coordinate(j)
        else:
            self.basis.hold(i, self.d)
        self.constraints.side[i] = side
        return True

    cdef void release(self, int i) noexcept nogil:
        """Let go of a constraint, and explore the direction that this opens."""
        cdef int position = 0, n = self.constraints.n
        self.constraints.side[i] = 0
        if i >= n:
            while self.basis.members[position] != i:
                position += 1
            self.basis.release(position, NULL)
            self.explore(self.basis.held)
            return
        for position in range(self.basis.held):
            self.d[position] = self.constraints.A.entry(self.basis.members[position] - n, i)
        self.basis.add_coordinate(self.d)
        self.reduced.add_coordinate(i)
        self.explore(self.basis.size - 1)

    cdef void explore(self, int spare) noexcept nogil:
        self.basis.take(spare, self.reduced.vector(self.reduced.size))
        self.reduced.admit()

    cdef void retreat(self) noexcept nogil:
        """Make the last explored direction the last spare one."""
        self.reduced.pop(self.basis.vector(self.basis.size))
        self.basis.size += 1

    cdef double find_multipliers(self, const double* gradient, double* out) noexcept nogil:
        """Fit multipliers to the gradient. Return its length along the spare directions."""
        cdef int position, i, n = self.constraints.n, held = self.basis.held
        self.reduced.pack(gradient, self.packed)
        row_products(self.basis.size, self.basis.width, self.basis.vectors, n, self.packed, self.d)
        solve_upper(held, self.basis.triangle, n, self.d)
        fill(self.constraints.count - n, 0, out + n)
        for i in range(n):
            out[i] = -gradient[i]
        for position in range(held):
            i = self.basis.members[position]
            out[i] = -self.d[position]
            self.constraints.add_normal(i, self.d[position], out)
        for i in range(self.basis.width):
            out[self.reduced.free[i]] = 0
        return sqrt(dot(self.basis.size - held, self.d + held, self.d + held))

    cdef void explore_steepest(self) noexcept nogil:
        """Explore the spare direction along the gradient that `find_multipliers` last saw."""
        self.basis.gather(self.d, NULL)
        self.explore(self.basis.held)

    cdef void place(self, double* x) noexcept nogil:
        """Move x the least distance that puts it on the held constraints."""
        cdef int position, i, n = self.constraints.n, held = self.basis.held
        for i in range(n):
            if self.constraints.side[i]:
                x[i] = self.constraints.limit(i, self.constraints.side[i])
        for position in range(held):
            i = self.basis.members[position]
            self.d[position] = (
                self.constraints.limit(i, self.constraints.side[i]) - self.constraints.product(i, x)
            )
        solve_transposed(held, self.basis.triangle, n, self.d)
        self.reduced.pack(x, self.packed)
        add_rows(held, self.basis.width, self.basis.vectors, n, 1, self.d, self.packed)
        for i in range(self.basis.width):
            x[self.reduced.free[i]] = self.packed[i]
