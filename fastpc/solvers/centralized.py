"""The minimum-power problem, solved in one place."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.cell_free import tasks
from fastpc_kernels.central.min_power import min_power_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Out
from ..engine.cell_free import MOST_STEPS, Task
from ..engine.problem import Form, Problem
from ..engine.progress import Progress
from ..model.base import Model, check_targets
from ..model.linked import on_links
from ..model.results import Allocation
from .signalling import gathered_per_cell
from .table import Lanes, Launch, Solver, Targets, proof_outputs, register

OUTPUTS = {"power": Out("LK"), "objective": Out(), "bound": Out(), "status": Out("", np.int8)}
_ONE, _ZERO = np.int64(1), np.int64(0)


@on_links()
def min_power(
    net: Model, target_se: ArrayLike | None = None, *, progress: Progress = None
) -> Allocation:
    """Return the least powers that give every user its target within the limits, exactly.

    It minimises Σ ρ such that prelog · log2(1 + signal · ρ / (1 + F ρ)) ≥ target_se for each user.

    Args:
        net: a `Network` or `Coefficients`; or a `CellFree`, whose total is proved to 1e-6.
        target_se: bit/s/Hz: a scalar, or a value per user, such as [..., L, K]. By default the
            network's.
        progress: None, True, False, or a function of (done, total).

    >>> result = fastpc.min_power(fastpc.random_network(drops=3, seed=1), 0.5)
    >>> result.ok, result.se.min().round(6)
    (array([ True,  True,  True]), np.float64(0.5))
    """
    problem, targets = MIN_POWER.check(net), check_targets(net, target_se)
    return MIN_POWER.result(net, target_se=targets, **least_powers(problem, targets, progress))


def least_powers(problem: Problem, targets: Array, progress: Progress = False) -> dict[str, Any]:
    """Return the fields of `min_power`'s result, for checked targets."""
    found = MIN_POWER.run(problem, (problem.limits, problem.sinr_targets(targets)), progress)
    if problem.form is Form.LINEAR:
        sizes = problem.sizes
        counts: Any = _ONE, _ZERO, np.int64(sizes.tails["L"][0] * gathered_per_cell(problem))
        if sizes.shape:
            counts = tuple(np.broadcast_to(count, sizes.shape) for count in counts)
        found["iterations"], found["overhead"], found["exchanged"] = counts
    return found


MIN_POWER = register(
    Solver(
        min_power,
        command="centralized",
        targets=Targets.REQUIRED,
        kernels={
            Form.LINEAR: Launch(min_power_drops, OUTPUTS, 2, Lanes.UNROLLED),
            Form.CELL_FREE: Launch(Task(tasks.MIN_POWER), proof_outputs("P"), 2 * MOST_STEPS),
        },
    )
)
