"""What each station of any model serves and spends."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.warning import warn
from .base import Model
from .powers import spent


def sum_over_users(net: Model, values: Any) -> Array:
    """Add up a value per user at each station that serves the user, [..., station]."""
    return net._sum_over_users(np.where(net.active, values, 0))


def budget_used(net: Model, power: Array) -> Array:
    """Return the share of its budget that each station spends. It is 0 if that sends nothing."""
    watts = spent(net, power)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(watts == 0, 0.0, watts / net.max_power_w)


def warn_of_unused_budgets(net: Model, options: dict[str, Any]) -> None:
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
