"""Why a drop is infeasible, and what its targets cost."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.central import diagnosis as kernels
from fastpc_kernels.runtime import Array

from ..engine.batching import Out, run
from ..engine.progress import Progress
from ..inputs.checks import Shape
from ..model.base import Model, check_targets, require_model
from ..model.limits import bounded_allowances, spent
from ..model.results import Cause, Saved

if TYPE_CHECKING:
    import pandas as pd

_BINDING_SHARE = 0.9
_LISTED = 3  # How many drops, BSs or users a summary names.
_OUTPUTS = Out("", np.int8), Out(), Out("LK"), Out("LK"), Out("LK"), Out("LK")


_COUNTED = (
    "feasible",
    "limited by interference",
    "over a budget",
    "with a user out of reach",
    "over a cap",
    "with no verdict",
)


@dataclass(eq=False, repr=False)
class Diagnosis(Saved):
    """What limits each drop. Print it for a summary, or index it to select drops.

    Attributes:
        network: what was diagnosed.
        cause: [...], int8 values of `Cause`.
        scale: [...], the largest feasible factor on all SE targets, to 1e-8.
        needed_power_w: [..., L], what each cell would have to spend, or with shares each budget;
            NaN if no power is enough.
        binding_bs: [..., L], the BSs that would pass their budget, or else the first to reach it
            as the targets are scaled.
        share: [..., L, K], how much each user limits `scale`: lowering its target by 1% raises
            `scale` by `share` percent. A drop's shares add up to 1.
        marginal_cost_w: [..., L, K], the derivative of the least total power in each user's target,
            in watts per bit/s/Hz; NaN if the drop is infeasible.
        needed_user_power_w: [..., L, K], what each user would need; NaN if no power is enough.
        binding_cap: [..., L, K], as `binding_bs`, for the users' caps.
    """

    network: Model
    cause: Array = field(metadata={"version": 2})
    scale: Array
    needed_power_w: Array
    binding_bs: Array
    share: Array
    marginal_cost_w: Array
    needed_user_power_w: Array | None = None
    binding_cap: Array | None = None

    @property
    def shape(self) -> Shape:
        return self.network.shape

    @property
    def feasible(self) -> Array:
        """Whether each drop's targets can be met, [...]."""
        return self.cause == Cause.NONE

    @property
    def binding_users(self) -> Array:
        """The fewest users who have 90% of `share` between them, ties included, [..., L, K]."""
        ranked = -np.sort(-self.share.reshape(*self.shape, math.prod(self.share.shape[-2:])))
        last = (ranked.cumsum(-1) < _BINDING_SHARE).sum(-1, keepdims=True)
        least = np.take_along_axis(ranked, np.minimum(last, ranked.shape[-1] - 1), -1)
        return (self.share > 0) & (self.share >= least[..., None] * (1 - 1e-9))

    def to_frame(self) -> "pd.DataFrame":
        """Return a pandas table with a row for each user of each drop, in the caller's order.

        >>> table = fastpc.diagnose(fastpc.random_network(drops=2, seed=1), 9.0).to_frame()
        >>> table.groupby("drop")["share"].sum().round(6).tolist()
        [1.0, 1.0]
        """
        from ..files import frames

        return frames.diagnosis_frame(self)

    def __repr__(self) -> str:
        if not self.shape:
            return "\n".join(self._describe())
        counts = np.bincount(self.cause.ravel(), minlength=len(Cause))
        found = ", ".join(f"{n} {name}" for n, name in zip(counts, _COUNTED, strict=True) if n)
        lines = [f"{self.cause.size} drops: {found}" if found else "no drops"]
        for flat in np.argsort(self.scale, None, kind="stable")[:_LISTED]:
            d = np.unravel_index(flat, self.shape)
            first, *rest = self[d]._describe()
            lines += [
                f"Drop {', '.join(map(str, d))}: {first}",
                *(f"  {line}" for line in rest[:1]),
            ]
        return "\n".join(lines)

    def _describe(self) -> list[str]:
        """Return a few lines about one drop."""
        net = self.network
        names = [f"BS {label}" for label in net.cell_labels]
        if net.compact("budget_shares") is not None:
            names = [f"budget {b}" for b in range(len(self.binding_bs))]
        over = zip(names, self.needed_power_w, self.binding_bs, strict=True)
        spending = _listing([f"{name} needs {watts:.4g} W" for name, watts, binds in over if binds])
        capped = ""
        if self.binding_cap is not None and self.needed_user_power_w is not None:
            capped = self._ranking(np.where(self.binding_cap, self.needed_user_power_w, 0.0), ".4g")
        verdict = {
            Cause.NONE: "Feasible.",
            Cause.INTERFERENCE: "Infeasible at any power: interference is the cause.",
            Cause.BUDGET: f"Infeasible within the budgets: {spending}.",
            Cause.NO_SIGNAL: "Infeasible: a user with a target has no signal.",
            Cause.CAP: f"Infeasible within the caps. These need more watts: {capped}.",
            Cause.UNKNOWN: "No verdict: the targets are within rounding of the edge.",
        }[Cause(int(self.cause))]
        lines = [f"{verdict} The targets can be scaled by up to {self.scale:.4g}."]
        if self.binding_users.any():
            share = np.where(self.binding_users, self.share, 0.0)
            lines.append(f"Binding users: {self._ranking(share, '.0%')}.")
        if self.feasible and (costs := np.nan_to_num(self.marginal_cost_w, posinf=0.0)).any():
            lines.append(f"Dearest targets, in W per bit/s/Hz: {self._ranking(costs, '.3g')}.")
        return lines

    def _ranking(self, values: Array, form: str) -> str:
        cells, users = self.network.cell_labels, self.network.user_labels
        places = sorted(np.argwhere(values > 0).tolist(), key=lambda at: -values[*at])
        return _listing(
            [f"cell {cells[l]} user {users[l, k]} ({values[l, k]:{form}})" for l, k in places]
        )


