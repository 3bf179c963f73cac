"""The KKT matrix of H = diag(b) + U'U, for rows A that are few or dense.

With t = U x as further unknowns, the leading block is the diagonal C = diag(b) + D. It is bordered
by R = [A; U], whose rows have the diagonal -E, and -1 for those of U. So a solve needs only a
Cholesky factor of the small Schur complement

    S = diag(E, 1) + R inv(C) R'.

The products with R are NumPy's, as an operator's own are likely to be: two BLAS libraries used in
turn compete for the cores.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dtrsv

from spqp._kkt.system cimport KKTSystem, fixing_entry
from spqp._linalg.blas cimport copy, data, empty, vector
from spqp._linalg.buffers cimport new_ints

import numpy as np

from spqp._kkt.iterative.schur import equilibrated_cholesky

cnp.import_array()

cdef object _product = np.dot

cdef Py_ssize_t CHUNK = 2 ** 19  # entries that stay in the cache
cdef Py_ssize_t MIN_CHUNK_WIDTH = 4  # times the rows, so that adding up the chunks costs little
cdef double ROWS_PER_SOLVE = 8  # each so many rows of R add the time of a solve to a factorization


@cython.final
cdef class LowRankKKT(KKTSystem):
    """`border` is R, and its first m rows are A.

    Entries of C are raised to `floor`. That changes the solution little if R determines their
    variables, so `factor` fails if there are more of them than R has rows.
    """

    cdef cnp.ndarray b, border, inverse, L, scale, by_column, by_row, chunk
    cdef int* columns
    cdef double floor
    cdef int count, chunk_width

    def __init__(self, b, cnp.ndarray border, int m, double floor=0):
        self.count, self.n = border.shape[0], border.shape[1]
        self.size, self.floor = self.n + m, floor
        self.factor_cost = 1 + self.count / ROWS_PER_SOLVE
        self.b, self.border = vector(b, self.n), np.ascontiguousarray(border, float)
        self.inverse = empty(self.n)
        self.by_column, self.by_row = empty(self.n), empty(self.count)  # work vectors
        chunks = 1 + self.n // max(CHUNK // max(self.count, 1), MIN_CHUNK_WIDTH * self.count)
        self.chunk_width = 1 + self.n // chunks
        self.chunk = empty(<Py_ssize_t> self.count * self.chunk_width)
        self.columns = new_ints(self, self.n)

    cdef int multiply_into(self, const double* v, double* out) except -1 nogil:
        with gil:
            return self.multiply(v, out)

    cdef bint factor_with(self, const double* diagonal) except -1 nogil:
        with gil:
            return self.invert_leading_block(diagonal) and self.factor_complement(diagonal + self.n)

    cdef bint solve_into(
        self, const double* rhs, double* out, const double* weights, double tolerance
    ) except -1 nogil:
        with gil:
            return self.eliminate(rhs, out)

    cdef int multiply(self, const double* v, double* out) except -1:
        cdef const double* b = data(self.b)
        cdef const double* work = data(self.by_column)
        cdef int j, n = self.n
        copy(n, v, data(self.by_column))
        _product(self.border, self.by_column, self.by_row)
        copy(self.size - n, data(self.by_row), out + n)
        copy(self.size - n, v + n, data(self.by_row))
        _product(self.by_row, self.border, self.by_column)
        for j in range(n):
            out[j] = b[j] * v[j] + work[j]
        return 0

    cdef bint invert_leading_block(self, const double* D) noexcept:
        cdef const double* b = data(self.b)
        cdef double* inverse = data(self.inverse)
        cdef int j, raised = 0
        for j in range(self.n):
            raised += b[j] + D[j] < self.floor
            inverse[j] = 1 / max(b[j] + D[j], self.floor)
        return raised <= self.count

    cdef bint factor_complement(self, const double* minus_E) except -1:
        cdef cnp.ndarray S = self.weighted_gram()
        cdef Py_ssize_t i
        for i in range(self.count):
            data(S)[i * self.count + i] += -minus_E[i] if i < self.size - self.n else 1
        factor = equilibrated_cholesky(S)
        if factor is None:
            return False
        self.L, self.scale = np.ascontiguousarray(factor[0]), factor[1]
        return True

    cdef cnp.ndarray weighted_gram(self):
        """Return R inv(C) R', a chunk of columns at a time. Fixed variables add nothing to it."""
        cdef const double* inverse = data(self.inverse)
        cdef double* roots = data(self.by_column)
        cdef int j, kept = 0
        for j in range(self.n):
            self.columns[kept], roots[kept] = j, sqrt(inverse[j])
            kept += inverse[j] > 1 / fixing_entry()
        gram = np.zeros((self.count, self.count))
        for j in range(0, kept, self.chunk_width):
            chunk = self.weighted_columns(j, min(self.chunk_width, kept - j), roots + j)
            gram += _product(chunk, chunk.T)
        return gram

    cdef weighted_columns(self, int start, int width, const double* roots):
        cdef const int* columns = self.columns + start
        cdef bint are_adjacent = columns[width - 1] - columns[0] == width - 1
        cdef const double* row
        cdef double* out
        cdef Py_ssize_t i, k
        for i in range(self.count):
            row, out = data(self.border) + i * self.n, data(self.chunk) + i * width
            if are_adjacent:  # the usual case, whose loop is vectorized
                row += columns[0]
                for k in range(width):
                    out[k] = row[k] * roots[k]
            else:
                for k in range(width):
                    out[k] = row[columns[k]] * roots[k]
        return self.chunk[: <Py_ssize_t> self.count * width].reshape(self.count, width)

    cdef bint eliminate(self, const double* rhs, double* out) except -1:
        cdef const double* inverse = data(self.inverse)
        cdef const double* scale = data(self.scale)
        cdef double* work = data(self.by_column)
        cdef double* v = data(self.by_row)
        cdef int i, one = 1, n = self.n, m = self.size - self.n
        for i in range(n):
            work[i] = inverse[i] * rhs[i]
        _product(self.border, self.by_column, self.by_row)
        for i in range(self.count):
            v[i] = scale[i] * (v[i] - rhs[n + i] if i < m else v[i])
        if self.count:
            dtrsv("U", "T", "N", &self.count, data(self.L), &self.count, v, &one)
            dtrsv("U", "N", "N", &self.count, data(self.L), &self.count, v, &one)
        for i in range(self.count):
            v[i] *= scale[i]
        _product(self.by_row, self.border, self.by_column)
        for i in range(n):
            out[i] = inverse[i] * rhs[i] - inverse[i] * work[i]
        copy(m, v, out + n)
        return True


