"""The working set of the primal method, and its null-space factors.

A simple bound in the working set fixes its variable, which is removed from every factor. The space
of the free variables has an orthonormal basis in three parts:

- V1, in `basis`, spans the normals of the active rows of A.
- Z, in `reduced`, spans the directions in which the method currently minimizes.
- V2, in `basis`, spans the rest. Its rows are the normals of the temporary constraints: artificial
  constraints that keep the reduced Hessian positive definite, and are dropped one at a time.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport sqrt

from spqp._linalg.blas cimport fill
from spqp._linalg.buffers cimport Buffers, new_doubles
from spqp._linalg.matrix cimport Matrix, Row
from spqp._linalg.simd cimport dot
from spqp._methods.active_set.basis cimport Basis
from spqp._methods.active_set.constraints cimport Constraints
from spqp._methods.active_set.reduced_hessian cimport ReducedHessian

cnp.import_array()


@cython.final
@cython.no_gc
cdef class WorkingSet(Buffers):
    def __cinit__(self, Constraints constraints, Matrix H):
        cdef int n = constraints.n
        self.constraints, self.basis = constraints, Basis.__new__(Basis, n)
        self.reduced = ReducedHessian.__new__(ReducedHessian, H)
        self.packed, self.d = new_doubles(self, n), new_doubles(self, n)

    cdef void start_from_bounds(self) noexcept nogil:
        """Reset the working set to the initial simple bounds, with Z empty and V2 = I."""
        cdef int i, j, n = self.constraints.n
        self.reduced.size = self.reduced.width = self.basis.n_active = self.reduced.singular = 0
        for i in range(self.constraints.count):
            self.constraints.side[i] = self.constraints.initial_side[i] if i < n else 0
            if i < n and not self.constraints.side[i]:
                self.reduced.free_variable(i)
        self.basis.size = self.basis.width = self.reduced.width
        for j in range(self.basis.size):
            fill(self.basis.width, 0, self.basis.vector(j))
            self.basis.vector(j)[j] = 1

    cdef double pack_normal(self, int i) noexcept nogil:
        """Put the free variables' entries of a_i in `packed`, and return the norm of all of a_i."""
        fill(self.constraints.n, 0, self.d)
        self.constraints.add_normal(i, 1, self.d)
        self.reduced.pack(self.d, self.packed)
        return sqrt(dot(self.constraints.n, self.d, self.d))

    cdef bint add(self, int i, int side, double min_sine) noexcept nogil:
        """Add a constraint, unless it is nearly dependent on the working set.

        Return False if the sine of its normal's angle to the active normals is at most `min_sine`.
        """
        cdef double length = self.pack_normal(i), one = 1
        cdef Row normal = Row(self.basis.width, self.packed, NULL)
        cdef int j = 0, k = self.basis.n_active
        if self.reduced.remove_along(self.packed, self.basis.vector(self.basis.size)):
            self.basis.size += 1
        if i < self.constraints.n:
            while self.reduced.free[j] != i:
                j += 1
            normal = Row(1, &one, &j)
        self.basis.coordinates(normal, self.d)
        if sqrt(dot(self.basis.size - k, self.d + k, self.d + k)) <= min_sine * length:
            return False
        self.basis.reflect(self.d, NULL)
        if i < self.constraints.n:
            self.basis.fix_variable(j)
            self.reduced.fix_variable(j)
        else:
            self.basis.add(i, self.d)
        self.constraints.side[i] = side
        return True

    cdef void drop(self, int i) noexcept nogil:
        """Drop a constraint, and extend Z by the direction that moves off it."""
        cdef int position = 0, n = self.constraints.n
        self.constraints.side[i] = 0
        if i >= n:
            while self.basis.active[position] != i:
                position += 1
            self.basis.drop(position, NULL)
            self.drop_temporary(self.basis.n_active)
            return
        for position in range(self.basis.n_active):
            self.d[position] = self.constraints.A.entry(self.basis.active[position] - n, i)
        self.basis.free_variable(self.d)
        self.reduced.free_variable(i)
        self.drop_temporary(self.basis.size - 1)

    cdef void drop_temporary(self, int position) noexcept nogil:
        """Move the row of V2 at this position in the basis to Z."""
        self.basis.extract(position, self.reduced.vector(self.reduced.size))
        self.reduced.append()

    cdef void add_temporary(self) noexcept nogil:
        """Make the last row of Z a temporary constraint."""
        self.reduced.pop(self.basis.vector(self.basis.size))
        self.basis.size += 1

    cdef double find_multipliers(self, const double* gradient, double* out) noexcept nogil:
        """Put the least-squares multipliers in `out`.

        Return |V2 g|, the norm of the multipliers of the temporary constraints.
        """
        cdef int position, i, n = self.constraints.n, n_active = self.basis.n_active
        self.reduced.pack(gradient, self.packed)
        self.basis.coordinates(Row(self.basis.width, self.packed, NULL), self.d)
        self.basis.solve_R(self.d)
        fill(self.constraints.count - n, 0, out + n)
        for i in range(n):
            out[i] = -gradient[i]
        for position in range(n_active):
            i = self.basis.active[position]
            out[i] = -self.d[position]
            self.constraints.add_normal(i, self.d[position], out)
        for i in range(self.basis.width):
            out[self.reduced.free[i]] = 0
        return sqrt(dot(self.basis.size - n_active, self.d + n_active, self.d + n_active))

    cdef void drop_steepest_temporary(self) noexcept nogil:
        """Extend Z by the steepest direction in V2, for the last call of `find_multipliers`."""
        self.basis.reflect(self.d, NULL)
        self.drop_temporary(self.basis.n_active)

    cdef void project(self, double* x) noexcept nogil:
        """Move x to the nearest point that satisfies the working set exactly."""
        cdef int position, i, n = self.constraints.n, n_active = self.basis.n_active
        for i in range(n):
            if self.constraints.side[i]:
                x[i] = self.constraints.bound(i, self.constraints.side[i])
        for position in range(n_active):
            i = self.basis.active[position]
            self.d[position] = (
                self.constraints.bound(i, self.constraints.side[i]) - self.constraints.product(i, x)
            )
        self.basis.solve_R_transposed(self.d)
        self.reduced.pack(x, self.packed)
        self.basis.combine(0, n_active, 1, self.d, self.packed)
        for i in range(self.basis.width):
            x[self.reduced.free[i]] = self.packed[i]
