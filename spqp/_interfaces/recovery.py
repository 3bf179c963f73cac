"""Recover a quadratic objective and linear constraints from functions that compute them.

The finite differences below have no truncation error on a quadratic. The only error is rounding,
which is smallest for long steps. With ``F(x) = c + f'x + 1/2 x'Hx``, gradient g and unit vectors e,

    H v     = (g(s v) - g(0)) / s
    H_ij    = (F(s_i e_i + s_j e_j) - F(s_i e_i) - F(s_j e_j) + c) / (s_i s_j)
    f_i     = (F(t e_i) - F(-t e_i)) / 2t

The steps s and t are powers of two, so dividing by them is exact. These formulas give a model for
any function, so ``model_check`` afterwards tests that the function really is quadratic or linear.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from spqp._api.arrays import matrix
from spqp._api.conversion import real_array
from spqp._api.inputs import read_hessian
from spqp._linalg.memory import require
from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array
from spqp._model.scaling import power_of_two

# The step for differences. It is long enough that the highest-order term dominates the rounding
# errors of the others, and short enough that its square is far from overflow.
LONG_STEP = 2.0**60
# Up to this many variables, H and A are formed as dense matrices. Forming H takes n calls of the
# user's function, which is then fewer than a matrix-free solve would make.
MAX_FORMED_VARIABLES = 200
# A sum that is at most this fraction of the magnitudes of its terms is only rounding error. It is
# set to zero, so that coefficients that are zero are recovered exactly.
CANCELLATION_RTOL = 8 * EPS
# The step for f_i is found by a fixed-point iteration. Each iteration costs two function calls,
# and the step only needs the right order of magnitude, so it stops within this factor of the best.
MAX_STEP_ITERATIONS = 6
STEP_ACCEPTANCE_FACTOR = 16
# A second difference with a larger relative error than this cannot be explained by rounding of the
# function values. It shows that large terms cancel inside the function.
SECOND_DIFFERENCE_RTOL = 1e-11
# Random vectors used to estimate |H| v. Each costs a product with H, and a second one makes it
# unlikely that an entry is underestimated through cancellation.
MAGNITUDE_PROBES = 2


class UserFunction:
    """A wrapper that counts the calls of a user's function and validates what it returns."""

    def __init__(
        self, call: Any, args: tuple, name: str, kind: str, size: int | None = None
    ) -> None:
        if not callable(call):
            raise TypeError(f"{name} must be callable, not {type(call).__name__}")
        self.name, self.kind, self.size, self.calls = name, kind, size, 0
        self.single_precision = False
        self._call, self._args = call, args

    def raw(self, *vectors: Array) -> Any:
        self.calls += 1
        try:
            with np.errstate(all="ignore"):
                value = self._call(*(vector.copy() for vector in vectors), *self._args)
        except OverflowError as error:
            raise self.form_error("it overflows far from the origin") from error
        except Exception as error:
            error.add_note(f"spqp needs {self.name} to be {self.kind} everywhere, bounds or not.")
            raise
        self.single_precision |= getattr(value, "dtype", None) == np.float32
        return value

    def vector(self, *vectors: Array) -> Array:
        value = real_array(self.raw(*vectors), f"{self.name}(x)").flatten()
        self.size = value.size if self.size is None else self.size
        if value.size != self.size:
            raise ValueError(f"{self.name} returned {value.size} values, not {self.size}")
        return value

    def __call__(self, *vectors: Array) -> Array:
        if not np.isfinite(value := self.vector(*vectors)).all():
            raise self.form_error("it returned NaN or infinity")
        return value

    def form_error(self, evidence: str) -> ValueError:
        """The error to raise when the function does not have the required form."""
        return ValueError(
            f"{self.name} is not {self.kind}: {evidence}. spqp solves quadratic programs only; "
            "for other problems use method='trust-constr' or 'SLSQP'."
        )


