"""A scale for each unknown and each equation, taken from the current point.

Equilibration knows only the data, and solutions can be far less even: where the feasible set has
no interior, a few multipliers dwarf all the rest. So each unknown gets a `size`, a little above its
magnitude, and each equation the sum of the `terms` that these sizes give it. Their ratio is the
natural unit of that entry of the diagonal. Regularization is a fixed share of it, and residuals are
weighted by it, so that the square of their norm has the units of the objective.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport fabs, sqrt

from spqp._linalg.blas cimport add_rows, data, empty, row_products, vector
from spqp._linalg.matrix cimport Matrix, Row

cnp.import_array()

cdef double TYPICAL_SHARE = 0.1  # of the typical size, which is added to each unknown's own
cdef double LEAST_SHARE = 1e-6


@cython.final
cdef class Metric:
    cdef readonly cnp.ndarray sizes, terms, weights
    cdef readonly double gross  # the norm of a residual as large as the terms themselves

    cdef Py_ssize_t n, size
    cdef Matrix A
    cdef cnp.ndarray units, cost, curvature, diagonal, exact, ratios, scratch
    cdef double primal_size, dual_size, cost_size

    def __cinit__(self, model):
        self.n, self.size, self.A = model.n, model.size, Matrix(model.problem.A)
        if self.A.indptr == NULL:
            self.A = Matrix(abs(self.A.array))  # for BLAS
        self.units, self.cost = model.scales, abs(model.target[: self.n])
        self.curvature = model.problem.H.magnitudes() * model.scales[: self.n] ** 2
        self.primal_size, self.dual_size = model.primal_size, model.dual_size
        self.cost_size = self.cost.max() or 0.01 * self.dual_size
        self.sizes, self.terms, self.weights = empty(self.size), empty(self.size), empty(self.size)
        self.exact, self.ratios, self.scratch = empty(self.size), empty(self.size), empty(self.size)

    def set_uniform(self, double primal_size, double dual_size):
        """Give all of x one size, and all multipliers another."""
        self.sizes[: self.n] = self.terms[self.n :] = primal_size
        self.sizes[self.n :] = self.terms[: self.n] = dual_size
        self.summarize()

    def set_point(self, unknowns, product):
        """Take the sizes from ``(x, y)``, whose product with the saddle-point matrix is given."""
        cdef cnp.ndarray point = vector(unknowns, self.size), image = vector(product, self.size)
        cdef const double* u = data(point)
        cdef const double* p = data(image)
        cdef double* sizes = data(self.sizes)
        cdef double* terms = data(self.terms)
        cdef double typical = 0
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.n):
                typical += fabs(u[i])
            typical = typical / self.n + 1e-3 * self.primal_size
            for i in range(self.n):
                sizes[i] = fabs(u[i]) + TYPICAL_SHARE * typical
            for i in range(self.n, self.size):
                sizes[i] = fabs(u[i]) + TYPICAL_SHARE * self.cost_size
        self.add_up_rows()
        for i in range(self.n):
            terms[i] += max(data(self.curvature)[i] * sizes[i], fabs(p[i]))
            terms[i] += data(self.cost)[i] + LEAST_SHARE * self.dual_size
        for i in range(self.n, self.size):
            terms[i] += LEAST_SHARE * typical
        self.summarize()

    cdef void add_up_rows(self) noexcept:
        """Set the terms to ``(|A|' sizes of y, |A| sizes of x)``. A is in the user's units."""
        cdef const double* units = data(self.units)
        cdef const double* sizes = data(self.sizes)
        cdef double* unscaled = data(self.scratch)
        cdef double* terms = data(self.terms)
        cdef double total, entry, multiplier
        cdef Py_ssize_t i
        cdef Row row
        cdef int k, n = self.A.columns, m = self.A.rows
        with nogil:
            for i in range(self.size):
                unscaled[i], terms[i] = sizes[i] * units[i], 0
            if self.A.indptr == NULL:
                row_products(m, n, self.A.values, n, unscaled, terms + n)
                add_rows(m, n, self.A.values, n, 1, unscaled + n, terms)
            else:
                for i in range(n, self.size):
                    row, total, multiplier = self.A.row(i - n), 0, unscaled[i]
                    for k in range(row.size):
                        entry = fabs(row.values[k])
                        total += entry * unscaled[row.columns[k]]
                        terms[row.columns[k]] += entry * multiplier
                    terms[i] = total
            for i in range(self.size):
                terms[i] *= units[i]

    cdef void summarize(self) noexcept:
        cdef const double* sizes = data(self.sizes)
        cdef const double* terms = data(self.terms)
        cdef double* ratios = data(self.ratios)
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(self.size):
            ratios[i] = terms[i] / sizes[i]
        for i in range(self.size):
            total += terms[i] * sizes[i]
        self.gross = sqrt(total)

    def set_diagonal(self, diagonal):
        """Take the matrix's diagonal. Where it is large, an error moves its unknown little."""
        self.diagonal = vector(diagonal, self.size)
        cdef const double* d = data(self.diagonal)
        cdef const double* ratios = data(self.ratios)
        cdef double* weights = data(self.weights)
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.size):
                weights[i] = 1 / sqrt(fabs(d[i]) + ratios[i])

    def regularized(self, double level, double shift):
        """Return the diagonal with `shift` on the variables and `level` times its units on all."""
        cdef cnp.ndarray result = empty(self.size)
        cdef const double* d = data(self.diagonal)
        cdef const double* ratios = data(self.ratios)
        cdef double* exact = data(self.exact)
        cdef double* out = data(result)
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.n):
                exact[i] = d[i] + shift
                out[i] = exact[i] + level * ratios[i]
            for i in range(self.n, self.size):
                exact[i] = d[i]
                out[i] = exact[i] - level * ratios[i]
        return result

    def weighted_image(self, direction, product):
        """Return the weighted image of `direction` with the diagonal, but no regularization."""
        cdef cnp.ndarray given = vector(direction, self.size), image = vector(product, self.size)
        cdef const double* v = data(given)
        cdef const double* exact = data(self.exact)
        cdef const double* weights = data(self.weights)
        cdef double* out = data(image)
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.size):
                out[i] = weights[i] * (out[i] + exact[i] * v[i])
        return image

    def subtract_from(self, cnp.ndarray image not None, rhs):
        """Overwrite a weighted image by the weighted residual, and return its norm."""
        cdef cnp.ndarray given = vector(rhs, self.size)
        cdef const double* b = data(given)
        cdef const double* weights = data(self.weights)
        cdef double* out = data(image)
        cdef double total = 0
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.size):
                out[i] = weights[i] * b[i] - out[i]
                total += out[i] * out[i]
        return sqrt(total)

    def norm(self, residual):
        cdef cnp.ndarray given = vector(residual, self.size)
        cdef const double* r = data(given)
        cdef const double* weights = data(self.weights)
        cdef double total = 0
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.size):
                total += (weights[i] * r[i]) * (weights[i] * r[i])
        return sqrt(total)
