"""Put pandas objects whose labels are the same set in one order, before the labels are dropped.

Nothing is validated here: what has an unexpected form is passed on, for its reader to reject.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spqp._api.constraints import is_lb_and_ub, is_single
from spqp._api.pandas_objects import is_labelled
from spqp._linalg.types import Indices
from spqp._model.warning import warn

_OPTIONS = "hess_approx", "preconditioner", "typical_x"  # those with an entry for each variable


class Axis:
    """The variables, or some rows: the labels that each argument has given to their positions.

    `blocks` has the axis of each constraint, if these rows are several constraints stacked.
    """

    def __init__(self) -> None:
        self.known: dict[str, Any] = {}
        self.blocks: list[tuple[slice, Axis]] = []

    def copy(self) -> "Axis":
        axis = Axis()
        axis.known = dict(self.known)
        axis.blocks = [(rows, block.copy()) for rows, block in self.blocks]
        return axis

    def match(self, labels: Any, name: str) -> Indices:
        """Return the positions in `labels` to read, in the order of the first equal set."""
        order = np.arange(len(labels))
        for owner, known in self.known.items():
            if labels.equals(known):
                break
            if (permutation := _permutation(labels, known)) is not None:
                by_position = _are_integers(labels)
                _warn_of_order(name, owner, by_position)
                self.known[name] = known
                return order if by_position else permutation
        else:
            if self.blocks and self.blocks[-1][0].stop == len(labels):
                for rows, block in self.blocks:
                    order[rows] = rows.start + block.match(labels[rows], name)
        self.known[name] = labels.take(order)
        return order

    def take(self, value: Any, name: str, axis: int) -> Any:
        order = self.match(value.axes[axis], name)
        return value if (np.diff(order) == 1).all() else value.take(order, axis=axis)

    def vector(self, value: Any, name: str) -> Any:
        """Match a Series, or a DataFrame with one row or one column."""
        if isinstance(value, list | tuple) and len(value) == 1:
            return _like(value, [self.vector(value[0], name)])
        if not is_labelled(value) or value.size != max(value.shape):
            return value
        return self.take(value, name, int(np.argmax(value.shape)))


class Labels:
    """The labels of a problem. Each method returns its arguments in the problem's order."""

    def __init__(self) -> None:
        self.variables, self.rows = Axis(), Axis()
        self._constraints: list[Axis] = []

    def copy(self) -> "Labels":
        labels = Labels()
        labels.variables, labels.rows = self.variables.copy(), self.rows.copy()
        return labels

    def match_problem(
        self, H: Any, f: Any, constraints: Any, bounds: Any, x0: Any, options: Any
    ) -> tuple[Any, ...]:
        H, f = self.square(H, "H"), self.variables.vector(f, "f")
        constraints, bounds = self._match_constraints(constraints), self._match_bounds(bounds)
        x0 = self.variables.vector(x0, "x0")
        if isinstance(options, Mapping):
            given = [name for name in _OPTIONS if name in options]
            options = {**options, **{name: self.square(options[name], name) for name in given}}
        return H, f, constraints, bounds, x0, options

    def match_update(
        self, H: Any, f: Any, A: Any, cl: Any, cu: Any, lb: Any, ub: Any, hess_approx: Any
    ) -> tuple[Any, ...]:
        return (
            self.square(H, "H"),
            self.variables.vector(f, "f"),
            self.matrix(A, "A", self.rows),
            self.rows.vector(cl, "constraint_lb"),
            self.rows.vector(cu, "constraint_ub"),
            self.variables.vector(lb, "lb"),
            self.variables.vector(ub, "ub"),
            self.square(hess_approx, "hess_approx"),
        )

    def stack_rows(self, row_counts: list[int]) -> None:
        """Label the stacked rows, which an update refers to, as `match_problem` found them."""
        start = 0
        for count, axis in zip(row_counts, self._constraints, strict=True):
            self.rows.blocks.append((slice(start, start + count), axis))
            start += count
        if self._constraints and all(axis.known for axis in self._constraints):
            firsts = [next(iter(axis.known.values())) for axis in self._constraints]
            self.rows.known["constraints"] = firsts[0].append(firsts[1:])

    def square(self, value: Any, name: str) -> Any:
        """Match a matrix that has the variables on both axes, or a vector for its diagonal."""
        if is_labelled(value) and value.size == max(value.shape):
            return self.variables.vector(value, name)
        return self.matrix(value, name, self.variables)

    def matrix(self, value: Any, name: str, rows: Axis) -> Any:
        """Match a matrix with a column for each variable: a DataFrame, a Series or several."""
        if isinstance(value, list | tuple) and any(map(is_labelled, value)):
            return [self.variables.vector(row, f"{name}[{i}]") for i, row in enumerate(value)]
        if not is_labelled(value):
            return value
        if value.ndim == 1:
            return self.variables.vector(value, name)
        return rows.take(self.variables.take(value, f"{name}.columns", 1), f"{name}.index", 0)

    def _match_constraints(self, constraints: Any) -> Any:
        if is_single(constraints):
            return self._match_constraint(constraints, "constraints")
        if not isinstance(constraints, list | tuple):
            return constraints
        return _like(
            constraints,
            [self._match_constraint(c, f"constraints[{i}]") for i, c in enumerate(constraints)],
        )

    def _match_constraint(self, constraint: Any, name: str) -> Any:
        self._constraints.append(rows := Axis())
        if not (isinstance(constraint, list | tuple) and len(constraint) == 3):
            return constraint
        A, cl, cu = constraint
        A = self.matrix(A, f"{name}.A", rows)
        return _like(constraint, [A, rows.vector(cl, f"{name}.lb"), rows.vector(cu, f"{name}.ub")])

    def _match_bounds(self, bounds: Any) -> Any:
        if is_labelled(bounds) and bounds.ndim == 2 and 2 in bounds.shape:
            return self.variables.take(bounds, "bounds", 0 if bounds.shape[1] == 2 else 1)
        if not (isinstance(bounds, list | tuple) and len(bounds) == 2):
            return bounds
        sizes = [side.size for side in bounds if is_labelled(side)]
        if not (sizes and is_lb_and_ub(bounds, max(sizes))):
            return bounds
        lb, ub = bounds
        vector = self.variables.vector
        return _like(bounds, [vector(lb, "bounds.lb"), vector(ub, "bounds.ub")])


