cimport cython
cimport numpy as cnp

from spqp._driver.presolve.rules cimport Removals
from spqp._model.problem cimport Problem


@cython.final
cdef class Reduction:
    cdef Removals removals
    cdef Problem given, reduced

    cdef reduced_start(self, start)
    cdef tuple given_point(self, x, y, z, bint on_bounds)
    cdef cnp.ndarray given_ray(self, ray)
    cdef cnp.ndarray given_farkas(self, y)
    cdef cnp.ndarray multipliers(self, const double* x, y, z)
    cdef void undo_merges(self, double* multipliers) noexcept
    cdef void add_to_row(self, int i, double change, double* multipliers) noexcept
    cdef void put_slacks_on_bounds(self, double* x, const double* z, bint always) noexcept
    cdef void solve_for_slacks(self, double* x, bint is_ray) noexcept
