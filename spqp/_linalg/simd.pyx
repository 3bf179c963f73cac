# distutils: depends = spqp/_linalg/simd_loops.h
"""The choice of instruction set for the loops of `simd.pxd`, made when spqp is imported."""

cdef extern from "spqp/_linalg/simd.h":
    Loops widest_loops(int max_lanes)

# The entries of a vector and of a matrix up to which a loop beats the call of BLAS. A loop with
# vector instructions does so until BLAS would use its threads.
cdef Py_ssize_t PLAIN_VECTOR = 24, PLAIN_MATRIX = 160, WIDE_VECTOR = 8192, WIDE_MATRIX = 450_000


def use_lanes(int max_lanes):
    """Take the widest loops that the processor has, up to a limit that tests may lower."""
    global loops, max_vector, max_matrix
    loops = widest_loops(max_lanes)
    max_vector = WIDE_VECTOR if loops.lanes > 1 else PLAIN_VECTOR
    max_matrix = WIDE_MATRIX if loops.lanes > 1 else PLAIN_MATRIX
    return loops.lanes


use_lanes(8)
