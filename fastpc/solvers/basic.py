"""The paper's basic form of a distributed solve."""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.distributed.basic import basic_drops

from ..engine.batching import Out, run
from ..engine.progress import Progress
from ..model.base import check_targets
from ..model.network import Network, require_network
from ..model.results import Allocation, constant
from .centralized import OUTPUTS


def min_power_basic(net: Network, target_se: ArrayLike, *, progress: Progress = None) -> Allocation:
    """Find the least powers with every BS gathering the others' parameters and solving the LP.

    The answer is that of `min_power`, for L times the work. Only `exchanged` differs.
    """
    require_network(net, "min_power_basic")
    targets = check_targets(net, target_se)
    power, total, bound, status, exchanged = run(
        basic_drops,
        net.problem(),
        [net.problem().limits, net.problem().sinr_targets(targets), net.users_per_cell],
        (*OUTPUTS, Out("", np.int64)),
        net.problem().drop_bytes * net.cells * 10.0,
        "min_power_basic",
        progress,
    )
    return Allocation(
        network=net,
        method="min_power_basic",
        power=power,
        status=status,
        objective=total,
        bound=bound,
        iterations=constant(1, net.shape),
        exchanged=exchanged,
        overhead=constant(0, net.shape),
        target_se=targets,
    )
