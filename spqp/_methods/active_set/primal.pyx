"""The primal null-space method with inertia control (Gill, Murray, Saunders and Wright [GMSW91]).

The problem is to minimize x'H x / 2 + f'x subject to lower_i <= a_i'x <= upper_i, for any symmetric
H. Let g = H x + f, let the columns of N be the normals in the working set, and let the rows of Z be
an orthonormal basis of the directions that keep the working set satisfied. The working set includes
temporary constraints (see `working_set`), so that the reduced Hessian Z H Z' starts out empty and
never has more than one eigenvalue that is not positive. [Bin20], "An active set approach", states
the iteration for positive definite H, and [GQP], "Updatable factorizations", outlines the factors
and the temporary constraints.

If the reduced Hessian is positive definite, the step to the minimizer on the working set is

    p = -Z' inv(Z H Z') Z g,                                                              (1)

with length at most 1. Otherwise `reduced_hessian` supplies a direction in the span of Z with

    p'H p <= 0,    g'p <= 0,                                                              (2)

whose length only a constraint can bound. If `ratio_test` finds a blocking constraint, it is added
to the working set. If nothing blocks a direction (2), the problem is unbounded.

After a full step (1), Z g = 0, and the multipliers u are found from

    g + N u = 0.                                                                          (3)

Optimality needs u_i >= 0 at an upper bound, u_i <= 0 at a lower one, and u_i = 0 for a temporary
constraint. A constraint whose multiplier fails this is dropped, which extends Z by one row. If none
fails, x is a KKT point. For a nonconvex problem, each constraint with a zero multiplier is then
dropped on trial, to see whether that reveals a direction of negative curvature.

Phase 1 runs the same loop with H = 0 on the sum of the violations. Let s_i be 1 if constraint i
violates its upper bound, -1 if it violates its lower bound, and otherwise 0. The gradient is

    g = sum of s_i a_i.                                                                   (4)

If the minimum is positive, (3) and (4) show that w = s + u is a Farkas certificate. With b_i the
bound that constraint i violates or is active at,

    sum of w_i a_i = 0,    sum of w_i b_i = sum of s_i (b_i - a_i'x) < 0.                 (5)

The caller equilibrates the problem, so tolerances are relative to the largest entry of x or g.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from spqp._linalg.blas cimport array_of, axpy, copy, data, dot, empty, fill, vector, zeros
from spqp._linalg.buffers cimport Buffers, new_doubles, zero_doubles, zero_flags
from spqp._methods.active_set.constraints cimport Constraints, State
from spqp._methods.active_set.ratio_test cimport BlockedStep, RatioTest
from spqp._methods.active_set.working_set cimport WorkingSet
from spqp._model.problem cimport Problem

cnp.import_array()

include "parameters.pxi"


@cython.final
cdef class Primal(Buffers):
    """The factors and the working set, which stay valid for as long as H and A do."""

    def __cinit__(self, Problem problem, bint convex):
        cdef int n = problem.n, count = n + problem.m
        self.n, self.convex, self.constraints = n, convex, Constraints.__new__(Constraints, problem)
        self.working = WorkingSet.__new__(WorkingSet, self.constraints, problem.H.view)
        self.ratio = RatioTest.__new__(RatioTest, self.constraints)
        self.x, self.direction = new_doubles(self, n), self.working.reduced.direction
        self.gradient, self.multipliers = zero_doubles(self, n), new_doubles(self, count)
        self.tested = zero_flags(self, count)

    cdef load(self, Problem problem, start, double x_scale):
        """Begin a solve with new f and bounds, from a start that satisfies the simple bounds.

        The factors are kept if the start's multipliers agree with the last working set. `x_scale`
        is a typical size of x, which is used while x itself is near zero. Call `set_tolerance`
        before `run`.
        """
        cdef Constraints c = self.constraints
        cdef bint reusable = self.started and (<tuple> start)[1] is not None
        cdef int i
        self.problem, self.f = problem, data(problem.f)
        self.x_scale = x_scale
        copy(self.n, data(vector((<tuple> start)[0], self.n)), self.x)
        c.load(problem, start)
        for i in range(self.n):
            if not c.initial_side[i]:
                c.initial_side[i] = (self.x[i] == c.upper[i]) - (self.x[i] == c.lower[i])
        for i in range(c.count):
            if c.side[i]:
                reusable &= isfinite(c.bound(i, c.side[i])) and (
                    c.is_equality(i) or c.initial_side[i] != -c.side[i]
                )
            elif c.initial_side[i] and i >= self.n and not c.is_equality(i):
                reusable = False
        if not reusable:
            self.working.start_from_bounds()
        self.working_set_built, self.started = reusable, False
        fill(c.count, 0, self.multipliers)

    cdef set_tolerance(self, double tolerance):
        """Set the relative optimality tolerance. The next `run` first projects x again."""
        self.tolerance, self.started = tolerance, False

    cdef void write_point(self, double* x, double* multipliers) noexcept nogil:
        """Write x, and the multipliers of the simple bounds and then of the rows."""
        cdef int i
        copy(self.n, self.x, x)
        for i in range(self.constraints.count):
            multipliers[i] = 0 if self.phase1 else self.signed_multiplier(i)

    cdef cnp.ndarray farkas_vector(self):
        """Return the part y of the certificate (5), after `run` has returned INFEASIBLE."""
        cdef Constraints c = self.constraints
        cdef cnp.ndarray y = zeros(c.count - self.n)
        cdef int i
        self.working.find_multipliers(self.gradient, self.multipliers)
        for i in range(self.n, c.count):
            data(y)[i - self.n] = self.ratio.violated[i] + self.signed_multiplier(i)
        return y

    cdef double signed_multiplier(self, int i) noexcept nogil:
        """Return the multiplier of an active constraint if its sign is right, and otherwise 0."""
        cdef int side = self.constraints.side[i]
        if side * self.multipliers[i] > 0 or (side and self.constraints.is_equality(i)):
            return self.multipliers[i]
        return 0

    cdef cnp.ndarray ray(self):
        """Return the direction (2), after `run` has returned UNBOUNDED."""
        return array_of(self.n, self.direction)

    cdef cnp.ndarray step_to_boundary(self, direction):
        """Return the point at which a constraint blocks a feasible direction, or None.

        This discards the working set, so `load` must be called before the next `run`.
        """
        cdef cnp.ndarray p = vector(direction, self.n), x = array_of(self.n, self.x)
        memset(self.constraints.side, 0, self.constraints.count)
        self.started = False
        cdef BlockedStep step = self.ratio.find(data(p), INFINITY, 0)
        if step.constraint < 0:
            return None
        axpy(self.n, step.length, data(p), data(x))
        return x

    cdef State run(self, int budget):
        """Do at most `budget` iterations, or a like amount of other work, and return the State."""
        cdef State state = State.RUNNING
        cdef Py_ssize_t work = 2 * <Py_ssize_t> budget + 2
        cdef int i
        self.iterations = 0
        with nogil:
            while state == State.RUNNING and self.iterations < budget and work:
                work -= 1
                i = -1 if self.working_set_built else self.constraints.next_initial()
                self.working_set_built = i < 0
                if i >= 0:
                    self.working.add(i, self.constraints.initial_side[i], initial_independence)
                elif not self.started:
                    self.begin()
                elif self.subspace_optimal:
                    state = self.price()
                else:
                    state = self.iterate()
        self.problem.H.count_products(self.working.reduced.products)
        self.working.reduced.products = 0
        return state

    cdef void begin(self) noexcept nogil:
        """Project x onto the working set, and enter phase 1 if it is then infeasible."""
        self.project()
        self.enter_phase(self.mark_violations() > 0)
        self.started = True

    cdef void project(self) noexcept nogil:
        """Remove the drift of x from the working set, and recompute the constraint values."""
        self.working.project(self.x)
        self.constraints.evaluate(self.x, self.constraints.value)
        self.since_projection = 0
        self.ratio.x_norm = max(self.largest_free(), min_x_fraction * self.x_scale)

    cdef double largest_free(self) noexcept nogil:
        """Return the largest free |x_j|. Fixed variables are exact, so they do not count."""
        self.working.reduced.pack(self.x, self.working.packed)
        return _largest(self.working.reduced.width, self.working.packed)

    cdef double mark_violations(self) noexcept nogil:
        return self.ratio.mark_violations(max(negligible_fraction * self.tolerance, rounding_error))

    cdef void enter_phase(self, bint phase1) noexcept nogil:
        """Shrink Z until the reduced Hessian of the phase's objective is positive definite."""
        self.phase1 = self.working.reduced.zero_hessian = phase1
        while self.working.reduced.singular or (phase1 and self.working.reduced.size):
            self.working.add_temporary()
        if not phase1:
            self.ratio.mark_violations(INFINITY)
        self.subspace_optimal = self.working.reduced.size == 0
        self.tested_objective = INFINITY
        self.update_gradient()

    cdef void update_gradient(self) noexcept nogil:
        cdef int i
        if self.phase1:
            fill(self.n, 0, self.gradient)
            for i in range(self.constraints.count):
                if self.ratio.violated[i]:
                    self.constraints.add_normal(i, self.ratio.violated[i], self.gradient)
            self.gradient_norm = max(1, _largest(self.n, self.gradient))
            return
        self.working.reduced.H.multiply(self.x, self.gradient)
        self.working.reduced.products += 1
        self.gradient_norm = _largest(self.n, self.gradient)
        # The cost of a fixed variable is left out, because it goes only into its own multiplier.
        for i in range(self.n):
            self.gradient_norm = max(
                self.gradient_norm,
                min_gradient_fraction * self.working.reduced.row_sums[i] * fabs(self.x[i]),
                0 if self.constraints.side[i] else fabs(self.f[i]),
            )
        axpy(self.n, 1, self.f, self.gradient)

    cdef double slope_tol(self) noexcept nogil:
        """Return the size below which a slope or a multiplier counts as zero."""
        return self.tolerance * self.gradient_norm

    cdef State price(self) noexcept nogil:
        """Solve (3) and drop a constraint whose multiplier is wrong, or else end the phase."""
        cdef double temporary_slope = self.working.find_multipliers(self.gradient, self.multipliers)
        cdef double wrong, largest = self.slope_tol()
        cdef int i, leaving = -1
        for i in range(self.constraints.count):
            wrong = -self.constraints.side[i] * self.multipliers[i]
            if wrong > largest and not self.constraints.is_equality(i):
                leaving, largest = i, wrong
        if not isfinite(temporary_slope + self.gradient_norm):
            return State.STALLED
        self.subspace_optimal = False
        if temporary_slope > max(self.slope_tol(), temporary_preference * largest):
            self.working.drop_steepest_temporary()
        elif leaving >= 0:
            self.working.drop(leaving)
        elif self.phase1:
            if self.mark_violations() > phase1_feasibility_tol:
                return State.INFEASIBLE
            self.enter_phase(False)
        else:
            self.subspace_optimal = True
            if self.convex or not self.test_curvature():
                self.working.project(self.x)  # rows with small terms need this refinement
                return State.STATIONARY
        return State.RUNNING

    cdef refine_multipliers(self):
        """Refine (3) once. One solve leaves each equation with errors of the largest terms."""
        cdef cnp.ndarray residual = array_of(self.n, self.gradient)
        cdef cnp.ndarray correction = empty(self.constraints.count)
        cdef int i
        for i in range(self.constraints.count):
            if self.multipliers[i] != 0:
                self.constraints.add_normal(i, self.multipliers[i], data(residual))
        self.working.find_multipliers(data(residual), data(correction))
        axpy(self.constraints.count, 1, data(correction), self.multipliers)

    cdef bint test_curvature(self) noexcept nogil:
        """Drop one constraint with a zero multiplier on trial. Return False if none is left.

        If that reveals negative curvature, the next iteration follows it. Otherwise a real
        constraint is added back.
        """
        cdef int i, side = 0
        cdef int n_temporary = self.working.basis.size - self.working.basis.n_active
        self.reset_tests()
        self.untested_temporary = min(self.untested_temporary, n_temporary)
        if self.untested_temporary:
            self.untested_temporary -= 1
            self.working.drop_temporary(self.working.basis.n_active + self.untested_temporary)
        else:
            for i in range(self.constraints.count):
                if self.constraints.is_active_inequality(i) and not self.tested[i]:
                    if fabs(self.multipliers[i]) <= negligible_fraction * self.slope_tol():
                        break
            else:
                return False
            side, self.tested[i] = self.constraints.side[i], True
            self.working.drop(i)
        if self.working.reduced.singular and self.has_negative_curvature():
            self.subspace_optimal, self.keep_sign = False, side != 0
            if side and side * self.constraints.product(i, self.direction) > 0:
                _reverse(self.n, self.direction)
        elif side:
            self.working.add(i, side, 0)
        if self.subspace_optimal and self.working.reduced.singular:
            self.working.add_temporary()
        return True

    cdef bint has_negative_curvature(self) noexcept nogil:
        return self.working.reduced.curvature < -negative_curvature_tol

    cdef void reset_tests(self) noexcept nogil:
        """Allow every constraint to be tested again if the objective has truly decreased."""
        cdef double linear = dot(self.n, self.x, self.f), both = dot(self.n, self.x, self.gradient)
        cdef double error = inner_product_error * (fabs(linear) + fabs(both))
        if linear + both < self.tested_objective - error:  # the sum is twice the objective
            self.tested_objective, self.untested_temporary = linear + both, self.n
            memset(self.tested, 0, self.constraints.count)

    cdef State iterate(self) noexcept nogil:
        """Step along (1) or (2). If (2) gives no descent, add a temporary constraint instead."""
        cdef double slope = 0, max_length = 1
        if self.working.reduced.singular:
            slope, max_length = dot(self.n, self.gradient, self.direction), INFINITY
            if slope > 0 and not self.keep_sign:
                _reverse(self.n, self.direction)
            self.keep_sign = False
            if fabs(slope) <= self.slope_tol() and (
                self.convex or not self.has_negative_curvature()
            ):
                self.working.add_temporary()
                # These passes are not iterations, so the iteration limit would not end a cycle.
                self.since_projection += 1
                if self.since_projection > 4 * (projection_interval + self.n):
                    return State.STALLED
                return State.RUNNING
            if self.working.reduced.pivot:
                max_length = fabs(slope) / self.working.reduced.pivot
        elif self.working.reduced.newton(self.gradient) == 0:
            self.subspace_optimal = True
            return State.RUNNING

        cdef BlockedStep step = self.ratio.find(
            self.direction, max_length, -fabs(slope) if self.phase1 else 0
        )
        if step.length == INFINITY:
            return State.INFEASIBLE if self.phase1 else State.UNBOUNDED
        self.iterations += 1
        self.advance(step)
        return State.RUNNING

    cdef void advance(self, BlockedStep step) noexcept nogil:
        """Take the step, add the blocking constraint if there is one, and update the gradient."""
        cdef int i = step.constraint
        axpy(self.n, step.length, self.direction, self.x)
        axpy(self.constraints.count, step.length, self.ratio.rate, self.constraints.value)
        self.ratio.x_norm = max(self.ratio.x_norm, self.largest_free())
        if i >= 0:
            self.working.add(i, step.side, 0)
            if i < self.n:
                self.x[i] = self.constraints.value[i] = self.constraints.bound(i, step.side)
            self.subspace_optimal = self.working.reduced.size == 0
        elif self.working.reduced.singular:
            self.working.reduced.accept_pivot()
        else:
            self.subspace_optimal = True
        self.since_projection += 1
        if self.since_projection >= projection_interval:
            self.project()
        if self.phase1 and self.mark_violations() == 0:
            self.enter_phase(False)
        else:
            self.update_gradient()


cdef inline double _largest(int n, const double* v) noexcept nogil:
    cdef double largest = 0
    cdef int j
    for j in range(n):
        largest = max(largest, fabs(v[j]))
    return largest


cdef inline void _reverse(int n, double* v) noexcept nogil:
    cdef int j
    for j in range(n):
        v[j] = -v[j]
