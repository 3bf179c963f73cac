from spqp._linalg.matrix cimport Matrix


cdef Matrix transposed(Matrix A, const int* order)
cdef int order_by_levels(Matrix A, Matrix columns, int* order) except -1
