"""The search for a direction of negative curvature, where no factorization has ruled one out.

It looks first in the null space of the strongly active constraints, which contains every direction
that the test has to try. If H has negative curvature there, the weakly active constraints are
imposed too, and then released one at a time. Everything happens on the scaled free variables.
"""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from spqp._kkt.direct import direct_system
from spqp._kkt.projection import null_space_projector
from spqp._kkt.solver import Breakdown, KKTSolver
from spqp._linalg.lanczos import max_steps, negative_eigenvector
from spqp._linalg.matrix import Matrix
from spqp._linalg.memory import fits
from spqp._linalg.rounding import EPS
from spqp._linalg.sketch import BLOCK_SIZE
from spqp._linalg.types import AnyMatrix, Array, Mask
from spqp._model.hessian import Hessian
from spqp._model.operator_model import exact_model
from spqp._model.problem import Problem
from spqp._verify.residuals import Residuals

MAX_FLOPS = 1e11  # the most that a factorization may cost in a test of curvature
# Free variables up to which the search is exact, by dense linear algebra. An operator pays one
# product for each.
EXACT_UP_TO, EXACT_UP_TO_FOR_AN_OPERATOR = 1500, 100
MAX_MODEL_ENTRIES = 2e6  # of a sketch that only saves products; Lanczos needs far less memory
MAX_RELEASES = 25  # weakly active constraints that a search beyond those sizes tries
# The shifts that the search by a factorization tries. One within a factor of 100 of the least
# eigenvalue separates that eigenvalue well enough.
FIRST_SHIFT, SHIFT_GROWTH = 1e-8, 100.0
ROW_REGULARIZATION = 1e-9  # it must stay below the first shift, or it would hide that curvature
RANK_TOLERANCE = 1e-11  # a singular value of normals of unit length that counts as zero
MIN_DEPARTURE = 1e-9  # a direction leaves a constraint only if it does so at this relative rate


def exact_search_size(problem: Problem) -> int:
    return EXACT_UP_TO_FOR_AN_OPERATOR if problem.H.view is None else EXACT_UP_TO


@np.errstate(all="ignore")
def lanczos_refutes_convexity(problem: Problem, margin: Array) -> bool:
    if _model_proves_convexity(problem, problem.n):
        return False
    hessian = _FreeHessian(problem, margin, np.ones(problem.n, bool))
    return negative_eigenvector(hessian, problem.n) is not None


@np.errstate(all="ignore")
def search(
    problem: Problem, r: Residuals, margin: Array, side: Array, weak: Mask, can_factor: bool
) -> Array | None:
    """`side` and `weak` mark the active and the weakly active constraints: bounds, then rows."""
    n = problem.n
    free = (side[:n] == 0) | weak[:n]
    if _model_proves_convexity(problem, int(free.sum())):
        return None
    hessian = _FreeHessian(problem, margin, free)
    binding = _normals(problem, (side != 0) & ~weak & (np.arange(side.size) >= n), free)
    releasable = _normals(problem, weak, free)
    exact = hessian.size <= exact_search_size(problem)
    exact = exact and fits(40 * (binding.shape[0] + releasable.shape[0]) * hessian.size)
    found = (_search_exactly if exact else _search_by_lanczos)(hessian, binding, releasable)
    if found is None and not exact and can_factor:
        found = _search_by_shifts(hessian, sp.vstack([binding, releasable], format="csr"))
    if found is None:
        return None

    direction = np.zeros(n)
    direction[free] = problem.scaling.column_scale[free] * found
    outward = side[weak] * (releasable @ found)
    moved, indices = np.abs(outward) > MIN_DEPARTURE * np.abs(found).max(), np.flatnonzero(weak)
    direction[indices[~moved & (indices < n)]] = 0
    wrong_way = outward[moved].sum() if moved.any() else r.jac @ direction
    return -direction if wrong_way > 0 else direction


def _model_proves_convexity(problem: Problem, searched: int) -> bool:
    """Whether an exact model of an operator saves the search among that many variables.

    A new model may take half of the search's products. It is tried only with `hess_approx`, because
    Lanczos itself ends early on most operators that have a model without one.
    """
    if problem.H.view is not None:
        return False
    max_rank = 0 if problem.hess_approx is None else max_steps(searched) // 2
    is_affordable = BLOCK_SIZE <= max_rank <= MAX_MODEL_ENTRIES / problem.n
    model = exact_model(problem, max_rank if is_affordable and problem.H.precision <= EPS else 0)
    return model is not None and model.proves_semidefinite


def _normals(problem: Problem, chosen: Mask, free: Mask) -> AnyMatrix:
    """The scaled normals of the chosen bounds and rows, on the free variables, as sparse rows."""
    at = np.flatnonzero(chosen[: problem.n][free])
    shape = at.size, np.count_nonzero(free)
    bounds = sp.csr_array((np.ones(at.size), at, np.arange(at.size + 1)), shape)
    if not chosen[problem.n :].any():
        return bounds
    rows = sp.csr_array(problem.scaled.A_view.select(chosen[problem.n :], free).array)
    return sp.vstack([bounds, rows], format="csr") if at.size else rows


