"""Checks of the fields that every model built from gains has, cellular or cell-free."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from .limits import check_budgets


def check_gains(net: Any, name: str, gains: Array) -> Array:
    """Check the field `beta`."""
    if net.compact("active") is not None:
        most = np.finfo(float).max if net.normalized else 1.0
        if not (sound := net.active[..., None] | ((gains >= 0) & (gains <= most))).all():
            gains = np.where(sound, gains, 0.0)
    hint = "these look like dB, so pass 10 ** (beta / 10)"
    if checks.non_negative(name, gains, hint) > 1 and not net.normalized:
        cause = (
            "a linear gain cannot be above 1. For gains over the noise pass normalized=True, "
            "and for path losses in dB pass 10 ** (-beta / 10)"
        )
        checks.reject(name, gains, lambda a: a > 1, cause)
    return gains


def check_link(_: Any, name: str, value: Any) -> str | None:
    """Check the field `link`."""
    return None if checks.choice(name, value, ("downlink", "uplink")) == "downlink" else "uplink"


def check_geometry(net: Any, name: str, value: Any) -> Array:
    """Check a field of positions."""
    array = checks.real_array(name, value)
    checks.require_broadcast(name, array, net.fields()[name].shape(net, np.atleast_1d(array)))
    return array


def check_antennas(net: Any, name: str, value: Any, count: int, stations: str) -> int | Array:
    """Check one number of antennas, or one for each of so many stations."""
    matched = net.by_cell(name, value)
    if matched is None and (type(value) is int or np.size(value) == 1):
        return checks.integer(name, value, 1)
    given = checks.real_array(name, value if matched is None else matched)
    if given.size != count or given.size not in given.shape:
        raise ValueError(
            f"antennas has shape {given.shape}: pass one number, or one for each of the "
            f"{count} {stations}, with no drop axes"
        )
    cause = "it must be a whole number of at least 1"
    checks.reject(name, given, lambda a: ~((a >= 1) & (a < 2**53) & (a == np.floor(a))), cause)
    return given.ravel().astype(np.int64)


def budgets(default_w: float, whose: str) -> Callable[[Any, str, Any], Array | None]:
    """Return the check of `max_power_w`, which only the downlink has."""

    def check(net: Any, name: str, value: Any) -> Array | None:
        if net.link == "downlink":
            return check_budgets(net, name, default_w if value is None else value)
        if value is not None:
            raise ValueError(
                f"max_power_w is {whose}'s budget, which link='uplink' has none of: cap the users "
                "with max_user_power_w"
            )
        return None

    return check


def default_caps(net: Any) -> Array | None:
    """Return the users' caps if none were given."""
    return net.compact("pilot_power_w") if net.link == "uplink" else None


def pilots_used(net: Any) -> int:
    """Return how many pilots the given ones span, or else how many users need one each."""
    pilots = net.compact("pilots")
    return net.user_shape[-1] if pilots is None else int(pilots.max(initial=0)) + 1


def check_pilot_length(net: Any, name: str, value: Any, may_share: bool = False) -> int:
    """Check the field `pilot_length`. Users who `may_share` make do with any."""
    used = pilots_used(net)
    length = used if value is None else checks.integer(name, value, 1)
    if length < used and not may_share:
        raise ValueError(
            f"pilot_length is {length}, but the users send pilots 0 to {used - 1}: "
            f"it must be at least {used}"
        )
    if length >= net.coherence:
        raise ValueError(
            f"coherence is {net.coherence}, but pilot_length is {length}: the pilots fill the "
            "coherence block and leave no symbol for data"
            + ". With a shorter pilot_length, users share pilots"
            * may_share
        )
    return length
