"""Verdicts, and the tolerances that they promise."""

OPTIMAL = 0
FEASIBLE = 1
INFEASIBLE = 2
ITERATION_LIMIT = 3
INACCURATE = 4

# Why targets are infeasible, or a user is left out.
NONE, INTERFERENCE, BUDGET, NO_SIGNAL, CAP, UNKNOWN = range(6)

EPS = 2.0**-52
# The public promises are 1e-9 on targets and budgets and 1e-8 on the gap. Kernels keep a little
# inside them, so that a check with other rounding agrees.
SLACK = 9e-10
GAP = 9e-9
