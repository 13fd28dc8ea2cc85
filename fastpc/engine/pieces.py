"""A kernel's arguments for some drops of a batch.

A kernel receives its inputs as read-only, C-ordered float64, with users in pilot-slot order. An
input's first axis has the slice's drops, or length one if they share it. Any other array type
would compile the kernel again and could change its rounding.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.checks import FLOAT, Shape, frozen
from .problem import Axes, Bundle, Conversion, In, Problem
from .slots import Slots


class Tails(dict[Axes, Shape]):
    """The shape of one drop's part of an array, by its axes. Each is worked out once."""

    __hash__ = object.__hash__  # type: ignore[assignment]  # It only grows, so it can be a key.

    def __init__(self, lengths: dict[str, Any]) -> None:
        self._known = lengths

    def __missing__(self, axes: Axes) -> Shape:
        each = [self._known[axis] if isinstance(axis, str) else axis for axis in axes]
        tail = tuple(int(length) for some in each for length in np.atleast_1d(some))
        if len(self) < 32:
            self[axes] = tail
        return tail


def tails_of(problem: Problem, in_slots: bool = False) -> Tails:
    """Return the shapes of a problem's arrays, as the caller or as a kernel sees them."""
    lengths = tuple(problem.lengths.items())
    if in_slots and problem.order is not None:
        lengths += (("K", problem.order.slots),)
    return _tails(lengths)


class Piece:
    """Some flat drops of a problem. `slots` is None if kernels take the users as they stand."""

    __slots__ = "_batch", "_part", "_tails", "slots"

    def __init__(self, problem: Problem, part: slice, tails: Tails) -> None:
        batch = problem.shape
        self._batch, self._part, self._tails = batch, part, tails
        self.slots: Slots | None = None
        if (order := problem.order) is not None:
            slot = None if order.slot is None else take(order.slot, batch, part, tails["LK"])
            active = None if order.active is None else take(order.active, batch, part, tails["LK"])
            self.slots = Slots(slot, active, order.slots)

    def array(self, given: In) -> Array:
        """Return one input."""
        array, axes, convert = given
        array = take(array, self._batch, self._part, self._tails[axes], convert)
        return array if self.slots is None else self.slots.enter(array, axes)

    def arguments(self, inputs: Sequence[Any]) -> list[Any]:
        """Return these inputs: each an `In`, a `Bundle`, or a setting that is passed as it is."""
        args = []
        for given in inputs:
            if type(given) is In:
                given = self.array(given)
            elif type(given) is Bundle:
                given = given.kind(*self.arguments(given.members))
            args.append(given)
        return args

    def source(self, source: Bundle, gains: In | None) -> Any:
        """Return what the kernel loads the model from."""
        members = source.members if gains is None else (gains, *source.members)
        return source.kind(*self.arguments(members))


def take(
    array: Array,
    batch: Shape,
    part: slice,
    tail: Shape,
    convert: Conversion | None = None,
) -> Array:
    """Return, for a kernel, these flat drops of an array that broadcasts to batch + tail."""
    if array.ndim == 0 and len(tail) <= 2:
        return _filled(array.item(), tail, convert)
    if array.shape == tail and convert is None:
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
    if convert is not None:
        array = convert(array)
    shape = (len(array) if drop_axes > 0 else 1, *tail)
    if array.shape == shape and array.dtype == np.float64 and array.flags.c_contiguous:
        return frozen(array.view()) if array.flags.writeable else array
    rows = np.empty(shape)
    rows[...] = array
    return frozen(rows)


# The caches below matter to callers who solve one small drop at a time.
@lru_cache(maxsize=32)
def _filled(value: float, tail: Shape, convert: Conversion | None) -> Array:
    rows = np.empty((1, *tail))
    rows.fill(value)
    return frozen(rows if convert is None else convert(rows))


@lru_cache(maxsize=64)
def _tails(lengths: tuple[tuple[str, Any], ...]) -> Tails:
    return Tails(dict(lengths))
