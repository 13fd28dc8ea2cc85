"""The limits of a model: checking them, and handing them to kernels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastpc_kernels.model.limits import BatchLimits
from fastpc_kernels.runtime import Array

from ..engine.problem import Bundle, In
from ..inputs import checks
from .powers import unlimited
from .values import check_amount, per_station

if TYPE_CHECKING:
    from .base import Model

_ABSENT = [checks.frozen(np.empty((1, *[0] * axes))) for axes in (1, 2, 3)]
_UNLIMITED_W = 1e50


def check_budgets(net: "Model", name: str, value: Any) -> Array:
    """Check the field `max_power_w`."""
    if (budgets := checks.plain_amount(value)) is not None:
        return budgets
    if (matched := per_station(net, name, value)) is not value:
        value = matched[(None,) * (len(net.shape) + 1 - matched.ndim)]
    budgets = checks.per_bs(name, value, (*net.shape, len(net.station_labels)))
    checks.non_negative(name, budgets, "budgets are in watts, not dBm", infinite=True)
    return budgets


def check_caps(net: "Model", name: str, value: Any) -> Array:
    """Check the field `max_user_power_w`."""
    return check_amount(net, name, value, "caps are in watts, not dBm", infinite=True)


def linear_limits(budgets: Array | None, caps: Array | None, shares: Array | None) -> Bundle:
    """Return limits as a kernel's input. Any of them may be absent."""
    return Bundle(
        BatchLimits,
        (
            _ABSENT[0] if budgets is None else In(budgets, "B"),
            _ABSENT[1] if caps is None else In(caps, "LK"),
            _ABSENT[2] if shares is None else In(shares, "BLK"),
        ),
    )


def bounded_limits(net: "Model") -> Bundle:
    """Return the limits, with a huge cap on any user who has none, for a search of the edge."""
    limits = net.problem().limits
    if not unlimited(net).any():
        return limits
    budgets, caps, shares = limits.members
    cap = np.minimum(caps.array if isinstance(caps, In) else np.inf, _UNLIMITED_W)
    return Bundle(BatchLimits, (budgets, In(np.asarray(cap)), shares))