def _listing(items: list[str]) -> str:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more


def diagnose(net: Model, target_se: ArrayLike, *, progress: Progress = None) -> Diagnosis:
    """Say for each drop what limits its targets, how far they can be scaled, and what they cost.

    Args:
        net: a `Network` or `Coefficients`.
        target_se: bit/s/Hz: a scalar, or two axes or more that broadcast to [..., L, K].
        progress: None, True, False, or a function of (done, total).

    >>> why = fastpc.diagnose(fastpc.random_network(drops=1, seed=1)[0], 9.0)
    >>> fastpc.Cause(why.cause).name, bool(why.scale < 1)
    ('INTERFERENCE', True)
    """
    require_model(net, "diagnose")
    targets = check_targets(net, target_se)
    problem, like = net.problem().in_lanes()
    inputs = bounded_allowances(net), problem.sinr_targets(targets), problem.nats(targets), like
    work = 8 * problem.factor_ns
    cause, scale, needed, edge, share, cost = run(
        kernels.diagnosis_drops, problem, inputs, _OUTPUTS, work, "diagnose", progress
    )
    feasible = cause == Cause.NONE
    cost *= math.log(2) / net.prelog
    cost[~feasible] = np.nan  # Also at places without a user.
    needed[np.isnan(needed).any((-2, -1))] = np.nan
    # Right at the edge, the verdict's tolerance decides.
    below = np.where(cause == Cause.UNKNOWN, scale, np.minimum(scale, 1 - 1e-12))
    scale = np.where(feasible, np.maximum(scale, 1.0), below)[()]

    limited, budgets_w = np.asarray(cause == Cause.BUDGET), spent(net, needed)
    over_budget, at_budget = _reached(budgets_w, spent(net, edge), net.max_power_w)
    over_cap, at_cap = _reached(needed, edge, net.max_user_power_w)
    cause = np.where(limited & over_cap.any((-2, -1)) & ~over_budget.any(-1), Cause.CAP, cause)
    binding_bs = at_budget | (over_budget & limited[..., None])
    binding_cap = at_cap | (over_cap & limited[..., None, None])
    cause = cause.astype(np.int8)[()]
    return Diagnosis(net, cause, scale, budgets_w, binding_bs, share, cost, needed, binding_cap)


def _reached(needed: Array, edge: Array, limit: Array | None) -> tuple[Array, Array]:
    """Return where the needed powers pass a limit, and where those at the edge reach it."""
    if limit is None:
        return np.zeros(needed.shape, bool), np.zeros(needed.shape, bool)
    return needed > limit, (edge >= limit * (1 - 1e-9)) & (edge > 0)
