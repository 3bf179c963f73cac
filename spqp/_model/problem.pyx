"""The quadratic program, as given and scaled.

    minimize 1/2 x'Hx + f'x  subject to  cl <= A x <= cu,  lb <= x <= ub
"""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcmp

from spqp._linalg.blas cimport data, empty, vector
from spqp._linalg.matrix cimport Matrix
from spqp._model.hessian cimport Hessian
from spqp._model.scaling cimport Scaling, equilibrate, floor_power_of_two

cnp.import_array()

# An earlier problem's scaling is taken over only if no entry has changed by a larger factor.
cdef double MAX_CHANGE = 1e3


@cython.freelist(4)
cdef class Problem:
    """An immutable quadratic program. Its arrays may be the caller's, and are never written to.

    `scaling` and `scaled` are computed from the data when first asked for, unless the scaling has
    been inherited.
    """

    def __init__(self, Hessian H not None, f, A, cl, cu, lb, ub, hess_approx=None):
        _set_data(self, H, f, A if type(A) is Matrix else Matrix(A), cl, cu, lb, ub)
        self.hess_approx = hess_approx

    @property
    def A(self):
        """An ndarray or a csr_array. Kernels read `A_view`."""
        return self.A_view.array

    @property
    def scaling(self):
        return self.get_scaling()

    @property
    def scaled(self):
        return self.get_scaled()

    def inherit_scaling(self, Problem earlier not None):
        """Take the scale factors of a problem with similar data, and say whether it has any.

        Its sizes are divided by the largest factor by which an entry has changed. So the floors of
        the checks, which are shares of those sizes, err on the strict side.
        """
        if earlier._scaling is None or self.n != earlier.n or self.m != earlier.m:
            return False
        cdef double change = _problem_change(self, earlier)
        if change > MAX_CHANGE:
            return False
        cdef Scaling old = earlier._scaling, new = Scaling.__new__(Scaling)
        new.column_scale, new.row_scale = old.column_scale, old.row_scale
        new.primal_size, new.dual_size = old.primal_size / change, old.dual_size / change
        self._scaling = new
        return True

    cdef Scaling get_scaling(self):
        if self._scaling is None:
            self._scaling = equilibrate(
                self.H, self.A_view, data(self.f), data(self.cl), data(self.cu), data(self.lb),
                data(self.ub),
            )
        return self._scaling

    cdef ScaledProblem get_scaled(self):
        if self._scaled is None:
            self._scaled = scale_problem(self, self.get_scaling())
        return self._scaled

    cpdef bint has_crossed_bounds(self):
        """Whether a lower bound, of a variable or a row, is above its upper bound."""
        return _any_crossed(self.lb, self.ub) or _any_crossed(self.cl, self.cu)

    cpdef bint has_bounds(self):
        """Whether any variable has a finite bound."""
        return _any_finite(self.lb, self.ub, True)

    cpdef bint has_inequalities(self):
        return _any_finite(self.cl, self.cu, False)

    cpdef bint is_stationary_at_origin(self):
        """Whether f is zero and the origin feasible, so that nothing sets a scale for x."""
        cdef int j
        for j in range(self.n):
            if data(self.f)[j] != 0:
                return False
        return _contain_zero(self.lb, self.ub) and _contain_zero(self.cl, self.cu)


@cython.final
cdef class ScaledProblem(Problem):
    """The equilibrated problem, in which the methods and the checks compare sizes.

    With C = diag(column_scale) and R = diag(row_scale), its matrices are C H C and R A C, and

        x = unit * C x~,    y = unit * R y~,    z = unit * inv(C) z~.

    The common `unit` keeps products of x~ and its multipliers from overflow and underflow. All the
    factors are powers of two, so scaling causes no rounding error. `primal_size` and `dual_size`
    are the least sizes that the data gives x~ and the gradient.
    """

    cdef void to_user_units(self, double* x, double* y, double* z) noexcept:
        """Convert a point in place. A NULL part is skipped."""
        _convert(self.n, x, data(self.column_scale), self.unit, True)
        _convert(self.m, y, data(self.row_scale), self.unit, True)
        _convert(self.n, z, data(self.column_scale), self.unit, False)

    cdef void from_user_units(self, double* x, double* y, double* z) noexcept:
        _convert(self.n, x, data(self.column_scale), 1 / self.unit, False)
        _convert(self.m, y, data(self.row_scale), 1 / self.unit, False)
        _convert(self.n, z, data(self.column_scale), 1 / self.unit, True)


