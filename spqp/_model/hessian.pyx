"""One interface to a dense, sparse or matrix-free Hessian."""

cimport cython
cimport numpy as cnp
from libc.math cimport signbit
from scipy.linalg.cython_blas cimport dsymv

from spqp._linalg.blas cimport array_of, copy, data, empty, fill, vector
from spqp._linalg.matrix cimport Matrix
from spqp._linalg.simd cimport add_rows, axpy, max_matrix, row_products

from spqp._linalg.cores import WORTH_A_THREAD
from spqp._linalg.rounding import EPS
from spqp._model.operator import CheckedOperator, ScaledOperator, estimate_magnitudes

cnp.import_array()

cdef int _WORTH_A_THREAD = WORTH_A_THREAD
cdef Py_ssize_t OPERATOR_ENTRIES = 10  # for each variable
# From this order on, a dense H outgrows the cache, and a product gains by reading less of it.
cdef int SYMMETRY_PAYS_FROM = 160
# Up to this share of nonzero entries in x, reading their rows of H is faster than a triangle.
cdef double SPARSE_X_SHARE = 0.4
cdef int PANEL = 8  # rows of H that stay in cache between their two uses


@cython.final
@cython.freelist(4)
cdef class Hessian:
    """A symmetric matrix or an operator, with a count of its products.

    `view` is None for an operator. A scaled copy adds its products to the count of its `original`.
    """

    def __cinit__(self, source):
        if type(source) is Matrix:
            self.view = source
        elif isinstance(source, (CheckedOperator, ScaledOperator)):
            self.operator, self.n = source, source.size
            return
        else:
            self.view = Matrix.__new__(Matrix, source)
        self.n = self.view.rows

    @property
    def matrix(self):
        """An ndarray or a csr_array, or None for an operator."""
        return None if self.view is None else self.view.array

    @property
    def is_dense(self):
        return self.view is not None and self.view.indptr == NULL

    @property
    def entries(self):
        """The stored entries, which measure the cost of a product. For an operator, a guess."""
        return OPERATOR_ENTRIES * self.n if self.view is None else self.view.stored()

    @property
    def precision(self):
        """The relative rounding error of a product."""
        return EPS if self.operator is None else self.operator.precision

    def __matmul__(self, v):
        if v.shape[0] != self.n:
            raise ValueError(f"cannot multiply H of order {self.n} by shape {v.shape}")
        if v.ndim == 1:
            return self.times(vector(v, self.n))
        self.count_products(v.shape[1])
        return self.operator(v) if self.view is None else self.view.array @ v

    cdef cnp.ndarray times(self, cnp.ndarray x):
        if self.view is None:
            self.count_products(1)
            return self.operator(x)
        if self.view.indptr != NULL and self.view.stored() >= _WORTH_A_THREAD:
            self.count_products(1)
            return self.view.sparse_times(x)
        cdef cnp.ndarray product = empty(self.n)
        cdef const double* source = data(x)
        cdef double* out = data(product)
        with nogil:
            self.multiply(source, out)
        return product

    cdef int multiply(self, const double* x, double* out) except -1 nogil:
        self.count_products(1)
        if self.view is None:
            self.apply_operator(x, out)
        elif self.view.indptr == NULL and self.n >= SYMMETRY_PAYS_FROM:
            _symmetric_product(self.n, self.view.values, x, out)
        else:
            self.view.multiply(x, out)
        return 0

    cdef int apply_operator(self, const double* x, double* out) except -1 with gil:
        product = self.operator(array_of(self.n, x))
        copy(self.n, data(product), out)
        return 0

    cdef Hessian scaled(self, cnp.ndarray scale):
        """diag(scale) H diag(scale)."""
        cdef Hessian result
        if self.view is None:
            result = Hessian(ScaledOperator(self.operator, scale))
            result._magnitudes = self.magnitudes() * scale * scale
        else:
            result = Hessian.__new__(Hessian, self.view.scaled(data(scale), data(scale)))
        result.original = self
        return result

    def diagonal(self):
        """diag(H), for a matrix."""
        self.magnitudes()
        return self._diagonal

    cpdef cnp.ndarray magnitudes(self):
        """|diag(H)|, or for an operator a seeded estimate that serves in its place."""
        cdef int j
        if self._magnitudes is not None:
            return self._magnitudes
        if self.view is None:
            self._magnitudes = estimate_magnitudes(self, self.n)
        else:
            self._magnitudes = self._diagonal = self.view.diagonal_entries()
            for j in range(self.n):
                if signbit(data(self._diagonal)[j]):
                    self._magnitudes = abs(self._diagonal)
                    break
        return self._magnitudes


cdef void _symmetric_product(int n, double* H, const double* x, double* out) noexcept nogil:
    """out = H x, from the rows where x is nonzero or from the upper triangle."""
    cdef double unit = 1, zero = 0
    cdef int one = 1, nonzeros = 0
    cdef Py_ssize_t j
    for j in range(n):
        nonzeros += x[j] != 0
    if nonzeros <= SPARSE_X_SHARE * n:
        fill(n, 0, out)
        for j in range(n):
            if x[j] != 0:
                axpy(n, x[j], H + j * n, out)
    elif <Py_ssize_t> n * n > max_matrix:
        dsymv("L", &n, &unit, H, &n, <double*> x, &one, &zero, out, &one)
    else:
        _product_by_panels(n, H, x, out)


cdef void _product_by_panels(int n, const double* H, const double* x, double* out) noexcept nogil:
    """The entries to the right of a panel's diagonal block also stand for those below it."""
    cdef const double* corner
    cdef Py_ssize_t first, end = n
    while end > 0:
        first = (end - 1) // PANEL * PANEL
        corner = H + first * n + first
        row_products(end - first, n - first, corner, n, x + first, out + first)
        add_rows(end - first, n - end, corner + end - first, n, 1, x + first, out + end)
        end = first
