"""Serving as many users as possible when not all can be."""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.central.admission import admission_drops

from ..engine.batching import Out, run
from ..engine.progress import Progress
from ..model.base import Model, check_targets
from ..model.results import Allocation, Status, constant
from .diagnosis import target_inputs

_MAX_TRIALS = 1000


def admit(net: Model, target_se: ArrayLike, *, progress: Progress = None) -> Allocation:
    """Switch off as few users as a local search can, and serve the rest at minimum power.

    `served`, [..., L, K], says who gets their target. The others get no power, but still send
    pilots. The status is FEASIBLE, and the `objective` is the total power.

    Args:
        net: a `Network` or `Coefficients`.
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K].
        progress: None, True, False, or a function of (done, total).
    """
    targets = check_targets(net, target_se)
    power, iterations = run(
        admission_drops,
        net.problem(),
        [*target_inputs(net, targets), _MAX_TRIALS],
        (Out("LK"), Out("", np.int64)),
        net.problem().factor_ns * (_MAX_TRIALS + 10 * net.cells * net.users_per_cell),
        "admit",
        progress,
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
    )
