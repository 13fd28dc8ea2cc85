"""Why a drop is infeasible, and what its targets cost."""

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.central.diagnosis import diagnosis_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Out
from ..engine.problem import LN2, Form
from ..engine.progress import Progress
from ..model.base import Model, check_targets
from ..model.diagnosis import Diagnosis
from ..model.limits import bounded_limits
from ..model.linked import on_links
from ..model.powers import inner_axes, spent
from ..model.verdicts import Cause, ceiling_se
from .table import Lanes, Launch, Solver, Targets, observe, register


@on_links()
def diagnose(
    net: Model, target_se: ArrayLike | None = None, *, progress: Progress = None
) -> Diagnosis:
    """Say for each drop what limits its targets, how far they can be scaled, and what they cost.

    Args:
        net: a `Network` or `Coefficients`.
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K]. By
            default the network's.
        progress: None, True, False, or a function of (done, total).

    >>> why = fastpc.diagnose(fastpc.random_network(drops=1, seed=1)[0], 9.0)
    >>> fastpc.Cause(why.cause).name, bool(why.scale < 1)
    ('INTERFERENCE', True)
    """
    problem, targets = DIAGNOSE.check(net), check_targets(net, target_se)
    inputs = bounded_limits(net), problem.sinr_targets(targets), problem.nats(targets)
    found = DIAGNOSE.run(problem, inputs, progress)
    cause, scale, needed, edge = found["cause"], found["scale"], found["needed"], found["edge"]
    cost = found["cost"]
    feasible = cause == Cause.NONE
    cost *= LN2 / net.prelog
    cost[~feasible] = np.nan  # Also at places without a user.
    users = inner_axes(net, needed)
    needed[np.isnan(needed).any(users)] = np.nan
    # Right at the edge, the verdict's tolerance decides.
    below = np.where(cause == Cause.UNKNOWN, scale, np.minimum(scale, 1 - 1e-12))
    scale = np.where(feasible, np.maximum(scale, 1.0), below)[()]

    limited, budgets_w = np.asarray(cause == Cause.BUDGET), spent(net, needed)
    over_budget, at_budget = _reached(budgets_w, spent(net, edge), net.max_power_w)
    over_cap, at_cap = _reached(needed, edge, net._caps)
    cause = np.where(limited & over_cap.any(users) & ~over_budget.any(-1), Cause.CAP, cause)
    observe("diagnose", scale)
    return Diagnosis(
        network=net,
        cause=cause.astype(np.int8)[()],
        scale=scale,
        needed_power_w=budgets_w,
        binding_bs=at_budget | (over_budget & limited[..., None]),
        share=found["share"],
        marginal_cost_w=cost,
        needed_user_power_w=needed,
        binding_cap=at_cap | (over_cap & np.expand_dims(limited, users)),
        past_ceiling=_past_ceiling(net, targets, cause),
    )


def _past_ceiling(net: Model, targets: Array, cause: Array) -> Array | None:
    hopeless = np.asarray(cause == Cause.INTERFERENCE)
    if not hopeless.any():
        return None
    past = (
        np.expand_dims(hopeless, inner_axes(net, net.active))
        & net.active
        & (targets > 0)
        & (targets >= ceiling_se(net))
    )
    return past if past.any() else None


def _reached(needed: Array, edge: Array, limit: Array | None) -> tuple[Array, Array]:
    """Return where the needed powers pass a limit, and where those at the edge reach it."""
    if limit is None:
        return np.zeros(needed.shape, bool), np.zeros(needed.shape, bool)
    return needed > limit, (edge >= limit * (1 - 1e-9)) & (edge > 0)


_OUTPUTS = {
    "cause": Out("", np.int8),
    "scale": Out(),
    **dict.fromkeys(["needed", "edge", "share", "cost"], Out("LK")),
}
DIAGNOSE = register(
    Solver(
        diagnose,
        command="diagnose",
        targets=Targets.REQUIRED,
        kernels={Form.LINEAR: Launch(diagnosis_drops, _OUTPUTS, 200, Lanes.PLAIN)},
    )
)
