"""The protocol that every form of the KKT matrix follows."""

from spqp._linalg.blas cimport array_of, copy, data, empty, vector
from spqp._linalg.buffers cimport Buffers
from spqp._linalg.matrix cimport Matrix
from spqp._model.hessian cimport Hessian

cimport numpy as cnp

cnp.import_array()

FIXING_ENTRY = fixing_entry()


cdef class KKTSystem(Buffers):
    """The matrix K = [H, A'; A, 0], plus a diagonal that changes between factorizations.

    Vectors have `size` = n + m entries: the variables, and then the rows.

    Attributes
    ----------
    factor_cost : about how many solves one factorization costs
    semidefinite : whether H is known to be positive semidefinite, which a form may exploit
    name : what to call this form in a result or a log
    """

    cdef int multiply_into(self, const double* v, double* out) except -1 nogil:
        """out = K v, without the diagonal."""
        return 0

    cdef bint factor_with(self, const double* diagonal) except -1 nogil:
        """Prepare to solve with K + diag(diagonal), positive on variables and negative on rows.

        Return False if the matrix turns out not to have n positive and m negative eigenvalues.
        """
        return False

    cdef bint solve_into(
        self, const double* rhs, double* out, const double* weights, double tolerance
    ) except -1 nogil:
        """Solve with the last factor.

        An iterative form stops once sum(weights * residual**2) <= tolerance**2. It returns False
        if it meets negative curvature, which counts as a failed factorization.
        """
        return False

    def factor(self, diagonal):
        diagonal = vector(diagonal, self.size)
        cdef const double* entries = data(diagonal)
        cdef bint right_inertia
        with nogil:
            right_inertia = self.factor_with(entries)
        return right_inertia

    def solve(self, rhs):
        """For the direct forms, which need no weights or tolerance."""
        rhs, solution = vector(rhs, self.size), empty(self.size)
        cdef const double* b = data(rhs)
        cdef double* x = data(solution)
        with nogil:
            self.solve_into(b, x, NULL, 0)
        return solution


cdef class DirectKKT(KKTSystem):
    """A form that factors. `flops` and `nbytes` predict the cost, before a large factor is made."""

    def __cinit__(self, Hessian H, Matrix A, Py_ssize_t entries, *_):
        self.H, self.A, self.entries = H, A, entries
        self.n, self.size = H.n, H.n + A.rows

    cdef int allocate_factor(self) except -1 with gil:
        """Take the memory for the factor, or raise DoesNotFit."""
        return 0


cdef class PythonKKTSystem(KKTSystem):
    """The base of a form written in Python, as one that calls an operator must be.

    A subclass defines `multiply(vector)`, `factor(diagonal)` and
    `solve_within(rhs, weights, tolerance)`, which returns None in place of False.
    """

    def __init__(self, int n, int m):
        self.n, self.size, self.factor_cost = n, n + m, 1

    cdef int multiply_into(self, const double* v, double* out) except -1 nogil:
        with gil:
            return _store(self.multiply(array_of(self.size, v)), self.size, out)

    cdef bint factor_with(self, const double* diagonal) except -1 nogil:
        with gil:
            return self.factor(array_of(self.size, diagonal))

    cdef bint solve_into(
        self, const double* rhs, double* out, const double* weights, double tolerance
    ) except -1 nogil:
        with gil:
            solution = self.solve_within(
                array_of(self.size, rhs), array_of(self.size, weights), tolerance
            )
            return _store(solution, self.size, out)


cdef bint _store(array, int size, double* out) except -1:
    if array is not None:
        array = vector(array, size)
        copy(size, data(array), out)
    return array is not None
