"""The options of a solve, checked and typed."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import Any

from spqp._linalg.types import Array

DEFAULT_TOL = 1e-8


class Presolve(Enum):
    """The option `presolve` gives one of the first two. `OFF` rules out sifting too.

    A modelling tool that writes bounds as rows uses `ALWAYS`. A named method then need only be
    able to take the reduced problem.
    """

    OFF, IF_WORTHWHILE, ALWAYS = range(3)


@dataclass(frozen=True, slots=True)
class Options:
    """`tol` is None when `atol` replaces the relative test."""

    tol: float | None = DEFAULT_TOL
    atol: float | None = None
    maxiter: int | None = None
    time_limit: float | None = None
    disp: int = 0
    assume_convex: bool = False
    presolve: Presolve = Presolve.IF_WORTHWHILE
    xtol: float | None = None
    pcg_tol: float | None = None
    pcg_maxiter: int | None = None
    precond_bandwidth: float = math.inf
    # A name, the AmgSettings of the option `amg`, a LinearOperator, or a callable of the diagonal.
    preconditioner: Any = "auto"
    typical_x: Array | None = None

    @property
    def asks_for_pcg(self) -> bool:
        """Whether the user has set something that only conjugate gradients would use."""
        named = not isinstance(self.preconditioner, str) or self.preconditioner != "auto"
        return named or self.precond_bandwidth < math.inf or bool(self.pcg_tol or self.pcg_maxiter)

    @property
    def accuracy(self) -> float:
        """A relative accuracy for a method to aim for. The verifier decides success."""
        return min(self.tol or DEFAULT_TOL, self.atol or math.inf)


DEFAULT_OPTIONS = Options()
# For reporting residuals only. The relative test would take products with H to find its scale.
ABSOLUTE_TEST = Options(tol=None, atol=1.0)
