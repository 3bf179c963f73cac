"""The Cholesky factor of the reduced Hessian, under inertia control.

The rows of Z are orthonormal directions, on the free variables, that keep the working set as it is,
and Z H Z' = U'U. Only the last pivot may fail to be clearly positive. Then `singular` is set, U has
a zero there, and `direction` is conjugate to the other rows. Nothing more is admitted until that
direction has been blocked or dropped, or a step has reached the minimum that a slight `pivot` gives
it.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs, sqrt

from spqp._linalg.blas cimport add_rows, copy, data, dot, empty, fill, rotate, row_products
from spqp._linalg.matrix cimport Matrix, Row
from spqp._methods.active_set.triangle cimport givens, solve_transposed, solve_upper

cnp.import_array()

cdef double CLEAR_PIVOT = 1e-7  # less curvature may be cancellation, so it is measured directly
cdef double FLAT = 1e-14  # curvature, against its own terms, that rounding can explain
cdef double SLIGHT = 1e-9  # curvature, against the length, that would spoil the factor


@cython.final
cdef class ReducedHessian:
    """`free` lists the `width` free variables. While `flat` is set, H counts as zero."""

    def __cinit__(self, Matrix H):
        cdef Py_ssize_t n = H.rows
        cdef Row row
        cdef int j, k
        self.H, self.n, self.storage = H, n, empty(2 * n * n + 6 * n)
        self.direction = data(self.storage)
        self.row_sums, self.weights = self.direction + n, self.direction + 2 * n
        self.packed, self.image = self.direction + 3 * n, self.direction + 4 * n
        self.free = <int*> (self.direction + 5 * n)
        self.vectors = self.direction + 6 * n
        self.triangle = self.vectors + n * n
        for j in range(n):
            row, self.row_sums[j] = H.row(j), 0
            for k in range(row.size):
                self.row_sums[j] += fabs(row.values[k])

    cdef void pack(self, const double* whole, double* packed) noexcept nogil:
        cdef int j
        for j in range(self.width):
            packed[j] = whole[self.free[j]]

    cdef void combine(self) noexcept nogil:
        """direction = Z' weights, on all variables."""
        cdef int j
        fill(self.width, 0, self.packed)
        add_rows(self.size, self.width, self.vectors, self.n, 1, self.weights, self.packed)
        fill(self.n, 0, self.direction)
        for j in range(self.width):
            self.direction[self.free[j]] = self.packed[j]

    cdef void admit(self) noexcept nogil:
        """Take in the vector that the caller has put just after the last."""
        cdef int i, last = self.size
        self.size += 1
        fill(self.size, 0, self.weights)
        if not self.flat:
            fill(self.n, 0, self.direction)
            for i in range(self.width):
                self.direction[self.free[i]] = self.vector(last)[i]
            self.H.multiply(self.direction, self.image)
            self.products += 1
            self.pack(self.image, self.packed)
            row_products(self.size, self.width, self.vectors, self.n, self.packed, self.weights)
            solve_transposed(last, self.triangle, self.n, self.weights)
        for i in range(last):
            self.triangle[i * self.n + last] = self.weights[i]
        cdef double pivot = self.weights[last] - dot(last, self.weights, self.weights)
        solve_upper(last, self.triangle, self.n, self.weights)
        if pivot > CLEAR_PIVOT * (1 + dot(last, self.weights, self.weights)):
            self.triangle[last * self.n + last] = sqrt(pivot)
        else:
            self.settle_last_pivot()

    cdef void settle_last_pivot(self) noexcept nogil:
        """Measure the curvature along the conjugate direction, which is the pivot's square."""
        cdef int i, last = self.size - 1
        cdef double along = 0, terms = 1e-300
        for i in range(last):
            self.weights[i] = -self.triangle[i * self.n + last]
        solve_upper(last, self.triangle, self.n, self.weights)
        self.weights[last] = 1
        self.combine()
        if not self.flat:
            self.H.multiply(self.direction, self.image)
            self.products += 1
            along = dot(self.n, self.direction, self.image)
            for i in range(self.n):
                terms += (self.row_sums[i] + 1e-10) * self.direction[i] ** 2
        self.curvature = along / terms
        self.pivot = along if self.curvature > FLAT else 0
        self.singular, self.triangle[last * self.n + last] = True, 0
        if self.pivot > SLIGHT * dot(self.n, self.direction, self.direction):
            self.accept_pivot()

    cdef void accept_pivot(self) noexcept nogil:
        self.singular, self.triangle[(self.size - 1) * (self.n + 1)] = False, sqrt(self.pivot)

    cdef bint expel(self, const double* normal, double* out) noexcept nogil:
        """Give up the one direction with a part along the packed normal, if there is any."""
        cdef double* w = self.weights
        cdef double* U = self.triangle
        cdef Py_ssize_t i, k, n = self.n
        cdef double c, s
        row_products(self.size, self.width, self.vectors, n, normal, w)
        for i in range(self.size - 1):
            if w[i] == 0:
                continue
            c, s = givens(w[i + 1], w[i])
            w[i + 1] = c * w[i + 1] + s * w[i]
            rotate(self.width, c, s, self.vector(i + 1), self.vector(i))
            U[(i + 1) * n + i] = 0
            for k in range(i + 2):
                U[k * n + i + 1], U[k * n + i] = (
                    c * U[k * n + i + 1] + s * U[k * n + i], c * U[k * n + i] - s * U[k * n + i + 1]
                )
            c, s = givens(U[i * n + i], U[(i + 1) * n + i])
            rotate(self.size - i, c, s, U + i * n + i, U + (i + 1) * n + i)
        if self.size == 0 or w[self.size - 1] == 0:
            return False
        cdef bint was_singular = self.singular
        self.pop(out)
        if was_singular and self.size:
            self.settle_last_pivot()
        return True

    cdef void pop(self, double* out) noexcept nogil:
        self.size -= 1
        self.singular = False
        copy(self.width, self.vector(self.size), out)

    cdef double newton(self, const double* gradient) noexcept nogil:
        """Set `direction` to the step to the minimum along Z. Return the largest slope along Z."""
        cdef double steepest = 0
        cdef int i
        self.pack(gradient, self.packed)
        row_products(self.size, self.width, self.vectors, self.n, self.packed, self.weights)
        for i in range(self.size):
            steepest = max(steepest, fabs(self.weights[i]))
            self.weights[i] = -self.weights[i]
        solve_transposed(self.size, self.triangle, self.n, self.weights)
        solve_upper(self.size, self.triangle, self.n, self.weights)
        self.combine()
        return steepest

    cdef void add_coordinate(self, int variable) noexcept nogil:
        cdef int i
        for i in range(self.size):
            self.vector(i)[self.width] = 0
        self.free[self.width] = variable
        self.width += 1

    cdef void remove_coordinate(self, int j) noexcept nogil:
        cdef int i
        self.width -= 1
        self.direction[self.free[j]] = 0
        self.free[j] = self.free[self.width]
        for i in range(self.size):
            self.vector(i)[j] = self.vector(i)[self.width]
