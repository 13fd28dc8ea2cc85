"""Moving users between the caller's order and pilot slots.

Kernels take user k of every cell to send pilot k. Any other assignment becomes that one by giving
each cell a slot for every pilot, and leaving some slots idle.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.checks import frozen
from .problem import Axes


class Slots:
    """The map between users and slots, for one slice of drops."""

    def __init__(self, pilots: Array | None, active: Array | None, count: int) -> None:
        """`pilots` and `active` are (D or 1, L, K), and there are `count` slots per cell.

        Without `pilots`, user k has slot k. Without `active`, every place holds a user.
        """
        self._slot: Array | None = None
        self._user: Array | None = None
        if pilots is None:
            assert active is not None
            self._active = self._used = active > 0
            return
        pilots, active = np.broadcast_arrays(pilots.astype(np.intp), active is None or active > 0)
        self._slot, self._active = np.where(active, pilots, 0), active
        drop, cell, user = np.nonzero(active)
        self._user = np.zeros((*pilots.shape[:2], count), np.intp)
        self._used = np.zeros(self._user.shape, bool)
        self._user[drop, cell, pilots[active]] = user
        self._used[drop, cell, pilots[active]] = True

    def enter(self, array: Array, axes: Axes) -> Array:
        """Put an input in slot order, with zeros in idle slots."""
        if "K" not in axes:
            return array
        return frozen(np.ascontiguousarray(_reorder(array, axes, self._user, self._used)))

    def leave(self, array: Array, axes: Axes) -> Array:
        """Put an output in the caller's order, with zeros where there is no user."""
        return _reorder(array, axes, self._slot, self._active)


def _reorder(array: Array, axes: Axes, source: Array | None, kept: Array) -> Array:
    for at, index in _places(axes):
        if source is not None:
            array = np.take_along_axis(array, source[index], at)
        array = np.where(kept[index], array, array.dtype.type(0))
    return array


@lru_cache(maxsize=64)
def _places(axes: Axes) -> list[tuple[int, Any]]:
    """Return each axis of users, with the index that lines (D, L, K) up with it and its cells."""
    whole, users = slice(None), [at for at, axis in enumerate(axes, 1) if axis == "K"]
    return [(at, (whole, *[None] * (at - 2), ..., *[None] * (len(axes) - at))) for at in users]
