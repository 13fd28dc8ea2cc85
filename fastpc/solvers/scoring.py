"""Scoring powers that came from anywhere."""

import numpy as np
from numpy.typing import ArrayLike

from ..model.base import Model, check_power, check_targets, require_model
from ..model.results import Allocation, Status, constant

_SLACK = 1e-9


def evaluate(net: Model, power: ArrayLike, target_se: ArrayLike | None = None) -> Allocation:
    """Score powers in watts: read `se`, each user's `shortfall` and each BS's `over_budget`.

    A drop is FEASIBLE if it keeps every budget and meets every target, to 1e-9. Otherwise it is
    INACCURATE, since bad powers do not prove that there are no good ones.
    """
    require_model(net)
    targets = None if target_se is None else check_targets(net, target_se)
    watts = np.broadcast_to(check_power(net, power), net.user_shape).copy()
    result = Allocation(
        network=net,
        method="evaluate",
        power=watts,
        status=constant(Status.INACCURATE, net.shape),
        objective=watts.sum((-2, -1)),
        bound=constant(np.nan, net.shape),
        iterations=constant(0, net.shape),
        target_se=targets,
    )
    valid = (result.over_budget <= _SLACK * net.max_power_w).all(-1)
    if targets is not None:
        valid &= (result.shortfall <= _SLACK * targets).all((-2, -1))
    result.status = np.where(valid, Status.FEASIBLE, Status.INACCURATE).astype(np.int8)[()]
    return result
