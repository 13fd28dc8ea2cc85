"""The limits of a model: checking them, handing them to kernels, and measuring powers by them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastpc_kernels.model.limits import Allowances
from fastpc_kernels.runtime import Array

from ..engine.problem import Bundle, In
from ..inputs import checks

if TYPE_CHECKING:
    from .base import Model, System

_ABSENT = [checks.frozen(np.empty((1, *[0] * axes))) for axes in (1, 2, 3)]
_UNLIMITED_W = 1e50


def check_budgets(net: "System", name: str, value: Any) -> Array:
    """Check the field `max_power_w`."""
    if (budgets := checks.plain_amount(value)) is not None:
        return budgets
    if net.compact("budget_shares") is None and (matched := net.by_cell(name, value)) is not None:
        value = matched[(None,) * len(net.shape)]
    budgets = checks.per_bs(name, value, net.fields()[name].shape(net, value))
    checks.non_negative(name, budgets, "budgets are in watts, not dBm", infinite=True)
    return budgets


def check_caps(net: "System", name: str, value: Any) -> Array:
    """Check the field `max_user_power_w`."""
    return net.amount_per_user(name, value, "caps are in watts, not dBm", infinite=True)


def allowances(budgets: Array | None, caps: Array | None, shares: Array | None) -> Bundle:
    """Return limits as a kernel's input. Any of them may be absent."""
    return Bundle(
        Allowances,
        (
            _ABSENT[0] if budgets is None else In(budgets, "B"),
            _ABSENT[1] if caps is None else In(caps, "LK"),
            _ABSENT[2] if shares is None else In(shares, "BLK"),
        ),
    )


def bounded_allowances(net: "Model") -> Bundle:
    """Return the limits, with a huge cap on any user who has none, for a search of the edge."""
    limits = net.problem().limits
    if not unlimited(net).any():
        return limits
    budgets, caps, shares = limits.members
    cap = np.minimum(caps.array if isinstance(caps, In) else np.inf, _UNLIMITED_W)
    return Bundle(Allowances, (budgets, In(np.asarray(cap)), shares))


def unlimited(net: "Model") -> Array:
    """Return which users could have any power; it broadcasts to [..., L, K]."""
    budgets, caps, shares = net.problem().limits.members
    free = np.isinf(caps.array) if isinstance(caps, In) else np.array(True)
    if isinstance(shares, In):
        finite = np.isfinite(net.max_power_w)[..., None, None]
        free = free & ~((shares.array > 0) & finite).any(-3)
    elif isinstance(budgets, In):
        free = free & np.isinf(budgets.array)[..., None]
    return free if net.compact("active") is None else free & net.active


def spent(net: "Model", power: Array) -> Array:
    """Return what these powers, [..., L, K], count against each budget."""
    if net.compact("budget_shares") is None:
        return power.sum(-1)
    return np.einsum("...blk,...lk->...b", net.budget_shares, power)
