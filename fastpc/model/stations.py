"""What each station of any model serves and spends."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from .base import Model
from .fields import resizes
from .powers import spent


def sum_over_users(net: Model, values: Any) -> Array:
    """Add up a value per user at each station that serves the user, [..., station]."""
    return net._sum_over_users(np.where(net.active, values, 0))


def budget_used(net: Model, power: Array) -> Array:
    """Return the share of its budget that each station spends. It is 0 if that sends nothing."""
    watts = spent(net, power)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(watts == 0, 0.0, watts / net.max_power_w)


def require_the_same_stations(net: Model, options: dict[str, Any]) -> None:
    """Reject new budgets that switch a station on or off where the terms cannot follow."""
    if options.get("max_power_w") is None or net.max_power_w is None or resizes(net, options):
        return
    was_on = net.max_power_w > 0
    is_on = net._changed({"max_power_w": options["max_power_w"]}).max_power_w > 0
    again = "Change the network, and compute the terms again"
    if len(woken := np.argwhere(is_on & ~was_on & (sum_over_users(net, 1) == 0))):
        raise ValueError(
            f"max_power_w switches on {net.station} {net.station_labels[woken[0, -1]]}, which "
            f"serves nobody in these terms. {again}"
        )
    if net.budget_shares is None:
        return
    counts = net.budget_shares > 0
    lost, kept = (counts & on[..., None, None] for on in (was_on & ~is_on, is_on))
    if len(muted := np.argwhere(lost & (kept.any(-3) & net.active)[..., None, :, :])):
        raise ValueError(
            f"max_power_w switches off {net.station} {net.station_labels[muted[0, -3]]}, which "
            f"would silence every user whose precoder has a share in it. {again}"
        )
