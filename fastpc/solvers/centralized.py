"""The minimum-power linear program, solved in one place."""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.central.min_power import min_power_drops

from ..engine.batching import Out, run
from ..engine.progress import Progress
from ..model.base import Model, check_targets
from ..model.results import Allocation, Status, constant

OUTPUTS = Out("LK"), Out(), Out(), Out("", np.int8, int(Status.INACCURATE))


def min_power(net: Model, target_se: ArrayLike, *, progress: Progress = None) -> Allocation:
    """Return the least powers that give every user its target within the limits, exactly.

    Args:
        net: a `Network` or `Coefficients`.
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K].
        progress: None, True, False, or a function of (done, total).

    >>> result = fastpc.min_power(fastpc.random_network(drops=3, seed=1), 0.5)
    >>> result.ok, result.se.min().round(6)
    (array([ True,  True,  True]), np.float64(0.5))
    """
    targets = check_targets(net, target_se)
    problem, like = net.problem().in_lanes(unrolled=True)
    inputs = problem.limits, problem.sinr_targets(targets), like
    power, total, bound, status = run(
        min_power_drops, problem, inputs, OUTPUTS, problem.factor_ns / 3, "min_power", progress
    )
    return Allocation(
        network=net,
        method="min_power",
        power=power,
        status=status,
        objective=total,
        bound=bound,
        iterations=constant(1, net.shape),
        # The model and the targets are gathered, and the powers are sent back.
        exchanged=constant(problem.numbers + 2 * net.cells * net.users_per_cell, net.shape),
        overhead=constant(0, net.shape),
        target_se=targets,
    )
