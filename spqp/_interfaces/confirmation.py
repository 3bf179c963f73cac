"""Confirm the status of a solve on the user's own function, and correct it if it is wrong.

`minimize_qp` verifies its status for the recovered H. A minimum carries over to the function if H
is well conditioned, which ``conditioning`` tests. Otherwise ``directions`` measures the weak
directions on the function, and ``correction`` solves the problem again with what it finds. A ray
must pass ``ray_check`` in either case. Whatever cannot be confirmed gets status 4.
"""

import time
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from spqp._api.messages import STATUSES
from spqp._interfaces.conditioning import (
    dense_hessian,
    is_definite_at_solution,
    is_easy_to_invert,
    weak_threshold,
)
from spqp._interfaces.correction import (
    MAX_CHANGE_PER_ERROR,
    MIN_SLOPE_PER_ERROR,
    Correction,
    correct,
)
from spqp._interfaces.directions import Basis, Differences, Spectrum, split_spectrum
from spqp._interfaces.ray_check import falls_along
from spqp._interfaces.recovery import QuadraticModel, UserFunction
from spqp._interfaces.rows import Rows
from spqp._linalg.rounding import EPS
from spqp._linalg.types import Array
from spqp._model.options import DEFAULT_TOL, Options
from spqp._model.problem import Problem

# The errors in H spoil an answer that is this many times as large along the weak directions as
# along the others.
_MAX_DISTANCE_RATIO = 1e3
# Successive curvatures in a polynomial fit fall by about the same factor. If one is below this,
# the next cannot be measured, so a flat direction need not be a null direction.
_MIN_CURVATURE_BESIDE_FLAT = 1e-13
# A function is more accurate than H if it shows a scaled curvature with an error below this.
_ACCURATE_CURVATURE_ERROR = 1e-3 * EPS
# The noise in the objective at a minimum may be this fraction of its size, plus this multiple of
# its terms for rounding. The noise is a generous bound, about 30 times the typical error.
_MAX_RELATIVE_NOISE = 1e-3
_VALUE_ROUNDING = 1e3 * EPS
# A sum of squares is zero if its residuals are at most this fraction of those at the origin.
_ZERO_RESIDUAL = 1e4 * EPS

_UNRESOLVED = (
    "Numerical trouble: along some directions the curvature of fun is lost in its rounding errors, "
    "so neither a minimum nor unboundedness could be confirmed. Shift and rescale the variables or "
    "the data so that their terms do not cancel: in a fit, subtract the mean from each predictor "
    "and divide by its spread before taking powers."
)

Fields = dict[str, Any]


class _OutOfTimeError(Exception):
    """The time limit came during the confirmation."""


@np.errstate(all="ignore")
def confirm(
    result: OptimizeResult,
    objective: QuadraticModel,
    problem: Problem,
    method: str | None,
    options: Options,
    started: float,
) -> Fields:
    """Return the fields of `result` that must change, which are none if it is confirmed."""
    if result.status not in (0, 3, 4):
        return {}
    try:
        return _Confirmation(result, objective, problem, options, started).changes(method)
    except _OutOfTimeError:
        return _status_fields("time_limit")


