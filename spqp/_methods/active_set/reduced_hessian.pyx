"""The null-space basis Z and the Cholesky factor of the reduced Hessian.

The rows of Z are orthonormal directions in the free variables that keep the working set satisfied,
and Z H Z' = U'U. Under inertia control, only the last pivot of U may fail to be safely positive. In
that case `singular` is set, the last diagonal entry of U is zero, and `direction` is the vector in
the span of Z that is conjugate to all rows but the last. Z may not grow again until a constraint
has been added, or a step has reached the minimizer along that direction.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_MIN
from libc.math cimport fabs, sqrt

from spqp._linalg.blas cimport copy, fill
from spqp._linalg.buffers cimport Buffers, new_doubles, new_ints
from spqp._linalg.factorizations.dense cimport givens, solve_transposed, solve_upper
from spqp._linalg.matrix cimport Matrix, Row
from spqp._linalg.simd cimport add_rows, dot, rotate, row_products

cnp.import_array()

include "parameters.pxi"


@cython.final
@cython.no_gc
cdef class ReducedHessian(Buffers):
    """Z has `size` rows, and a column for each of the `width` variables listed in `free`.

    Phase 1 sets `zero_hessian`, which makes H count as zero.
    """

    def __cinit__(self, Matrix H):
        cdef Py_ssize_t n = H.rows
        cdef Row row
        cdef int j, k
        self.H, self.n, self.free = H, n, new_ints(self, n)
        self.direction, self.row_sums = new_doubles(self, n), new_doubles(self, n)
        self.w, self.packed = new_doubles(self, n), new_doubles(self, n)
        self.product = new_doubles(self, n)
        self.Z, self.U = new_doubles(self, n * n), new_doubles(self, n * n)
        for j in range(n):
            row, self.row_sums[j] = H.row(j), 0
            for k in range(row.size):
                self.row_sums[j] += fabs(row.values[k])

    cdef void pack(self, const double* full, double* packed) noexcept nogil:
        """Copy the free variables' entries of a vector of length n."""
        cdef int j
        for j in range(self.width):
            packed[j] = full[self.free[j]]

    cdef void form_direction(self) noexcept nogil:
        """Set direction = Z'w, with zeros for the fixed variables."""
        cdef int j
        fill(self.width, 0, self.packed)
        add_rows(self.size, self.width, self.Z, self.n, 1, self.w, self.packed)
        fill(self.n, 0, self.direction)
        for j in range(self.width):
            self.direction[self.free[j]] = self.packed[j]

    cdef void append(self) noexcept nogil:
        """Extend Z by the vector that the caller has stored after its last row, and border U."""
        cdef int i, last = self.size
        self.size += 1
        fill(self.size, 0, self.w)
        if not self.zero_hessian:
            fill(self.n, 0, self.direction)
            for i in range(self.width):
                self.direction[self.free[i]] = self.vector(last)[i]
            self.H.multiply(self.direction, self.product)
            self.products += 1
            self.pack(self.product, self.packed)
            row_products(self.size, self.width, self.Z, self.n, self.packed, self.w)
            solve_transposed(last, self.U, self.n, self.w)
        for i in range(last):
            self.U[i * self.n + last] = self.w[i]
        cdef double pivot = self.w[last] - dot(last, self.w, self.w)
        solve_upper(last, self.U, self.n, self.w)
        if pivot > reliable_pivot * (1 + dot(last, self.w, self.w)):
            self.U[last * self.n + last] = sqrt(pivot)
        else:
            self.measure_last_pivot()

    cdef void measure_last_pivot(self) noexcept nogil:
        """Compute the last pivot from its definition, which avoids cancellation.

        Its square is p'H p, where p is the direction conjugate to the other rows of Z.
        """
        cdef int i, last = self.size - 1
        cdef double pHp = 0, terms = DBL_MIN
        for i in range(last):
            self.w[i] = -self.U[i * self.n + last]
        solve_upper(last, self.U, self.n, self.w)
        self.w[last] = 1
        self.form_direction()
        if not self.zero_hessian:
            self.H.multiply(self.direction, self.product)
            self.products += 1
            pHp = dot(self.n, self.direction, self.product)
            for i in range(self.n):
                terms += (self.row_sums[i] + min_row_sum) * self.direction[i] ** 2
        self.curvature = pHp / terms
        self.pivot = pHp if self.curvature > inner_product_error else 0
        self.singular, self.U[last * self.n + last] = True, 0
        if self.pivot > small_curvature * dot(self.n, self.direction, self.direction):
            self.accept_pivot()

    cdef void accept_pivot(self) noexcept nogil:
        """Put the small positive last pivot into U, which is then nonsingular."""
        self.singular, self.U[(self.size - 1) * (self.n + 1)] = False, sqrt(self.pivot)

    cdef bint remove_along(self, const double* normal, double* out) noexcept nogil:
        """Rotate Z so that only its last row is not orthogonal to the packed `normal`.

        Move that row to `out` and return True. If every row is orthogonal to it, return False.
        """
        cdef double* w = self.w
        cdef double* U = self.U
        cdef Py_ssize_t i, k, n = self.n
        cdef double c, s
        row_products(self.size, self.width, self.Z, n, normal, w)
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
            self.measure_last_pivot()
        return True

    cdef void pop(self, double* out) noexcept nogil:
        """Move the last row of Z to `out`."""
        self.size -= 1
        self.singular = False
        copy(self.width, self.vector(self.size), out)

    cdef double newton(self, const double* gradient) noexcept nogil:
        """Set `direction` to the Newton step in the span of Z, and return max |Z g|."""
        cdef double steepest = 0
        cdef int i
        self.pack(gradient, self.packed)
        row_products(self.size, self.width, self.Z, self.n, self.packed, self.w)
        for i in range(self.size):
            steepest = max(steepest, fabs(self.w[i]))
            self.w[i] = -self.w[i]
        solve_transposed(self.size, self.U, self.n, self.w)
        solve_upper(self.size, self.U, self.n, self.w)
        self.form_direction()
        return steepest

    cdef void free_variable(self, int variable) noexcept nogil:
        cdef int i
        for i in range(self.size):
            self.vector(i)[self.width] = 0
        self.free[self.width] = variable
        self.width += 1

    cdef void fix_variable(self, int j) noexcept nogil:
        cdef int i
        self.width -= 1
        self.direction[self.free[j]] = 0
        self.free[j] = self.free[self.width]
        for i in range(self.size):
            self.vector(i)[j] = self.vector(i)[self.width]