class _FreeHessian:
    """Products with the scaled H + diag(margin) on the free variables."""

    def __init__(self, problem: Problem, margin: Array, free: Mask) -> None:
        scaled = problem.scaled
        self._H, self._free = scaled.H, free
        self.margin = (margin * scaled.column_scale**2)[free]
        self.size = self.margin.size
        self.block = None if scaled.H.view is None else scaled.H.view.select(free, free)

    def __call__(self, v: Array) -> Array:
        if self.block is not None:
            product = self.block.array @ v
        elif self.size == self._H.n:
            product = self._H @ v
        else:
            padded = np.zeros((self._H.n, *v.shape[1:]))
            padded[self._free] = v
            product = (self._H @ padded)[self._free]
        return product + (self.margin * v.T).T


def _search_exactly(
    hessian: _FreeHessian, binding: AnyMatrix, releasable: AnyMatrix
) -> Array | None:
    N = _null_space(binding.toarray())
    M = N.T @ hessian(N) if binding.shape[0] else hessian(N)
    if (direction := _negative_eigenvector(M)) is None:
        return None
    if releasable.shape[0] == 0:
        return N @ direction

    C = releasable @ N
    U, values, Vt = la.svd(C, full_matrices=C.shape[0] < C.shape[1], lapack_driver="gesvd")
    rank = int((values > RANK_TOLERANCE).sum())
    Z = Vt[rank:].T
    reduced = Z.T @ M @ Z
    if (direction := _negative_eigenvector(reduced)) is not None:
        return N @ (Z @ direction)

    # Releasing a constraint opens a direction only if the others do not imply it. Adding a vector
    # from Z to each such direction gives it the least curvature that it can have.
    independent = (U[:, :rank] ** 2).sum(axis=1) > 1 - MIN_DEPARTURE
    P = Vt[:rank].T @ (U[independent, :rank] / values[:rank]).T
    if Z.size and P.size:
        P -= Z @ la.cho_solve(la.cho_factor(reduced), Z.T @ (M @ P))
    curvatures = (P * (M @ P)).sum(axis=0) / (P * P).sum(axis=0)
    return N @ P[:, curvatures.argmin()] if (curvatures < 0).any() else None


def _null_space(rows: Array) -> Array:
    norms = la.norm(rows, axis=1, keepdims=True) if rows.size else np.zeros((0, 1))
    if not norms.any():
        return np.eye(rows.shape[1])
    Q, R, _ = la.qr((rows / np.where(norms > 0, norms, 1)).T, pivoting=True)
    return Q[:, (np.abs(R.diagonal()) > 0.1 * RANK_TOLERANCE).sum() :]


def _negative_eigenvector(M: Array) -> Array | None:
    if M.size == 0 or la.lapack.dpotrf(M)[1] == 0:
        return None
    return la.eigh(M, subset_by_index=(0, 0))[1][:, 0]


def _search_by_lanczos(
    hessian: _FreeHessian, binding: AnyMatrix, releasable: AnyMatrix
) -> Array | None:
    def along(imposed: Mask) -> Array | None:
        rows = sp.vstack([binding, releasable[np.flatnonzero(imposed)]], format="csr")
        return negative_eigenvector(hessian, hessian.size, null_space_projector(rows))

    count = releasable.shape[0]
    if (with_all_released := along(np.zeros(count, bool))) is None or count == 0:
        return with_all_released
    if (direction := along(np.ones(count, bool))) is not None:
        return direction
    priority = np.abs(releasable @ with_all_released)
    if hessian.block is not None:  # a variable with negative curvature of its own goes first
        concave = hessian.block.array.diagonal() + hessian.margin < 0
        priority[abs(releasable) @ concave > 0] = np.inf
    for released in np.argsort(-priority, kind="stable")[:MAX_RELEASES]:
        if (direction := along(np.arange(count) != released)) is not None:
            return direction
    return None


def _search_by_shifts(hessian: _FreeHessian, active: AnyMatrix) -> Array | None:
    """Find curvature along the `active` rows that is too slight for plain Lanczos.

    On their null space, M and I - s inv(M + s I) have the same eigenvectors and signs. With the
    least shift s that makes M + s I definite, the latter's negative eigenvalue stands well apart.
    """
    n, zeros = hessian.size, np.zeros(active.shape[0])
    system = direct_system(Hessian(hessian.block), Matrix(active))
    if system.flops > MAX_FLOPS or not fits(system.nbytes):
        return None
    solver = KKTSolver(system, convex=False)
    solver.min_level, solver.next_shift, solver.shift_growth = 0, FIRST_SHIFT, SHIFT_GROWTH
    try:
        solver.factor(np.concatenate((hessian.margin, zeros - ROW_REGULARIZATION)), may_shift=True)
    except Breakdown:
        return None
    if not solver.shift:
        return None
    direction = negative_eigenvector(
        lambda v: v - solver.shift * solver.solve_regularized(np.concatenate((v, zeros)))[:n], n
    )
    if direction is None:
        return None
    direction = null_space_projector(active)(direction)
    return direction if direction @ hessian(direction) < 0 else None
