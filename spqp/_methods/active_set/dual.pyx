"""The dual active-set method of Goldfarb and Idnani [GI83], for positive semidefinite H.

The problem is to minimize x'H x / 2 + f'x subject to lower_i <= a_i'x <= upper_i. Let the columns
of N be the normals in the working set, b the bounds at which they are active, and u their
multipliers. Between additions to the working set, x minimizes the objective on it:

    H x + f + N u = 0,    N'x = b.                                                        (1)

The multipliers stay dual feasible: u_i >= 0 at an upper bound and u_i <= 0 at a lower one, with
either sign for an equality. So x is optimal as soon as it violates no constraint.

Otherwise `pricing` chooses a violated constraint with normal a and bound c. Let s be 1 if c is an
upper bound and -1 if it is a lower one. Giving this entering constraint the multiplier s t adds
s t a to the first equation of (1). Both equations still hold if x and u become

    x - s t p,    u - s t r,    where  H p + N r = a,  N'p = 0.                           (2)

`basis` maintains V = [V1; V2] and R with V H V' = I and V N = [R; 0]. With d1 = V1 a and d2 = V2 a,
the primal step p and the dual step r are

    p = V2'd2,    r = inv(R) d1.                                                          (3)

These are equations (5) to (8) of [Sch26], whose J is V' and whose z is p. Since a'p = |d2|^2, the
entering constraint becomes satisfied at the full step

    t = s (a'x - c) / |d2|^2,                                                             (4)

and is then added. But an active inequality, at the side s_i, reaches a zero multiplier at

    t = u_i / (s r_i),    if s s_i r_i > 0.                                               (5)

If that comes first, the inequality is dropped, and the next iteration continues with the same
entering constraint (a partial step; [Sch26], section 2.2). Each full step raises the objective, so
no working set is repeated.

If d2 = 0 and no multiplier bounds t, the problem is infeasible. Then a = N r, and the multipliers
s and -s r have the right signs and form a Farkas certificate:

    s a - s N r = 0,    s c - s r'b = s (c - a'x) < 0.                                    (6)

At first V = inv(U'), for the Cholesky factor U of H. If a start has many simple bounds in its
working set, their variables come last in U, and the rows of V are reversed. V N is then triangular
as it stands, so adding those bounds needs no reflections.

If H is singular, V is that of H plus a small share of its diagonal. The loop then minimizes the
objective plus a proximal term. `refine` moves the centre of that term to x, by correcting x and u
with the residuals of the true H, and a few such steps remove its effect.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt

from spqp._linalg.blas cimport copy, data, empty, fill, max_abs, vector, zeros
from spqp._linalg.buffers cimport Buffers, new_doubles, new_ints, zero_doubles
from spqp._linalg.factorizations.dense cimport (
    add_gram, cholesky, invert_transposed, solve_transposed, solve_upper
)
from spqp._linalg.matrix cimport Matrix, Row, add_row
from spqp._linalg.simd cimport axpy, dot
from spqp._methods.active_set.basis cimport Basis
from spqp._methods.active_set.constraints cimport Constraints, State
from spqp._methods.active_set.pricing cimport Pricing
from spqp._model.components cimport find_parts
from spqp._model.problem cimport Problem
from spqp._verify.residuals cimport Residuals
from spqp._verify.verifier cimport Verifier

from spqp._linalg.log import logger

cnp.import_array()

include "parameters.pxi"


@cython.final
cdef class Dual(Buffers):
    """The factors and the working set, which stay valid for as long as H and A do.

    `definite` tells whether H could be factored. If not, nothing else may be called. `has_zero`
    tells whether there is a zero on its diagonal.
    """

    def __cinit__(self, Problem problem, Matrix H, start):
        cdef int n = problem.n
        self.n, self.problem = n, problem
        self.basis = Basis.__new__(Basis, n)
        self.constraints = Constraints.__new__(Constraints, problem)
        self.x, self.u, self.d = new_doubles(self, n), new_doubles(self, n), new_doubles(self, n)
        self.dual_step, self.primal_step = new_doubles(self, n), new_doubles(self, n)
        self.H, self.pricing = H, Pricing.__new__(Pricing, self.constraints)
        cdef double* diagonal = self.d
        cdef int j
        for j in range(n):
            diagonal[j] = H.diagonal(j)
            self.has_zero |= diagonal[j] == 0
            if diagonal[j] < 0 or (diagonal[j] == 0 and max_abs(H.row(j).size, H.row(j).values)):
                return
        if start is not None and n >= min_bounds_to_order:
            self.choose_order(start)
        self.definite = not self.has_zero and self.factor(diagonal, 0)
        if self.definite or not _regularization_suits(problem, diagonal):
            return
        for j in range(n if self.has_zero else 0):
            diagonal[j] = diagonal[j] or data(problem.get_scaling().column_scale)[j] ** -2
        self.definite = self.regularized = self.factor(diagonal, regularization)

    cdef choose_order(self, start):
        """Put the variables that start on a bound last, in the reverse of the order of entry."""
        cdef int j, count = 0, n_free = 0
        self.constraints.load(self.problem, start)
        for j in range(self.n):
            count += self.constraints.initial_side[j] != 0
        if count < min_bounds_to_order:
            return
        logger.debug("active-set: %d variables start on a bound, and are ordered last", count)
        self.order = new_ints(self, self.n)
        for j in range(self.n):
            if self.constraints.initial_side[j]:
                self.order[self.n - 1 - (j - n_free)] = j
            else:
                self.order[n_free], n_free = j, n_free + 1

    cdef void write_hessian(self, double* U) noexcept:
        """Write H in the chosen order."""
        cdef double* row = self.primal_step
        cdef int i, k
        if self.order == NULL:
            self.H.write_dense(U, self.basis.stride)
            return
        for i in range(self.n):
            fill(self.n, 0, row)
            add_row(self.H.row(self.order[i]), 1, row)
            for k in range(self.n):
                U[i * self.basis.stride + k] = row[self.order[k]]

    cdef bint factor(self, const double* diagonal, double share) noexcept:
        """Factor H + share * diag(diagonal) = U'U, and return whether it is safely definite.

        U is stored in the place of R, which is not needed while the working set is empty.
        """
        cdef double* U = self.basis.R
        cdef Py_ssize_t j, k, at, n = self.n, stride = self.basis.stride
        cdef bint definite
        self.write_hessian(U)
        for k in range(n):
            j, at = k if self.order == NULL else self.order[k], k * (stride + 1)
            U[at] += (share if U[at] else zero_regularization) * diagonal[j]
            self.pricing.inverse_diagonal[j] = 1 / diagonal[j]
        if n < release_gil_from:
            definite = cholesky(n, U, stride)
        else:
            with nogil:
                definite = cholesky(n, U, stride)
        for k in range(n):
            j, at = k if self.order == NULL else self.order[k], k * (stride + 1)
            definite &= min_pivot < U[at] ** 2 * self.pricing.inverse_diagonal[j] < INFINITY
        return definite

    cdef void invert(self) noexcept nogil:
        """Form V = inv(U'). This is delayed, because often no constraint is violated."""
        if not self.inverted:
            invert_transposed(self.n, self.basis.R, self.basis.V, self.basis.stride)
            self.basis.size = self.basis.width = self.n
            if self.order != NULL:
                self.basis.reorder(self.order)
            self.inverted = True

    cdef Residuals residuals(self, Verifier verifier):
        cdef double* w = self.constraints.value
        self.write_point(self.primal_step, w)
        cdef Residuals r = verifier.residuals_at(
            self.primal_step, w + self.n, w, regularized_tol if self.regularized else 0
        )
        # Preparing the bound costs more than one step of refinement, so it is for repeated solves.
        if r.converged and not r.settled and self.is_reused and not self.regularized:
            verifier.accept_error_bound(r, self.bound_newton_step(r))
        return r

    cdef double bound_newton_step(self, Residuals r) except? -1:
        """Bound the length of the step of `refine`, at far less cost."""
        cdef int position, i, n = self.n, n_active = self.basis.n_active
        cdef double* errors = self.dual_step
        self.V_norm = self.V_norm or self.bound_norm_of_V()
        for position in range(n_active):
            i = self.basis.active[position]
            errors[position] = (
                self.constraints.product(i, self.x)
                - self.constraints.bound(i, self.constraints.side[i])
            )
        self.basis.solve_R_transposed(errors)
        return self.V_norm * (
            self.V_norm * sqrt(n) * r.optimality + sqrt(dot(n_active, errors, errors))
        )

    cdef double bound_norm_of_V(self) except -1:
        """Bound the 2-norm, which no update changes, by the Frobenius norm of V'V = inv(H).

        If the problem has unconnected parts, no one bound on a step will do for all of them.
        """
        cdef Buffers work = Buffers.__new__(Buffers)
        cdef Py_ssize_t j, n = self.n, stride = self.basis.stride
        if find_parts(self.H, self.problem.A_view, new_ints(work, n)) > 1:
            return INFINITY
        cdef double* triangle = zero_doubles(work, n * stride)
        cdef double squares = 0
        add_gram(n, n, self.basis.V, triangle, stride)
        for j in range(n):
            squares += dot(n - j, triangle + j * (stride + 1), triangle + j * (stride + 1))
        return sqrt(sqrt(2 * squares))

    cdef load(self, Problem problem, start):
        """Begin a solve with new f and bounds, and drop what is not in the initial working set."""
        cdef Constraints c = self.constraints
        cdef int position, i, n_drops = 0
        self.problem, self.f, self.is_reused = problem, data(problem.f), self.inverted
        c.load(problem, start)
        c.bounds_first = self.order != NULL and not self.inverted
        for position in range(self.basis.n_active):
            i = self.basis.active[position]
            c.side[i] = c.initial_side[i]
            n_drops += not c.initial_side[i]
        # Any V with V H V' = I is valid for an empty working set, so emptying it is free.
        for position in range(self.basis.n_active - 1, -1, -1):
            i = self.basis.active[position]
            if n_drops > max_warm_drops:
                c.side[i], self.basis.n_active = 0, position
            elif not c.initial_side[i]:
                self.basis.drop(position, NULL)
        if start is None:
            fill(self.n, 0, self.x)
        else:
            copy(self.n, data(vector((<tuple> start)[0], self.n)), self.x)
        fill(self.n, 0, self.u)
        self.started, self.entering = False, -1
        self.iterations_left = dual_iterations_per_constraint * c.count
        self.pricing.n_candidates = 0

    def point(self):
        """Return x, the multipliers y of the rows, and the multipliers z of the simple bounds."""
        cdef cnp.ndarray x = empty(self.n), w = empty(self.constraints.count)
        self.write_point(data(x), data(w))
        return x, w[self.n:], w[:self.n]

    cdef void write_point(self, double* x, double* multipliers) noexcept nogil:
        cdef int position, i
        copy(self.n, self.x, x)
        fill(self.constraints.count, 0, multipliers)
        for position in range(self.basis.n_active if self.started else 0):
            i = self.basis.active[position]
            multipliers[i] = self.u[position]
            if i < self.n:
                x[i] = self.constraints.bound(i, self.constraints.side[i])

    cdef cnp.ndarray farkas_vector(self):
        """Return the part y of the certificate (6), after `run` has returned INFEASIBLE."""
        cdef cnp.ndarray y = zeros(self.constraints.count - self.n)
        cdef int position, i
        if self.entering >= self.n:
            data(y)[self.entering - self.n] = self.entering_side
        for position in range(self.basis.n_active):
            i = self.basis.active[position]
            if i >= self.n:
                data(y)[i - self.n] = -self.entering_side * self.dual_step[position]
        return y

    cdef refine(self):
        """Take a step of iterative refinement on (1), after which `run` may be called again."""
        self.problem.H.count_products(self.problem.H.view is not None)
        self.H.multiply(self.x, self.primal_step)
        self.x_norm = sqrt(fabs(dot(self.n, self.x, self.primal_step)))
        self.invert()
        self.correct()

    cdef State run(self, int budget):
        """Do at most `budget` iterations, or a like amount of setup, and return the State."""
        cdef State state
        self.iterations = 0
        if self.constraints.count < release_gil_from:
            return self.loop(budget)
        with nogil:
            state = self.loop(budget)
        return state

    cdef State loop(self, int budget) noexcept nogil:
        cdef State state = State.RUNNING
        if not self.build_working_set(budget):
            return state
        if not self.started:
            self.minimize_on_working_set()
        if not self.drop_wrong_signs(budget):
            return state
        while state == State.RUNNING:
            if self.entering < 0 and not self.choose_entering():
                return State.STATIONARY
            if self.iterations >= budget:
                break
            state = self.iterate()
        return state

    cdef bint build_working_set(self, int budget) noexcept nogil:
        """Add the independent constraints of the initial working set. Return whether done."""
        cdef int i, _
        for _ in range(budget + 1):
            i = self.constraints.next_initial()
            if i < 0:
                return True
            if self.transform_normal(i) > initial_independence ** 2 * self.d_norm_squared():
                self.add(i, self.constraints.initial_side[i], 0, NULL)
        return False

    cdef void minimize_on_working_set(self) noexcept nogil:
        """Solve (1) for the initial working set. This counts as the first iteration."""
        cdef int j
        if self.inverted or self.order != NULL:
            self.invert()
            fill(self.n, 0, self.x)
            fill(self.n, 0, self.primal_step)
            self.correct()
            self.x_norm = sqrt(self.d_norm_squared())
        else:
            for j in range(self.n):
                self.x[j] = -self.f[j]
            solve_transposed(self.n, self.basis.R, self.basis.stride, self.x)
            self.x_norm = sqrt(dot(self.n, self.x, self.x))
            solve_upper(self.n, self.basis.R, self.basis.stride, self.x)
        self.started = True
        self.iterations += 1

    cdef void correct(self) noexcept nogil:
        """Correct x and u by the residuals of (1). `primal_step` must hold H x on entry."""
        cdef int position, i, n = self.n, n_active = self.basis.n_active
        axpy(n, 1, self.f, self.primal_step)
        for position in range(n_active):
            i = self.basis.active[position]
            if self.u[position] != 0:
                self.constraints.add_normal(i, self.u[position], self.primal_step)
            self.dual_step[position] = (
                self.constraints.product(i, self.x)
                - self.constraints.bound(i, self.constraints.side[i])
            )
        self.basis.coordinates(Row(n, self.primal_step, NULL), self.d)
        self.basis.solve_R_transposed(self.dual_step)
        for position in range(n_active):
            self.d[position], self.dual_step[position] = (
                self.dual_step[position], self.dual_step[position] - self.d[position]
            )
        self.basis.combine(0, n, -1, self.d, self.x)
        self.basis.solve_R(self.dual_step)
        axpy(n_active, 1, self.dual_step, self.u)
        self.dual_feasible = False

    cdef bint drop_wrong_signs(self, int budget) noexcept nogil:
        """Make u dual feasible after a warm start or a refinement. Return whether done.

        The inequality whose multiplier is most wrong is dropped, and a step (2) that takes this
        multiplier to zero restores (1). That is repeated until every sign is right.
        """
        cdef int position, worst, i
        cdef double wrong, largest, multiplier
        while not self.dual_feasible:
            if budget < 0:
                return False
            budget -= 1
            worst, largest = -1, 0
            for position in range(self.basis.n_active):
                i = self.basis.active[position]
                wrong = -self.constraints.side[i] * self.u[position]
                if wrong > 0 and not self.constraints.is_equality(i):
                    wrong /= self.pricing.inverse_norm(i)
                    if wrong > largest:
                        worst, largest = position, wrong
            if worst < 0:
                self.dual_feasible = True
                break
            multiplier = self.u[worst]
            self.basis.active_coordinates(worst, self.d)
            fill(self.n, 0, self.primal_step)
            self.drop(worst)
            self.find_dual_step()
            self.advance(-multiplier)
        return True

    cdef bint choose_entering(self) noexcept nogil:
        """Choose the entering constraint and compute d and p. Return False if x is feasible."""
        cdef double violation
        cdef int n = self.n, k = self.basis.n_active
        cdef int i = self.pricing.choose(self.x)
        while i >= 0:
            violation = self.constraints.violation(i)
            self.transform_normal(i)
            if violation > rounding_error * self.x_norm * sqrt(self.d_norm_squared()):
                self.entering, self.entering_multiplier = i, 0
                self.entering_side = self.constraints.violated_side(i)
                fill(n, 0, self.primal_step)
                self.basis.combine(k, n, 1, self.d, self.primal_step)
                return True
            i = self.pricing.choose_another(self.x, i)
        return False

    cdef State iterate(self) noexcept nogil:
        """Take the shorter of the steps (4) and (5), and add or drop a constraint."""
        cdef int position, i, leaving = -1, side = self.entering_side
        cdef int n_active = self.basis.n_active
        cdef double curvature = dot(self.n - n_active, self.d + n_active, self.d + n_active)
        cdef double rate, size, length = INFINITY
        self.iterations += 1
        self.iterations_left -= 1
        if self.iterations_left < 0:
            return State.STALLED
        if curvature > dependence_tol ** 2 * self.d_norm_squared():
            length = max(0, side * (
                self.constraints.product(self.entering, self.x)
                - self.constraints.bound(self.entering, side)
            )) / curvature
        else:
            fill(self.n - n_active, 0, self.d + n_active)
            fill(self.n, 0, self.primal_step)
        self.find_dual_step()
        for position in range(n_active):
            i = self.basis.active[position]
            rate = side * self.constraints.side[i] * self.dual_step[position]
            size = max(0, self.constraints.side[i] * self.u[position])
            # This test fails for a rate that is not positive, and spares an unpredictable branch.
            if size < length * rate and not self.constraints.is_equality(i):
                leaving, length = position, size / rate
        if length == INFINITY:
            return State.INFEASIBLE

        self.advance(side * length)
        self.entering_multiplier += side * length
        self.x_norm = max(self.x_norm, length * sqrt(curvature))
        if leaving >= 0:
            self.drop(leaving)
        else:
            self.add(self.entering, side, self.entering_multiplier, self.primal_step)
            self.entering = -1
        return State.RUNNING

    cdef double transform_normal(self, int i) noexcept nogil:
        """Set d = V a_i, and return |d2|^2."""
        cdef int n_active = self.basis.n_active
        self.invert()
        self.basis.coordinates(self.constraints.normal(i), self.d)
        return dot(self.n - n_active, self.d + n_active, self.d + n_active)

    cdef double d_norm_squared(self) noexcept nogil:
        return dot(self.n, self.d, self.d)

    cdef void find_dual_step(self) noexcept nogil:
        copy(self.basis.n_active, self.d, self.dual_step)
        self.basis.solve_R(self.dual_step)

    cdef void advance(self, double t) noexcept nogil:
        axpy(self.n, -t, self.primal_step, self.x)
        axpy(self.basis.n_active, -t, self.dual_step, self.u)

    cdef void add(self, int i, int side, double multiplier, const double* p) noexcept nogil:
        self.constraints.side[i], self.u[self.basis.n_active] = side, multiplier
        self.basis.reflect(self.d, p)
        self.basis.add(i, self.d)

    cdef void drop(self, int position) noexcept nogil:
        """Drop a constraint, and update d and p, which is much cheaper than recomputing them."""
        cdef int last = self.basis.n_active - 1
        self.constraints.side[self.basis.active[position]] = 0
        copy(last - position, self.u + position + 1, self.u + position)
        self.basis.drop(position, self.d)
        axpy(self.n, self.d[last], self.basis.vector(last), self.primal_step)


cdef bint _regularization_suits(Problem p, const double* diagonal) noexcept:
    """Whether equalities can determine the variables that have no curvature and no bound ahead.

    If not, the regularized minimizer is very far out, and takes many iterations to come back.
    """
    cdef int i, undetermined = 0
    for i in range(p.n):
        if diagonal[i] == 0:
            undetermined += fabs(data(p.ub if data(p.f)[i] < 0 else p.lb)[i]) == INFINITY
    for i in range(p.m):
        undetermined -= data(p.cl)[i] == data(p.cu)[i]
    return undetermined <= 0
