"""The paper's basic form of a distributed solve."""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.distributed.basic import basic_drops

from ..engine.batching import Out
from ..engine.problem import Form
from ..engine.progress import Progress
from ..model.base import Model, check_targets
from ..model.linked import on_plain_terms
from ..model.results import Allocation, constant
from .centralized import OUTPUTS
from .signalling import gains_between, gathered_per_cell
from .table import Launch, Solver, Targets, register


@on_plain_terms
def min_power_basic(
    net: Model, target_se: ArrayLike | None = None, *, progress: Progress = None
) -> Allocation:
    """Find the least powers with every BS gathering the others' parameters and solving the LP.

    The answer is that of `min_power`, for L times the work. Only `exchanged` differs.

    >>> fastpc.min_power_basic(fastpc.random_network(drops=2, seed=1), 0.5).exchanged
    array([840, 840])
    """
    problem, targets = BASIC.check(net), check_targets(net, target_se)
    # Each other BS sends its targets and gains. As in Table I, a BS is taken to know the beta and
    # gamma of its own users.
    known = gains_between(problem) if problem.structured else 0
    gather_size = gathered_per_cell(problem) - problem.length("K") - known
    inputs = problem.limits, problem.sinr_targets(targets), gather_size
    found = BASIC.run(problem, inputs, progress, repeats=problem.length("L"))
    rounds, overhead = constant(1, net.shape), constant(0, net.shape)
    return BASIC.result(net, iterations=rounds, overhead=overhead, target_se=targets, **found)


BASIC = register(
    Solver(
        min_power_basic,
        command="basic",
        targets=Targets.REQUIRED,
        kernels={Form.LINEAR: Launch(basic_drops, OUTPUTS | {"exchanged": Out("", np.int64)}, 2)},
        takes_shares=False,
    )
)
