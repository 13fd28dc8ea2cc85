"""What each station of any model serves and spends."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.warning import warn
from .powers import by_pair, spent


def sum_over_users(net: Any, values: Any) -> Array:
    """Add up a value per user at each station that serves the user, [..., station]."""
    values = np.where(net.active, values, 0)
    if net.budget_shares is not None:
        return np.einsum("...blk,...lk->...b", net.budget_shares > 0, values)
    if net.has_cells:
        return values.sum(-1)
    return np.einsum("...kl,...k->...l", net.serving, values)


def sent(net: Any, power: Array) -> Array:
    """Return the watts that each station sends, or in the uplink that its users do."""
    if net.has_cells or by_pair(net):
        return spent(net, power)
    return sum_over_users(net, power)


def budget_used(net: Any, power: Array) -> Array:
    """Return the share of its budget that each station spends. It is 0 if that sends nothing."""
    watts = spent(net, power)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(watts == 0, 0.0, watts / net.max_power_w)


def warn_of_unused_budgets(net: Any, options: dict[str, Any]) -> None:
    """Warn if `replace` switches on a station that these terms were computed without."""
    if "max_power_w" not in options or net.max_power_w is None or net.max_power_w.all():
        return
    new = net._changed({"max_power_w": options["max_power_w"]}).max_power_w
    idle = (net.max_power_w == 0) & (sum_over_users(net, 1) == 0)
    if new is not None and len(woken := np.argwhere(idle & (new > 0))):
        warn(
            f"max_power_w switches on {net.station} {net.station_labels[woken[0, -1]]}, which "
            "serves nobody in these terms, so it changes nothing. Compute them again with it on"
        )
