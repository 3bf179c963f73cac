"""What the sifting loop needs of a working subset."""

cimport numpy as cnp

from spqp._driver.status cimport Status
from spqp._linalg.blas cimport data, empty, zeros
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals

cnp.import_array()


cdef class Subset:
    """A subset of the variables or of the rows, with the present point of the whole problem.

    Attributes
    ----------
    members, size : which of them belong to it, and how many do
    scores, candidates : how much each would gain by entering, and how many would gain anything
    worst_violation : the largest violation among the candidates, relative to its terms
    work : that of the subproblems so far, relative to the whole problem's
    """

    def point(self):
        return self.x.copy(), self.y.copy(), None

    cdef int allocate(self, Problem problem, int count) except -1:
        cdef cnp.npy_intp length = count
        self.problem, self.y, self.scores = problem, zeros(problem.m), zeros(count)
        self.member_mask = cnp.PyArray_ZEROS(1, &length, cnp.NPY_BOOL, 0)
        self.members = <char*> cnp.PyArray_DATA(self.member_mask)
        return 0

    cdef int admit_best(self, int count) except -1:
        """Admit the candidates with the highest scores, up to `count` of them."""
        cdef const double* scores = data(self.scores)
        cdef cnp.ndarray offered = empty(self.candidates)
        cdef double* offers = data(offered)
        cdef int i, found = 0, length = cnp.PyArray_DIM(self.scores, 0)
        cdef double least = 0
        if self.candidates > count:
            for i in range(length):
                if scores[i] > 0:
                    offers[found] = scores[i]
                    found += 1
            offered.partition(found - count)
            least = offers[found - count]
        cdef int ties = count
        for i in range(length if least else 0):
            ties -= scores[i] > least
        for i in range(length):
            if scores[i] >= least and scores[i] > 0 and (scores[i] > least or ties):
                ties -= scores[i] == least
                self.size += not self.members[i]
                self.members[i] = True
        return 0

    cdef Problem subproblem(self):
        raise NotImplementedError

    cdef subproblem_start(self):
        """None, unless a warm start makes the subproblem faster."""
        return None

    cdef double accept_solution(self, Residuals r) except? -1:
        """Move to the subproblem's solution. Return its objective, with progress as a decrease."""
        raise NotImplementedError

    cdef accept_certificate(self, Status status):
        """Price by a certificate. If no candidate refutes it, return it as an Outcome."""
        raise NotImplementedError

    cdef int price(self, Residuals whole) except -1:
        """Find the candidates at the point. `whole` has its exact residuals, or is None."""
        raise NotImplementedError

    cdef int drop_inactive(self) except -1:
        """Remove the members without which the point would still solve the subproblem."""
        raise NotImplementedError

    cdef int admit(self) except -1:
        """Let one round's worth of candidates enter."""
        raise NotImplementedError

    cdef bint is_too_costly(self) except -1:
        raise NotImplementedError

    cdef bint has_same_critical_cone(self, Residuals whole) except -1:
        """Whether the subproblem's second-order test holds for the whole problem too."""
        raise NotImplementedError
