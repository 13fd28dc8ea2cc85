"""The limits of a model: checking them, and handing them to kernels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastpc_kernels.model.limits import BatchLimits
from fastpc_kernels.runtime import Array

from ..engine.sizes import Sizes
from ..inputs import checks
from .powers import unlimited
from .values import check_amount, per_station

if TYPE_CHECKING:
    from .base import Model

_ABSENT = [checks.frozen(np.empty((1, *[0] * axes))) for axes in (1, 2, 3)]
_EQUAL_LOADS = checks.frozen(np.empty(0, np.int64))
_UNLIMITED_W = 1e50


def check_budgets(net: "Model", name: str, value: Any) -> Array:
    """Check the field `max_power_w`."""
    if (budgets := checks.plain_amount(value)) is not None:
        return budgets
    if type(value) is not np.ndarray and (matched := per_station(net, name, value)) is not value:
        value = matched[(None,) * (len(net.shape) + 1 - matched.ndim)]
    budgets = checks.per_bs(name, value, (*net.shape, net._lengths[net.station.lower()]))
    checks.non_negative(name, budgets, "budgets are in watts, not dBm", infinite=True)
    return budgets


def check_caps(net: "Model", name: str, value: Any) -> Array:
    """Check the field `max_user_power_w`."""
    return check_amount(net, name, value, "caps are in watts, not dBm", infinite=True)


def linear_limits(
    sizes: Sizes, budgets: Any, caps: Any, shares: Any = None, first: Array = _EQUAL_LOADS
) -> BatchLimits:
    """Return limits as a kernel's input. Any of them may be None."""
    return BatchLimits(
        _ABSENT[0] if budgets is None else sizes.input(budgets, "B"),
        _ABSENT[1] if caps is None else sizes.input(caps, "LK"),
        _ABSENT[2] if shares is None else sizes.input(shares, "BLK"),
        first,
    )


def bounded_limits(net: "Model") -> BatchLimits:
    """Return the limits, with a huge cap on any user who has none, for a search of the edge."""
    problem, caps = net.problem(), net._caps
    if not unlimited(net).any():
        return problem.limits
    bounded = _UNLIMITED_W if caps is None else np.minimum(caps, _UNLIMITED_W)
    return problem.limits._replace(cap=problem.per_user(bounded))
