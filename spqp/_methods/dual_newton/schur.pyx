"""The Schur complement S = A_F inv(H_F) A_F' in two forms, and the choice between them."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY
from libc.string cimport memcmp, memcpy, memset

from spqp._linalg.blas cimport copy
from spqp._linalg.buffers cimport Buffers, new_doubles, new_ints, zero_doubles, zero_flags
from spqp._linalg.factorizations.sparse cimport SparseLDL
from spqp._linalg.matrix cimport Matrix, Row, column, new_sparse
from spqp._methods.dual_newton.envelope cimport Envelope
from spqp._methods.dual_newton.rows cimport order_by_levels, transposed

from spqp._linalg.cost import analysis_seconds
from spqp._linalg.log import logger
from spqp._linalg.memory import fits
from spqp._linalg.memory import DoesNotFit

cnp.import_array()

include "parameters.pxi"


cdef SchurComplement new_schur_complement(Matrix A, const double* inverse_h):
    """Return None if no form has steps that cost far less than those of interior-point."""
    cdef Matrix columns = transposed(A, NULL)
    cdef double forming = _products_to_form(columns, NULL)
    if forming > max_products_per_entry * columns.stored():
        return None
    cdef double limit = max_envelope_work * (forming + A.rows + A.columns)
    cdef SchurComplement schur = EnvelopeSchur.__new__(EnvelopeSchur, A, columns)
    if (<EnvelopeSchur> schur).accept(limit):
        logger.debug("dual Newton: the Schur complement is stored by its envelope")
    elif A.columns >= min_variables_per_row * A.rows:
        schur = SparseSchur.__new__(SparseSchur, A, columns)
        logger.debug("dual Newton: the Schur complement is sparse")
    elif (<EnvelopeSchur> schur).reorder().accept(limit):
        logger.debug("dual Newton: the Schur complement is stored by its envelope, reordered")
    else:
        return None
    schur.inverse_h = inverse_h
    return schur


cdef double _products_to_form(Matrix columns, const char* free) noexcept nogil:
    """The multiplications for the lower triangle of S. NULL stands for all the variables."""
    cdef long long size, total = 0
    cdef int j
    for j in range(columns.rows):
        size = columns.indptr[j + 1] - columns.indptr[j]
        total += size * (size + 1) if free == NULL or free[j] else 0
    return 0.5 * total


cdef class SchurComplement(Buffers):
    def __cinit__(self, Matrix A not None, Matrix columns not None):
        self.A, self.columns = A, columns
        self.rival_seconds = (
            rival_seconds_per_unknown * A.rows + rival_seconds_per_unknown * A.columns
            + rival_seconds_per_entry * columns.stored()
        )

    cdef bint factor(self, const char* free, const double* shift) except -1 nogil:
        """Factor S + diag(shift), or return False. An infinite shift leaves its row out."""
        return False

    cdef void solve(self, const double* rhs, double* out) noexcept nogil:
        pass


@cython.final
cdef class EnvelopeSchur(SchurComplement):
    """For few rows, or a chain of them. S is updated for the variables that join or leave F."""

    cdef Envelope envelope
    cdef int* order  # of the rows, or NULL for the given one
    cdef char* included  # the variables that S has now
    cdef double* permuted

    def __cinit__(self, Matrix A, Matrix columns):
        self.envelope = Envelope.__new__(Envelope, columns)

    cdef EnvelopeSchur reorder(self):
        self.order, self.permuted = new_ints(self, self.A.rows), new_doubles(self, self.A.rows)
        order_by_levels(self.A, self.columns, self.order)
        self.columns = transposed(self.A, self.order)
        self.envelope = Envelope.__new__(Envelope, self.columns)
        return self

    cdef bint accept(self, double max_products) except -1:
        """Allocate S and its factor, unless they are too large or take too many products."""
        if self.envelope.products > max_products or not self.envelope.allocate_entries():
            return False
        self.included = zero_flags(self, self.A.columns)
        self.seconds = seconds_per_product * self.envelope.products
        self.rival_seconds += rival_factorizations * self.seconds
        return True

    cdef bint factor(self, const char* free, const double* shift) except -1 nogil:
        self.update(free)
        self.envelope.factor(shift if self.order == NULL else self.permute(shift))
        return True

    cdef void update(self, const char* free) noexcept nogil:
        cdef char* included = self.included
        cdef int j, n = self.A.columns, changes = 0, count = 0
        for j in range(n):
            changes += free[j] != included[j]
            count += free[j]
        if changes > count:
            self.envelope.clear()
            memset(included, False, n)
        for j in range(n if changes else 0):
            if free[j] != included[j]:
                self.envelope.add_outer_product(
                    self.columns.row(j), self.inverse_h[j] if free[j] else -self.inverse_h[j]
                )
                included[j] = free[j]

    cdef void solve(self, const double* rhs, double* out) noexcept nogil:
        cdef int i
        if self.order == NULL:
            copy(self.A.rows, rhs, out)
            self.envelope.solve(out)
            return
        self.envelope.solve(self.permute(rhs))
        for i in range(self.A.rows):
            out[self.order[i]] = self.permuted[i]

    cdef double* permute(self, const double* v) noexcept nogil:
        cdef int i
        for i in range(self.A.rows):
            self.permuted[i] = v[self.order[i]]
        return self.permuted


@cython.final
cdef class SparseSchur(SchurComplement):
    """S is formed and analysed anew for each F and W, since few variables may be free.

    In a transport problem, for one, A A' has dense blocks where S is nearly a tree.
    """

    cdef Matrix triangle
    cdef SparseLDL ldl  # None if it does not suit `triangle`
    cdef char* included  # the variables, and then the rows, that `triangle` has
    cdef double* shift
    cdef double* sums
    cdef int* seen_in

    def __cinit__(self, Matrix A, Matrix columns):
        self.included = zero_flags(self, A.columns + A.rows)
        self.shift, self.sums = new_doubles(self, A.rows), zero_doubles(self, A.rows)
        self.seen_in = new_ints(self, A.rows)

    cdef bint factor(self, const char* free, const double* shift) except -1 nogil:
        cdef char* working = self.included + self.A.columns
        cdef bint same = self.ldl is not None and memcmp(free, self.included, self.A.columns) == 0
        cdef int i
        memcpy(self.included, free, self.A.columns)
        for i in range(self.A.rows):
            same &= working[i] == (shift[i] < INFINITY)
            working[i] = shift[i] < INFINITY
            self.shift[i] = shift[i] if working[i] else 1
        with gil:
            self.seconds = self.ldl.seconds if same else self.analyse()
        return self.ldl is not None and self.ldl.factor_values(self.triangle.values, self.shift)

    cdef double analyse(self) except -1:
        """Form S and prepare its factor, if that is affordable. Return the seconds for both."""
        cdef double m = self.A.rows, limit = patience * self.rival_seconds
        cdef double entries = min(_products_to_form(self.columns, self.included), m * (m + 1) / 2)
        self.ldl = None
        if seconds_per_product * entries > limit or not fits(12 * entries):
            return 0
        self.triangle = new_sparse(self.A.rows, self.A.rows, <Py_ssize_t> entries)
        with nogil:
            self.form()
        cdef double seconds = analysis_seconds(self.triangle.stored())
        if seconds > limit:
            return 0
        cdef SparseLDL ldl = SparseLDL.__new__(SparseLDL, self.triangle, self.A.rows)
        if ldl.seconds > limit:
            return 0
        try:
            ldl.allocate()
        except DoesNotFit:
            return 0
        self.ldl, ldl.repairs_pivots = ldl, True
        return seconds + ldl.seconds

    cdef void form(self) noexcept nogil:
        cdef const char* working = self.included + self.A.columns
        cdef int i, k, count = 0
        for i in range(self.A.rows):
            self.seen_in[i] = -1
            if working[i]:
                count = self.sum_row(i, count)
            self.triangle.indptr[i + 1] = count
            for k in range(self.triangle.indptr[i], count):
                self.triangle.values[k] = self.sums[self.triangle.indices[k]]

    cdef int sum_row(self, int i, int count) noexcept nogil:
        """Put row i of the triangle in `sums`, append its indices, and return their new count."""
        cdef const char* working = self.included + self.A.columns
        cdef Row entries, row = self.A.row(i)
        cdef int j, k, p, other
        cdef double factor
        for k in range(row.size):
            j = column(row, k)
            if not self.included[j] or row.values[k] == 0:
                continue
            entries, factor = self.columns.row(j), row.values[k] * self.inverse_h[j]
            for p in range(entries.size):
                other = entries.columns[p]
                if other > i:
                    break
                if working[other] and self.seen_in[other] != i:
                    self.triangle.indices[count], count = other, count + 1
                    self.seen_in[other], self.sums[other] = i, 0
                self.sums[other] += factor * entries.values[p]
        return count

    cdef void solve(self, const double* rhs, double* out) noexcept nogil:
        """A row that is left out has no residual, and so gets no step."""
        self.ldl.kernel.solve(rhs, out)
