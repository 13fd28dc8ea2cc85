"""Serving as many users as possible when not all can be."""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.central.admission import admission_drops

from ..engine.batching import Out
from ..engine.problem import Form
from ..engine.progress import Progress
from ..model.base import Model, check_targets, check_weights
from ..model.limits import bounded_limits
from ..model.results import Allocation
from .table import WEIGHTS, Launch, Solver, Targets, register


def admit(
    net: Model,
    target_se: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    progress: Progress = None,
) -> Allocation:
    """Switch off as few users as a local search can, and serve the rest at minimum power.

    `served`, [..., L, K], says who gets their target. The others get no power, but still send
    pilots. For each of them `reason` holds a `Cause`, and for interference `interferer` holds the
    cell that causes most of it. The status is FEASIBLE, and the `objective` is the total power.

    Args:
        net: a `Network` or `Coefficients`.
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K]. By
            default the network's.
        weights: priorities, shaped as the targets. The search serves the most weight that it can,
            and users of weight zero only where they displace nobody.
        progress: None, True, False, or a function of (done, total).

    >>> net = fastpc.Coefficients([[9.0, 9.0]], [[[[0, 4]], [[4, 0]]]], prelog=1, max_power_w=1)
    >>> fastpc.admit(net, 2.0, weights=[[1, 5]]).served
    array([[False,  True]])
    """
    problem, targets = ADMIT.check(net), check_targets(net, target_se)
    worth = check_weights(net, weights)
    if worth.ndim:
        most = worth.max((-2, -1), keepdims=True)
        worth = np.maximum(worth / np.where(most > 0, most, 1.0), 1e-10)
    users = problem.length("L") * problem.length("K")
    trials = min(1000, 40_000 // users)  # For trades. A large drop gains little from them.
    demands = problem.sinr_targets(targets), problem.nats(targets), problem.per_user(worth)
    inputs = bounded_limits(net), *demands, trials
    found = ADMIT.run(problem, inputs, progress, repeats=trials + 10 * users)
    found["interferer"] -= 1  # The kernel counts from 1, so that an empty place has none.
    found["served"] = ((found["power"] > 0) | (targets == 0)) & net.active
    return ADMIT.result(net, objective=found["power"].sum((-2, -1)), target_se=targets, **found)


_OUTPUTS = {
    "power": Out("LK"),
    "reason": Out("LK", np.int8),
    "interferer": Out("LK", np.int64),
    "iterations": Out("", np.int64),
}
ADMIT = register(
    Solver(
        admit,
        command="admit",
        targets=Targets.REQUIRED,
        options={"weights": WEIGHTS},
        kernels={Form.LINEAR: Launch(admission_drops, _OUTPUTS, 4)},
    )
)
