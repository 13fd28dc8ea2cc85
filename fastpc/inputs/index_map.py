"""The one map between two orders of the same users: a list and its places, or places and slots."""

import math
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from .checks import any_true
from .parts import by_rows, in_parts


class IndexMap:
    """Says for each position of a new order which position of an old one fills it.

    Attributes:
        index: (drops, positions), or with one row that all drops share. -1 marks an empty position.
        empty: the mask of those, or None if there are none.
        sources: how many positions the old order has.
    """

    __slots__ = "empty", "index", "sources"

    def __init__(self, index: Array, sources: int, empty: Array | None = None) -> None:
        self.index, self.sources = index, sources
        empty = by_rows(np.less, index, 0) if empty is None else empty
        self.empty = empty if any_true(empty) else None

    def inverse(self) -> "IndexMap":
        """Return the map from the new order back to the old one."""
        drops, positions = self.index.shape
        back = np.empty((drops, self.sources + 1), np.intp)  # The last column takes the -1s.
        order = np.arange(positions)

        def invert(part: slice) -> None:
            rows = back[part]
            rows.fill(-1)
            rows[np.arange(len(rows))[:, None] if drops != 1 else 0, self.index[part]] = order

        in_parts(invert, drops, back.size)
        return IndexMap(back[:, :-1], positions)

    def of_drops(self, part: slice) -> "IndexMap":
        """Return the map of some drops."""
        if len(self.index) == 1:
            return self
        empty = np.zeros(0, bool) if self.empty is None else self.empty[part]
        return IndexMap(self.index[part], self.sources, empty)

    def apply(self, values: Array, fill: Any = 0) -> Array:
        """Put values (drops or 1, sources, ...) in the new order, with `fill` where it is empty."""
        index, rest = self.index, values.shape[2:]
        if self.sources == 0:
            return np.full((len(values), index.shape[1], *rest), fill, values.dtype)
        drops = len(values) if len(index) == 1 else len(index)
        moved = np.empty((drops, index.shape[1], *rest), values.dtype)

        def move(part: slice) -> None:
            given, into = values[part] if len(values) > 1 else values, moved[part]
            if len(index) == 1:
                given.take(index[0], 1, into, "clip")  # In that mode it writes straight to `into`.
            else:
                at = index[part] + self.sources * np.arange(len(given))[:, None]
                given.reshape(math.prod(given.shape[:2]), *rest).take(at, 0, into, "clip")
            if self.empty is not None:
                into[(slice(None), self.empty[0]) if len(index) == 1 else self.empty[part]] = fill

        in_parts(move, drops, moved.size)
        return moved
