"""What `diagnose` returns."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastpc_kernels.runtime import Array

from . import frames
from .powers import inner_axes
from .result_base import NetworkResult, output, padded_on_request
from .stations import sum_over_users
from .verdicts import CAUSE_NAMES, CEILING, RAISES_CEILING, Cause, ceiling_se
from .words import listing

if TYPE_CHECKING:
    import pandas as pd

_BINDING_SHARE = 0.9
_WORST_DROPS = 3  # How many a summary describes.
_COUNTED = (
    "feasible",
    "limited by interference",
    "over a budget",
    "with a user out of reach",
    "over a cap",
    "with no verdict",
    "with a user past its own ceiling",
)


@padded_on_request
@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(NetworkResult):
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
        past_ceiling: [..., L, K], the users whose targets are not under `ceiling_se`, or None if
            there are none. No power is enough for them, so `cause` is INTERFERENCE.
    """

    _is_saved = True

    network: Any = output(None)
    cause: Array = output(version=2)
    scale: Array = output()
    needed_power_w: Array = output("stations")
    binding_bs: Array = output("stations")
    share: Array = output("users")
    marginal_cost_w: Array = output("users")
    needed_user_power_w: Any = output("users", None)
    binding_cap: Any = output("users", None)
    past_ceiling: Any = output("users", None, version=3)

    @property
    def ceiling_se(self) -> Array:
        """The SE that no power gives each user even alone, [..., L, K]."""
        return ceiling_se(self.network)

    @property
    def feasible(self) -> Array:
        """Whether each drop's targets can be met, [...]."""
        return self.cause == Cause.NONE

    @property
    def binding_users(self) -> Array:
        """The fewest users who have 90% of `share` between them, ties included, [..., L, K]."""
        places = self.share.shape[len(self.shape) :]
        ranked = -np.sort(-self.share.reshape(*self.shape, math.prod(places)))
        last = (ranked.cumsum(-1) < _BINDING_SHARE).sum(-1, keepdims=True)
        least = np.take_along_axis(ranked, np.minimum(last, ranked.shape[-1] - 1), -1)
        return (self.share > 0) & (
            self.share >= least.reshape(self.shape + (1,) * len(places)) * (1 - 1e-9)
        )

    def to_frame(self, per: str = "user") -> "pd.DataFrame":
        """Return a pandas table with a row for each user of each drop, in the caller's order.

        With per="bs", there is a row for each station, with what it would have to spend.

        >>> table = fastpc.diagnose(fastpc.random_network(drops=2, seed=1), 9.0).to_frame()
        >>> table.groupby("drop")["share"].sum().round(6).tolist()
        [1.0, 1.0]
        """
        return self._frame(per)

    def _user_frame(self) -> "pd.DataFrame":
        net, rows = self.network, frames.UserRows(self.network)
        values = {
            "share": self.share,
            "binding": self.binding_users,
            "marginal_cost_w": self.marginal_cost_w,
            "needed_user_power_w": self.needed_user_power_w,
            "binding_cap": None if net.max_user_power_w is None else self.binding_cap,
        }
        if net.max_power_w is not None and net.budget_shares is None:  # A budget per cell.
            values["needed_power_w"] = net._at_users(self.needed_power_w)
            values["binding_bs"] = net._at_users(self.binding_bs)
        columns = {name: rows.of(each) for name, each in values.items() if each is not None}
        cause = frames.words(rows.of_drops(causes(self)), CAUSE_NAMES)
        return rows.frame(columns | {"scale": rows.of_drops(self.scale), "cause": cause})

    def _station_frame(self) -> "pd.DataFrame":
        net, columns = self.network, {"needed_power_w": self.needed_power_w}
        if net.max_power_w is not None:
            columns |= {"max_power_w": net.max_power_w, "binding_bs": self.binding_bs}
        columns["share"] = sum_over_users(net, self.share)
        return frames.station_frame(net, columns, "cause", causes(self), CAUSE_NAMES)

    def __repr__(self) -> str:
        if not self.shape:
            return "\n".join(self._own._describe())
        counts = np.bincount(causes(self).ravel(), minlength=len(_COUNTED))
        found = ", ".join(f"{n} {name}" for n, name in zip(counts, _COUNTED, strict=True) if n)
        lines = [f"{self.cause.size} drops: {found}" if found else "no drops"]
        for flat in np.argsort(self.scale, None, kind="stable")[:_WORST_DROPS]:
            d = np.unravel_index(flat, self.shape)
            first, *rest = self[d]._describe()
            lines.append(f"Drop {', '.join(map(str, d))}: {first}")
            if rest:
                lines.append(f"  {rest[0]}")
        return "\n".join(lines)

    def _describe(self) -> list[str]:
        """Return a few lines about one drop."""
        lines = [f"{self._verdict()} The targets can be scaled by up to {self.scale:.4g}."]
        if self.binding_users.any():
            share = np.where(self.binding_users, self.share, 0.0)
            lines.append(f"Binding users: {self._ranking(share, '.0%')}.")
        if self.feasible and (costs := np.nan_to_num(self.marginal_cost_w, posinf=0.0)).any():
            lines.append(f"Dearest targets, in W per bit/s/Hz: {self._ranking(costs, '.3g')}.")
        return lines

    def _verdict(self) -> str:
        net, cause = self.network, causes(self)
        if cause == CEILING:
            users = self._ranking(np.where(self.past_ceiling, self.ceiling_se, 0.0), ".3g")
            return (
                "Infeasible at any power: these are past their own ceiling, in bit/s/Hz, which "
                f"holds even alone: {users}. {RAISES_CEILING}"
            )
        if cause == Cause.BUDGET:
            over = zip(net.station_labels, self.needed_power_w, self.binding_bs, strict=True)
            needs = [f"{net.station} {name} needs {w:.4g} W" for name, w, binds in over if binds]
            return f"Infeasible within the budgets: {listing(needs)}."
        if cause == Cause.CAP:
            users = self._ranking(np.where(self.binding_cap, self.needed_user_power_w, 0.0), ".4g")
            return f"Infeasible within the caps. These need more watts: {users}."
        return {
            Cause.NONE: "Feasible.",
            Cause.INTERFERENCE: "Infeasible at any power: interference is the cause.",
            Cause.NO_SIGNAL: "Infeasible: a user with a target has no signal.",
            Cause.UNKNOWN: "No verdict: the targets are within rounding of the edge.",
        }[Cause(int(cause))]

    def _ranking(self, values: Array, form: str) -> str:
        cells, users = (
            np.broadcast_to(x, values.shape) for x in self.network._user_keys().values()
        )
        places = np.argwhere(values > 0)[np.argsort(-values[values > 0], kind="stable")]
        return listing(
            places, lambda at: f"cell {cells[*at]} user {users[*at]} ({values[*at]:{form}})"
        )


def causes(diagnosis: Diagnosis) -> Array:
    """Return each drop's cause, as an index into `CAUSE_NAMES`."""
    if diagnosis.past_ceiling is None:
        return np.asarray(diagnosis.cause)
    past = diagnosis.past_ceiling
    return np.where(past.any(inner_axes(diagnosis.network, past)), CEILING, diagnosis.cause)
