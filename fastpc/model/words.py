"""How messages speak of a model and its users."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .records import stored

if TYPE_CHECKING:
    from .base import Model

_LISTED = 3  # How many users or stations a message names.


def count(number: int, noun: str) -> str:
    """Return text such as "3 APs"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def listing(items: Any, name: Callable[[Any], str] = str) -> str:
    """Return the names of the first few items, and how many more there are."""
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(map(name, items[:_LISTED])) + more


def describe(net: "Model") -> str:
    """Return the sizes in words."""
    drops = " x ".join(map(str, net.shape)) + " drops" if net.shape else "one drop"
    drops = "1 drop" if net.shape == (1,) else drops
    users = count(net.user_shape[-1], "user")
    if not net.has_cells:
        return f"{drops}, {count(len(net.station_labels), net.station)}, {users}"
    if (active := stored(net, "active")) is not None and not active.all():
        users = f"up to {users}"
    return f"{drops}, {count(net.user_shape[-2], 'cell')} of {users}"


def describe_antennas(antennas: int | np.ndarray) -> str:
    """Return text such as "32 to 64 antennas"."""
    fewest, most = np.min(antennas), np.max(antennas)
    return count(most, "antenna") if fewest == most else f"{fewest} to {most} antennas"


def name_user(net: "Model", at: tuple[int, ...]) -> str:
    """Return words for the user at this index into a value per user."""
    text, drop = f"user {net.user_labels[at]}", at[: len(net.shape)]
    if net.has_cells:
        text += f" of cell {cell_labels(net)[at[-2]]}"
    if drop:
        names = drop if net.drop_labels is None else [net.drop_labels[drop]]
        text += f" in drop {', '.join(map(str, names))}"
    return text


def cell_labels(net: "Model") -> np.ndarray:
    """Return the name or number of each cell, for a model whose users have cells."""
    given = stored(net, "cell_labels")
    return np.arange(net.user_shape[-2]) if given is None else given