cdef Problem new_problem(Hessian H, f, Matrix A, cl, cu, lb, ub, hess_approx):
    """The same as calling the class, without the cost of a Python call."""
    cdef Problem problem = Problem.__new__(Problem)
    _set_data(problem, H, f, A, cl, cu, lb, ub)
    problem.hess_approx = hess_approx
    return problem


cdef ScaledProblem scale_problem(Problem p, Scaling scaling, ScaledProblem matrices=None):
    """Apply a scaling. `matrices` may bring H and A already scaled by it."""
    cdef ScaledProblem scaled = ScaledProblem.__new__(ScaledProblem)
    cdef const double* d = data(scaling.column_scale)
    cdef const double* e = data(scaling.row_scale)
    cdef double unit = floor_power_of_two(sqrt(scaling.primal_size) * sqrt(scaling.dual_size))
    scaled.column_scale, scaled.row_scale = scaling.column_scale, scaling.row_scale
    scaled.unit = unit
    scaled.primal_size, scaled.dual_size = scaling.primal_size / unit, scaling.dual_size / unit
    _set_data(
        scaled,
        p.H.scaled(scaling.column_scale) if matrices is None else matrices.H,
        _converted(p.f, d, 1 / unit, True),
        p.A_view.scaled(e, d) if matrices is None else matrices.A_view,
        _converted(p.cl, e, 1 / unit, True),
        _converted(p.cu, e, 1 / unit, True),
        _converted(p.lb, d, 1 / unit, False),
        _converted(p.ub, d, 1 / unit, False),
    )
    return scaled


cdef int _set_data(Problem p, Hessian H, f, Matrix A, cl, cu, lb, ub) except -1:
    p.H, p.A_view, p.m, p.n = H, A, A.rows, H.n
    p.f, p.lb, p.ub = vector(f, p.n), vector(lb, p.n), vector(ub, p.n)
    p.cl, p.cu = vector(cl, p.m), vector(cu, p.m)
    return 0


cdef double _problem_change(Problem p, Problem q) noexcept:
    """The largest factor between two corresponding entries of the problems."""
    return max(
        _change(p.n, data(p.f), data(q.f)),
        _change(p.n, data(p.lb), data(q.lb)),
        _change(p.n, data(p.ub), data(q.ub)),
        _change(p.m, data(p.cl), data(q.cl)),
        _change(p.m, data(p.cu), data(q.cu)),
        _matrix_change(p.H.view, q.H.view),
        _matrix_change(p.A_view, q.A_view),
    )


cdef double _matrix_change(Matrix M, Matrix N) noexcept:
    if M is None or N is None or M.stored() != N.stored():
        return INFINITY
    if M.indptr != N.indptr and (
        M.indptr == NULL or N.indptr == NULL
        or memcmp(M.indptr, N.indptr, (M.rows + 1) * sizeof(int))
        or memcmp(M.indices, N.indices, M.stored() * sizeof(int))
    ):
        return INFINITY
    return _change(M.stored(), M.values, N.values)


cdef double _change(Py_ssize_t n, const double* u, const double* v) noexcept:
    cdef double a, b, change = 1
    cdef Py_ssize_t i
    for i in range(n if u != v else 0):
        a, b = fabs(u[i]), fabs(v[i])
        if max(a, b) > change * min(a, b):
            change = max(a, b) / min(a, b)
    return change


cdef inline void _rescale(
    Py_ssize_t n, const double* v, double* out, const double* scale, double unit, bint multiply
) noexcept:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = (v[i] * scale[i] if multiply else v[i] / scale[i]) * unit


cdef inline void _convert(int n, double* v, const double* scale, double unit, bint times) noexcept:
    if v != NULL:
        _rescale(n, v, v, scale, unit, times)


cdef inline cnp.ndarray _converted(cnp.ndarray v, const double* scale, double unit, bint times):
    cdef cnp.ndarray result = empty(cnp.PyArray_DIM(v, 0))
    _rescale(cnp.PyArray_DIM(v, 0), data(v), data(result), scale, unit, times)
    return result


cdef bint _any_crossed(cnp.ndarray low, cnp.ndarray high) noexcept:
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_DIM(low, 0)):
        if data(low)[i] > data(high)[i]:
            return True
    return False


cdef bint _any_finite(cnp.ndarray low, cnp.ndarray high, bint count_equal) noexcept:
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_DIM(low, 0)):
        if data(low)[i] > -INFINITY or data(high)[i] < INFINITY:
            if count_equal or data(low)[i] != data(high)[i]:
                return True
    return False


cdef bint _contain_zero(cnp.ndarray low, cnp.ndarray high) noexcept:
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_DIM(low, 0)):
        if data(low)[i] > 0 or data(high)[i] < 0:
            return False
    return True
