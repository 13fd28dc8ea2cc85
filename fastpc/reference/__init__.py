"""The same problems in CVXPY: slow and plain, for checking answers and for adding constraints.

Each `*_problem` function builds the problem of one drop. The others solve a batch with it, and
return what their namesakes in `fastpc` return. Their statuses are the outside solver's word.
"""

try:
    import cvxpy  # noqa: F401
    import highspy  # noqa: F401  # The older releases of CVXPY come without it.
except ImportError as error:
    raise ImportError("fastpc.reference needs CVXPY: pip install cvxpy highspy") from error

from ..signatures import shorten
from .drops import PowerProblem
from .linear import admit, min_power, min_power_problem
from .objectives import (
    max_energy_efficiency,
    max_min_se,
    max_product_sinr,
    max_product_sinr_problem,
    max_sum_se,
)
from .subproblems import Subproblem, SubproblemSolutions, solve_subproblems, subproblem

__all__ = [
    "PowerProblem",
    "Subproblem",
    "SubproblemSolutions",
    "admit",
    "max_energy_efficiency",
    "max_min_se",
    "max_product_sinr",
    "max_product_sinr_problem",
    "max_sum_se",
    "min_power",
    "min_power_problem",
    "solve_subproblems",
    "subproblem",
]
shorten(globals())
