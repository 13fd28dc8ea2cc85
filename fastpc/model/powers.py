"""Powers of any model: checking them, adding them up, and measuring them by the limits.

A power has the axes of a user, and in a cell-free downlink an axis of APs after those.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks, labels
from ..inputs.checks import Shape
from ..inputs.memory import require_memory
from ..inputs.parts import by_rows, in_parts
from .records import stored
from .values import by_user

if TYPE_CHECKING:
    from .base import Model


def inner_axes(net: "Model", array: Array) -> tuple[int, ...]:
    """Return the axes that come after the drops in an array that has them all."""
    return tuple(range(len(net.shape), array.ndim))


def by_pair(net: "Model") -> bool:
    """Tell whether a user has a power at each station."""
    return len(net.power_axes) > len(net.user_axes)


def check_power(net: "Model", power: Any) -> tuple[Array, Shape]:
    """Return a copy of the powers, with zeros where there can be none, and their drop axes.

    A drop that is all NaN is let through, since it is an infeasible one.
    """
    if labels.is_labelled(power, stored(net, "user_labels")) and not by_pair(net):
        power = by_user(net, "power", power)
    labels.refuse_labelled_table("power", power)
    array, allowed = net._arranged("power", checks.real_array("power", power)), net._powered()
    shape = drops_of_power(net, array.shape)
    if checks.largest_if_sound(array) is None:
        unknown = _unknown_drops(net, array, allowed)
        known = np.where(unknown if allowed is None else unknown | ~allowed, 0.0, array)
        checks.non_negative("power", known, "powers are in watts, not dBm")
        return np.where(unknown, np.nan, known), shape
    return array if allowed is None else by_rows(np.multiply, array, allowed), shape


def drops_of_power(net: Any, shape: Shape) -> Shape:
    """Return the drop axes that powers of this shape and a model, or its arrays, have together."""
    if shape == net.power_shape:
        return net.shape
    tail = len(net.power_axes)
    if 0 < len(shape) < tail and by_pair(net):
        raise ValueError(
            f"power has shape {shape}, but the downlink has a power for each user and AP: pass a "
            f"scalar, or two axes or more that broadcast to {net.power_shape}"
        )
    if 0 < len(shape) < tail:
        raise ValueError(checks.too_few_axes("power", shape, net.power_shape))
    try:
        full = np.broadcast_shapes(shape, net.power_shape)
    except ValueError:
        full = ()
    if full[-tail:] != net.power_shape[-tail:]:
        raise ValueError(f"power has shape {shape}, which does not broadcast to {net.power_shape}")
    return full[:-tail]


def _unknown_drops(net: "Model", array: Array, allowed: Array | None) -> Any:
    if array.ndim == 0:
        return np.False_
    missing, axes = np.isnan(array), tuple(range(-len(net.power_axes), 0))
    whole = missing if allowed is None else missing | ~allowed
    return whole.all(axes, keepdims=True) & missing.any(axes, keepdims=True)


def left_out(net: "Model", power: Any) -> Array:
    """Return the watts that these powers give to pairs that are not served, as a flat array."""
    allowed = net._powered()
    if allowed is None or not by_pair(net) or np.ndim(power) == 0:
        return np.empty(0)
    watts = np.where(allowed, 0.0, power)
    return watts[watts > 0]


def user_totals(net: "Model", power: Array) -> Array:
    """Return each user's power."""
    return power.sum(-1) if by_pair(net) else power


def spent(net: "Model", power: Array) -> Array:
    """Return what these powers count against each station's budget."""
    return net._spent(power)


def unlimited(net: "Model") -> Any:
    """Return which users could have any power; it broadcasts to a value per user."""
    budgets = stored(net, "max_power_w")
    if (
        budgets is not None
        and net.budget_shares is None
        and checks.largest_if_sound(budgets) is not None
    ):
        return np.array(False)
    free = np.array(True) if budgets is None else np.isinf(_least_of_budgets(net, net.max_power_w))
    if net.max_user_power_w is not None:
        free = free & np.isinf(net.max_user_power_w)
    if (allowed := net._powered()) is not None:
        free = free & allowed
    return np.broadcast_to(free, net.power_shape).any(-1) if by_pair(net) else free


def equal_powers(net: "Model") -> Array:
    """Return the powers of `equal_power`."""
    return _by_drops(net, lambda some: _in_proportion(some, np.ones(())))


def fractional_powers(net: "Model", compensation: float = 0.5, spread: float = 1.0) -> Array:
    """Return the powers of `fractional_power`."""
    return _by_drops(net, lambda some: _in_proportion(some, _shares(some, compensation, spread)))


def _by_drops(net: "Model", rule: Callable[["Model"], Array]) -> Array:
    require_memory("the powers", 24.0 * math.prod(net.power_shape), math.prod(net.shape))
    power = np.empty(net.power_shape)

    def fill(part: slice) -> None:
        power[part] = rule(net if part.stop is None else net[part])

    in_parts(fill, len(net) if net.shape else 1, power.size)
    return power


def _in_proportion(net: "Model", shares: Array) -> Array:
    """Return powers in these proportions that spend each budget, and are then capped.

    A user who counts against several budgets gets the least that any allows, and one who has no
    finite budget gets that share of its cap.
    """
    allowed = net._powered()
    shares = np.broadcast_to(shares if allowed is None else shares * allowed, net.power_shape)
    caps = np.inf if net.max_user_power_w is None else net._caps
    level = np.array(np.inf)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if net.max_power_w is not None:
            level = _least_of_budgets(net, net.max_power_w / spent(net, shares))
        power = np.minimum(shares * np.where(np.isinf(level), caps, level), caps)
    return np.where(shares > 0, power, 0.0)


def _shares(net: "Model", compensation: float, spread: float) -> Array:
    """Return the proportions of `fractional_power`, of which the largest is 1."""
    gain, allowed = net._strength(), net._powered()
    heard = gain > 0 if allowed is None else (gain > 0) & allowed
    exponent = 1 - compensation if by_pair(net) else -compensation
    favoured, initial = (np.maximum, 0.0) if exponent > 0 else (np.minimum, np.inf)
    first = net._rivals_first(favoured, gain, heard, initial)
    ratio = np.divide(gain, first, out=np.ones(gain.shape), where=heard)
    with np.errstate(over="ignore"):
        shares = np.minimum((ratio * spread ** np.sign(exponent)) ** exponent, 1.0)
    return shares if compensation == 0 and not by_pair(net) else shares * heard


def _least_of_budgets(net: "Model", values: Array) -> Array:
    """Return, for each entry of a power, the least value of any budget that it counts against."""
    if net.budget_shares is not None:
        return np.fmin.reduce(np.where(net.budget_shares > 0, values[..., None, None], np.inf), -3)
    return net._at_users(values)


def usage(net: "Model", power: Array) -> Array:
    """Return each drop's largest ratio to a limit. It passes over 0 / 0."""
    most = np.zeros(net.shape)
    if net.max_power_w is not None:
        most = np.fmax.reduce(spent(net, power) / net.max_power_w, -1, initial=0.0)
    if net.max_user_power_w is not None:
        ratios = user_totals(net, power) / net._caps
        most = np.fmax(most, np.fmax.reduce(ratios, inner_axes(net, ratios), initial=0.0))
    return most
