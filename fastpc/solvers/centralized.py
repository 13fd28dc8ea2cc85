"""The minimum-power problem, solved in one place."""

from functools import singledispatch
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.central.min_power import min_power_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Out, run
from ..engine.progress import Progress
from ..model.base import System, check_targets
from ..model.cell_free import CellFree
from ..model.results import Allocation, Status, constant
from . import cell_free

OUTPUTS = Out("LK"), Out(), Out(), Out("", np.int8, int(Status.INACCURATE))


def min_power(net: System, target_se: ArrayLike, *, progress: Progress = None) -> Allocation:
    """Return the least powers that give every user its target within the limits, exactly.

    Args:
        net: a `Network` or `Coefficients`; or a `CellFree`, whose total is proved to 1e-6.
        target_se: bit/s/Hz: a scalar, or a value per user, such as [..., L, K].
        progress: None, True, False, or a function of (done, total).

    >>> result = fastpc.min_power(fastpc.random_network(drops=3, seed=1), 0.5)
    >>> result.ok, result.se.min().round(6)
    (array([ True,  True,  True]), np.float64(0.5))
    """
    targets = check_targets(net, target_se)
    found = _least_power(net, targets, progress)
    return Allocation(network=net, method="min_power", target_se=targets, **found)


@singledispatch
def _least_power(net: Any, targets: Array, progress: Progress) -> dict[str, Any]:
    problem, like = net.problem().in_lanes(unrolled=True)
    inputs = problem.limits, problem.sinr_targets(targets), like
    power, total, bound, status = run(
        min_power_drops, problem, inputs, OUTPUTS, problem.factor_ns / 3, "min_power", progress
    )
    return {
        "power": power,
        "status": status,
        "objective": total,
        "bound": bound,
        "iterations": constant(1, net.shape),
        # The model and the targets are gathered, and the powers are sent back.
        "exchanged": constant(problem.numbers + 2 * net.cells * net.users_per_cell, net.shape),
        "overhead": constant(0, net.shape),
    }


_least_power.register(CellFree, cell_free.least_power)