@dataclass
class QuadraticModel:
    """The objective as ``constant + f'x + 1/2 x'Hx``."""

    H: Any
    f: Array
    constant: float
    fun: UserFunction
    derivatives: list[UserFunction]  # the user's derivatives that were used to recover the model

    def __call__(self, x: Array) -> Any:
        return self.constant + x @ (self.f + 0.5 * (self.H @ x))

    def magnitudes(
        self, extent: Array, step: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Estimate the magnitudes that set the tolerance of the model check, for ``|x| <= extent``.

        The first is the sum of the absolute terms of the model's change over `step`. The second
        is the sum of the absolute terms of the model's value.
        """
        slopes = np.abs(self.f) + _abs_product(self.H, extent, rng)
        change, total = step @ slopes, extent @ slopes + abs(self.constant)
        return np.atleast_1d(change), np.atleast_1d(total)

    def mismatch_error(self, error: float) -> ValueError:
        return self.fun.form_error(_describe_mismatch(error, self.derivatives))


@dataclass
class LinearModel:
    """A constraint's function as ``A x + offset``."""

    A: Any
    offset: Array
    fun: UserFunction
    derivatives: list[UserFunction]

    def __call__(self, x: Array) -> Array:
        return self.A @ x + self.offset

    def magnitudes(
        self, extent: Array, step: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        change = abs(self.A) @ extent
        return change, change + np.abs(self.offset)

    def mismatch_error(self, error: float) -> ValueError:
        return self.fun.form_error(_describe_mismatch(error, self.derivatives))


@dataclass
class GradientModel(LinearModel):
    """The objective's `jac` as ``H x + f``."""

    objective: QuadraticModel

    def magnitudes(
        self, extent: Array, step: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        change = np.abs(self.offset) + _abs_product(self.A, extent, rng)
        # An entry of the gradient may be zero through cancellation and still carry rounding
        # errors, so every entry is given the magnitude of the largest.
        return change, np.full(change.size, change.max())

    def mismatch_error(self, error: float) -> ValueError:
        return self.objective.mismatch_error(error)


@np.errstate(all="ignore")
def recover_quadratic(
    fun: UserFunction,
    jac: UserFunction | None,
    hess: UserFunction | None,
    hessp: UserFunction | None,
    n: int,
) -> QuadraticModel:
    origin = np.zeros(n)
    constant = float(fun(origin)[0])
    if jac:
        f = jac(origin)
    else:
        curvatures = np.array([_curvature(fun, constant, n, i) for i in range(n)])
        f = np.array([_slope(fun, constant, curvatures, i) for i in range(n)])
    if hess:
        H = _given_hessian(hess.raw(origin), n)
    elif hessp:
        H = _from_products(lambda v: hessp.vector(origin, v), hessp, n)
    elif jac:
        H = _from_products(lambda v: _gradient_difference(jac, f, v), jac, n)
    else:
        H = _from_values(fun, constant, curvatures)
    return QuadraticModel(H, f, constant, fun, [d for d in (jac, hess or hessp) if d])


def recover_linear(fun: UserFunction, jac: UserFunction | None, n: int) -> LinearModel:
    origin = np.zeros(n)
    offset = fun(origin)
    if jac:
        A = matrix(jac.raw(origin), f"{jac.name}(x)", n)
        if A.shape[0] != offset.size:
            raise ValueError(f"{jac.name} returned {A.shape[0]} rows for {offset.size} values")
        return LinearModel(A, offset, fun, [jac])
    rows, entries = [], []
    for j in range(n):
        column = (fun(_axis_point(n, j, LONG_STEP)) - offset) / LONG_STEP
        rows.append(np.flatnonzero(column))
        entries.append(column[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    A = sp.csc_array((np.concatenate(entries), np.concatenate(rows), starts), (offset.size, n))
    return LinearModel(A.toarray() if n <= MAX_FORMED_VARIABLES else A, offset, fun, [])


def _given_hessian(value: Any, n: int) -> Any:
    hessian = read_hessian(value, "hess(x)")
    if hessian.n != n:
        raise ValueError(f"hess(x) must have shape ({n}, {n}), not ({hessian.n}, {hessian.n})")
    return value if hessian.matrix is None else hessian.matrix


def _from_products(product: Callable[[Array], Array], source: UserFunction, n: int) -> Any:
    def matvec(v: Array) -> Any:
        """Return float32 if the source does, which tells the solver how accurate H v is."""
        return product(v.ravel()).astype(np.float32 if source.single_precision else float)

    if n > MAX_FORMED_VARIABLES:
        return LinearOperator((n, n), matvec=matvec, dtype=float)
    H = np.array([product(unit) for unit in np.eye(n)])
    return (H + H.T) / 2


def _gradient_difference(jac: UserFunction, f: Array, v: Array) -> Array:
    """Compute H v from one call of `jac`, scaling v by a power of two to make a long step."""
    exponent = np.frexp(np.abs(v).max())[1]
    return np.ldexp((jac.vector(LONG_STEP * np.ldexp(v, -exponent)) - f) / LONG_STEP, exponent)


def _from_values(fun: UserFunction, constant: float, curvatures: Array) -> Array:
    n = curvatures.size
    require(8 * n * n, "H, which must be formed when there is no jac, hess or hessp")
    # Choose the steps so that H_ii s_i^2 is about the same for every i. Otherwise the rounding
    # error from a variable with large curvature would exceed the terms of one with small curvature.
    sizes = np.abs(curvatures)
    ratios = np.divide(sizes.max(), sizes, out=np.ones(n), where=sizes > 0)
    steps = LONG_STEP * power_of_two(np.sqrt(ratios))
    at_axis = [fun(_axis_point(n, i, steps[i]))[0] for i in range(n)]
    H = np.diag(curvatures)
    for i in range(n):
        for j in range(i):
            at_both = fun(_axis_point(n, [i, j], steps[[i, j]]))[0]
            mixed = _sum_or_zero(at_both, -at_axis[i], -at_axis[j], constant)
            H[i, j] = H[j, i] = mixed / (steps[i] * steps[j])
    return H


def _curvature(fun: UserFunction, constant: float, n: int, i: int) -> float:
    forward, backward = fun(_axis_point(n, i, LONG_STEP))[0], fun(_axis_point(n, i, -LONG_STEP))[0]
    return _sum_or_zero(forward, backward, -2 * constant) / LONG_STEP**2


def _slope(fun: UserFunction, constant: float, curvatures: Array, i: int) -> float:
    """Compute f_i by a central difference.

    The rounding error comes from the constant term if the step is short, and from the quadratic
    term if it is long. The step is therefore adjusted until the quadratic term is about as large
    as the larger of the constant and linear terms.
    """
    n, curvature, constant_size = curvatures.size, abs(curvatures[i]), abs(constant)
    step = 1.0 if curvature else LONG_STEP
    for _ in range(MAX_STEP_ITERATIONS):
        forward, backward = fun(_axis_point(n, i, step))[0], fun(_axis_point(n, i, -step))[0]
        slope = _sum_or_zero(forward, -backward) / (2 * step)
        # The second difference should equal H_ii t^2. A larger error than rounding explains comes
        # from a constant that cancels inside the function, and gives an estimate of its size.
        residual = abs(forward + backward - 2 * constant - curvatures[i] * step**2)
        if residual > SECOND_DIFFERENCE_RTOL * (abs(forward) + abs(backward)):
            constant_size = max(constant_size, residual / EPS)
        best = LONG_STEP
        if curvature:
            best = min(LONG_STEP, max(np.sqrt(constant_size / curvature), abs(slope) / curvature))
            # With neither term to go by, the slope may be hidden by a huge quadratic term.
            best = best or min(step, 1 / np.sqrt(curvature))
        if step / STEP_ACCEPTANCE_FACTOR <= best <= step * STEP_ACCEPTANCE_FACTOR:
            break
        step = power_of_two(best)
    return slope


def _sum_or_zero(*terms: float) -> float:
    """Add the terms, and return exactly zero if they cancel to within rounding error."""
    total = sum(terms)
    return total if abs(total) > CANCELLATION_RTOL * sum(map(abs, terms)) else 0.0


def _axis_point(n: int, axes: Any, steps: Any) -> Array:
    """The point whose coordinates `axes` equal `steps`, and whose other coordinates are zero."""
    x = np.zeros(n)
    x[axes] = steps
    return x


def _abs_product(H: Any, extent: Array, rng: np.random.Generator) -> Array:
    """Estimate ``|H| @ extent`` from products with random vectors, since H may be an operator."""
    probes = extent, *(extent * rng.normal(size=(MAGNITUDE_PROBES, extent.size)))
    return np.abs([H @ probe for probe in probes]).sum(axis=0)


def _describe_mismatch(error: float, derivatives: list[UserFunction]) -> str:
    text = f"at a test point it is {error:.2g} away from the model recovered from it"
    names = " or ".join(derivative.name for derivative in derivatives)
    return f"{text} (unless {names} is wrong)" if names else text
