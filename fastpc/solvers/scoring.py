"""Scoring powers that came from anywhere."""

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import checks
from ..model.base import System, check_targets, require_system
from ..model.results import Allocation, Status, constant


def evaluate(
    net: System, power: ArrayLike, target_se: ArrayLike | None = None, *, tol: float = 1e-9
) -> Allocation:
    """Score powers in watts: read `se`, `shortfall`, `over_budget` and `over_cap`.

    A drop is FEASIBLE if it keeps every limit and meets every target, to a relative `tol`; 1e-6
    suits float32 powers. Otherwise it is INACCURATE, since bad powers do not prove that there are
    no good ones.

    >>> net = fastpc.random_network(2, 4, 1, max_power_w=10)[0]
    >>> fastpc.evaluate(net, 3.0).over_budget
    array([2., 2.])
    """
    require_system(net)
    tol = checks.number("tol", tol, 0.0, 1.0)
    targets = None if target_se is None else check_targets(net, target_se)
    watts = np.broadcast_to(net.check_power(power), net.power_shape).copy()
    result = Allocation(
        network=net,
        method="evaluate",
        power=watts,
        status=constant(Status.INACCURATE, net.shape),
        objective=watts.sum(net.inner_axes(watts)),
        bound=constant(np.nan, net.shape),
        iterations=constant(0, net.shape),
        target_se=targets,
    )
    valid = np.isfinite(result.total_power)
    for excess, scale in (
        ("over_budget", net.max_power_w),
        ("over_cap", net.max_user_power_w),
        ("shortfall", targets),
    ):
        if scale is not None:
            held = getattr(result, excess) <= tol * np.minimum(scale, np.finfo(float).max)
            valid = valid & held.all(net.inner_axes(held))
    result.status = np.where(valid, Status.FEASIBLE, Status.INACCURATE).astype(np.int8)[()]
    return result
