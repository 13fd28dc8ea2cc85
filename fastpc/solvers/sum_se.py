"""The weighted sum of the users' SEs."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.cell_free import tasks
from fastpc_kernels.central.sum_se import sum_se_drops

from ..engine.batching import Out
from ..engine.cell_free import Task
from ..engine.problem import Form, In
from ..engine.progress import Progress
from ..inputs import checks
from ..inputs.memory import require_memory
from ..model.base import Model, check_weights
from ..model.powers import fractional_shares, in_proportion
from ..model.results import Allocation
from .fairness import MAX_MIN, MAX_PRODUCT, WEIGHTS
from .table import Launch, Option, Solver, proof_outputs, register


def max_sum_se(
    net: Model, weights: ArrayLike | None = None, *, restarts: int = 40, progress: Progress = None
) -> Allocation:
    """Find a high sum of weight * SE, which is the `objective`. The status is FEASIBLE.

    The problem is not convex. The ascent ends no lower than equal power, max-min SE and max-product
    SINR, which are its first starts. The others are random changes to its best point. For a
    `CellFree`, fractional power takes the place of max-product SINR.

    Args:
        net: a `Network`, `Coefficients` or `CellFree`.
        weights: a value per user, such as [..., L, K].
        restarts: stop after this many random starts in a row have brought no gain.
        progress: None, True, False, or a function of (done, total).

    >>> net = fastpc.random_network(drops=3, seed=1)
    >>> fastpc.max_sum_se(net).objective > fastpc.equal_power(net).objective
    array([ True,  True,  True])
    """
    problem, checked = MAX_SUM.check(net), check_weights(net, weights)
    restarts = checks.integer("restarts", restarts, 0)
    require_memory("max_sum_se", 8.0 * 12 * math.prod(net.power_shape))
    even, asked = In(np.ones(()), problem.users), In(checked, problem.users)
    if problem.form in MAX_PRODUCT.kernels:
        starts = [MAX_PRODUCT.run(problem, (problem.limits, even))["power"]]
    else:
        starts = [in_proportion(net, fractional_shares(net, x, 1.0)) for x in (0.5, 0.0)]
    starts.append(in_proportion(net, np.ones(())))
    # By Jensen's inequality, the product's optimum has no lower a plain sum than the max-min's.
    if restarts > 0 or weights is not None or problem.form not in MAX_PRODUCT.kernels:
        starts.append(MAX_MIN.run(problem, (problem.limits, even))["power"])
    if weights is not None:
        starts.append(MAX_MIN.run(problem, (problem.limits, asked))["power"])
    given = In(np.stack(starts, len(net.shape)), (len(starts), *problem.powers))
    inputs: tuple[object, ...] = problem.limits, asked, given, restarts
    if problem.form is Form.CELL_FREE:
        inputs = problem.limits, asked, In(np.zeros(()), "K"), In(np.zeros(()), ""), given, restarts
    found = MAX_SUM.run(problem, inputs, progress, repeats=restarts + len(starts))
    found["objective"] *= net.prelog / math.log(2)
    return MAX_SUM.result(net, **found)


_OUTPUTS = {"power": Out("LK"), "objective": Out(), "iterations": Out("", np.int64)}
MAX_SUM = register(
    Solver(
        max_sum_se,
        command="max_sum",
        objective="Weighted sum SE",
        unit="bit/s/Hz",
        maximises=True,
        options={
            "weights": WEIGHTS,
            "restarts": Option("random starts in a row without a gain", int),
        },
        kernels={
            Form.LINEAR: Launch(sum_se_drops, _OUTPUTS, 500),
            Form.CELL_FREE: Launch(Task(tasks.SUM_SE), proof_outputs("P"), 2000),
        },
        spends_limits=True,
    )
)
