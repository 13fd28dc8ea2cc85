"""Algorithm 1: minimum power by dual decomposition."""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.distributed.dual import dual_drops
from fastpc_kernels.numerics.lbfgs import MEMORY
from fastpc_kernels.runtime import Array
from fastpc_kernels.subproblem.stations import InteriorPoint

from ..engine.batching import Out
from ..engine.problem import Form
from ..engine.progress import Progress
from ..inputs import checks
from ..model.base import Model, check_targets
from ..model.linked import on_plain_terms
from ..model.results import Allocation
from .backhaul import Backhaul
from .rounds import OPTIONS, Needs, Options, RoundsKernel, check_options, run_rounds
from .subproblems import check_links, choose_solver
from .table import ARRAY, Launch, Option, Solver, Targets, register


@on_plain_terms
def min_power_dual(
    net: Model,
    target_se: ArrayLike | None = None,
    *,
    step_w: ArrayLike | None = None,
    solver: str = "ipm",
    tol: float = 1e-4,
    max_iterations: int = 400,
    start: Allocation | None = None,
    backhaul: Backhaul | None = None,
    history: bool | str = False,
    progress: Progress = None,
) -> Allocation:
    """Find the least powers by Algorithm 1: each BS solves its own cell, and a master sets prices.

    Args:
        net: a `Network`, or `Coefficients` whose limits are per cell or per user.
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K]. By
            default the network's.
        step_w: None for the adaptive step, a number for the paper's constant one, or an array with
            a step per round, whose last value repeats.
        solver: for the subproblems: "ipm" or "newton".
        tol: stop once the total is proved this near the optimum, relative. 0 runs every round.
        max_iterations: the most rounds, or over a backhaul the most time slots.
        start: an earlier result of this function on a similar network, to carry on from.
        backhaul: a `Backhaul` that loses and delays messages.
        history: True records each round or slot, and "full" adds the powers.
        progress: None, True, False, or a function of (done, total).

    >>> net = fastpc.random_network(drops=3, seed=1)
    >>> result = fastpc.min_power_dual(net, 0.5)
    >>> print(result.ok, (result.total_power / fastpc.min_power(net, 0.5).total_power).round(3))
    [ True  True  True] [1. 1. 1.]
    """
    problem, targets = DUAL.check(net), check_targets(net, target_se)
    options = check_options(net, Options(tol, max_iterations, start, backhaul, history, progress))
    steps = _schedule(step_w)
    settings, work, scratch = choose_solver(net, solver, None, adaptive=not steps.size)
    L, K = problem.length("L"), problem.length("K")
    links = problem.drop_bytes if problem.structured else 8 * L * L * K
    needs = Needs(
        [problem.sizes.input(_first_prices(start, net), "LKL"), steps, settings],
        # The last accepted prices and their gradient take room, and only chained calls use them.
        memory=(2 if start is not None and not steps.size else 0, "L", "K", "L"),
        messages=5 * L,
        round_ns=work,
        scratch=scratch + links * (2 * MEMORY + 12),
        plain=isinstance(settings, InteriorPoint),
    )
    return run_rounds(DUAL, net, targets, needs, options)


def _schedule(step_w: ArrayLike | None) -> Array:
    if step_w is None:
        return checks.frozen(np.empty(0))
    steps = checks.real_array("step_w", step_w)
    if steps.ndim > 1 or steps.size == 0:
        raise ValueError(f"step_w has shape {steps.shape}: pass a number, or one step per round")
    checks.non_negative("step_w", steps, "None selects the adaptive step", positive=True)
    return checks.frozen(steps.reshape(-1))


def _first_prices(start: Allocation | None, net: Model) -> Array:
    if start is None:
        return np.zeros(())
    if start.prices is None:
        raise ValueError(f"start has no prices: it comes from {start.method}, not min_power_dual")
    known = np.where(np.isfinite(start.prices), start.prices, 0.0)  # The master seeds the rest.
    prices = check_links("start.prices", known, net)
    checks.non_negative("start.prices", prices, "the multiplier of an inequality never is")
    return prices


DUAL = register(
    Solver(
        min_power_dual,
        command="dual",
        targets=Targets.REQUIRED,
        options={
            **OPTIONS,
            "step_w": Option("a constant step, in place of the adaptive one", ARRAY),
            "solver": Option("for the subproblems", ("ipm", "newton")),
        },
        kernels={Form.LINEAR: Launch(RoundsKernel(dual_drops), {"prices": Out("LKL")}, 1)},
        variants=({}, {"history": True}, {"solver": "newton"}),
        takes_shares=False,
    )
)
