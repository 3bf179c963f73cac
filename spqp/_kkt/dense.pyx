"""The dense form of the KKT matrix."""

cimport cython
from libc.math cimport isfinite, sqrt
from scipy.linalg.cython_blas cimport dsyrk, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dsytrf, dsytrs

from spqp._kkt.system cimport DirectKKT, fixing_entry, trivial_bytes
from spqp._linalg.blas cimport copy, fill
from spqp._linalg.buffers cimport new_doubles, new_ints
from spqp._linalg.matrix cimport Matrix, add_row
from spqp._model.hessian cimport Hessian

from spqp._linalg.cost import factor_seconds
from spqp._linalg.memory import require

cdef int SYTRF_BLOCK = 64  # columns of workspace for LAPACK's blocked algorithm


@cython.final
cdef class DenseKKT(DirectKKT):
    """The Cholesky factor of H + D + A' inv(E) A, or with `pivoting` an LDL' of all of K."""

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
        else:
            self.weighted_rows, self.row_weights = new_doubles(self, m * n), new_doubles(self, m)
        self.lower = new_doubles(self, order * order)
        return 0

    cdef int multiply_into(self, const double* v, double* out) except -1 nogil:
        self.H.multiply(v, out)
        self.A.add_transposed(v + self.n, out)
        self.A.multiply(v, out + self.n)
        return 0

    cdef bint factor_with(self, const double* diagonal) except -1 nogil:
        if self.lower == NULL:
            self.allocate_factor()
        return self.factor_pivoted(diagonal) if self.pivoting else self.factor_condensed(diagonal)

    cdef bint factor_condensed(self, const double* diagonal) noexcept nogil:
        cdef int i, kept = 0, info = 0, n = self.n
        cdef Py_ssize_t stride = n
        cdef double one = 1, trace = 0
        cdef double* row
        self.H.view.write_dense(self.lower, n)
        for i in range(n):
            self.lower[i * (stride + 1)] += diagonal[i]
        for i in range(self.A.rows):
            self.row_weights[i] = -1 / diagonal[n + i]
            if diagonal[n + i] > -fixing_entry():
                row = self.weighted_rows + kept * stride
                fill(n, 0, row)
                add_row(self.A.row(i), sqrt(self.row_weights[i]), row)
                kept += 1
        if kept:
            dsyrk("L", "N", &n, &kept, &one, self.weighted_rows, &n, &one, self.lower, &n)
        dpotrf("L", &n, self.lower, &n, &info)
        for i in range(n):
            trace += self.lower[i * (stride + 1)]
        return info == 0 and isfinite(trace)

    cdef bint factor_pivoted(self, const double* diagonal) noexcept nogil:
        cdef int i, info = 0, size = self.size, work_size = SYTRF_BLOCK * size
        cdef Py_ssize_t stride = size
        cdef double pivot, negative = 0
        fill(stride * stride, 0, self.lower)
        self.H.view.write_dense(self.lower, stride)
        self.A.write_dense(self.lower + self.n * stride, stride)
        for i in range(size):
            self.lower[i * (stride + 1)] += diagonal[i]
        # LAPACK reads row-major storage as its transpose, so its upper triangle is this lower one.
        dsytrf("U", &size, self.lower, &size, self.swaps, self.work, &work_size, &info)
        for i in range(size):
            pivot = self.lower[i * (stride + 1)]
            if not isfinite(pivot):
                return False
            # A 2-by-2 pivot, which LAPACK marks by negative swaps, has an eigenvalue of each sign.
            negative += 0.5 if self.swaps[i] < 0 else <double> (pivot < 0)
        return info == 0 and negative == self.A.rows

    cdef bint solve_into(
        self, const double* rhs, double* out, const double* weights, double tolerance
    ) except -1 nogil:
        cdef int i, info = 0, one = 1, n = self.n, size = self.size
        copy(size, rhs, out)
        if self.pivoting:
            dsytrs("U", &size, &one, self.lower, &size, self.swaps, out, &size, &info)
            return True
        for i in range(n, size):
            out[i] *= self.row_weights[i - n]
        self.A.add_transposed(out + n, out)
        dtrsv("L", "N", "N", &n, self.lower, &n, out, &one)
        dtrsv("L", "T", "N", &n, self.lower, &n, out, &one)
        self.A.multiply(out, out + n)
        for i in range(n, size):
            out[i] = self.row_weights[i - n] * (out[i] - rhs[i])
        return True