class _Confirmation:
    def __init__(
        self,
        result: OptimizeResult,
        objective: QuadraticModel,
        problem: Problem,
        options: Options,
        started: float,
    ) -> None:
        self._result, self._objective, self._rows = result, objective, Rows(problem)
        self._tol, self._atol = options.tol or DEFAULT_TOL, options.atol or np.inf
        self._deadline = started + (options.time_limit or np.inf)
        self._size = 0.0  # see `_objective_size`, which needs H as an array

    def changes(self, method: str | None) -> Fields:
        result, objective = self._result, self._objective
        precision = _precision(objective.fun, *objective.derivatives)
        if result.success and is_easy_to_invert(objective.H, precision):
            return {}
        if (H := dense_hessian(objective.H)) is None:
            refuted = result.status == 3 and not self._first_ray_holds()
            return _status_fields("numerical") if refuted else {}
        threshold = weak_threshold(H, result, objective.constant, precision)
        if result.success and is_definite_at_solution(
            H, objective.f, self._rows, result, threshold
        ):
            return {}
        spectrum = split_spectrum(H, threshold, precision)
        self._size = _objective_size(H, objective.f, result.x)
        size = abs(objective.constant) + self._size or 1.0
        differences = Differences(
            self._value, objective.constant, size, spectrum, _precision(objective.fun)
        )
        if self._first_status_holds(spectrum, differences):
            return {}
        basis = spectrum.strong
        for direction in spectrum.weak.T:
            basis = differences.extend(basis, direction)
        correction = correct(self._rows, basis, differences, method, self._tol)
        if correction.solve.status == 3:
            return self._judge_ray(correction, basis)
        self._size = max(self._size, _objective_size(H, objective.f, correction.x))
        return self._judge_minimum(correction, basis, spectrum.scale)

    def _value(self, x: Array) -> float:
        if time.perf_counter() > self._deadline:
            raise _OutOfTimeError
        return float(self._objective.fun(x)[0])

    def _first_status_holds(self, spectrum: Spectrum, differences: Differences) -> bool:
        """Whether any weak directions are null directions, and the status is right for them.

        This settles most singular problems cheaply: one random combination stands for them all.
        """
        result, weak = self._result, spectrum.weak
        if not weak.size:
            return result.status != 3 or self._first_ray_holds()
        weights = np.random.default_rng(0).normal(size=weak.shape[1])
        probe = differences.extend(spectrum.strong, weak @ weights).last()
        if result.status == 4 or probe.curvatures.any():
            return False
        if result.status == 3:
            return self._first_ray_holds()
        (slope,), (error,) = differences.slopes(result.x, probe, differences.noise(result.x))
        terms = np.concatenate(result.v) * (self._rows.matrix @ probe.directions[:, 0])
        allowed = MIN_SLOPE_PER_ERROR * error + self._tol * np.abs(terms).sum()
        x, vectors = spectrum.scale * result.x, spectrum.scale[:, None] * weak
        along = vectors @ (vectors.T @ x)
        near = np.linalg.norm(along) <= _MAX_DISTANCE_RATIO * np.linalg.norm(x - along)
        return bool(near and min(abs(slope), abs(slope + terms.sum())) <= allowed)

    def _first_ray_holds(self) -> bool:
        result = self._result
        ray, negative = result.certificate, result.reason == "negative_curvature"
        curvature = ray @ (self._objective.H @ ray) if negative else 0.0
        return falls_along(self._value, result.x, ray, result.jac @ ray, curvature, self._size)

    def _judge_ray(self, correction: Correction, basis: Basis) -> Fields:
        solve, x = correction.solve, correction.x
        u = solve.certificate / np.abs(basis.directions @ solve.certificate).max()
        ray, slope = basis.directions @ u, correction.slopes @ u
        curvature = basis.curvatures @ u**2 if solve.reason == "negative_curvature" else 0.0
        if correction.feasible and falls_along(self._value, x, ray, slope, curvature, self._size):
            return self._point_fields(correction) | _status_fields(solve.reason, ray)
        return self._give_up(correction)

    def _judge_minimum(self, correction: Correction, basis: Basis, scale: Array) -> Fields:
        value = self._value(correction.x)
        zero = abs(value) <= _ZERO_RESIDUAL**2 * (abs(self._objective.constant) or self._size)
        resolved = zero or self._is_resolved(correction, basis, scale, value)
        if not (correction.settled and resolved):
            return self._give_up(correction)
        difference = abs(self._value(self._result.x) - value) if self._result.success else np.inf
        if difference <= correction.noise / MAX_CHANGE_PER_ERROR:
            return {}
        fields = self._point_fields(correction)
        residual = max(fields["optimality"], fields["constr_violation"])
        if residual > self._atol or self._tol < EPS:
            return {} if self._result.status == 4 else self._give_up(correction)
        return fields | _status_fields("optimal")

    def _is_resolved(
        self, correction: Correction, basis: Basis, scale: Array, value: float
    ) -> bool:
        """Whether the function is accurate enough to show that its minimum is `value`."""
        to_scaled = basis.lengths(scale) ** -2
        weak = (basis.curvatures != 0) & (to_scaled < np.sqrt(EPS))
        accurate = ((basis.errors * to_scaled)[weak] < _ACCURATE_CURVATURE_ERROR).any()
        # A function that is no more accurate than H defines nothing below the errors of H.
        if accurate and self._may_hide_curvature(correction, basis, scale):
            return False
        constant, u = self._objective.constant, np.linalg.solve(basis.directions, correction.x)
        # The noise is compared with what the directions that cause it contribute, or else with the
        # value. The decrease from the origin limits that, so a constant term cannot inflate it.
        weak_decrease = u[weak] @ u[weak]
        size = max(weak_decrease, min(abs(value), abs(value - constant)))
        terms = abs(value) if accurate else abs(constant) + self._size
        return bool(correction.noise <= _MAX_RELATIVE_NOISE * size + _VALUE_ROUNDING * terms)

    def _may_hide_curvature(self, correction: Correction, basis: Basis, scale: Array) -> bool:
        """Whether a lower minimum may lie along flat directions, too far away to be measured."""
        curvatures = basis.lengths(scale)[basis.curvatures != 0] ** -2
        if not basis.flat.any() or (curvatures > _MIN_CURVATURE_BESIDE_FLAT).all():
            return False
        # A slope that is lost in its error cannot move x if leaving the active constraints costs
        # more than it gains. An equality cannot be left, so it gets a full-sized multiplier.
        rows, multipliers = self._rows, correction.multipliers.copy()
        lengths = rows.lengths(scale)
        equal = (rows.lower == rows.upper) & (lengths > 0)
        multipliers[equal] = np.sqrt(self._size) / lengths[equal]
        normals = rows.in_basis(basis, scale)[:, basis.flat] / correction.slope_errors[basis.flat]
        costs = np.linalg.svd(multipliers[:, None] * normals, compute_uv=False)
        return bool(costs.min() <= MIN_SLOPE_PER_ERROR)

    def _give_up(self, correction: Correction) -> Fields:
        """Status 4, at the better of the two points."""
        better = correction.feasible and self._value(correction.x) < self._value(self._result.x)
        return (self._point_fields(correction) if better else {}) | _status_fields("numerical")

    def _point_fields(self, correction: Correction) -> Fields:
        x, multipliers = correction.x, correction.multipliers
        gradient = self._objective.H @ x + self._objective.f
        return {
            "x": x,
            "jac": gradient,
            "v": np.split(multipliers, np.cumsum([v.size for v in self._result.v[:-1]], dtype=int)),
            "optimality": float(np.abs(gradient + self._rows.matrix.T @ multipliers).max()),
            "constr_violation": float(self._rows.violations(x).max()),
        }


def _objective_size(H: Array, f: Array, x: Array) -> float:
    """A typical change of the objective, which unlike its value ignores the constant term.

    It is the sum of the decreases that the variables give one at a time. If the origin is
    stationary, only the constraints can give the problem a size, and x shows what that is.
    """
    diagonal = np.abs(H.diagonal())
    return float(np.sum(f[diagonal > 0] ** 2 / diagonal[diagonal > 0]) or diagonal @ x**2)


def _precision(*functions: UserFunction) -> float:
    single = any(function.single_precision for function in functions)
    return float(np.finfo(np.float32).eps) if single else EPS


def _status_fields(reason: str, ray: Array | None = None) -> Fields:
    status, message = STATUSES[reason]
    return {
        "status": status,
        "success": status == 0,
        "reason": reason,
        "message": _UNRESOLVED if reason == "numerical" else message,
        "certificate": ray,
    }
