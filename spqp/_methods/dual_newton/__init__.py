"""Semismooth Newton on the dual, for a positive diagonal H = diag(h).

For given multipliers y of the rows, the Lagrangian separates, and its minimizer over the bounds is

    x(y) = clip(u, lb, ub),    u = -(f + A'y) / h.                                            (1)

Its value there, the dual function, is concave and piecewise quadratic in y. The gradient is the
residual r = A x(y) - b, where b_i is the upper limit of row i if y_i > 0, the lower limit if
y_i < 0, and the point between them that is nearest to (A x)_i if y_i = 0. Every KKT condition but
r = 0 holds at every y, and x is exactly on each bound that holds it.

Let F be the variables that (1) does not clip, and W the working set: the equalities, and the rows
that are violated or have a multiplier. Newton's step d is zero outside W, and solves

    (S + E) d_W = r_W,    S = A_WF inv(H_F) A_WF'.                                            (2)

With full steps this is the primal-dual active-set method [HIK02], which changes any number of
constraints at once. Two safeguards make the dual function rise at every step. The Schur complement
S is singular if rows are dependent or have too few free variables, so the diagonal E damps the
step, as in the Levenberg-Marquardt method. And a line search shortens it, along the path on which a
multiplier of an inequality stops at zero.

Where the method converges, it takes about as many iterations as interior-point, each of them far
cheaper. It is slow if the objective is nearly linear or S is ill-conditioned, and it cannot prove
infeasibility. So it gives up after a fraction of the work that interior-point would need.

`iterate` takes the steps, `schur` solves (2), and `method` decides when to stop. The tuning
parameters are in `parameters.pxi`.
"""

from spqp._methods.dual_newton.method import DualNewton

__all__ = ["DualNewton"]
