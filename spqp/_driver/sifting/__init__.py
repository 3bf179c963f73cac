"""Sifting: solve on a working subset of the variables or of the rows, and price the rest [BGLMS92].

If few variables end strictly between their bounds, the others can be held at their present values.
If few of very many rows end active, the others can be left out. Each round solves such a
subproblem, and then finds the candidates: the variables or rows outside it that violate the KKT
conditions of the whole problem. The worst of them enter. With no candidates, the subproblem's
solution solves the whole problem. A subproblem without a solution is priced by its certificate.

Members that no longer matter leave the subset, but only after a round whose objective has improved
on every earlier one. Between such rounds the subset grows, so no subproblem occurs twice.

`method.pyx` has that loop, and `variables.pyx` and `rows.pyx` have the two kinds of subset.
"""
