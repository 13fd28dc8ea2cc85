"""Serving as many users as possible when not all can be."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.central.admission import admission_drops
from fastpc_kernels.central.shedding import shedding_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Out, Report, in_slices
from ..engine.links import neighbours
from ..engine.problem import Form
from ..engine.progress import Progress
from ..model.base import Model, check_targets, check_weights
from ..model.limits import bounded_limits
from ..model.linked import as_links, on_links
from ..model.links import Links
from ..model.powers import inner_axes
from ..model.results import Allocation
from ..model.sectors import Sectors, is_large
from .table import WEIGHTS, Launch, Solver, Targets, register


@on_links()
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
        most = worth.max(tuple(range(-len(net.user_axes), 0)), keepdims=True)
        worth = np.maximum(worth / np.where(most > 0, most, 1.0), 1e-10)
    if isinstance(net, Sectors) and is_large(len(net.station_labels), net.users_per_cell):
        found = _drop_by_drop(net, targets, worth, progress)
    else:
        users = problem.length("L") * problem.length("K")
        trials = min(1000, 40_000 // users)  # For trades. A large drop gains little from them.
        demands = problem.sinr_targets(targets), problem.nats(targets), problem.per_user(worth)
        inputs = bounded_limits(net), *demands, trials
        found = ADMIT.run(problem, inputs, progress, repeats=trials + 10 * users)
        found["interferer"] -= 1  # The kernel counts from 1, so that an empty place has none.
    found["served"] = ((found["power"] > 0) | (targets == 0)) & net.active
    total = found["power"].sum(inner_axes(net, found["power"]))
    return ADMIT.result(net, objective=total, target_se=targets, **found)


def _drop_by_drop(net: Sectors, targets: Array, worth: Array, progress: Progress) -> dict[str, Any]:
    """Run the method for cities. Dense gains become links, so that both get the same answer."""
    axes = {name: net.user_shape if out.axes else net.shape for name, out in _OUTPUTS.items()}
    found = {name: np.empty(axes[name], out.dtype) for name, out in _OUTPUTS.items()}
    drops = list(np.ndindex(net.shape))

    def solve(part: slice, report: Report) -> None:
        for d in drops[part]:
            asked = (np.broadcast_to(x, net.user_shape)[d].ravel() for x in (targets, worth))
            for name, value in _shed(as_links(net[d] if d else net), *asked).items():
                found[name][d] = np.reshape(value, found[name][d].shape)

    in_slices(solve, len(drops), 1, progress, "admit")
    return {name: value[()] for name, value in found.items()}


def _shed(net: Links, targets: Array, worth: Array) -> dict[str, Any]:
    """Shed users, and then try them again: the worthiest first, and then the cheapest."""
    problem, turn = net.problem(), np.zeros(net.user_count)
    found = {"power": turn}
    given = problem.limits, problem.sinr_targets(targets), problem.per_user(worth)
    near = neighbours(problem.source, given[1])
    for _ in range(2):
        inputs = *given, near, problem.per_user(turn), problem.per_user(found["power"])
        found = ADMIT.run(problem, inputs, launch=_SHEDDING)
        out, cost = np.flatnonzero(found["reason"]), found.pop("cost")
        if not len(out):
            break
        turn[out[np.lexsort((cost[out], -worth[out]))]] = 1 + np.arange(len(out))
    found["interferer"] = np.append(-1, problem.cell_order)[found["interferer"]]
    return found | {"iterations": 1 + np.count_nonzero(turn)}


_OUTPUTS = {
    "power": Out("LK"),
    "reason": Out("LK", np.int8),
    "interferer": Out("LK", np.int64),
    "iterations": Out("", np.int64),
}
_BY_USER = {name: out for name, out in _OUTPUTS.items() if out.axes}
_SHEDDING = Launch(shedding_drops, _BY_USER | {"cost": Out("LK")}, 100)
ADMIT = register(
    Solver(
        admit,
        command="admit",
        targets=Targets.REQUIRED,
        options={"weights": WEIGHTS},
        kernels={Form.LINEAR: Launch(admission_drops, _OUTPUTS, 4)},
    )
)
