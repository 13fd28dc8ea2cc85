"""The one map between two orders of the same users: a list and its places, or places and slots."""

import math
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from .checks import any_true


class IndexMap:
    """Says for each position of a new order which position of an old one fills it.

    Attributes:
        index: (drops, positions), or with one row that all drops share. -1 marks an empty position.
        empty: the mask of those, or None if there are none.
        sources: how many positions the old order has.
    """

    __slots__ = "empty", "index", "sources"

    def __init__(self, index: Array, sources: int) -> None:
        self.index, self.sources = index, sources
        empty = index < 0
        self.empty = empty if any_true(empty) else None

    def inverse(self) -> "IndexMap":
        """Return the map from the new order back to the old one."""
        drops, positions = self.index.shape
        back = np.empty((drops, self.sources + 1), np.intp)  # The last column takes the -1s.
        back.fill(-1)
        back[np.arange(drops)[:, None] if drops != 1 else 0, self.index] = np.arange(positions)
        return IndexMap(back[:, :-1], positions)

    def of_drops(self, part: slice) -> "IndexMap":
        """Return the map of some drops."""
        return self if len(self.index) == 1 else IndexMap(self.index[part], self.sources)

    def apply(self, values: Array, fill: Any = 0) -> Array:
        """Put values (drops or 1, sources, ...) in the new order, with `fill` where it is empty."""
        index, rest = self.index, values.shape[2:]
        if self.sources == 0:
            return np.full((len(values), index.shape[1], *rest), fill, values.dtype)
        if len(index) == 1:
            moved = values.take(index[0], 1)
        else:
            if len(values) > 1:
                index = index + self.sources * np.arange(len(index))[:, None]
            moved = values.reshape(math.prod(values.shape[:2]), *rest).take(index, 0)
        if self.empty is not None:
            moved[(slice(None), self.empty[0]) if len(index) == 1 else self.empty] = fill
        return moved
