"""Scoring powers that came from anywhere."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import checks
from ..model.base import Model, optional_targets, require_model
from ..model.fields import broadcast_drops
from ..model.linked import on_links
from ..model.powers import check_power, inner_axes, left_out
from ..model.results import Allocation, constant
from ..model.verdicts import Status


@on_links(unless=lambda power, *_, **__: np.ndim(power) > 2)
def evaluate(
    net: Model, power: ArrayLike, target_se: ArrayLike | None = None, *, tol: float = 1e-9
) -> Allocation:
    """Score powers in watts: read `se`, `shortfall`, `over_budget` and `over_cap`.

    A drop is FEASIBLE if it keeps every limit and meets every target, to a relative `tol`; 1e-6
    suits float32 powers. Otherwise it is INACCURATE, since bad powers do not prove that there are
    no good ones. The powers may have more leading axes than the drops, and so has the result.
    The targets are by default the network's, if it has any, and 0 is none.

    >>> net = fastpc.random_network(2, 4, 1, max_power_w=10)[0]
    >>> fastpc.evaluate(net, 3.0).over_budget
    array([2., 2.])
    """
    require_model(net)
    tol = checks.number("tol", tol, 0.0, 1.0)
    targets = optional_targets(net, target_se)
    checked, shape = check_power(net, power)
    if (wasted := left_out(net, power)).size:
        raise ValueError(
            f"power gives {wasted.sum():.3g} W to pairs that serving leaves out. Pass "
            "np.where(net.serving, power, 0), or score it on net.replace(serving='all')"
        )
    net = broadcast_drops(net, shape)
    watts = np.broadcast_to(checked, net.power_shape).copy()
    status = np.full(net.shape, Status.INACCURATE, np.int8)
    result = Allocation(
        network=net,
        method="evaluate",
        power=watts,
        status=status,
        objective=watts.sum(inner_axes(net, watts)),
        bound=constant(np.nan, net.shape),
        iterations=constant(0, net.shape),
        target_se=targets,
    )
    valid = np.isfinite(result.total_power)
    for excess, scale in (
        ("over_budget", net.max_power_w),
        ("over_cap", net._caps),
        ("shortfall", targets),
    ):
        if scale is not None:
            held = getattr(result, excess) <= tol * np.minimum(scale, np.finfo(float).max)
            valid = valid & held.all(inner_axes(net, held))
    status[valid] = Status.FEASIBLE
    return result if net.shape else dataclasses.replace(result, status=status[()])
