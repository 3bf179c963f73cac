"""LAPACK's solve with a Bunch-Kaufman factor, which SciPy wraps only from version 1.15."""

cimport numpy as cnp
from scipy.linalg.cython_lapack cimport dsytrs

from spqp._linalg.blas cimport data

cnp.import_array()


def solve_pivoted(cnp.ndarray factor, cnp.ndarray swaps, cnp.ndarray x):
    """Overwrite the Fortran-ordered x, given the upper factor and the swaps from `dsytrf`."""
    cdef int n = cnp.PyArray_SIZE(swaps), count = cnp.PyArray_SIZE(x) // n, info
    cdef int* exchanges = <int*> cnp.PyArray_DATA(swaps)
    cdef double* upper = data(factor)
    cdef double* values = data(x)
    with nogil:
        dsytrs("U", &n, &count, upper, &n, exchanges, values, &n, &info)
