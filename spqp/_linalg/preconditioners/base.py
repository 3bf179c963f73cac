"""The protocol that every preconditioner follows."""

import sys
from abc import ABC, abstractmethod

import numpy as np

from spqp._linalg.pcg import Krylov


class Preconditioner(ABC):
    """A definite approximation of inv(H + diag(d)) that follows a changing d >= 0.

    An infinite entry of d drops that variable: its entry of every result is zero.
    """

    name: str
    inverts: object = None  # B, if the last update factored B + diag(d) to within rounding
    update_seconds = 0.0  # models of the time of one call, for choosing among preconditioners
    apply_seconds = 0.0

    @abstractmethod
    def update(self, d: np.ndarray) -> None:
        """Take a new diagonal. It must be called before the first application."""

    @abstractmethod
    def __call__(self, r: np.ndarray) -> np.ndarray:
        """Return the product with a contiguous vector, as a new one."""

    @property
    def patience(self) -> int:
        """How many iterations a solve may take before `review` should hear of it."""
        return sys.maxsize

    def review(self, solve: Krylov) -> None:  # noqa: B027
        """Learn how a solve went. Any change of plan takes effect with the next `update`."""
