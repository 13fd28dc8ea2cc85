"""Algorithm 1: minimum power by dual decomposition."""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.distributed.dual import dual_drops
from fastpc_kernels.distributed.step import MEMORY
from fastpc_kernels.runtime import Array

from ..engine.batching import Out, run
from ..engine.problem import In
from ..engine.progress import Progress
from ..inputs import checks
from ..model.base import check_targets
from ..model.network import Network, require_network
from ..model.results import Allocation
from .rounds import check_limits, check_start, round_outputs, wrap_rounds
from .subproblems import check_prices, choose_solver

# Newton's steps take each subproblem to full precision, so the interior-point method only has to
# get near. Going further costs time and changes nothing.
_HANDOVER = 1e-1


def min_power_dual(
    net: Network,
    target_se: ArrayLike,
    *,
    step_w: ArrayLike | None = None,
    solver: str = "ipm",
    tol: float = 1e-4,
    max_iterations: int = 400,
    start: Allocation | None = None,
    history: bool | str = False,
    progress: Progress = None,
) -> Allocation:
    """Find the least powers by Algorithm 1: each BS solves its own cell, and a master sets prices.

    Args:
        net: a `Network`.
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K].
        step_w: None for the adaptive step, a number for the paper's constant one, or an array with
            a step per round, whose last value repeats.
        solver: for the subproblems: "ipm" or "newton".
        tol: stop once the total is proved this near the optimum, relative. 0 runs every round.
        max_iterations: the most rounds.
        start: an earlier result of this function on a similar network.
        history: True records each round, and "full" adds the powers.
        progress: None, True, False, or a function of (done, total).
    """
    require_network(net, "min_power_dual")
    targets = check_targets(net, target_se)
    tol, rounds = check_limits(tol, max_iterations)
    power, prices, *outputs = run(
        dual_drops,
        net.problem(),
        [
            net.problem().sinr_targets(targets),
            In(net.compact("max_power_w"), "L"),
            In(_first_prices(start, net), "LKL"),
            _schedule(step_w),
            choose_solver(net, solver, _HANDOVER, True),
            tol,
            rounds,
            net.users_per_cell,
        ],
        (Out("LK"), Out("LKL"), *round_outputs(history, rounds)),
        net.problem().drop_bytes * 25.0 * rounds,
        "min_power_dual",
        progress,
        net.problem().drop_bytes * (2 * MEMORY + 8),
    )
    return wrap_rounds(net, "min_power_dual", targets, power, outputs, prices)


def _schedule(step_w: ArrayLike | None) -> Array:
    if step_w is None:
        return checks.frozen(np.empty(0))
    steps = checks.real_array("step_w", step_w)
    if steps.ndim > 1 or steps.size == 0:
        raise ValueError(f"step_w has shape {steps.shape}: pass a number, or one step per round")
    checks.non_negative("step_w", steps, "None selects the adaptive step", positive=True)
    return checks.frozen(steps.reshape(-1))


def _first_prices(start: Allocation | None, net: Network) -> Array:
    if start is None:
        return np.zeros(())
    check_start(start, net)
    if start.prices is None:
        raise ValueError(f"start has no prices: it comes from {start.method}, not min_power_dual")
    known = np.where(np.isfinite(start.prices), start.prices, 0.0)  # The master seeds the rest.
    return check_prices("start.prices", known, net)
