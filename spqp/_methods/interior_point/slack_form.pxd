cimport cython

from spqp._linalg.buffers cimport Buffers
from spqp._model.problem cimport Problem, ScaledProblem


@cython.final
cdef class SlackForm(Buffers):
    cdef Problem problem
    cdef ScaledProblem scaled
    cdef int n, size, count, first_row, fixed_count
    cdef double likely_size, start_size
    cdef double* lower
    cdef double* upper
    cdef double* target
    cdef char* fixed
    cdef int* fixed_index
    cdef int* index
    cdef double* sign
    cdef double* relaxed_sign
    cdef double* bound

    cdef inline double value(self, int k, const double* x, const double* product) noexcept nogil:
        """The variable or the row of inequality k, given the product of K with (x, y)."""
        return x[self.index[k]] if k < self.first_row else product[self.index[k]]

    cdef inline double distance(
        self, int k, const double* x, const double* product
    ) noexcept nogil:
        return self.sign[k] * (self.bound[k] - self.value(k, x, product))

    cdef void add_inequality(self, int i, double sign, double bound) noexcept
    cdef int list_fixed(self) except -1
    cdef double size_of(self, x) except -1
    cdef double typical_bound(self) except -1
    cdef tuple point(self, const double* unknowns, const double* product, const double* dual)
