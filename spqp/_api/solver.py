"""The same problem again with new numbers."""

from collections.abc import Callable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from spqp._api.arrays import read_matrix
from spqp._api.hessians import own_diagonal, read_approximation
from spqp._api.inputs import read_hessian, read_problem, read_start, with_vectors
from spqp._api.labels import Labels
from spqp._api.operator_change import OperatorWatch
from spqp._api.pandas_objects import holds_labels
from spqp._api.precision import given_precision
from spqp._api.runner import Runner
from spqp._api.settings import read_method, read_options
from spqp._linalg.matrix import Matrix, zero_matrix
from spqp._model.hessian import Hessian
from spqp._model.problem import Problem


class QPSolver:
    """A quadratic program that keeps its set-up and its last solution between solves.

    Factors, orderings, preconditioners and the working set are reused for as
    long as updates leave them valid. Arrays are copied, and operators are held by
    reference: each solve spends one product to see whether `H` has changed. Use one
    solver from one thread at a time.

    Parameters
    ----------
    H, f, constraints, bounds, method, tol, options
        As in `minimize_qp`.

    Examples
    --------
    >>> from spqp import QPSolver
    >>> solver = QPSolver([[2, 0], [0, 2]], [-2, -6], bounds=(0, 2))
    >>> solver.solve().x.round(4)
    array([1., 2.])
    >>> solver.update(f=[-3, -1])
    >>> solver.solve().x.round(4)
    array([1.5, 0.5])
    """

    def __init__(
        self,
        H: Any,
        f: Any,
        *,
        constraints: Any = (),
        bounds: Any = None,
        method: str | None = None,
        tol: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        preferred = read_method(method)
        self._labels = Labels()
        if labelled := holds_labels((H, f, constraints, bounds, options)):
            H, f, constraints, bounds, _, options = self._labels.match_problem(
                H, f, constraints, bounds, None, options
            )
        p, row_counts = read_problem(H, f, constraints, bounds, options)
        if labelled:
            self._labels.stack_rows(row_counts)
        self._runner = Runner(preferred, read_options(options, tol, p.n), row_counts, True)
        self._runner.precision = given_precision(H)
        self._approximation_given = (options or {}).get("hess_approx") is not None
        self._row_bounds = p.cl.copy(), p.cu.copy()
        f, lb, ub, approximation = map(_copy, (p.f, p.lb, p.ub, p.hess_approx))
        A = _private_matrix(p.A_view)
        self._problem = Problem(_private(p.H), f, A, *self._row_bounds, lb, ub, approximation)
        self._watch = _watch(H, self._problem)

    def update(
        self,
        *,
        f: Any = ...,
        lb: Any = ...,
        ub: Any = ...,
        constraint_lb: Any = ...,
        constraint_ub: Any = ...,
        H: Any = ...,
        A: Any = ...,
        hess_approx: Any = ...,
    ) -> None:
        """Replace some of the data. What is omitted stays, and sizes cannot change.

        The variables and the rows keep their order: pandas objects that have the
        solver's labels in another order are matched by label, with a warning.

        Parameters
        ----------
        f, H, hess_approx : optional
            As in `minimize_qp`. None makes `f` or `H` zero, and removes `hess_approx`.
        lb, ub : array_like, optional
            The bounds of the variables. None is no bound.
        constraint_lb, constraint_ub, A : optional
            The bounds and the matrix of all rows, stacked in the order given.

        Raises
        ------
        ValueError, TypeError
            For bad input, in which case nothing changes.
        """
        p, given, labels = self._problem, self._approximation_given, self._labels
        if holds_labels(arguments := (H, f, A, constraint_lb, constraint_ub, lb, ub, hess_approx)):
            labels = labels.copy()  # an update that fails must leave no labels behind
            matched = labels.match_update(*arguments)
            H, f, A, constraint_lb, constraint_ub, lb, ub, hess_approx = matched
        if H is not ... or A is not ... or hess_approx is not ...:
            given = given if hess_approx is ... else hess_approx is not None
            p = self._with_matrices(H, A, hess_approx, given)
        updated = with_vectors(p, self._row_bounds, f, lb, ub, constraint_lb, constraint_ub)
        if H is not ...:
            self._watch, self._runner.precision = _watch(H, p), given_precision(H)
        (self._problem, self._row_bounds), self._approximation_given = updated, given
        self._labels = labels

    def solve(
        self, x0: Any = None, warm_start: bool = True, callback: Callable[..., Any] | None = None
    ) -> OptimizeResult:
        """Solve the problem as it now stands.

        Parameters
        ----------
        x0 : array_like or OptimizeResult, optional
            A start to use in place of the last solution.
        warm_start : bool, optional
            False ignores the last solution, but still reuses the set-up.
        callback : callable, optional
            As in `minimize_qp`.

        Returns
        -------
        OptimizeResult
            As from `minimize_qp`. Later solves never alter it.
        """
        start = None
        if x0 is not None:
            if holds_labels(x0):
                x0 = self._labels.variables.copy().vector(x0, "x0")
            start = read_start(x0, self._problem)
        if self._watch is not None and self._watch.has_changed():
            self._renew_operator(self._watch)
        return self._runner.solve_again(self._problem, start, callback, warm_start)

    def _renew_operator(self, watch: OperatorWatch) -> None:
        """Drop whatever was built from the operator, or known of it, before it changed."""
        spent = self._problem.H.products
        self.update(H=watch.operator)
        self._problem.H.products += spent

    def _with_matrices(self, H: Any, A: Any, hess_approx: Any, given: bool) -> Problem:
        p = self._problem
        approximation = p.hess_approx
        if hess_approx is not ... or (H is not ... and not given):
            source = hess_approx if given else own_diagonal(H)
            approximation = None if source is None else read_approximation(source, p.n).copy()
        H = p.H if H is ... else self._new_hessian(H)
        A = p.A_view if A is ... else self._new_rows(A)
        return Problem(H, p.f, A, p.cl, p.cu, p.lb, p.ub, approximation)

    def _new_rows(self, value: Any) -> Matrix:
        p = self._problem
        A = read_matrix(value, "A", p.n)
        if A.rows != p.m:
            raise ValueError(f"A must have shape {(p.m, p.n)}, not {(A.rows, A.columns)}")
        return _private_matrix(A)

    def _new_hessian(self, value: Any) -> Hessian:
        n = self._problem.n
        H = Hessian(zero_matrix(n, n)) if value is None else read_hessian(value, "H", True)
        if H.n != n:
            raise ValueError(f"H must have shape ({n}, {n}), not ({H.n}, {H.n})")
        return _private(H)


def _watch(H: Any, problem: Problem) -> OperatorWatch | None:
    return OperatorWatch(H, problem.H) if problem.H.view is None else None


def _copy(array: Any) -> Any:
    return None if array is None else array.copy()


def _private(H: Hessian) -> Hessian:
    return H if H.view is None else Hessian(_private_matrix(H.view))


def _private_matrix(M: Matrix) -> Matrix:
    """Only a dense matrix can still be the caller's own."""
    return Matrix(M.array.copy()) if M.is_dense else M
