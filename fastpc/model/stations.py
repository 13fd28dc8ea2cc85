"""What each station of any model serves and spends."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from .powers import by_pair, spent


def sum_over_users(net: Any, values: Any) -> Array:
    """Add up a value per user at each station that serves the user, [..., station]."""
    values = np.where(net.active, values, 0)
    if net.budget_shares is not None:
        return np.einsum("...blk,...lk->...b", net.budget_shares > 0, values)
    if "cell" in net.user_axes:
        return values.sum(-1)
    return np.einsum("...kl,...k->...l", net.serving, values)


def sent(net: Any, power: Array) -> Array:
    """Return the watts that each station sends, or in the uplink that its users do."""
    if "cell" in net.user_axes or by_pair(net):
        return spent(net, power)
    return sum_over_users(net, power)


def budget_used(net: Any, power: Array) -> Array:
    """Return the share of its budget that each station spends. It is 0 if that sends nothing."""
    watts = spent(net, power)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(watts == 0, 0.0, watts / net.max_power_w)
