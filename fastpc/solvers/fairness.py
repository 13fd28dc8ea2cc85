"""The fair objectives: the smallest SE, and the product of the SINRs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.cell_free import tasks
from fastpc_kernels.central.approach import approach_drops
from fastpc_kernels.central.max_min import max_min_drops
from fastpc_kernels.central.product import product_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Out
from ..engine.cell_free import MOST_STEPS, Task
from ..engine.problem import LN2, Form, Problem
from ..engine.progress import Progress
from ..model.base import Model, check_weights
from ..model.results import Allocation
from .search import Objective, ascent_inputs, fractional_start
from .table import WEIGHTS, Lanes, Launch, Solver, proof_outputs, register

_APPROACH = Launch(approach_drops, {"power": Out("LK")}, 10, Lanes.UNROLLED)


def max_min_se(
    net: Model, weights: ArrayLike | None = None, *, progress: Progress = None
) -> Allocation:
    """Maximise the smallest SE / weight, which is the `objective`, to a proved 1e-8.

    Args:
        net: a `Network`, `Coefficients` or `CellFree`.
        weights: a value per user, such as [..., L, K]. SEs come out in proportion to them,
            and a user of weight zero gets no power.
        progress: None, True, False, or a function of (done, total).

    A user with no signal or no power to be had makes the objective 0. The others are still served.

    >>> fair = fastpc.max_min_se(fastpc.random_network(drops=3, seed=1))
    >>> np.allclose(fair.se, fair.objective[:, None, None])
    True
    """
    problem, checked = MAX_MIN.check(net), check_weights(net, weights)
    found = run_max_min(problem, checked, progress)
    return MAX_MIN.result(net, **found)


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
    return MAX_PRODUCT.result(net, **run_product(net, check_weights(net, None), progress))


def run_max_min(problem: Problem, weights: Any, progress: Progress = False) -> dict[str, Any]:
    """Maximise the smallest SE / weight, and return the kernel's outputs."""
    prelog, relative = problem.split_prelog()
    found = MAX_MIN.run(problem, (problem.limits, problem.per_user(weights / relative)), progress)
    for name in "objective", "bound":
        found[name] *= prelog / LN2
    return found


def run_product(net: Model, counted: Array, progress: Progress = False) -> dict[str, Any]:
    """Maximise the product over the users who count, and return the kernel's outputs."""
    problem = net.problem()
    if problem.form is Form.CELL_FREE:
        inputs = ascent_inputs(net, Objective(counted), [fractional_start(net)], 0, None)
        return MAX_PRODUCT.run(problem, inputs, progress)
    inputs = problem.limits, problem.per_user(counted)
    start = np.array(np.inf)  # The ceilings.
    if problem.unrolled is not None:
        start = MAX_PRODUCT.run(problem, inputs, launch=_APPROACH)["power"]
    return MAX_PRODUCT.run(problem, (*inputs, problem.per_user(start)), progress)


MAX_MIN = register(
    Solver(
        max_min_se,
        command="max_min",
        objective="Smallest SE over its weight",
        unit="bit/s/Hz",
        maximises=True,
        options={"weights": WEIGHTS},
        kernels={
            Form.LINEAR: Launch(max_min_drops, proof_outputs("LK"), 200, Lanes.UNROLLED),
            Form.CELL_FREE: Launch(Task(tasks.MAX_MIN), proof_outputs("P"), MOST_STEPS),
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
