"""What the method asks of its linear algebra."""

from typing import Protocol

from spqp._linalg.types import Array

#: A diagonal entry of this size or more holds its unknown at zero: a variable that may not
#: move, or the multiplier of a row that is left out.
HELD = 1e40


class SaddleSystem(Protocol):
    """The matrix ``K = [[H, A'], [A, 0]]`` of the equilibrated problem, plus a changing diagonal.

    Vectors have length ``n + m``: variables first, then rows.
    """

    #: About how many solves one factorization costs. It sets the number of extra correctors.
    factor_cost: float

    def multiply(self, vector: Array) -> Array:
        """Return ``K @ vector`` as a fresh array."""

    def factor(self, diagonal: Array) -> bool:
        """Prepare to solve with ``K + diag(diagonal)``, positive on variables, negative on rows.

        Return False if the matrix proves not to have ``n`` positive and ``m`` negative
        eigenvalues. The caller then tries a larger diagonal.
        """

    def solve(self, rhs: Array, weights: Array, tolerance: float) -> Array | None:
        """Return the solution as a fresh array.

        An iterative system stops once ``norm(weights * residual) <= tolerance``, and returns
        None on meeting negative curvature, which counts as a failure of `factor`.
        """
