"""The choice between the forms that factor the KKT matrix."""

cimport numpy as cnp

from spqp._kkt.dense cimport DenseKKT
from spqp._kkt.sparse cimport BandedKKT, SparseKKT
from spqp._kkt.stages cimport Tiling, find_tiling
from spqp._kkt.system cimport DirectKKT, KKTSystem, trivial_bytes
from spqp._kkt.tiled cimport TiledKKT
from spqp._linalg.blas cimport data, vector
from spqp._linalg.factorizations.band cimport NARROW, bandwidth
from spqp._linalg.matrix cimport Matrix, Row, column
from spqp._model.hessian cimport Hessian

from spqp._linalg.cost import analysis_seconds, factor_seconds, solve_seconds
from spqp._linalg.memory import fits

cnp.import_array()

cdef double DENSE_FROM_SHARE = 0.3  # of the entries that are nonzero, from which BLAS is faster
# With fewer variables the sparse form is about as fast, and it can repair a pivot.
cdef int DENSE_FROM_ORDER = 40
cdef int ALWAYS_DENSE_ORDER = 50  # up to which one dense factor costs less than a sparse analysis
cdef double BANDED_FROM_SHARE = 0.5  # of a narrow band that is nonzero, to store all of it
cdef double FACTORIZATIONS = 10, SOLVES = 30  # of a typical run, by which two forms are compared


cpdef DirectKKT direct_system(Hessian H, Matrix A, KKTSystem last=None, bint pivoting=False):
    """Choose the form by the nonzero entries, however they are stored.

    `last` is an earlier system, whose analysis is reused if the pattern is the same. With
    `pivoting`, a dense form keeps the rows in the matrix, which is slower but stays accurate when
    E is tiny.
    """
    cdef double n = H.n, m = A.rows
    cdef Py_ssize_t entries = _count_triangle(H.view, A)
    if pivoting:
        if n + m <= ALWAYS_DENSE_ORDER or entries >= DENSE_FROM_SHARE * (n + m) * (n + m) / 2:
            return DenseKKT.__new__(DenseKKT, H, A, entries, True)
        return _sparse_form(H, A, entries, last, False)
    if n >= DENSE_FROM_ORDER and _is_mostly_nonzero(H, A, entries):
        return DenseKKT.__new__(DenseKKT, H, A, entries, False)
    return _sparse_form(H, A, entries, last, True)


cpdef object is_definite_with_penalty(Hessian H, Matrix A, diagonal, double max_flops):
    """Whether H + D + A' inv(E) A is positive definite, for the diagonal (D, -E).

    The rows are eliminated first. What follows is a Cholesky factorization, which is reliable
    even if H is indefinite. None means that it would take too many flops or too much memory.
    """
    cdef Py_ssize_t entries = _count_triangle(H.view, A)
    cdef DirectKKT system
    if H.n + A.rows <= ALWAYS_DENSE_ORDER or _is_mostly_nonzero(H, A, entries):
        system = DenseKKT.__new__(DenseKKT, H, A, entries, False)
    elif A.rows:
        system = SparseKKT.__new__(SparseKKT, H, A, entries, None, True)
    else:
        system = _sparse_form(H, A, entries, None, True)
    if system.flops > max_flops or (system.nbytes > trivial_bytes() and not fits(system.nbytes)):
        return None
    diagonal = vector(diagonal, system.size)
    cdef const double* added = data(diagonal)
    cdef bint definite
    with nogil:
        definite = system.factor_with(added)
    return definite


cdef DirectKKT _sparse_form(Hessian H, Matrix A, Py_ssize_t entries, KKTSystem last, bint may_tile):
    """Choose among the forms for a matrix that is mostly zeros."""
    cdef int width = NARROW + 1 if A.rows else bandwidth(H.view, NARROW)
    if width <= NARROW and entries >= BANDED_FROM_SHARE * H.n * (width + 1):
        return BandedKKT.__new__(BandedKKT, H, A, entries, width)
    cdef TiledKKT tiled = None
    if may_tile and type(last) is TiledKKT:
        tiled = (<TiledKKT> last).with_values(H, A, entries)
        if tiled is not None:
            return tiled
    if may_tile and not _was_sparse(last, H.n + A.rows, entries):
        tiled = _find_tiles(H, A, entries)
    cdef DirectKKT sparse
    if tiled is None or _run_seconds(tiled) > _least_sparse_seconds(tiled.size, entries):
        sparse = SparseKKT.__new__(SparseKKT, H, A, entries, last, False)
        if tiled is None or _run_seconds(tiled) > _run_seconds(sparse):
            return sparse
    tiled.load()
    return tiled


cdef bint _was_sparse(KKTSystem last, int size, Py_ssize_t entries) noexcept:
    """Whether the sparse form was chosen for what is probably the same pattern."""
    return type(last) is SparseKKT and last.size == size and (<DirectKKT> last).entries == entries


cdef TiledKKT _find_tiles(Hessian H, Matrix A, Py_ssize_t entries):
    """Return a tiled form that is not loaded yet, or None if there is none or it is too large."""
    cdef Tiling tiling = find_tiling(H.view, A, entries)
    if tiling is None:
        return None
    cdef TiledKKT tiled = TiledKKT.__new__(TiledKKT, H, A, entries, tiling)
    return tiled if tiled.nbytes <= trivial_bytes() or fits(tiled.nbytes) else None


cdef double _run_seconds(DirectKKT system) except -1:
    return system.seconds * (FACTORIZATIONS + SOLVES / system.factor_cost)


cdef double _least_sparse_seconds(int size, double entries) except -1:
    """What a run with the sparse form, its analysis included, would take if it had no fill."""
    return (
        analysis_seconds(entries)
        + FACTORIZATIONS * factor_seconds(entries, 0)
        + SOLVES * solve_seconds(2 * entries + 10 * size)
    )


cdef inline bint _is_mostly_nonzero(Hessian H, Matrix A, double entries) noexcept:
    return entries >= DENSE_FROM_SHARE * H.n * (0.5 * H.n + A.rows)


cdef Py_ssize_t _count_triangle(Matrix H, Matrix A) noexcept:
    """The entries in the lower triangle of K, without the zeros of a dense H or A."""
    cdef Py_ssize_t count = A.count_nonzero()
    cdef Row row
    cdef int i, k
    for i in range(H.rows):
        row = H.row(i)
        for k in range(i + 1 if row.columns == NULL else row.size):
            count += (row.values[k] != 0) & (column(row, k) <= i)
    return count
