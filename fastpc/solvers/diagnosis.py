"""Why a drop is infeasible, and what its targets cost."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.central import diagnosis as kernels
from fastpc_kernels.runtime import Array

from ..engine.batching import Out, run
from ..engine.problem import Conversion, In
from ..engine.progress import Progress
from ..inputs.checks import Shape
from ..model.base import Model, check_targets, require_model
from ..model.results import PerDrop

_BINDING_SHARE = 0.9
_LISTED = 3  # How many drops, BSs or users a summary names.
_OUTPUTS = (
    Out("", np.int8),
    Out(),
    Out("L", fill=np.nan),
    Out("L", np.bool_),
    Out("LK", fill=0.0),
    Out("LK", fill=np.nan),
)


class Cause(IntEnum):
    """Why a drop's targets are infeasible."""

    NONE = kernels.NONE  # They are feasible.
    INTERFERENCE = kernels.INTERFERENCE  # No power is enough.
    BUDGET = kernels.BUDGET  # Larger budgets would do.
    NO_SIGNAL = kernels.NO_SIGNAL  # A user with a target has a zero gain to its BS.


@dataclass(eq=False, repr=False)
class Diagnosis(PerDrop):
    """What limits each drop. Print it for a summary, or index it to select drops.

    Attributes:
        network: what was diagnosed.
        cause: [...], int8 values of `Cause`.
        scale: [...], the largest feasible factor on all SE targets, to 1e-8.
        needed_power_w: [..., L], what each BS would have to spend; NaN if no power is enough.
        binding_bs: [..., L], the BSs that would pass their budget, or else the first to reach it
            as the targets are scaled.
        share: [..., L, K], how much each user limits `scale`: lowering its target by 1% raises
            `scale` by `share` percent. A drop's shares add up to 1.
        marginal_cost_w: [..., L, K], the derivative of the least total power in each user's target,
            in watts per bit/s/Hz; NaN if the drop is infeasible.
    """

    network: Model
    cause: Array
    scale: Array
    needed_power_w: Array
    binding_bs: Array
    share: Array
    marginal_cost_w: Array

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

    def __repr__(self) -> str:
        if not self.shape:
            return "\n".join(self._describe())
        counts = np.bincount(self.cause.ravel(), minlength=len(Cause))
        names = "feasible", "limited by interference", "over a budget", "with a user out of reach"
        found = ", ".join(f"{n} {name}" for n, name in zip(counts, names, strict=True) if n)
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
        over = zip(self.network.cell_labels, self.needed_power_w, self.binding_bs, strict=True)
        spending = _listing([f"BS {bs} needs {watts:.4g} W" for bs, watts, binds in over if binds])
        verdict = {
            Cause.NONE: "Feasible.",
            Cause.INTERFERENCE: "Infeasible at any power: interference is the cause.",
            Cause.BUDGET: f"Infeasible within the budgets: {spending}.",
            Cause.NO_SIGNAL: "Infeasible: a user with a target has no signal.",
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
    """
    require_model(net)
    inputs, work = target_inputs(net, check_targets(net, target_se)), 25 * net.problem().factor_ns
    cause, scale, needed, binding, share, cost = run(
        kernels.diagnosis_drops, net.problem(), [*inputs], _OUTPUTS, work, "diagnose", progress
    )
    cost *= math.log(2) / net.prelog
    feasible = cause == Cause.NONE
    cost[~feasible] = np.nan  # Also at places without a user.
    # Right at the edge, the verdict's tolerance decides.
    scale = np.where(feasible, np.maximum(scale, 1.0), np.minimum(scale, 1 - 1e-12))[()]
    return Diagnosis(net, cause, scale, needed, binding, share, cost)


def target_inputs(net: Model, targets: Array) -> list[In]:
    """Return a kernel's inputs xi, nats = ln(1 + xi), and budgets."""
    nats = In(targets, "LK", Conversion(math.log(2) / net.prelog))
    return [net.problem().sinr_targets(targets), nats, net.problem().limits]
