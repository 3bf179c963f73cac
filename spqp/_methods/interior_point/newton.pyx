"""The KKT solver of the method, with units that follow the current point.

Equilibration knows only the data, and solutions can be far less even. Where the feasible set has no
interior, a few multipliers are much larger than all the rest. So each unknown gets a size, a little
above its magnitude, and each equation the sum of the terms that those sizes give it. Their ratio is
the natural unit of that entry of the diagonal, by which the solver regularizes and weighs
residuals. The square of a residual's norm then has the units of the objective.

No one level of regularization suits every problem. Let the factored matrix be K + R, where R raises
D to a primal level and E to a dual level. The residual of a step d from that factor is

    rhs - K d = R d + e,

where e comes from rounding. Nearly dependent rows, or a nearly flat objective, make R d large, and
need a low level. On a degenerate problem whole groups of pivots are no more than their
regularization, so e grows as the levels fall, and they must be high. R d is known, so each residual
tells the two apart. Where they matter, each level moves to where its part of R d is as large as e.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from spqp._kkt.solver cimport KKTSolver
from spqp._kkt.system cimport DirectKKT, KKTSystem
from spqp._linalg.blas cimport abs_dot, data, fill, max_abs
from spqp._linalg.buffers cimport Buffers, new_doubles
from spqp._linalg.matrix cimport Row
from spqp._methods.interior_point.slack_form cimport SlackForm

include "parameters.pxi"


@cython.final
cdef class NewtonSystem(Buffers):
    """`terms_norm` is the norm of a residual that is as large as the terms themselves.

    `diagonal` and `rhs` are work vectors for whoever sets up a system.
    """

    def __cinit__(self, SlackForm form, KKTSystem system, bint convex):
        self.form, self.system = form, system
        self.solver = KKTSolver.__new__(KKTSolver, system, convex)
        self.is_direct, self.first_level = isinstance(system, DirectKKT), self.solver.min_level
        self.levels[0] = self.levels[1] = self.first_level
        self.curvature = data(form.scaled.H.magnitudes())
        self.cost_size = max_abs(form.n, form.target) or zero_cost_share * form.scaled.dual_size
        self.sizes, self.terms = new_doubles(self, form.size), new_doubles(self, form.size)
        self.diagonal, self.rhs = new_doubles(self, form.size), new_doubles(self, form.size)

    cdef void set_uniform_sizes(self, double primal_size, double dual_size) noexcept nogil:
        """Give all of x one size, and all multipliers another, and forget earlier iterates."""
        cdef int n = self.form.n, m = self.form.size - n
        fill(n, primal_size, self.sizes)
        fill(m, dual_size, self.sizes + n)
        fill(n, dual_size, self.terms)
        fill(m, primal_size, self.terms + n)
        self.terms_norm = sqrt(abs_dot(self.form.size, self.terms, self.sizes))
        self.levels[0] = self.levels[1] = self.first_level

    cdef void set_sizes(self, const double* unknowns, const double* product) noexcept nogil:
        """Take the sizes from (x, y), whose product with the KKT matrix is given."""
        cdef double* sizes = self.sizes
        cdef double* terms = self.terms
        cdef const double* target = self.form.target
        cdef double floor, typical = 0
        cdef int i, n = self.form.n
        for i in range(n):
            typical += fabs(unknowns[i])
        typical = typical / n + min_size_share * self.form.scaled.primal_size
        floor = typical_share * typical
        for i in range(n):
            sizes[i] = fabs(unknowns[i]) + floor
        floor = min_terms_share * self.form.scaled.dual_size
        for i in range(n):
            terms[i] = max(self.curvature[i] * sizes[i], fabs(product[i])) + fabs(target[i]) + floor
        floor = typical_share * self.cost_size
        for i in range(n, self.form.size):
            sizes[i] = fabs(unknowns[i]) + floor
        fill(self.form.size - n, min_terms_share * typical, terms + n)
        self.add_row_terms()
        self.terms_norm = sqrt(abs_dot(self.form.size, terms, sizes))

    cdef void add_row_terms(self) noexcept nogil:
        """Add |A|' (sizes of y) and |A| (sizes of x) to the terms."""
        cdef const double* sizes = self.sizes
        cdef double* terms = self.terms
        cdef double total, entry, multiplier
        cdef Row row
        cdef int i, k, n = self.form.n
        for i in range(n, self.form.size):
            row, total, multiplier = self.form.scaled.A_view.row(i - n), 0, sizes[i]
            if row.columns == NULL:
                for k in range(n):
                    terms[k] += fabs(row.values[k]) * multiplier
                total = abs_dot(n, row.values, sizes)
            else:
                for k in range(row.size):
                    entry = fabs(row.values[k])
                    total += entry * sizes[row.columns[k]]
                    terms[row.columns[k]] += entry * multiplier
            terms[i] += total

    cdef int factor(self, bint may_shift, double level) except -1 nogil:
        """Factor with `diagonal`, regularized by at least `level`.

        The solver has one level, which is the lower of the two. It gets the other as larger units.
        """
        cdef double* units = self.solver.units
        cdef int i, block, n = self.form.n, size = self.form.size
        if self.solver.convex:
            self.solver.min_level = min(self.levels[0], self.levels[1])
        for block in range(2):
            self.multiples[block] = (
                self.levels[block] / self.solver.min_level if self.solver.convex else 1
            )
        for i in range(n):
            units[i] = self.multiples[0] * self.unit(i)
        for i in range(n, size):
            units[i] = self.multiples[1] * self.unit(i)
        self.solver.factor_with(self.diagonal, may_shift, level)
        # Residuals are still weighed in the natural units.
        if self.multiples[0] != self.multiples[1]:
            for i in range(size):
                self.solver.weights[i] = 1 / (fabs(self.diagonal[i]) + self.unit(i))
        return 0

    cdef int solve(self, double* step, double tolerance) except -1 nogil:
        """Solve for `rhs` with refinement, and choose the levels of the next factor.

        The levels are left alone if the inertia depends on them, or if the residual is that of an
        iterative solve, which says nothing of rounding.
        """
        if not (self.is_direct and self.solver.convex):
            self.error_share = INFINITY
            return self.solver.solve_into(self.rhs, step, tolerance)
        self.solver.solve_regularized_into(self.rhs, step, tolerance)
        cdef double error = self.solver.find_residual(self.rhs, step)
        self.error_share = error / tolerance
        if error > negligible_error * tolerance:
            self.balance_levels(step, negligible_error * tolerance)
        if error <= tolerance or error <= self.solver.norm(self.rhs):
            return self.solver.refine(step, error, tolerance)
        # This factor may be unstable, in which case the solver replaces it at once.
        return self.solver.solve_into(self.rhs, step, tolerance)

    cdef void balance_levels(self, const double* step, double negligible) noexcept nogil:
        """R d is proportional to a level and e to its reciprocal, so move by their ratio's root."""
        cdef const double* weights = self.solver.weights
        cdef double[2] biases = [0, 0]
        cdef double added, bias, level, change, noise = 0
        cdef int i, block, n = self.form.n
        for i in range(self.form.size):
            added = (self.solver.regularized[i] - self.diagonal[i]) * step[i]
            biases[i >= n] += weights[i] * added * added
            added -= self.solver.residual[i]
            noise += weights[i] * added * added
        noise = sqrt(noise)
        for block in range(2):
            bias = sqrt(biases[block])
            if negligible < bias + noise < INFINITY:
                change = min(max(sqrt(noise / bias), 1 / max_level_change), max_level_change)
                level = change * self.multiples[block] * self.solver.level
                self.levels[block] = min(max(level, lowest_level), highest_level)
