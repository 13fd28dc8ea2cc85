"""The minimum-power linear program, solved in one place."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.central.iterative import MANY_CELLS, min_power_large
from fastpc_kernels.central.min_power import min_power_drops, min_power_packed
from fastpc_kernels.runtime.lanes import WIDE

from ..engine.batching import Out, run
from ..engine.progress import Progress
from ..model.base import Model, check_targets
from ..model.network import Network
from ..model.results import Allocation, Status, constant

OUTPUTS = Out("LK"), Out(), Out(), Out("", np.int8, int(Status.INACCURATE))


def min_power(net: Model, target_se: ArrayLike, *, progress: Progress = None) -> Allocation:
    """Return the least powers that give every user its target within the budgets, exactly.

    Args:
        net: a `Network` or `Coefficients`.
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K].
        progress: None, True, False, or a function of (done, total).
    """
    targets = check_targets(net, target_se)
    L, K = net.cells, net.problem().drop_bytes // (8 * net.cells**2)
    settings: list[Any] = []
    if not isinstance(net, Network):
        driver, work = min_power_drops, net.problem().factor_ns
    elif L < MANY_CELLS:
        driver, work = min_power_packed, net.problem().factor_ns / 3
        # Loops over the paper's four cells cost more than their bodies, unless they are unrolled.
        settings = [WIDE, (0,) * L if L == 4 else L]
    else:
        driver, work = min_power_large, K * L * L * 50
    inputs = net.problem().sinr_targets(targets), net.problem().limits
    power, total, bound, status = run(
        driver, net.problem(), [*inputs, *settings], OUTPUTS, work, "min_power", progress
    )
    K = net.users_per_cell
    return Allocation(
        network=net,
        method="min_power",
        power=power,
        status=status,
        objective=total,
        bound=bound,
        iterations=constant(1, net.shape),
        # Gathered: beta, gamma and the targets. Sent back: the powers.
        exchanged=constant(2 * K * L * L + 2 * K * L, net.shape),
        overhead=constant(0, net.shape),
        target_se=targets,
    )
