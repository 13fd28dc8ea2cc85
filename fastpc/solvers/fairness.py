"""The fair means: that of the SEs, and the geometric mean of the SINRs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.cell_free import tasks
from fastpc_kernels.central.approach import approach_drops
from fastpc_kernels.central.product import product_drops
from fastpc_kernels.runtime import Array
from fastpc_kernels.status import GAP

from ..engine.batching import Out
from ..engine.cell_free import Task
from ..engine.problem import Form
from ..engine.progress import Progress
from ..inputs import checks
from ..model.base import Model, check_weights
from ..model.linked import on_links
from ..model.measures import mean_sinr
from ..model.powers import fractional_powers
from ..model.results import Allocation, expecting
from .floors import FLOORED, check_floors
from .goals import Objective, ascent_inputs, power_mean
from .max_min import run_max_min
from .search import Effort, search
from .table import WEIGHTS, Lanes, Launch, Option, Solver, Targets, proof_outputs, register

_STEEP = 3.0  # Above this alpha, the max-min powers may be the better start.
_APPROACH = Launch(approach_drops, {"power": Out("LK")}, 10, Lanes.UNROLLED)


@on_links()
def max_fair_se(
    net: Model,
    weights: ArrayLike | None = None,
    *,
    alpha: float = 1.0,
    target_se: ArrayLike | None = None,
    progress: Progress = None,
) -> Allocation:
    """Maximise a fair mean of the SEs, to a proved 1e-8; for a `CellFree`, locally.

    The `objective` is the weighted mean of SE ** (1 - alpha), to the power 1 / (1 - alpha). The
    status is OPTIMAL if it is within 1e-8 of `bound`, and otherwise FEASIBLE.

    Args:
        net: a `Network`, `Coefficients` or `CellFree`.
        weights: a value per user, such as [..., L, K]. A user of weight zero gets only its floor.
        alpha: from 1 to 20. At 1 the mean is the geometric one, which is proportional fairness,
            and at 2 the harmonic one. Higher values lean towards `max_min_se`.
        target_se: a floor for each user in bit/s/Hz, as in `max_sum_se`.
        progress: None, True, False, or a function of (done, total).

    A user with no signal or no power to be had makes the objective 0. The others are still served.

    >>> fair = fastpc.max_fair_se(fastpc.random_network(drops=3, seed=1))
    >>> np.allclose(fair.objective, np.exp(np.log(fair.se).mean((1, 2))))
    True
    """
    problem, checked = MAX_FAIR.check(net), check_weights(net, weights)
    goal = Objective(checked, alpha=checks.number("alpha", alpha, 1.0, 20.0))
    least = check_floors(net, target_se)
    starts = [run_product(net, np.sign(checked))["power"]]
    if goal.alpha > _STEEP:
        starts.append(run_max_min(problem, np.sign(checked))["power"])
    found = search(MAX_FAIR, net, goal, least, starts, Effort(0, GAP, 0, progress))
    result = MAX_FAIR.result(net, **found)
    return expecting(result, lambda se: power_mean(net, checked, goal.alpha, se))


@on_links()
def max_product_sinr(net: Model, *, progress: Progress = None) -> Allocation:
    """Maximise the product of the users' SINRs, to a proved 1e-8; for a `CellFree`, locally.

    The `objective` and its `bound` are the geometric mean, since the product itself overflows.
    A user with no signal or no power to be had makes it 0. The mean of the others is still
    maximised.

    >>> result = fastpc.max_product_sinr(fastpc.random_network(drops=3, seed=1))
    >>> np.allclose(result.objective, result.bound)
    True
    """
    MAX_PRODUCT.check(net)
    found = run_product(net, check_weights(net, None), progress)
    return expecting(MAX_PRODUCT.result(net, **found), lambda se: mean_sinr(net, se))


def run_product(net: Model, counted: Array, progress: Progress = False) -> dict[str, Any]:
    """Maximise the product over the users who count, and return the kernel's outputs."""
    problem = net.problem()
    if problem.form is Form.CELL_FREE:
        inputs = ascent_inputs(net, Objective(counted), [fractional_powers(net)], 0)
        return MAX_PRODUCT.run(problem, inputs, progress)
    inputs = problem.limits, problem.per_user(counted)
    start = np.array(np.inf)  # The ceilings.
    if problem.unrolled is not None:
        start = MAX_PRODUCT.run(problem, inputs, launch=_APPROACH)["power"]
    return MAX_PRODUCT.run(problem, (*inputs, problem.per_user(start)), progress)


MAX_FAIR = register(
    Solver(
        max_fair_se,
        command="max_fair",
        objective="Fair mean of the SEs",
        unit="bit/s/Hz",
        maximises=True,
        targets=Targets.FLOORS,
        options={
            "weights": WEIGHTS,
            "alpha": Option("1 for proportional fairness, 2 for the harmonic mean, and up to 20"),
        },
        kernels={
            Form.LINEAR: FLOORED,
            Form.CELL_FREE: Launch(Task(tasks.ASCENT), proof_outputs("P"), 2000),
        },
        spends_limits=True,
    )
)
MAX_PRODUCT = register(
    Solver(
        max_product_sinr,
        command="max_product",
        objective="Geometric mean of the SINRs",
        unit="(linear)",
        maximises=True,
        kernels={
            Form.LINEAR: Launch(product_drops, proof_outputs("LK"), 2000),
            Form.CELL_FREE: Launch(Task(tasks.PRODUCT), proof_outputs("P"), 2000),
        },
        spends_limits=True,
    )
)
