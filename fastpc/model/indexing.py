"""Selecting drops from objects whose arrays all start with the drop axes."""

from collections.abc import Iterator
from typing import Any, Self, cast

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.checks import Shape


class Selection:
    """An index, slice, mask or tuple of these, applied to the drop axes alone."""

    def __init__(self, batch: Shape, index: Any) -> None:
        self._batch = batch
        self._index = index if isinstance(index, tuple) else (index,)
        try:
            self.shape: Shape = np.broadcast_to(False, batch)[self._index].shape
        except IndexError as error:
            raise IndexError(
                f"only drops can be indexed, and their shape is {batch}: {error}"
            ) from None

    def full(self, array: Any) -> Any:
        """Select from an array that has every drop axis."""
        array = np.asarray(array)
        return array[self._index + (slice(None),) * (array.ndim - len(self._batch))]

    def compact(self, array: Array, tail: int) -> Array:
        """Select from an array that broadcasts to the drops and then `tail` more axes."""
        if array.ndim <= tail and (tail > 1 or array.ndim == 0):
            return array
        trailing = array.shape[-tail:]
        if array.size == np.prod(trailing):
            return array.reshape((1,) * len(self.shape) + trailing)
        return np.array(self.full(np.broadcast_to(array, self._batch + trailing)), order="C")


class Indexable:
    """Gives a length and iteration, over the first drop axis, to a class with `shape` and `[]`."""

    def __len__(self: Any) -> int:
        if not self.shape:
            raise TypeError("a single drop has no drop axis, and so no length")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return map(cast(Any, self).__getitem__, range(len(self)))
