"""The rules of thumb that optimal powers are compared with. The `objective` is the sum SE."""

import math
from functools import singledispatch
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.memory import require_memory
from ..model.base import Model, System, require_limited
from ..model.cell_free import CellFree
from ..model.network import Network
from ..model.results import Allocation, Status, constant
from . import cell_free


def equal_power(net: System) -> Allocation:
    """Share each budget equally between its users, up to their caps. With no budget, use the caps.

    >>> fastpc.equal_power(fastpc.random_network(2, 4, 1, max_power_w=10)[0]).power
    array([[2.5, 2.5, 2.5, 2.5],
           [2.5, 2.5, 2.5, 2.5]])
    """
    require_limited(net, "equal_power")
    return _scored(net, "equal_power", _equal(net))


def fractional_power(
    net: System, compensation: float = 0.5, *, spread_db: float = 0.0
) -> Allocation:
    """Make up for a share of each user's path loss: the baseline of most papers.

    With β a user's home gain, the downlink splits each budget in proportion to β^-compensation and
    then applies the caps. The uplink gives cap * min(1, (Δ β_weakest_in_cell / β)^compensation).
    A user with no gain gets no power, unless the compensation is 0.

    In a `CellFree`, each AP splits its budget in proportion to β^(1 - compensation). Its uplink has
    the rule above for the whole network, with a user's gains summed over its APs for β.

    Args:
        net: a `Network` or a `CellFree`. On `Coefficients` the signal stands for β, and those
            without budgets follow the uplink's rule. On moments, the signal's square does.
        compensation: from 0, which is `equal_power`, to 1, which evens out the received powers.
        spread_db: Δ, how much stronger than the weakest a user may be and still use its whole cap.

    >>> net = fastpc.Network([[[1e-10], [4e-10]]], antennas=8, link="uplink", max_user_power_w=0.2)
    >>> fastpc.fractional_power(net).power
    array([[0.2, 0.1]])
    """
    require_limited(net, "fractional_power")
    exponent = checks.number("compensation", compensation, 0.0, 1.0)
    spread = 10 ** (checks.number("spread_db", spread_db, 0.0, 1000.0) / 10)
    if net.max_power_w is not None and spread != 1:
        raise ValueError(f"spread_db is {spread_db:g}, but it applies only to the uplink")
    return _scored(net, "fractional_power", _fractional(net, exponent, spread))


@singledispatch
def _equal(net: Any) -> Array:
    return split(net, net.active)


@singledispatch
def _fractional(net: Any, exponent: float, spread: float) -> Array:
    gain = np.einsum("...lkl->...lk", net.beta) if isinstance(net, Network) else net.signal
    heard = net.active & (gain > 0)
    weakest = gain.min(-1, keepdims=True, where=heard, initial=np.inf)
    ratio = np.divide(spread * weakest, gain, out=np.zeros(gain.shape), where=heard)
    shares = np.minimum(ratio, 1.0) ** exponent * net.active
    return split(net, shares)


_equal.register(CellFree, cell_free.equal)
_fractional.register(CellFree, cell_free.fractional)


def split(net: Model, shares: Array) -> Array:
    """Return powers in these proportions that spend each budget, and are then capped.

    A user who counts against several budgets gets the least that any allows, and one who has no
    finite budget gets that share of its cap.
    """
    require_memory("the powers", 24.0 * math.prod(net.user_shape))
    caps = np.inf if net.max_user_power_w is None else net.max_user_power_w
    level = np.array(np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        if net.max_power_w is not None:
            level = (net.max_power_w / net.spent(shares))[..., None]
        if net.compact("budget_shares") is not None:
            level = np.fmin.reduce(np.where(net.budget_shares > 0, level[..., None], np.inf), -3)
        power = np.minimum(shares * np.where(np.isinf(level), caps, level), caps)
    return np.where(shares > 0, power, 0.0)


def _scored(net: System, method: str, power: Array) -> Allocation:
    se = net.se(power)
    return Allocation(
        network=net,
        method=method,
        power=power,
        status=np.full(net.shape, Status.FEASIBLE, np.int8)[()],
        objective=se.sum(net.inner_axes(se)),
        bound=constant(np.nan, net.shape),
        iterations=constant(0, net.shape),
    )
