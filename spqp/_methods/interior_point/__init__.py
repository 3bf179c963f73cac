"""A primal-dual interior-point method, for any mix of linear constraints and bounds.

Write each finite bound of a variable or of an inequality row as g_k'x + s_k = b_k, with a slack
s_k >= 0 and a dual z_k >= 0. Let G have the rows g_k', and let A_e x = b_e be the equalities. The
KKT conditions ([CQP], equations 1 to 3) with the complementarity perturbed by mu are

    H x + f + A_e'y + G'z = 0,    A_e x = b_e,    G x + s = b,    s * z = mu.                (1)

The method follows their solutions as mu falls to zero, from a point that need satisfy none of them.
With r_s = G x + s - b, and a target t for the products s * z, Newton's method on the last two gives

    ds = -r_s - G dx,    dz = (t - s * z - z * ds) / s.                                      (2)

Substituting (2) in the first two leaves a system with the KKT matrix,

    [ H + D   A' ] [dx]
    [   A    -E  ] [dy]  =  rhs.                                                             (3)

D is the sum of z / s over a variable's bounds. E is the reciprocal of that sum for an inequality
row, and zero for an equality. So (3) has order n + m however many bounds there are.

If H is convex, an iteration factors (3) once, and solves it for Mehrotra's predictor and corrector
and perhaps Gondzio's correctors (`predictor_corrector`). If not, it corrects the inertia of (3) and
takes a line search on the barrier function (`barrier`).

Once the active set is plain to see, `polish` solves the problem on it exactly. If H is indefinite
and that point is a saddle, the method follows the negative curvature and starts again from there.
Diverging iterates give a Farkas certificate or a ray (`termination`).

A start that solved a similar problem is polished first (`warm_polish`), with the scaling and the
factor of the last solve if there was one. The iterations follow only if that fails.

Everything happens in the scaled problem. The tuning parameters are in `parameters.pxi`.
"""

from spqp._methods.interior_point.method import InteriorPoint

__all__ = ["InteriorPoint"]
