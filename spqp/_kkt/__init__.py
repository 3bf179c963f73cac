"""Linear systems with the KKT matrix of a scaled problem,

    K = [ H + D   A' ]
        [   A    -E  ],    D and E diagonal and nonnegative.

An interior-point step, a polish, a projection and a test of curvature differ only in D and E. An
active set is a choice of them too: a huge entry of D fixes a variable, and a huge entry of E leaves
a row out.

`KKTSystem` is the protocol to multiply, factor and solve, with a sparse, a banded, a tiled, a dense
and an iterative form. `KKTSolver` adds regularization, inertia correction and iterative refinement
to any of them.
"""
