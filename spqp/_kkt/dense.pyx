"""The dense form of the KKT matrix."""

cimport cython
from libc.math cimport isfinite, sqrt
from scipy.linalg.cython_lapack cimport dsytrf, dsytrs

from spqp._kkt.system cimport DirectKKT, fixing_entry, trivial_bytes
from spqp._linalg.blas cimport copy, fill
from spqp._linalg.buffers cimport new_doubles, new_ints
from spqp._linalg.factorizations.dense cimport (
    CACHE_LINE, add_gram, cholesky, new_aligned, padded_stride, solve_transposed, solve_upper
)
from spqp._linalg.matrix cimport Matrix, Row, add_row
from spqp._model.hessian cimport Hessian

from spqp._linalg.cost import factor_seconds
from spqp._linalg.memory import require

cdef int SYTRF_BLOCK = 64  # columns of workspace for LAPACK's blocked algorithm
cdef int ROW_BLOCK = 256  # enough rows for a fast matrix product, and few enough to stay in cache


@cython.final
cdef class DenseKKT(DirectKKT):
    """The Cholesky factor of H + D + A' inv(E) A, or with `pivoting` an LDL' of all of K.

    The Cholesky factor leaves out the variables that D fixes, which in polishing are often most.
    """

    def __cinit__(self, Hessian H, Matrix A, Py_ssize_t entries, bint pivoting):
        cdef double n = self.n, m = A.rows, order = n + m if pivoting else n
        self.name, self.pivoting = "dense", pivoting
        self.flops = order * order * (order / 3 + (0 if pivoting else m))
        self.nbytes = 8 * order * (n + m)
        # Per flop, a factorization runs about ten times as fast as a solve.
        self.factor_cost = self.flops / (20 * n * (n + 2 * m))

    @property
    def seconds(self):
        return factor_seconds(self.nbytes / 16, self.flops)

    cdef int allocate_factor(self) except -1 with gil:
        cdef Py_ssize_t n = self.n, m = self.A.rows, order = n + m if self.pivoting else n
        if self.nbytes > trivial_bytes():
            require(self.nbytes, "the dense KKT matrix")
        if self.pivoting:
            self.swaps, self.work = new_ints(self, order), new_doubles(self, SYTRF_BLOCK * order)
            self.triangle = new_doubles(self, order * order)
            return 0
        self.free, self.work = new_ints(self, n), new_aligned(self, n)
        self.row_weights = new_doubles(self, m)
        self.weighted_rows = new_aligned(self, min(m, ROW_BLOCK) * padded_stride(n))
        self.triangle = new_aligned(self, n * padded_stride(n))
        return 0

    cdef int multiply_into(self, const double* v, double* out) except -1 nogil:
        self.H.multiply(v, out)
        self.A.add_transposed(v + self.n, out)
        self.A.multiply(v, out + self.n)
        return 0

    cdef bint factor_with(self, const double* diagonal) except -1 nogil:
        if self.triangle == NULL:
            self.allocate_factor()
        return self.factor_pivoted(diagonal) if self.pivoting else self.factor_condensed(diagonal)

    cdef bint factor_condensed(self, const double* diagonal) noexcept nogil:
        cdef Py_ssize_t j
        cdef double trace = 0
        self.n_free = 0
        for j in range(self.n):
            self.free[self.n_free] = j
            self.n_free += not diagonal[j] >= fixing_entry()
        self.stride = padded_stride(self.n_free)
        self.write_free_block(diagonal)
        self.add_weighted_rows(diagonal + self.n)
        if not cholesky(self.n_free, self.triangle, self.stride):
            return False
        for j in range(self.n_free):
            trace += self.triangle[j * (self.stride + 1)]
        return isfinite(trace)

    cdef void write_free_block(self, const double* diagonal) noexcept nogil:
        """Write the upper triangle of H + D. Each row starts where its cache line does."""
        cdef double* out
        cdef Py_ssize_t i
        for i in range(self.n_free):
            out = self.triangle + i * self.stride
            self.write_free_entries(self.H.view.row(self.free[i]), 1, i - i % CACHE_LINE, out)
            out[i] += diagonal[self.free[i]]

    cdef void add_weighted_rows(self, const double* row_diagonal) noexcept nogil:
        """Add A' inv(E) A, from a block of rows at a time."""
        cdef double* out
        cdef Py_ssize_t i, kept = 0
        for i in range(self.A.rows):
            self.row_weights[i] = -1 / row_diagonal[i]
            if row_diagonal[i] > -fixing_entry():
                out = self.weighted_rows + kept * self.stride
                self.write_free_entries(self.A.row(i), sqrt(self.row_weights[i]), 0, out)
                kept += 1
            if kept == ROW_BLOCK or (kept and i == self.A.rows - 1):
                add_gram(self.n_free, kept, self.weighted_rows, self.triangle, self.stride)
                kept = 0

    cdef void write_free_entries(self, Row row, double a, int first, double* out) noexcept nogil:
        """Set out[k] to a times the entry of the kth free variable, for k from `first` on."""
        cdef const double* values = row.values
        cdef int k
        if row.columns != NULL:
            fill(self.n, 0, self.work)
            add_row(row, 1, self.work)
            values = self.work
        if self.n_free == self.n:
            for k in range(first, self.n):
                out[k] = a * values[k]
        else:
            for k in range(first, self.n_free):
                out[k] = a * values[self.free[k]]

    cdef bint factor_pivoted(self, const double* diagonal) noexcept nogil:
        cdef int i, info = 0, size = self.size, work_size = SYTRF_BLOCK * size
        cdef Py_ssize_t stride = size
        cdef double pivot, negative = 0
        fill(stride * stride, 0, self.triangle)
        self.H.view.write_dense(self.triangle, stride)
        self.A.write_dense(self.triangle + self.n * stride, stride)
        for i in range(size):
            self.triangle[i * (stride + 1)] += diagonal[i]
        # LAPACK reads row-major storage as its transpose, so its upper triangle is this lower one.
        dsytrf("U", &size, self.triangle, &size, self.swaps, self.work, &work_size, &info)
        for i in range(size):
            pivot = self.triangle[i * (stride + 1)]
            if not isfinite(pivot):
                return False
            # A 2-by-2 pivot, which LAPACK marks by negative swaps, has an eigenvalue of each sign.
            negative += 0.5 if self.swaps[i] < 0 else <double> (pivot < 0)
        return info == 0 and negative == self.A.rows

    cdef bint solve_into(
        self, const double* rhs, double* out, const double* weights, double tolerance
    ) except -1 nogil:
        cdef int info = 0, one = 1, size = self.size
        copy(size, rhs, out)
        if self.pivoting:
            dsytrs("U", &size, &one, self.triangle, &size, self.swaps, out, &size, &info)
        else:
            self.solve_condensed(rhs, out)
        return True

    cdef void solve_condensed(self, const double* rhs, double* out) noexcept nogil:
        """`out` must hold a copy of `rhs` on entry."""
        cdef int i, n = self.n
        for i in range(n, self.size):
            out[i] *= self.row_weights[i - n]
        self.A.add_transposed(out + n, out)
        for i in range(self.n_free):
            self.work[i] = out[self.free[i]]
        solve_transposed(self.n_free, self.triangle, self.stride, self.work)
        solve_upper(self.n_free, self.triangle, self.stride, self.work)
        fill(n, 0, out)
        for i in range(self.n_free):
            out[self.free[i]] = self.work[i]
        self.A.multiply(out, out + n)
        for i in range(n, self.size):
            out[i] = self.row_weights[i - n] * (out[i] - rhs[i])
