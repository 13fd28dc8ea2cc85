"""Users and APs without cells: their labels, and the shapes and sums of their powers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..inputs import checks, labels
from ..inputs.checks import Shape, frozen
from .base import System
from .fields import Field


def amount(hint: str, **kinds: bool) -> Any:
    """Return the check of a field with an amount per user."""
    return lambda net, name, value: net.amount_per_user(name, value, hint, **kinds)


def _labels(net: "Pairs", name: str, value: Any) -> Array:
    array = labels.as_labels(value)
    if array.ndim == 1 and name == "user_labels":
        array = labels.check_labels(name, array, net.users)
    checks.require_broadcast(name, array, net.user_shape)
    return array


class Pairs(System):
    """K users and L APs, any pair of which may be `serving`: the counterpart of `Roster`."""

    link: Any
    serving: Any  # [..., user, ap]

    ap_labels = Field(
        lambda net, name, value: labels.check_labels(name, value, net.aps),
        default=lambda net: np.arange(net.aps),
    )
    user_labels = Field(_labels, "user", lambda net: np.arange(net.users))
    drop_labels = Field(_labels, "user", view=lambda _, full: full[..., 0])
    target_se = Field(amount("targets are in bit/s/Hz"), "user", saved="user_target_se")

    def _build(self, name: str, arguments: dict[str, Any]) -> None:
        """Take the shape from this argument, and then check and keep them all."""
        arguments[name] = pairs = checks.real_array(name, arguments[name])
        if pairs.ndim < 2 or 0 in pairs.shape[-2:]:
            raise ValueError(
                f"{name} has shape {pairs.shape}, but must be [..., user, ap], with at least one "
                "of each"
            )
        K, L = pairs.shape[-2:]
        lengths = {"user": K, "ap": L, "source_user": K, "other_ap": L}
        self._fill(pairs.shape[:-2], lengths, arguments)

    @property
    def users(self) -> int:
        """How many users a drop has."""
        return self._lengths["user"]

    @property
    def aps(self) -> int:
        """How many APs a drop has."""
        return self._lengths["ap"]

    @property
    def user_shape(self) -> Shape:
        """The shape [..., user] of a value per user."""
        return (*self.shape, self.users)

    @property
    def pair_shape(self) -> Shape:
        """The shape [..., user, ap] of a value per pair."""
        return (*self.shape, self.users, self.aps)

    @property
    def power_shape(self) -> Shape:
        """The shape of the powers: per pair in the downlink, and per user in the uplink."""
        return self.pair_shape if self.link == "downlink" else self.user_shape

    @property
    def active(self) -> Array:
        """True for each user, [..., user]: a cell-free network has no empty places."""
        return np.broadcast_to(True, self.user_shape)

    def check_power(self, power: ArrayLike) -> Array:
        """Return a copy of the powers. An all-NaN drop is let through: it is an infeasible one."""
        if self.link == "uplink":
            array = self.per_user("power", power)
        elif (array := checks.real_array("power", power)).ndim == 1:
            raise ValueError(
                f"power has shape {array.shape}, but the downlink has a power for each user and "
                f"AP: pass a scalar, or two axes or more that broadcast to {self.pair_shape}"
            )
        checks.require_broadcast("power", array, self.power_shape)
        unknown, tail = np.array(False), len(self.power_shape) - len(self.shape)
        if array.ndim and array.size and np.isnan(array.min()):
            unknown = np.asarray(np.isnan(array).all(tuple(range(-tail, 0)), keepdims=True))
        checks.non_negative("power", np.where(unknown, 0.0, array), "powers are in watts, not dBm")
        if self.link == "downlink" and self.compact("serving") is not None:
            return np.where(self.serving | unknown, array, 0.0)
        return array

    def spent(self, power: Array) -> Array:
        """Return what these powers count against each AP's budget, [..., ap]."""
        return power.sum(-2) if self.link == "downlink" else np.zeros((*self.shape, self.aps))

    def user_totals(self, power: Array) -> Array:
        """Return each user's power, [..., user], summed over its APs."""
        return power.sum(-1) if self.link == "downlink" else power

    def unlimited(self) -> Array:
        """Return which users could have any power."""
        if self.link == "uplink":
            return np.isinf(self.max_user_power_w)
        free = np.isinf(self.compact("max_power_w"))
        return (self.serving & np.atleast_1d(free)[..., None, :]).any(-1) if free.any() else free

    def to_users(self, values: ArrayLike) -> Array:
        """Return values per user in the caller's order, which they already have."""
        return np.asarray(values)

    def per_user(self, name: str, value: Any) -> Array:
        """Check an argument with a value per user, and return a copy that broadcasts."""
        if labels.is_labelled(value, given := self.compact("user_labels")):
            given = np.arange(self.users) if given is None else given
            value = labels.look_up(name, value, given.ravel(), "user").reshape(given.shape)
        array = checks.real_array(name, value)
        checks.require_broadcast(name, array, self.user_shape)
        return array

    def amount_per_user(self, name: str, value: Any, hint: str, **kinds: bool) -> Array:
        """Do as `per_user` and `checks.non_negative`."""
        checks.non_negative(name, array := self.per_user(name, value), hint, **kinds)
        return frozen(array)

    def by_cell(self, name: str, value: Any) -> Any:
        """Return [ap] from a dict or a labelled Series, and None from anything else."""
        if not labels.is_labelled(value, self.compact("ap_labels")):
            return None
        return labels.look_up(name, value, self.ap_labels, "AP")

    def name_user(self, at: tuple[int, ...]) -> str:
        """Return words for the user at this index into [..., user]."""
        drop = at[:-1] if self.drop_labels is None else [self.drop_labels[at[:-1]]]
        where = f" in drop {', '.join(map(str, drop))}" if at[:-1] else ""
        return f"user {self.user_labels[at]}{where}"

    def describe(self) -> str:
        """Return the sizes in words."""
        drops = " x ".join(map(str, self.shape)) + " drops" if self.shape else "one drop"
        return f"{drops}, {count(self.aps, 'AP')}, {count(self.users, 'user')}"


def count(number: int, noun: str) -> str:
    """Return text such as "3 APs"."""
    return f"{number} {noun}{'s' * int(number > 1)}"
