cimport numpy as cnp

from spqp._linalg.matrix cimport Matrix

cpdef vector(value, name, Py_ssize_t size=*)
cpdef bound_vector(value, name, Py_ssize_t size, int side)
cpdef Matrix read_matrix(value, name, Py_ssize_t columns=*, bint may_densify=*)
cpdef bint is_finite_and_symmetric(value) except -1
cpdef tuple symmetric_part(Matrix M)
cdef tuple round_empty_rows(Matrix A, cnp.ndarray cl, cnp.ndarray cu)
