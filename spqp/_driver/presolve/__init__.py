"""Presolve: solve a smaller problem that has the same solutions (Gould and Toint [GT04]).

`rules.pyx` finds what can be removed, `reduction.pyx` builds the reduced problem and maps points
between the two, and `method.pyx` has it solved. None of the rules relies on convexity.
"""
