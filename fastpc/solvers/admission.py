"""Serving as many users as possible when not all can be."""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.central.admission import admission_drops

from ..engine.batching import Out, run
from ..engine.problem import In
from ..engine.progress import Progress
from ..model.base import Model, check_targets, check_weights, require_model
from ..model.limits import bounded_allowances
from ..model.results import Allocation, Status, constant

_OUTPUTS = Out("LK"), Out("LK", np.int8), Out("LK", np.int64), Out("", np.int64)


def admit(
    net: Model,
    target_se: ArrayLike,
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
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K].
        weights: priorities, shaped as the targets. The search serves the most weight that it can,
            and users of weight zero only where they displace nobody.
        progress: None, True, False, or a function of (done, total).

    >>> net = fastpc.Coefficients([[9.0, 9.0]], [[[[0, 4]], [[4, 0]]]], prelog=1, max_power_w=1)
    >>> fastpc.admit(net, 2.0, weights=[[1, 5]]).served
    array([[False,  True]])
    """
    require_model(net, "admit")
    targets, problem = check_targets(net, target_se), net.problem()
    worth = check_weights(net, weights)
    if worth.ndim:
        most = worth.max((-2, -1), keepdims=True)
        worth = np.maximum(worth / np.where(most > 0, most, 1.0), 1e-10)
    users = net.cells * net.users_per_cell
    trials = min(1000, 40_000 // users)  # For trades. A large drop gains little from them.
    inputs = bounded_allowances(net), problem.sinr_targets(targets), problem.nats(targets)
    work = problem.factor_ns * (trials + 10 * users)
    power, reason, interferer, iterations = run(
        admission_drops, problem, (*inputs, In(worth), trials), _OUTPUTS, work, "admit", progress
    )
    return Allocation(
        network=net,
        method="admit",
        power=power,
        status=np.full(net.shape, Status.FEASIBLE, np.int8)[()],
        objective=power.sum((-2, -1)),
        bound=constant(np.nan, net.shape),
        iterations=iterations,
        target_se=targets,
        served=((power > 0) | (targets == 0)) & net.active,
        reason=reason,
        interferer=interferer - 1,
    )
