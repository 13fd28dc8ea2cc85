"""Moving users between the caller's order and pilot slots.

Kernels take user k of every cell to send pilot k. Any other assignment becomes that one by giving
each cell a slot for every pilot, and leaving some slots idle.
"""

from collections.abc import Sequence

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.checks import frozen


class Slots:
    """The map between users and slots, for one slice of drops."""

    def __init__(self, pilots: Array, active: Array, count: int) -> None:
        """`pilots` and `active` are (D or 1, L, K), and there are `count` slots per cell."""
        pilots, active = np.broadcast_arrays(pilots.astype(np.intp), active > 0)
        self._slot, self._active = np.where(active, pilots, 0), active
        drop, cell, user = np.nonzero(active)
        self._user = np.zeros((*pilots.shape[:2], count), np.intp)
        self._used = np.zeros(self._user.shape, bool)
        self._user[drop, cell, pilots[active]] = user
        self._used[drop, cell, pilots[active]] = True

    def enter(self, array: Array, axes: Sequence[str | int]) -> Array:
        """Put an input in slot order, with zeros in idle slots."""
        return frozen(np.ascontiguousarray(_reorder(array, axes, self._user, self._used)))

    def leave(self, array: Array, axes: Sequence[str | int]) -> Array:
        """Put an output in the caller's order, with zeros where there is no user."""
        return _reorder(array, axes, self._slot, self._active)


def _reorder(array: Array, axes: Sequence[str | int], source: Array, kept: Array) -> Array:
    for at in (n for n, axis in enumerate(axes, 1) if axis == "K"):  # "L" comes just before it.
        shape = [len(source)] + [1] * len(axes)
        shape[at - 1 : at + 1] = source.shape[1:]
        moved = np.take_along_axis(array, source.reshape(shape), at)
        array = np.where(kept.reshape(shape), moved, array.dtype.type(0))
    return array
