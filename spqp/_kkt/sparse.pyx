"""The sparse and the banded form of the KKT matrix."""

cimport cython
from libc.string cimport memcmp

from spqp._kkt.system cimport DirectKKT, KKTSystem, trivial_bytes
from spqp._linalg.factorizations.band cimport NarrowBand
from spqp._linalg.factorizations.sparse cimport SparseLDL
from spqp._linalg.matrix cimport Matrix, Row, column, new_sparse
from spqp._model.hessian cimport Hessian

from spqp._linalg.cost import solve_seconds
from spqp._linalg.memory import require


@cython.final
cdef class SparseKKT(DirectKKT):
    """The whole matrix, by a quasi-definite LDL' in a fill-reducing order."""

    def __cinit__(self, Hessian H, Matrix A, Py_ssize_t entries, KKTSystem last, bint rows_first):
        if 12 * entries > trivial_bytes():
            require(12 * entries, "the KKT matrix")
        self.name, self.triangle = SparseLDL.name, _lower_triangle(H.view, A, entries)
        if type(last) is SparseKKT and _same_pattern(self.triangle, (<SparseKKT> last).triangle):
            self.ldl = (<SparseKKT> last).ldl
        else:
            self.ldl = SparseLDL.__new__(SparseLDL, self.triangle, self.n, rows_first)
        self.flops, self.nbytes = self.ldl.flops, self.ldl.nbytes
        self.factor_cost = self.ldl.seconds / _refined_solve_seconds(self, self.ldl.fill)

    @property
    def seconds(self):
        return self.ldl.seconds

    cdef int allocate_factor(self) except -1 with gil:
        return self.ldl.allocate()

    cdef int multiply_into(self, const double* v, double* out) except -1 nogil:
        cdef const int* indptr = self.triangle.indptr
        cdef const int* indices = self.triangle.indices
        cdef const double* values = self.triangle.values
        cdef double total, factor
        cdef int i, k, end
        self.H.count_products(1)
        for i in range(self.size):
            total, factor, end = 0, v[i], indptr[i + 1]
            if end > indptr[i] and indices[end - 1] == i:
                end -= 1
                total = values[end] * factor
            for k in range(indptr[i], end):
                total += values[k] * v[indices[k]]
                out[indices[k]] += values[k] * factor
            out[i] = total
        return 0

    cdef bint factor_with(self, const double* diagonal) except -1 nogil:
        if self.ldl.kernel is None:
            self.allocate_factor()
        self.ldl.repairs_pivots = self.semidefinite
        return self.ldl.factor_values(self.triangle.values, diagonal)

    cdef bint solve_into(
        self, const double* rhs, double* out, const double* weights, double tolerance
    ) except -1 nogil:
        self.ldl.kernel.solve(rhs, out)
        return True


cdef double _refined_solve_seconds(DirectKKT system, double factor_entries) except -1:
    """A refined solve also multiplies by K, and makes about ten passes over vectors."""
    return solve_seconds(factor_entries + system.entries + 10 * system.size)


cdef Matrix _lower_triangle(Matrix H, Matrix A, Py_ssize_t entries):
    cdef int i, k, count = 0, n = H.rows, size = n + A.rows
    cdef Matrix K = new_sparse(size, size, entries)
    cdef Row row
    for i in range(size):
        row = H.row(i) if i < n else A.row(i - n)
        for k in range(row.size):
            if row.values[k] != 0 and column(row, k) <= i:
                K.indices[count], K.values[count] = column(row, k), row.values[k]
                count += 1
        K.indptr[i + 1] = count
    return K


cdef bint _same_pattern(Matrix one, Matrix other) noexcept:
    return (
        one.rows == other.rows
        and memcmp(one.indptr, other.indptr, (one.rows + 1) * sizeof(int)) == 0
        and memcmp(one.indices, other.indices, one.stored() * sizeof(int)) == 0
    )


@cython.final
cdef class BandedKKT(DirectKKT):
    """H + D by its diagonals, when there are no rows."""

    def __cinit__(self, Hessian H, Matrix A, Py_ssize_t entries, int width):
        self.name, self.band = NarrowBand.name, NarrowBand.__new__(NarrowBand, H.view, width)
        self.band.load(H.view.values)
        self.flops, self.nbytes = self.band.flops, self.band.nbytes
        self.factor_cost = self.band.seconds / _refined_solve_seconds(self, self.band.fill)

    @property
    def seconds(self):
        return self.band.seconds

    cdef int multiply_into(self, const double* v, double* out) except -1 nogil:
        self.H.count_products(1)
        self.band.multiply(v, out)
        return 0

    cdef bint factor_with(self, const double* diagonal) except -1 nogil:
        return self.band.factor_loaded(diagonal, self.semidefinite)

    cdef bint solve_into(
        self, const double* rhs, double* out, const double* weights, double tolerance
    ) except -1 nogil:
        self.band.solve_into(rhs, out)
        return True
