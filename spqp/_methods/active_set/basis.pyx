"""The factorization of the working set that the primal and the dual method share.

Let the columns of N be the normals of the `n_active` constraints in the working set. The matrix V
has `size` rows, the basis vectors, each of length `width`, and satisfies

    V N = [R; 0],   R upper triangular.

Write V = [V1; V2], where V1 has `n_active` rows. The rows of V2 are orthogonal to every active
normal, so a step along them leaves the active constraints satisfied. The coordinates of a normal a
are d = V a, and d2 = V2 a is zero if and only if a depends on the active normals.

Every update multiplies V from the left by an orthogonal matrix. It therefore preserves V V' = I in
the primal method, where this is a QR factorization of N, and V H V' = I in the dual method.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport copysign, sqrt

from spqp._linalg.blas cimport copy, fill
from spqp._linalg.buffers cimport Buffers, new_ints
from spqp._linalg.factorizations.dense cimport (
    givens, new_aligned, padded_stride, solve_transposed, solve_upper
)
from spqp._linalg.matrix cimport Row
from spqp._linalg.simd cimport add_outer, add_rows, axpy, dot, rotate, row_products

cnp.import_array()

include "parameters.pxi"


@cython.final
@cython.no_gc
cdef class Basis(Buffers):
    """Storage for V and R, which the owner initializes.

    `active[k]` is the constraint whose normal is column k of N. We call k its position.
    """

    def __cinit__(self, Py_ssize_t n):
        self.stride = padded_stride(n)
        self.V, self.R = new_aligned(self, n * self.stride), new_aligned(self, n * self.stride)
        self.scratch, self.active = new_aligned(self, n), new_ints(self, n)

    cdef void coordinates(self, Row normal, double* out) noexcept nogil:
        """Set out = V a, for the normal a."""
        cdef int i, k
        cdef double total
        if normal.columns == NULL:
            row_products(self.size, self.width, self.V, self.stride, normal.values, out)
        elif normal.size > max_sparse_density * self.width and normal.size > 1:
            fill(self.width, 0, self.scratch)
            for k in range(normal.size):
                self.scratch[normal.columns[k]] = normal.values[k]
            row_products(self.size, self.width, self.V, self.stride, self.scratch, out)
        else:
            for i in range(self.size):
                total = 0
                for k in range(normal.size):
                    total += self.vector(i)[normal.columns[k]] * normal.values[k]
                out[i] = total

    cdef void active_coordinates(self, int position, double* out) noexcept nogil:
        """Set out = V a for an active normal. This is a column of R, so no product is needed."""
        cdef int i
        fill(self.size, 0, out)
        for i in range(position + 1):
            out[i] = self.R[i * self.stride + position]

    cdef void reflect(self, double* d, const double* combination) noexcept nogil:
        """Apply a Householder reflection to V2, so that only the first entry of d2 is nonzero.

        `d` holds the coordinates of a normal, and is updated. `combination` is V2'd2 if the caller
        has already computed it, and NULL otherwise.
        """
        cdef int first = self.n_active, count = self.size - self.n_active
        cdef double rest = dot(count - 1, d + first + 1, d + first + 1)
        if rest == 0:
            return
        cdef double norm = copysign(sqrt(d[first] * d[first] + rest), d[first])
        if combination == NULL:
            fill(self.width, 0, self.scratch)
            self.combine(first, self.size, 1, d, self.scratch)
        else:
            copy(self.width, combination, self.scratch)
        axpy(self.width, norm, self.vector(first), self.scratch)
        d[first] += norm
        cdef double weight = -1 / (norm * d[first])
        add_outer(
            count, self.width, self.vector(first), self.stride, weight, d + first, self.scratch
        )
        fill(count, 0, d + first)
        d[first] = -norm

    cdef void reorder(self, const int* order) noexcept nogil:
        """Reverse the rows of a lower triangular V, and move its column k to column order[k].

        R must be empty, since its storage takes the result.
        """
        cdef double* row
        cdef int i, k
        fill(self.size * self.stride, 0, self.R)
        for i in range(self.size):
            row = self.R + (self.size - 1 - i) * self.stride
            for k in range(i + 1):
                row[order[k]] = self.vector(i)[k]
        self.V, self.R = self.R, self.V

    cdef void solve_R(self, double* v) noexcept nogil:
        """Overwrite v with inv(R) v."""
        solve_upper(self.n_active, self.R, self.stride, v)

    cdef void solve_R_transposed(self, double* v) noexcept nogil:
        """Overwrite v with inv(R') v."""
        solve_transposed(self.n_active, self.R, self.stride, v)

    cdef void combine(
        self, int first, int last, double a, const double* d, double* x
    ) noexcept nogil:
        """Add a d[i] times row i of V to x, for first <= i < last."""
        add_rows(last - first, self.width, self.vector(first), self.stride, a, d + first, x)

    cdef void add(self, int constraint, const double* d) noexcept nogil:
        """Add a constraint to the working set. `reflect` must have been applied to its `d`."""
        cdef int i
        for i in range(self.n_active + 1):
            self.R[i * self.stride + self.n_active] = d[i]
        self.active[self.n_active] = constraint
        self.n_active += 1

    cdef void drop(self, int position, double* d) noexcept nogil:
        """Drop a constraint from the working set, and restore R by Givens rotations.

        The direction that moves off the constraint becomes the first row of V2. Unless `d` is NULL,
        it is rotated too, so that it remains the coordinates of the same normal.
        """
        cdef int i, start
        cdef double c, s
        cdef double* row
        self.n_active -= 1
        for i in range(self.n_active + 1):
            row, start = self.R + i * self.stride, max(position, i - 1)
            copy(self.n_active - start, row + start + 1, row + start)
        for i in range(position, self.n_active):
            self.active[i] = self.active[i + 1]
            row = self.R + i * self.stride + i
            c, s = givens(row[0], row[self.stride])
            rotate(self.n_active - i, c, s, row, row + self.stride)
            rotate(self.width, c, s, self.vector(i), self.vector(i + 1))
            if d != NULL:
                d[i], d[i + 1] = c * d[i] + s * d[i + 1], c * d[i + 1] - s * d[i]

    cdef void fix_variable(self, int j) noexcept nogil:
        """Delete column j of V, and one row, because that variable is now fixed at a bound.

        `reflect` must have been applied to the variable's unit vector. The last column of V moves
        into column j.
        """
        cdef double* unit = self.vector(self.n_active)
        cdef double c, s
        cdef int i
        fill(self.n_active, 0, self.scratch)
        for i in range(self.n_active - 1, -1, -1):
            c, s = givens(unit[j], self.vector(i)[j])
            if s != 0:
                rotate(self.width, c, s, unit, self.vector(i))
                rotate(self.n_active - i, c, s, self.scratch + i, self.R + i * self.stride + i)
        self.extract(self.n_active, self.scratch)
        self.width -= 1
        for i in range(self.size):
            self.vector(i)[j] = self.vector(i)[self.width]

    cdef void free_variable(self, double* entries) noexcept nogil:
        """Append a column and a row to V for a variable that leaves its bound.

        `entries` are its coefficients in the active normals, and are overwritten. The new last row
        of V is the direction that moves the variable.
        """
        cdef double* new = self.vector(self.size)
        cdef double* row
        cdef double c, s
        cdef int i
        for i in range(self.size):
            self.vector(i)[self.width] = 0
        fill(self.width, 0, new)
        new[self.width] = 1
        self.width += 1
        self.size += 1
        for i in range(self.n_active):
            row = self.R + i * self.stride + i
            c, s = givens(row[0], entries[i])
            if s != 0:
                rotate(self.n_active - i, c, s, row, entries + i)
                rotate(self.width, c, s, self.vector(i), new)

    cdef void extract(self, int i, double* out) noexcept nogil:
        """Remove row i of V, which must belong to V2, and copy it to `out`."""
        copy(self.width, self.vector(i), out)
        self.size -= 1
        copy(self.width, self.vector(self.size), self.vector(i))
