"""The paper's basic form of a distributed solve."""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.distributed.basic import basic_drops

from ..engine.batching import Out, run
from ..engine.progress import Progress
from ..model.base import Model
from ..model.results import Allocation, constant
from .centralized import OUTPUTS
from .rounds import check_cells, gains_per_cell


def min_power_basic(net: Model, target_se: ArrayLike, *, progress: Progress = None) -> Allocation:
    """Find the least powers with every BS gathering the others' parameters and solving the LP.

    The answer is that of `min_power`, for L times the work. Only `exchanged` differs.

    >>> fastpc.min_power_basic(fastpc.random_network(drops=2, seed=1), 0.5).exchanged
    array([840, 840])
    """
    targets, problem, K = (
        check_cells(net, target_se, "min_power_basic"),
        net.problem(),
        net.users_per_cell,
    )
    # Each other BS sends its targets and gains. As in Table I, a BS is taken to know the beta and
    # gamma of its own users.
    gather_size = K + gains_per_cell(net) - (2 * K if hasattr(net, "beta") else 0)
    power, total, bound, status, exchanged = run(
        basic_drops,
        problem,
        [problem.limits, problem.sinr_targets(targets), gather_size],
        (*OUTPUTS, Out("", np.int64)),
        problem.factor_ns * net.cells,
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
