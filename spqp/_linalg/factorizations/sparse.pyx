"""Sparse LDL' of a definite or quasi-definite matrix: its order, its cost and its calls."""

cimport cython
cimport numpy as cnp

from spqp._linalg.blas cimport data, vector, zeros
from spqp._linalg.factorizations.minimum_degree cimport dense_degree, minimum_degree
from spqp._linalg.factorizations.short_columns cimport MAX_SHORT_LENGTH
from spqp._linalg.factorizations.supernodal cimport Supernodal
from spqp._linalg.factorizations.symbolic cimport Elimination, Graph
from spqp._linalg.matrix cimport Matrix

import numpy as np

from spqp._linalg.cost import factor_seconds
from spqp._linalg.factorizations.ordering import DISSECT_FROM, improve_order
from spqp._linalg.memory import require

cnp.import_array()

cdef double MAX_FILL_SAVING = 5  # the largest factor by which a better order might lower the fill
cdef double MAX_FILL_FOR_TABLE = 5e8  # the table has 32-bit offsets, and panels store zeros too


@cython.final
cdef class SparseLDL:
    """The first `positive` rows expect positive pivots, and the others negative ones.

    The predicted cost is that of the minimum-degree order. A high one may fall when the factor is
    allocated, since a better order is then looked for. With `negative_first` the negative pivots
    are taken first, which makes the rest a Cholesky factorization of their Schur complement.

    Set `repairs_pivots` only if, without the shift, both diagonal blocks are semidefinite.
    """

    name = "ldl"

    def __cinit__(self, Matrix pattern not None, int positive, bint negative_first=False):
        cdef Graph graph = Graph.__new__(Graph, pattern)
        self.pattern, self.positive, self.may_reorder = pattern, positive, not negative_first
        if negative_first:
            order = minimum_degree(graph, graph.n, np.arange(graph.n) < positive)
        else:
            order = minimum_degree(graph, dense_degree(graph), None)
        self.plan = Elimination.__new__(Elimination, graph, order)
        self.fill, self.flops = self.plan.fill, self.plan.flops

    @property
    def nbytes(self):
        cdef double n = self.pattern.rows
        cdef double short_entries = min(self.fill, n * <int> MAX_SHORT_LENGTH)
        cdef double short_updates = min(self.flops, short_entries * <int> MAX_SHORT_LENGTH)
        return 11 * self.fill + 80 * n + 8 * self.pattern.stored() + 2 * short_updates

    @property
    def seconds(self):
        return factor_seconds(self.fill, self.flops)

    def final_plan(self):
        """Look for a better order if that is worth its time. Call it before the first `factor`."""
        _improve_plan(self)
        return self.plan

    cdef int allocate(self) except -1:
        if self.kernel is not None:
            return 0
        _improve_plan(self)
        require(self.nbytes, "a sparse factorization")
        cdef int max_length = <int> MAX_SHORT_LENGTH if self.fill < MAX_FILL_FOR_TABLE else -1
        self.kernel = Supernodal.__new__(Supernodal, self.plan, self.pattern, max_length)
        self.kernel.pivots.all_positive, self.plan = self.positive == self.pattern.rows, None
        return 0

    cdef bint factor_values(self, const double* values, const double* shift) except -1 nogil:
        """Factor, after `allocate`, and say whether the inertia is as expected."""
        self.kernel.pivots.shift, self.kernel.pivots.repair = shift, self.repairs_pivots
        self.negative = -1
        if self.kernel.eliminate(values):
            self.negative = self.kernel.pivots.negative
        return self.negative == self.kernel.n - self.positive

    def factor(self, values, shift=None):
        values = vector(values[: self.pattern.stored()], self.pattern.stored())
        shift = zeros(self.pattern.rows) if shift is None else vector(shift, self.pattern.rows)
        cdef const double* entries = data(values)
        cdef const double* diagonal = data(shift)
        cdef bint as_expected
        self.allocate()
        with nogil:
            as_expected = self.factor_values(entries, diagonal)
        return as_expected

    def solve(self, b):
        if self.kernel is None or len(b) != self.kernel.n:
            raise ValueError("solve needs a factor, and a right-hand side of its order")
        cdef cnp.ndarray x = np.array(b, dtype=float, order="F")
        cdef double* entries = data(x)
        cdef Py_ssize_t k, n = self.kernel.n, count = cnp.PyArray_SIZE(x) // max(n, 1)
        with nogil:
            for k in range(count):
                self.kernel.solve(entries + k * n, entries + k * n)
        return x


cdef int _improve_plan(SparseLDL ldl) except -1:
    cdef Graph graph = ldl.plan.graph
    cdef double entries = graph.indptr[graph.n] + graph.n + 1
    if ldl.may_reorder and ldl.flops > <double> DISSECT_FROM * entries:
        require(ldl.nbytes / MAX_FILL_SAVING, "even in a better order, a sparse factorization")
        ldl.plan, ldl.may_reorder = improve_order(graph, ldl.plan, entries), False
        ldl.fill, ldl.flops = ldl.plan.fill, ldl.plan.flops
    return 0