def _like(sequence: list | tuple, items: list) -> list | tuple:
    """The readers tell some forms apart by whether they are tuples."""
    return tuple(items) if isinstance(sequence, tuple) else items


def _permutation(labels: Any, known: Any) -> Indices | None:
    """Where each known label is in `labels`, if they are the same set and none is repeated."""
    if len(labels) != len(known) or not (labels.is_unique and known.is_unique):
        return None
    positions = _as_objects(labels).get_indexer(_as_objects(known))
    is_permutation = np.array_equal(np.sort(positions), np.arange(len(labels)))
    return positions if is_permutation and (np.diff(positions) != 1).any() else None


def _as_objects(labels: Any) -> Any:
    """Special kinds of index match more than equal labels, such as the points in an interval."""
    return labels.to_flat_index().astype(object)


def _are_integers(labels: Any) -> bool:
    """Integers are often the old positions that sorting has left behind, and name nothing."""
    return _as_objects(labels).inferred_type == "integer"


def _warn_of_order(name: str, owner: str, by_position: bool) -> None:
    earlier = "it had before" if owner == name else owner
    action = "are integers, so it keeps its positions" if by_position else "are used to reorder it"
    warn(
        f"{name} has the same labels as {earlier}, in another order. They {action}. Bounds and "
        "LinearConstraint drop labels, so what you pass through them is matched by position."
    )
