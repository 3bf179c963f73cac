"""The factor updates that the primal and the dual method share.

The basis has `size` vectors of length `width`, the rows of V. With the `held` constraint normals as
the columns of N,

    V N = [R; 0],   R upper triangular,

so the vectors after the first `held` keep every held constraint as it is. Each update is an
orthogonal transformation of V's rows. It therefore keeps V V' = I for the primal method, and
V H V' = I for the dual one.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport copysign, sqrt

from spqp._linalg.blas cimport (
    add_outer, add_rows, axpy, copy, data, dot, empty, fill, rotate, row_products
)
from spqp._linalg.matrix cimport Row
from spqp._methods.active_set.triangle cimport givens

cnp.import_array()


@cython.final
cdef class Basis:
    """Room for n vectors of length n. The owner fills in the first ones."""

    def __cinit__(self, Py_ssize_t n):
        self.stride = n
        self.storage = empty(2 * n * n + 2 * n)
        self.vectors = data(self.storage)
        self.triangle = self.vectors + n * n
        self.scratch = self.triangle + n * n
        self.members = <int*> (self.scratch + n)

    cdef void coordinates(self, Row normal, double* out) noexcept nogil:
        """out = V a."""
        cdef int i, k
        cdef double total
        if normal.columns == NULL:
            row_products(self.size, self.width, self.vectors, self.stride, normal.values, out)
        elif 8 * normal.size > self.width and normal.size > 1:
            fill(self.width, 0, self.scratch)
            for k in range(normal.size):
                self.scratch[normal.columns[k]] = normal.values[k]
            row_products(self.size, self.width, self.vectors, self.stride, self.scratch, out)
        else:
            for i in range(self.size):
                total = 0
                for k in range(normal.size):
                    total += self.vector(i)[normal.columns[k]] * normal.values[k]
                out[i] = total

    cdef void held_coordinates(self, int position, double* out) noexcept nogil:
        """The same for a held normal, which is a column of R."""
        cdef int i
        fill(self.size, 0, out)
        for i in range(position + 1):
            out[i] = self.triangle[i * self.stride + position]

    cdef void gather(self, double* d, const double* combination) noexcept nogil:
        """Reflect the spare vectors so that only the first has a part along the normal.

        `d` holds the normal's coordinates, and is updated. `combination` is the sum of the spare
        vectors weighted by them, or NULL if the caller does not have it.
        """
        cdef int first = self.held, count = self.size - self.held
        cdef double rest = dot(count - 1, d + first + 1, d + first + 1)
        if rest == 0:
            return
        cdef double norm = copysign(sqrt(d[first] * d[first] + rest), d[first])
        if combination == NULL:
            fill(self.width, 0, self.scratch)
            add_rows(count, self.width, self.vector(first), self.stride, 1, d + first, self.scratch)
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

    cdef void hold(self, int constraint, const double* d) noexcept nogil:
        """Add a constraint whose coordinates have been gathered."""
        cdef int i
        for i in range(self.held + 1):
            self.triangle[i * self.stride + self.held] = d[i]
        self.members[self.held] = constraint
        self.held += 1

    cdef void release(self, int position, double* d) noexcept nogil:
        """Let go of a constraint. The direction that this opens becomes the first spare vector.

        The coordinates `d`, unless NULL, are turned with the basis.
        """
        cdef int i, start
        cdef double c, s
        cdef double* row
        self.held -= 1
        for i in range(self.held + 1):
            row, start = self.triangle + i * self.stride, max(position, i - 1)
            copy(self.held - start, row + start + 1, row + start)
        for i in range(position, self.held):
            self.members[i] = self.members[i + 1]
            row = self.triangle + i * self.stride + i
            c, s = givens(row[0], row[self.stride])
            rotate(self.held - i, c, s, row, row + self.stride)
            rotate(self.width, c, s, self.vector(i), self.vector(i + 1))
            if d != NULL:
                rotate(1, c, s, d + i, d + i + 1)

    cdef void remove_coordinate(self, int j) noexcept nogil:
        """Fix a variable whose unit vector has been gathered. The last one takes its place."""
        cdef double* unit = self.vector(self.held)
        cdef double c, s
        cdef int i
        fill(self.held, 0, self.scratch)
        for i in range(self.held - 1, -1, -1):
            c, s = givens(unit[j], self.vector(i)[j])
            if s != 0:
                rotate(self.width, c, s, unit, self.vector(i))
                rotate(self.held - i, c, s, self.scratch + i, self.triangle + i * self.stride + i)
        self.take(self.held, self.scratch)
        self.width -= 1
        for i in range(self.size):
            self.vector(i)[j] = self.vector(i)[self.width]

    cdef void add_coordinate(self, double* entries) noexcept nogil:
        """Free a variable with these entries in the held normals. It opens the last vector."""
        cdef double* opened = self.vector(self.size)
        cdef double* row
        cdef double c, s
        cdef int i
        for i in range(self.size):
            self.vector(i)[self.width] = 0
        fill(self.width, 0, opened)
        opened[self.width] = 1
        self.width += 1
        self.size += 1
        for i in range(self.held):
            row = self.triangle + i * self.stride + i
            c, s = givens(row[0], entries[i])
            if s != 0:
                rotate(self.held - i, c, s, row, entries + i)
                rotate(self.width, c, s, self.vector(i), opened)

    cdef void take(self, int i, double* out) noexcept nogil:
        """Move a spare vector out of the basis."""
        copy(self.width, self.vector(i), out)
        self.size -= 1
        copy(self.width, self.vector(self.size), self.vector(i))
