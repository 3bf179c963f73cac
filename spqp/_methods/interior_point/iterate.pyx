"""The primal-dual point, and the vector work of an iteration on it.

Each finite limit of a variable or of an inequality row is a *side*,

    sign * (value - limit) + slack = 0,    slack > 0,    dual > 0,

with sign +1 for an upper limit and -1 for a lower. Newton's equations give each side's step in
terms of the change of its value, so the sides of one variable or row add up to one entry of a
diagonal, and the linear system has order ``n + m`` however many sides there are.

The central path exists only if both the problem and its dual have an interior. Without one, some
multipliers or some of x grow without bound. So both are widened by amounts that vanish with mu.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs

from spqp._linalg.blas cimport data, empty, fill, vector, zeros

from spqp._methods.interior_point.systems.protocol import HELD

cnp.import_array()

cdef double ROUNDING = 4e-16
cdef double CENTRAL_BAND = 10  # products within this factor of their aim are left alone


@cython.final
cdef class Step:
    """A direction, and how far along it the slacks and the duals stay positive."""

    cdef readonly cnp.ndarray unknowns, slack, dual
    cdef cnp.ndarray excess  # what the step is to take off each product of slack and dual
    cdef readonly double primal_reach, dual_reach

    def __cinit__(self, Py_ssize_t sides):
        self.slack, self.dual, self.excess = zeros(sides), zeros(sides), zeros(sides)

    def lengths(self, double share=1):
        """Return the primal and dual lengths: `share` of the reach, and at most 1."""
        return min(1.0, share * self.primal_reach), min(1.0, share * self.dual_reach)


@cython.final
cdef class Iterate:
    """The unknowns ``(x, y)`` with a slack and a dual for each side. It works on them in place."""

    cdef readonly cnp.ndarray unknowns, slack, dual, product
    cdef readonly double mu, objective, objective_size, x_size, y_size, gradient_size
    cdef readonly double primal_residual, dual_residual, residual_gap

    cdef double leeway, drag, drag_change
    cdef Py_ssize_t n, size, count, bounds
    cdef object model, workspace
    cdef const Py_ssize_t* index
    cdef const double* sign
    cdef const double* near_sign
    cdef const double* limit
    cdef const double* target
    cdef const unsigned char* held
    cdef double* u
    cdef double* s
    cdef double* z
    cdef double* residual
    cdef double* stiffness  # dual over slack, summed over sides; for a row, its reciprocal
    cdef double* pull
    cdef double* side_residual
    cdef double* over_s
    cdef double* over_z

    def __cinit__(self, model, unknowns, slack, dual):
        self.model, self.n, self.size = model, model.n, model.size
        self.count, self.bounds = len(model.index), model.bounds
        self.index = <Py_ssize_t*> cnp.PyArray_DATA(model.index)
        self.held = <unsigned char*> cnp.PyArray_DATA(model.held)
        self.sign, self.limit, self.target = data(model.sign), data(model.limit), data(model.target)
        self.near_sign = data(model.near_sign)
        self.unknowns = vector(unknowns, self.size)
        self.slack, self.dual = vector(slack, self.count), vector(dual, self.count)
        self.u, self.s, self.z = data(self.unknowns), data(self.slack), data(self.dual)
        self.workspace = zeros(3 * (self.size + self.count))
        self.residual = data(self.workspace)
        self.stiffness, self.pull = self.residual + self.size, self.residual + 2 * self.size
        self.side_residual = self.residual + 3 * self.size
        self.over_s = self.side_residual + self.count
        self.over_z = self.over_s + self.count
        self.gather_row_multipliers()

    cdef void gather_row_multipliers(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.bounds, self.count):
            self.u[self.index[k]] = 0
        for k in range(self.bounds, self.count):
            self.u[self.index[k]] += self.sign[k] * self.z[k] - self.near_sign[k] * self.drag

    def evaluate(self, product):
        """Compute the residuals and sizes, given ``(H x + A'y, A x)``."""
        self.product = vector(product, self.size)
        cdef const double* p = data(self.product)
        cdef Py_ssize_t i, k
        cdef double value, r, products = 0, primal = 0, dual = 0, primal_gap = 0, dual_gap = 0
        cdef double x_size = 0, y_size = 0, gradient = 0, linear = 0, quadratic = 0
        with nogil:
            for i in range(self.size):
                self.residual[i] = 0 if self.held[i] else p[i] - self.target[i]
            for k in range(self.count):
                i = self.index[k]
                if k < self.bounds:
                    value = self.u[i]
                    self.residual[i] += self.sign[k] * self.z[k] - self.near_sign[k] * self.drag
                else:
                    value = p[i]
                    self.residual[i] = 0
                r = self.sign[k] * (value - self.limit[k]) + self.s[k]
                r = r if fabs(r) > ROUNDING * self.s[k] else 0
                self.side_residual[k] = r
                primal = max(fabs(r), primal)
                primal_gap += fabs(r) * self.z[k]
                products += self.s[k] * self.z[k]
            for i in range(self.n):
                dual = max(fabs(self.residual[i]), dual)
                dual_gap += self.residual[i] * self.u[i]
                linear -= self.target[i] * self.u[i]
                quadratic += p[i] * self.u[i]
                if not self.held[i]:
                    x_size = max(fabs(self.u[i]), x_size)
                    gradient = max(max(fabs(p[i]), fabs(self.target[i])), gradient)
            for i in range(self.n, self.size):
                primal = max(fabs(self.residual[i]), primal)
                primal_gap += fabs(self.residual[i] * self.u[i])
                y_size = max(fabs(self.u[i]), y_size)
                quadratic -= p[i] * self.u[i]
        self.mu = products / self.count if self.count else 0
        self.primal_residual, self.dual_residual = primal, dual
        self.residual_gap = primal_gap + fabs(dual_gap)
        self.x_size, self.y_size, self.gradient_size = x_size, y_size, gradient
        self.objective = 0.5 * quadratic + linear
        self.objective_size = max(fabs(quadratic), fabs(linear))

    def diagonal(self):
        """Return what the sides add to the diagonal of the saddle-point matrix."""
        cdef cnp.ndarray result = empty(self.size)
        cdef double* d = data(result)
        cdef double held = HELD
        cdef Py_ssize_t i, k
        with nogil:
            fill(self.size, 0, self.stiffness)
            for k in range(self.count):
                self.over_s[k], self.over_z[k] = 1 / self.s[k], 1 / self.z[k]
            for k in range(self.count):
                self.stiffness[self.index[k]] += self.z[k] * self.over_s[k]
            for i in range(self.n):
                d[i] = held if self.held[i] else self.stiffness[i]
            for i in range(self.n, self.size):
                if self.stiffness[i] > 0:
                    self.stiffness[i] = 1 / self.stiffness[i]
                d[i] = -held if self.held[i] else -self.stiffness[i]
        return result

    def relax(self, double leeway, double drag):
        """Let the next steps leave values `leeway` beyond their limits, duals `drag` below 0."""
        self.leeway, self.drag_change = leeway, drag - self.drag

    def aim(self, Step step not None, double mu, Step predictor=None, double weight=1):
        """Return the right-hand side for products `mu`, with a predictor's second-order term."""
        cdef double* excess = data(step.excess)
        cdef Py_ssize_t k
        for k in range(self.count):
            excess[k] = self.s[k] * self.z[k] - mu
        if predictor is not None:
            for k in range(self.count):
                excess[k] += weight * data(predictor.slack)[k] * data(predictor.dual)[k]
        return self.right_side(step)

    def recentre(self, Step step not None, Step base not None, double primal, double dual,
                 double mu):
        """Aim as `base` did, but pull in the products that these lengths leave far from `mu`."""
        cdef const double* ds = data(base.slack)
        cdef const double* dz = data(base.dual)
        cdef const double* before = data(base.excess)
        cdef double* excess = data(step.excess)
        cdef double product, low = mu / CENTRAL_BAND, high = mu * CENTRAL_BAND
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.count):
                product = (self.s[k] + primal * ds[k]) * (self.z[k] + dual * dz[k])
                excess[k] = before[k] + min(product - min(max(product, low), high), high)
        return self.right_side(step)

    cdef cnp.ndarray right_side(self, Step step):
        cdef cnp.ndarray result = empty(self.size)
        cdef double* rhs = data(result)
        cdef double* dz = data(step.dual)
        cdef const double* excess = data(step.excess)
        cdef Py_ssize_t i, k
        with nogil:
            fill(self.size, 0, self.pull)
            for k in range(self.count):
                dz[k] = self.z[k] * (self.side_residual[k] - self.leeway) - excess[k]
                dz[k] *= self.over_s[k]
                self.pull[self.index[k]] += self.sign[k] * dz[k]
                self.pull[self.index[k]] -= self.near_sign[k] * self.drag_change
            for i in range(self.n):
                rhs[i] = -self.residual[i] - self.pull[i]
            for i in range(self.n, self.size):
                rhs[i] = -self.residual[i] - self.pull[i] * self.stiffness[i]
        return result

    def complete(self, Step step not None, solution):
        """Fill in `step` from the solution for the last right-hand side."""
        step.unknowns = vector(solution, self.size)
        cdef const double* du = data(step.unknowns)
        cdef double* ds = data(step.slack)
        cdef double* dz = data(step.dual)
        cdef double move, primal = 0, dual = 0
        cdef Py_ssize_t i, k
        with nogil:
            for k in range(self.count):
                i = self.index[k]
                move = du[i] if k < self.bounds else (du[i] - self.pull[i]) * self.stiffness[i]
                move *= self.sign[k]
                ds[k] = self.leeway - self.side_residual[k] - move
                dz[k] += self.z[k] * self.over_s[k] * move
                primal = max(-ds[k] * self.over_s[k], primal)
                dual = max(-dz[k] * self.over_z[k], dual)
        step.primal_reach = 1 / primal if primal > 0 else INFINITY
        step.dual_reach = 1 / dual if dual > 0 else INFINITY

    def mu_after(self, Step step not None, double primal, double dual):
        """Return the mean product of slack and dual after these lengths along `step`."""
        cdef const double* ds = data(step.slack)
        cdef const double* dz = data(step.dual)
        cdef double total = 0
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.count):
                total += (self.s[k] + primal * ds[k]) * (self.z[k] + dual * dz[k])
        return total / self.count if self.count else 0.0

    def advance(self, Step step not None, double primal, double dual):
        """Move by these lengths along `step`."""
        cdef const double* du = data(step.unknowns)
        cdef const double* ds = data(step.slack)
        cdef const double* dz = data(step.dual)
        cdef Py_ssize_t i, k
        with nogil:
            for i in range(self.n):
                self.u[i] += 0 if self.held[i] else primal * du[i]
            for i in range(self.n, self.size):
                self.u[i] += 0 if self.held[i] else dual * du[i]
            for k in range(self.count):
                self.s[k] += primal * ds[k]
                self.z[k] += dual * dz[k]
            self.drag += dual * self.drag_change
            self.gather_row_multipliers()