cdef class ModelledKKT(KKTSystem):
    """The `direct` form of an exact model of H where it can be factored, and otherwise `general`.

    The residuals of the model's solutions are the model's too. Every other product is that of
    `general`, so the model's rounding errors affect the steps but not the point they converge to.
    """

    cdef readonly KKTSystem direct, general
    cdef bint is_factored
    cdef const double* solution  # of the last direct solve, until the next product

    def __init__(self, KKTSystem direct, KKTSystem general not None):
        self.direct, self.general = direct, general
        self.n, self.size = general.n, general.size
        self.factor_cost = (direct or general).factor_cost

    cdef int multiply_into(self, const double* v, double* out) except -1 nogil:
        cdef bint is_solution = v == self.solution
        self.solution = NULL
        if is_solution:
            return self.direct.multiply_into(v, out)
        return self.general.multiply_into(v, out)

    cdef bint factor_with(self, const double* diagonal) except -1 nogil:
        self.solution, self.general.semidefinite = NULL, self.semidefinite
        self.is_factored = self.direct is not None and self.direct.factor_with(diagonal)
        return self.is_factored or self.general.factor_with(diagonal)

    cdef bint solve_into(
        self, const double* rhs, double* out, const double* weights, double tolerance
    ) except -1 nogil:
        if not self.is_factored:
            return self.general.solve_into(rhs, out, weights, tolerance)
        self.solution = out
        return self.direct.solve_into(rhs, out, weights, tolerance)
