"""From the caller's arrays to a kernel's.

A kernel receives its inputs as read-only, C-ordered float64, with users in pilot-slot order. An
input's first axis has the slice's drops, or length one if they share it. Any other array type
would compile the kernel again and could change its rounding.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.checks import FLOAT, Shape, frozen
from ..inputs.parts import by_rows, copy_into
from .slots import ListSlots, Slots

Axes = str | tuple[str | int, ...]  # After the drops: each is a letter of `Tails`, or a length.
ONE_DROP, _ONE = slice(0, 1), (1,)


class Tails(dict[Axes, Shape]):
    """The shape of one drop's part of an array, by its axes. It is given each letter's."""

    def __missing__(self, axes: Axes) -> Shape:
        tail: Shape = ()
        for axis in axes:
            tail += self[axis] if isinstance(axis, str) else (axis,)
        return tail


class ListTails(Tails):
    """Those of users who stand in a list, which takes the place of the axes "L", "K"."""

    def __missing__(self, axes: Axes) -> Shape:
        return super().__missing__((*axes[:-2], "LK") if axes[-2:] == ("L", "K") else axes)


def cell_tails(L: int, K: int, budgets: int) -> Tails:
    """Return the shapes for L cells of K users."""
    return Tails({"": (), "L": (L,), "K": (K,), "B": (budgets,), "LK": (L, K), "LKL": (L, K, L)})


class Sizes:
    """The drops of a batch and the lengths of its axes, as the caller and a kernel see them."""

    __slots__ = "drops", "has_idle_slots", "in_slots", "shape", "slots", "tails"

    def __init__(self, shape: Shape, tails: Tails, slots: Slots | None = None) -> None:
        """`slots` is None if kernels take the users as they stand."""
        self.shape, self.drops = shape, math.prod(shape)
        self.tails = self.in_slots = tails
        self.slots, self.has_idle_slots = slots, slots is not None and slots.has_idle
        if type(slots) is ListSlots:
            self.in_slots = cell_tails(1, slots.per_cell, tails["B"][0])
        elif slots is not None and slots.per_cell != tails["K"][0]:
            self.in_slots = cell_tails(tails["L"][0], slots.per_cell, tails["B"][0])

    def input(self, array: Any, axes: Axes = "LK") -> Any:
        """Return a kernel's input, for an array that broadcasts to the drops and then `axes`.

        That of a batch is `Sliced`, since it could take much memory to prepare all at once.
        """
        if type(array) is np.ndarray or (self.has_idle_slots and "K" in axes):
            if self.drops == 1:
                return self.rows(array, axes, ONE_DROP)
            return Sliced(self, array, axes)
        filled = np.empty(_ONE + self.in_slots[axes])
        filled.fill(array)
        return frozen(filled)

    def rows(self, array: Any, axes: Axes, part: slice) -> Array:
        """Return these flat drops of such an array."""
        if self.slots is None or "K" not in axes:
            return take(array, self.shape, part, self.tails[axes])
        if axes == "LK" and type(array) is not np.ndarray:
            index = self.slots.entering.of_drops(part).index
            filled = by_rows(lambda at: np.where(at >= 0, float(array), 0.0), index)
            return frozen(filled.reshape(len(index), *self.in_slots[axes]))
        return frozen(self.slots.enter(take(array, self.shape, part, self.tails[axes]), axes, part))


class Sliced(NamedTuple):
    """An input that is prepared for each slice of drops in turn."""

    sizes: Sizes
    array: Array
    axes: Axes


def part_of(given: Any, part: slice) -> Any:
    """Return a kernel's argument for these drops. A named tuple may have `Sliced` members."""
    if type(given) is Sliced:
        return given.sizes.rows(given.array, given.axes, part)
    if hasattr(given, "_make"):
        return given._make([part_of(member, part) for member in given])
    return given


def take(array: Any, batch: Shape, part: slice, tail: Shape) -> Array:
    """Return, for a kernel, these flat drops of what broadcasts to batch + tail."""
    array = np.asarray(array)
    if array.shape == tail:
        return frozen(np.asarray(array, FLOAT, "C")[None])
    drop_axes = array.ndim - len(tail)
    if drop_axes > 0:
        leading, trailing = array.shape[:drop_axes], array.shape[drop_axes:]
        if math.prod(leading) == 1:
            array = array.reshape(1, *trailing)
        elif leading == batch and (drop_axes == 1 or array.flags.c_contiguous):
            array = array.reshape(math.prod(batch), *trailing)[part]
        else:
            index = np.unravel_index(np.arange(part.start, part.stop), batch)
            array = np.broadcast_to(array, batch + trailing)[index]
    shape = (len(array) if drop_axes > 0 else 1, *tail)
    if array.shape == shape and array.dtype == FLOAT and array.flags.c_contiguous:
        return frozen(array.view())
    rows = np.empty(shape)
    copy_into(rows, array if drop_axes > 0 else array[None])
    return frozen(rows)
