"""The weighted sum of the users' SEs."""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..engine.problem import Form
from ..engine.progress import Progress
from ..model.base import Model, check_weights
from ..model.linked import on_links
from ..model.measures import sum_se
from ..model.powers import equal_powers, fractional_powers
from ..model.results import Allocation, expecting
from .fairness import run_product
from .floors import check_floors
from .goals import Objective
from .max_min import run_max_min
from .search import KERNELS, MAX_NODES, OPTIONS, Effort, check_effort, is_global, search
from .table import WEIGHTS, Solver, Targets, register


@on_links(unless=is_global)
def max_sum_se(
    net: Model,
    weights: ArrayLike | None = None,
    *,
    target_se: ArrayLike | None = None,
    restarts: int = 40,
    tol: float | None = None,
    max_nodes: int = MAX_NODES,
    progress: Progress = None,
) -> Allocation:
    """Maximise the sum of weight * SE, which is the `objective`: locally, or with `tol` globally.

    The problem is not convex. The local search has the status FEASIBLE. It ends no lower than equal
    power, max-min SE and max-product SINR, which are its first starts, if those meet the floors.
    For a `CellFree`, fractional power takes the place of max-product SINR.

    Args:
        net: a `Network`, `Coefficients` or `CellFree`.
        weights: a value per user, such as [..., L, K].
        target_se: a floor for each user in bit/s/Hz, as in `min_power`, whose verdict an infeasible
            drop gets. By default the network's targets, if it has any. 0 is none.
        restarts: stop after this many random starts in a row have brought no gain.
        tol: go on to a global search, for any model but a `CellFree`. `bound` is then a proved
            upper bound, and the status is OPTIMAL if the objective is within `tol` of it, relative.
        max_nodes: where that search gives up, with the status FEASIBLE and a `bound` that still
            holds. `iterations` counts its nodes.
        progress: None, True, False, or a function of (done, total).

    >>> net = fastpc.random_network(2, 3, drops=3, seed=1)
    >>> fastpc.max_sum_se(net).objective > fastpc.equal_power(net).objective
    array([ True,  True,  True])
    >>> fastpc.max_sum_se(net, tol=1e-6).status == fastpc.Status.OPTIMAL
    array([ True,  True,  True])
    """
    problem, checked = MAX_SUM.check(net), check_weights(net, weights)
    effort = check_effort(problem, Effort(restarts, tol, max_nodes, progress))
    least = check_floors(net, target_se)
    starts = _starts(net, None if weights is None else checked, effort.restarts)
    found = search(MAX_SUM, net, Objective(checked), least, starts, effort)
    return expecting(MAX_SUM.result(net, **found), lambda se: sum_se(net, checked, se))


def _starts(net: Model, weights: Array | None, restarts: int) -> list[Array]:
    problem = net.problem()
    linear = problem.form is Form.LINEAR
    if linear:
        starts = [run_product(net, np.ones(()))["power"]]
    else:
        starts = [fractional_powers(net), fractional_powers(net, compensation=0.0)]
    starts.append(equal_powers(net))
    # By Jensen's inequality, the product's optimum has no lower a plain sum than the max-min's.
    if restarts > 0 or weights is not None or not linear or np.any(problem.split_prelog()[1] != 1):
        starts.append(run_max_min(problem, 1.0)["power"])
    if weights is not None:
        starts.append(run_max_min(problem, weights)["power"])
    return starts


MAX_SUM = register(
    Solver(
        max_sum_se,
        command="max_sum",
        objective="Weighted sum SE",
        unit="bit/s/Hz",
        maximises=True,
        targets=Targets.FLOORS,
        options={"weights": WEIGHTS, **OPTIONS},
        kernels=KERNELS,
        spends_limits=True,
    )
)
