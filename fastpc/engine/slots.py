"""Moving users between the caller's order and pilot slots.

Kernels take user k of every cell to send pilot k. Any other assignment becomes that one by giving
each cell a slot for every pilot, and leaving some slots idle.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.index_map import IndexMap
from ..inputs.parts import by_rows


class Slots(NamedTuple):
    """The map between a batch's users and their slots."""

    per_cell: int  # The K that kernels see.
    entering: IndexMap
    leaving: IndexMap

    @property
    def has_idle(self) -> bool:
        """Whether some slot holds no user, or some place does."""
        return self.entering.empty is not None or self.leaving.empty is not None

    def enter(self, array: Array, axes: Sequence[str | int], part: slice) -> Array:
        """Put an input for these drops in slot order, with zeros in idle slots."""
        return _reorder(array, axes, self.entering.of_drops(part))

    def leave(self, array: Array, axes: Sequence[str | int], part: slice) -> Array:
        """Put an output in the caller's order, with zeros where there is no user."""
        return _reorder(array, axes, self.leaving.of_drops(part)) if "K" in axes else array


class ListSlots(Slots):
    """The map for users who stand in a list. Kernels see them as one row."""

    def enter(self, array: Array, axes: Sequence[str | int], part: slice) -> Array:
        moved = self.entering.apply(array.reshape(-1, array.shape[-1]))
        return moved.reshape(*array.shape[:-1], 1, self.per_cell)

    def leave(self, array: Array, axes: Sequence[str | int], part: slice) -> Array:
        return self.leaving.apply(array[:, 0]) if "K" in axes else array


def slots_of(
    shape: tuple[int, ...], pilots: Array | None, active: Array | None, count: int
) -> Slots:
    """Return the map for users [..., L, K]. Without `pilots`, user k of a cell has its slot k."""
    L, K = shape[-2:]
    if pilots is None:
        slot = np.arange(L * K).reshape(L, K)
    else:
        slot = by_rows(np.add, pilots, np.arange(0, L * count, count)[:, None])
    if active is not None:
        slot = by_rows(np.where, active, slot, -1)
    if slot.size != L * K:
        slot = np.broadcast_to(slot, shape)
    leaving = IndexMap(slot.reshape(-1, L * K), L * count)
    return Slots(count, leaving if pilots is None else leaving.inverse(), leaving)


def _reorder(array: Array, axes: Sequence[str | int], order: IndexMap) -> Array:
    """Reorder each pair of axes "L", "K". The array has the drops before those that are named."""
    if axes[:2] == "LK" and "K" not in axes[2:]:
        L, after = array.shape[1], array.shape[3:]
        moved = order.apply(array.reshape(len(array), order.sources, *after))
        return moved.reshape(len(moved), L, moved.shape[1] // L, *after)
    for at, axis in enumerate(axes):
        if axis == "K":
            before, L, after = array.shape[1:at], array.shape[at], array.shape[at + 2 :]
            users = array.reshape(len(array), math.prod(before), order.sources, math.prod(after))
            moved = order.apply(users.swapaxes(1, 2)).swapaxes(1, 2)
            array = moved.reshape(len(moved), *before, L, moved.shape[2] // L, *after)
    return array if array.flags.c_contiguous else by_rows(np.ascontiguousarray, array)
