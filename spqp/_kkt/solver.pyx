"""Regularization, inertia correction and iterative refinement, for any form of the KKT matrix.

Regularization ([QOCO], "Static Regularization"). Each entry of D and E is raised to at least
`level` times its entry of `units`. The matrix is then quasi-definite for a convex problem, whatever
the ranks of H and A, so it can be factored in any order. A step from that factor is a proximal step
centred on the current point, and leaves no bias in the limit ([FO12], [PG21]). If the factor is
unstable, the level is raised.

Inertia correction ([MadNLP], step 3; [WB06]). An indefinite H also gets the least `shift` of its
diagonal, within a small factor, that gives the matrix n positive and m negative eigenvalues. The
shift stays in the step.

Refinement. The generalized conjugate residual method (GCR) on the exact matrix, with the factor as
preconditioner, removes the effect of the regularization. It takes about one step for each singular
value that the regularization exceeds. If the matrix is singular, the part of the residual outside
its range is orthogonal to every step, and stays.

Residuals are measured by sqrt(sum(r**2 / (|diagonal| + unit))). Where the diagonal is large, a
residual moves its unknown little, and so counts for little.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs, sqrt

from spqp._kkt.system cimport KKTSystem
from spqp._linalg.blas cimport array_of, copy, data, empty, fill, vector
from spqp._linalg.buffers cimport Buffers, new_doubles

from spqp._linalg.log import logger

cnp.import_array()

# A lower level gives steps closer to Newton's, and a less stable factor. An indefinite H needs
# more, because its pivots cannot be repaired.
cdef double MIN_LEVEL = 1e-10, MIN_LEVEL_INDEFINITE = 1e-8
cdef double LEVEL_GROWTH = 100  # each failed level costs a factorization, so there are few
cdef double MAX_LEVEL = 1e-3  # beyond this the factor is too far from the matrix to be of use
# Rounding cannot explain a wrong inertia at this level, so H was wrongly taken for convex.
cdef double NONCONVEX_LEVEL = 1e-6
# Equilibration makes H about 1. Doubling finds a shift that is never much larger than it must be.
cdef double FIRST_SHIFT = 5e-3, MIN_SHIFT = 1e-12, MAX_SHIFT = 1e12, SHIFT_GROWTH = 2
cdef int REFINEMENTS = 10  # each keeps two vectors; a solve that needs more is nearly singular
# Refinement stops when a step's effect on the residual is this nearly orthogonal to it, since the
# rest is then outside the range of the matrix. It can safely go further if only rows are refined.
cdef double MIN_COSINE = 1e-2, MIN_COSINE_ROWS = 1e-4
cdef double MIN_EFFECT = 1e-5  # a step whose effect is smaller beside the residual is mostly noise


class Breakdown(Exception):
    """No regularization gives a usable factor."""


@cython.final
cdef class KKTSolver(Buffers):
    """The caller may set `units`, which start as ones, before each factorization.

    With `rows_only`, the first n equations are taken to hold exactly and only the rows are refined.
    That is for a preconditioner, whose leading block need not be known as a matrix.
    """

    def __cinit__(self, KKTSystem system not None, bint convex, bint rows_only=False):
        cdef int size = system.size
        self.system, self.convex, self.first = system, convex, system.n if rows_only else 0
        self.min_level = MIN_LEVEL if convex else MIN_LEVEL_INDEFINITE
        self.next_shift, self.shift_growth = FIRST_SHIFT, SHIFT_GROWTH
        self.max_refinements = REFINEMENTS
        self.units, self.weights = new_doubles(self, size), new_doubles(self, size)
        self.diagonal, self.regularized = new_doubles(self, size), new_doubles(self, size)
        self.residual = new_doubles(self, size)
        fill(size, 1, self.units)

    cdef void allow_indefinite(self) noexcept nogil:
        """Correct the inertia from now on, because H has turned out not to be convex."""
        self.convex, self.min_level = False, MIN_LEVEL_INDEFINITE

    cdef int factor_with(
        self, const double* diagonal, bint may_shift, double level
    ) except -1 nogil:
        """Factor with the diagonal (D, -E), regularized by at least `level`.

        Without `may_shift`, negative curvature raises Breakdown.
        """
        cdef double previous = self.shift
        cdef int i
        copy(self.system.size, diagonal, self.diagonal)
        for i in range(self.system.size):
            self.weights[i] = 1 / (fabs(diagonal[i]) + self.units[i])
        self.may_shift, self.level = may_shift, max(level, self.min_level)
        # A shift of zero is tried only after the last one could be lowered.
        self.shift = previous / self.shift_growth if may_shift and self.shift_persists else 0
        if not self.try_factor():
            self.increase_regularization()
        self.shift_persists = self.shift >= previous > 0
        return 0

    cdef bint try_factor(self) except -1 nogil:
        cdef double level = self.level, shift = self.shift
        cdef int i
        if shift:
            self.next_shift = max(shift / self.shift_growth, MIN_SHIFT)
        for i in range(self.system.n):
            self.regularized[i] = max(self.diagonal[i], level * self.units[i]) + shift
        for i in range(self.system.n, self.system.size):
            self.regularized[i] = min(self.diagonal[i], -level * self.units[i])
        return self.system.factor_with(self.regularized)

    cdef int increase_regularization(self) except -1 nogil:
        """Raise the level, or for an indefinite H the shift, until the inertia is right."""
        while True:
            if self.convex and self.may_shift and self.level >= NONCONVEX_LEVEL:
                self.allow_indefinite()
                _log_nonconvex()
            if self.convex or not self.may_shift:
                self.level = _raised(self.level)
            else:
                self.shift = self.shift_growth * self.shift if self.shift else self.next_shift
            if self.level > MAX_LEVEL or self.shift > MAX_SHIFT:
                _raise_breakdown()
            if self.try_factor():
                return 0

    cdef int solve_regularized_into(
        self, const double* rhs, double* out, double tolerance
    ) except -1 nogil:
        while not self.system.solve_into(rhs, out, self.weights, tolerance):
            self.increase_regularization()
        return 0

    cdef int solve_into(self, const double* rhs, double* out, double tolerance) except -1 nogil:
        """Solve the exact system, as far as `tolerance` asks and refinement can."""
        cdef double error
        while True:
            self.solve_regularized_into(rhs, out, tolerance)
            error = self.find_residual(rhs, out)
            # Regularization alone cannot make the residual grow. That takes an unstable factor.
            if error <= tolerance or error <= 2 * self.norm(rhs):
                return self.refine(out, error, tolerance)
            self.level = _raised(self.level)
            if self.level > MAX_LEVEL:
                _raise_breakdown()
            if not self.try_factor():
                self.increase_regularization()

    cdef double find_residual(self, const double* rhs, const double* solution) except -1 nogil:
        """Set `residual`, and return its norm."""
        cdef double* residual = self.residual
        cdef int i
        self.system.multiply_into(solution, residual)
        self.add_diagonal(solution, residual)
        for i in range(self.first, self.system.size):
            residual[i] = rhs[i] - residual[i]
        return self.norm(residual)

    cdef int refine(self, double* solution, double error, double tolerance) except -1 nogil:
        cdef double* direction
        cdef double* image
        cdef double overlap, length, gain
        cdef int i, k, step = 0, size = self.system.size, first = self.first
        while error > tolerance and step < min(self.max_refinements, MAX_BASIS):
            if step == self.basis_size:
                self.extend_basis()
            direction, image = self.directions[step], self.images[step]
            self.solve_regularized_into(self.residual, direction, tolerance)
            self.system.multiply_into(direction, image)
            self.add_diagonal(direction, image)
            for k in range(step):
                overlap = self.inner(image, self.images[k])
                for i in range(size):
                    direction[i] -= overlap * self.directions[k][i]
                    image[i] -= overlap * self.images[k][i]
            length = self.norm(image)
            if not length > (0 if first else MIN_EFFECT * error):
                break
            gain = self.inner(image, self.residual) / length
            if not fabs(gain) >= (MIN_COSINE_ROWS if first else MIN_COSINE) * error:
                break
            length = 1 / length
            for i in range(size):
                direction[i] *= length
                image[i] *= length
                solution[i] += gain * direction[i]
                self.residual[i] -= gain * image[i]
            error, step = self.norm(self.residual), step + 1
        return 0

    cdef int extend_basis(self) except -1 with gil:
        self.directions[self.basis_size] = new_doubles(self, self.system.size)
        self.images[self.basis_size] = new_doubles(self, self.system.size)
        self.basis_size += 1
        return 0

    cdef void add_diagonal(self, const double* v, double* product) noexcept nogil:
        """Complete a product with K to one with the exact matrix, on the refined equations."""
        cdef double shift = self.shift
        cdef int i
        fill(self.first, 0, product)
        for i in range(self.first, self.system.n):
            product[i] += (self.diagonal[i] + shift) * v[i]
        for i in range(self.system.n, self.system.size):
            product[i] += self.diagonal[i] * v[i]

    cdef double inner(self, const double* a, const double* b) noexcept nogil:
        """The weighted inner product. It is summed in four lanes, so that it vectorizes."""
        cdef double[4] lanes = [0, 0, 0, 0]
        cdef const double* w = self.weights
        cdef Py_ssize_t k, i = 0, size = self.system.size
        while i + 4 <= size:
            for k in range(4):
                lanes[k] += w[i + k] * a[i + k] * b[i + k]
            i += 4
        for k in range(i, size):
            lanes[0] += w[k] * a[k] * b[k]
        return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])

    cdef double norm(self, const double* residual) noexcept nogil:
        return sqrt(self.inner(residual, residual))

    def set_units(self, units):
        copy(self.system.size, data(vector(units, self.system.size)), self.units)

    def next_level(self):
        """The level to try if the present factor has proved inaccurate."""
        return min(_raised(self.level), MAX_LEVEL)

    def factor(self, diagonal, bint may_shift=False):
        diagonal = vector(diagonal, self.system.size)
        cdef const double* entries = data(diagonal)
        with nogil:
            self.factor_with(entries, may_shift, 0)

    def solve_regularized(self, rhs):
        rhs, solution = vector(rhs, self.system.size), empty(self.system.size)
        cdef const double* b = data(rhs)
        cdef double* x = data(solution)
        with nogil:
            self.solve_regularized_into(b, x, 0)
        return solution

    def solve(self, rhs, double rtol):
        rhs, solution = vector(rhs, self.system.size), empty(self.system.size)
        cdef const double* b = data(rhs)
        cdef double* x = data(solution)
        with nogil:
            self.solve_into(b, x, rtol * self.norm(b))
        return solution

    def refined(self, rhs, solution, noise):
        """Refine a solution until its residual is no larger than the vector `noise`."""
        cdef int size = self.system.size
        rhs, noise, solution = vector(rhs, size), vector(noise, size), vector(solution, size)
        solution = array_of(size, data(solution))
        cdef const double* b = data(rhs)
        cdef double* x = data(solution)
        cdef double tolerance = self.norm(data(noise))
        with nogil:
            self.refine(x, self.find_residual(b, x), tolerance)
        return solution


cdef inline double _raised(double level) noexcept nogil:
    return LEVEL_GROWTH * max(level, MIN_LEVEL)


cdef int _raise_breakdown() except -1 with gil:
    raise Breakdown


cdef int _log_nonconvex() except -1 with gil:
    logger.debug("H was taken for convex, but the inertia of the KKT matrix says otherwise")
    return 0
