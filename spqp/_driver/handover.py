"""Which methods go on after one has failed, and how long a slow one may keep them waiting.

Conjugate gradients can be far faster than a factorization, or get nowhere. So a method that uses
them is stopped when it has done about the work that the next would need, and its error has not
fallen by much in that time. Projected Newton also stops if its active set does not settle, and
dual Newton limits its own work.
"""

from collections.abc import Iterator
from functools import cached_property
from math import inf

from spqp._driver.selection import (
    ACTIVE_SET,
    DUAL_NEWTON,
    INTERIOR_POINT,
    PROJECTED_NEWTON,
    TRUST_REFLECTIVE,
    USES_PCG,
    unsupported_reason,
)
from spqp._kkt.direct import direct_system
from spqp._kkt.system import DirectKKT
from spqp._linalg.cost import analysis_seconds, product_seconds
from spqp._linalg.memory import DoesNotFit, fits
from spqp._model.problem import Problem

# Variables up to which active-set, whose work is dense, is worth trying after another method has
# failed, and after one has missed only a tolerance that is stricter than the default.
MAX_FALLBACK, MAX_FALLBACK_IF_NEARLY_SOLVED = 3000, 1000
MAX_FALLBACK_IN_PHASE_1 = 500  # a large x can be all that raised the question of feasibility
MAX_FALLBACK_FOR_AN_OPERATOR = 1000  # which it must form, at one product for each variable
MIN_BUDGET = 0.03  # seconds; the estimates are too rough to decide about less
ACTIVE_SET_SECONDS = 1e-9  # times n * n * (n + m)
# Interior-point takes about this many factorizations, each with this many solves.
FACTORIZATIONS, SOLVES_PER_FACTORIZATION = 30, 6
# Its factor is cheap if all that costs fewer products with H than this. With a costlier one,
# projected Newton goes on until it has clearly stalled, and the reflective method then takes over.
# That is usually faster, and still factors H if conjugate gradients prove slow.
CHEAP_FACTOR_PRODUCTS = 10_000
# Estimating its cost takes an analysis of the matrix, which is put off until it is a small share.
ANALYSES_BEFORE_ESTIMATE = 10
# An optional solve gets as much work as went before it. That is very little if the start had small
# residuals, so it also gets at least these.
OPTIONAL_PRODUCTS, OPTIONAL_SECONDS = 2000, 0.2


class Handover:
    """The estimates for one problem. `system` is their analysis of its KKT matrix, if one was made.

    If the user `asks_for_pcg`, the methods that obey those options go first.
    """

    def __init__(self, problem: Problem, asks_for_pcg: bool = False) -> None:
        self._problem, self._asks_for_pcg = problem, asks_for_pcg
        self._tried: set[str] = set()
        self.system: DirectKKT | None = None

    def fallbacks(self, failed: str, max_variables: int) -> Iterator[str]:
        """Yield the methods to go on with, in order."""
        self._tried.add(failed)
        for name in self._order(failed, self._active_set_seconds(max_variables)):
            if name not in self._tried and not unsupported_reason(self._problem, name):
                self._tried.add(name)
                yield name

    def _order(self, failed: str, seconds: float) -> list[str]:
        """`seconds` is what active-set would take."""
        active_set = [ACTIVE_SET] if seconds < inf else []
        if failed == PROJECTED_NEWTON:
            if self.has_cheap_factor():
                return [INTERIOR_POINT, TRUST_REFLECTIVE, *active_set]
            return [TRUST_REFLECTIVE, *active_set, INTERIOR_POINT]
        if failed == DUAL_NEWTON:
            return [INTERIOR_POINT, *active_set, TRUST_REFLECTIVE]
        if failed in USES_PCG and seconds > max(self._interior_point_seconds, MIN_BUDGET):
            return [INTERIOR_POINT, *active_set]
        return [*active_set, INTERIOR_POINT, TRUST_REFLECTIVE]

    def has_cheap_factor(self) -> bool:
        """Whether interior-point is the method to take over from projected Newton."""
        H = self._problem.H
        cheap = max(CHEAP_FACTOR_PRODUCTS * product_seconds(H.entries, H.is_dense), MIN_BUDGET)
        return not self._asks_for_pcg and self._interior_point_seconds <= cheap

    def budgets(self) -> Iterator[float]:
        """Yield ever better lower bounds on the seconds that the fastest other method needs.

        If both of the others have failed, the last method gets only as long as one of them would.
        """
        yield MIN_BUDGET
        active_set, H = self._active_set_seconds(MAX_FALLBACK), self._problem.H
        if INTERIOR_POINT in self._tried and ACTIVE_SET not in self._tried:
            yield active_set
            return
        if H.view is not None:
            analysis = analysis_seconds(H.entries + self._problem.A.size, H.is_dense)
            yield min(active_set, ANALYSES_BEFORE_ESTIMATE * analysis)
        yield min(active_set, self._interior_point_seconds)

    def _active_set_seconds(self, max_variables: int) -> float:
        problem, n = self._problem, self._problem.n
        if n > max_variables or (problem.H.view is None and n > MAX_FALLBACK_FOR_AN_OPERATOR):
            return inf
        return ACTIVE_SET_SECONDS * n * n * (n + problem.m)

    @cached_property
    def _interior_point_seconds(self) -> float:
        """Without a factorization it would use conjugate gradients too, so there is no estimate."""
        if self._problem.H.view is None:
            return inf
        try:
            system = self.system = direct_system(self._problem.H, self._problem.A_view)
        except DoesNotFit:
            return inf
        iteration = system.seconds * (1 + SOLVES_PER_FACTORIZATION / system.factor_cost)
        return FACTORIZATIONS * iteration if fits(system.nbytes) else inf


def optional_budget(problem: Problem, seconds_so_far: float) -> float:
    """The work allowed for improving on a point that would do."""
    H = problem.H
    product = product_seconds(H.entries, H.is_dense)
    return max(seconds_so_far, OPTIONAL_PRODUCTS * product, OPTIONAL_SECONDS)
