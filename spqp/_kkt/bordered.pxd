cimport cython

from spqp._kkt.system cimport DirectKKT


@cython.final
cdef class BorderedKKT(DirectKKT):
    cdef DirectKKT base
    cdef bint may_update  # set by the caller, for the next factorization only
    cdef bint is_updated  # whether the present factor is an earlier one, with or without a border
    cdef bint has_base
    cdef char* was_fixed  # for each unknown, in the factored matrix
    cdef double overhead  # what the border has added to the work since then, in solves

    # Every column that has been computed for the factored matrix.
    cdef int count, capacity
    cdef int* column_of  # each unknown's column, or -1
    cdef int* unknown_of
    cdef Py_ssize_t* starts  # the columns of B, compressed
    cdef int* indices
    cdef double* values
    cdef double* schur  # the lower triangle of S by rows, without the caller's diagonal

    # The columns that are in the border now.
    cdef int width
    cdef int* border
    cdef double* border_factor
    cdef int* swaps
    cdef double* t
    cdef double* work

    cdef bint factor_base(self, const double* diagonal, bint is_active_set) except -1 nogil
    cdef bint is_cheaper_to_update(self, const double* diagonal) noexcept nogil
    cdef int allocate_border(self) except -1 with gil
    cdef bint update(self, const double* diagonal) except -1 nogil
    cdef int add_column(self, int i) except -1 nogil
    cdef bint factor_border(self, const double* diagonal) noexcept nogil
    cdef double column_dot(self, int c, const double* v) noexcept nogil
