"""How messages speak of a model and its users."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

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
    return f"{drops}, {net._describe_drop()}"


def describe_range(numbers: int | np.ndarray, noun: str) -> str:
    """Return text such as "32 to 64 antennas"."""
    fewest, most = np.min(numbers, initial=2**62), np.max(numbers, initial=0)
    return count(most, noun) if fewest >= most else f"{fewest} to {most} {noun}s"


def span(values: Any, unit: str = "", *, median: bool = False) -> str:
    """Return text such as "2 to 25 Mbit/s, median 5". With no unit, the median is by request."""
    low, middle, high = (f"{each(values):.4g}" for each in (np.min, np.median, np.max))
    text = f"{low if low == high else f'{low} to {high}'} {unit}".rstrip()
    return f"{text}, median {middle}" if (unit or median) and low != high else text


def name_user(net: "Model", at: tuple[int, ...]) -> str:
    """Return words for the user at this index into a value per user."""
    keys, drop = reversed(net._user_keys().items()), at[: len(net.shape)]
    text = " of ".join(f"{key} {np.broadcast_to(names, net.user_shape)[at]}" for key, names in keys)
    if drop:
        names = drop if net.drop_labels is None else [net.drop_labels[drop]]
        text += f" in drop {', '.join(map(str, names))}"
    return text
