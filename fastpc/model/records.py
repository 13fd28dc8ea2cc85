"""The field table: a model or a result lists its fields once.

A field has axes, a check and a name in saved files. Building, `replace`, indexing, pickling and
saving all go through the table.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.checks import Shape
from ..inputs.tensors import values_of

ANY_AXES = "..."  # For an array that has every drop axis, and then axes that vary.


@dataclass(eq=False)
class Field:
    """One argument of a constructor, and the attribute that shows it.

    Attributes:
        check: takes (model, name, value), and returns what to store, or None for the default. It
            may read the fields that are written before it. An array is stored with no more axes
            than it came with.
        axes: the names of its axes after the drops, or None for a setting that all drops share.
            "users" and "powers" stand for the model's `user_axes` and `power_axes`, and "stations"
            for its BSs or APs.
        default: takes the model, and returns the value to show if none is stored.
        required: whether None goes to the check too, which then refuses it or fills it in.
        sizes: whether the model takes the lengths of its axes from this array.
        governs: whether it decides what the other arrays may hold. If it changes, or one that
            `sizes` marks, `replace` checks them again.
        compact: whether it shows as a number where all drops and users agree, and is otherwise
            not broadcast.
        view: takes the model and the broadcast array, and returns what the attribute shows.
        flag: its help as a flag of `fastpc solve`, if it is one.
        saved: its name in files, if that is another.
        version: the first version of the file format that has it, or a function of the value.
            At 0 it is left out of files.
    """

    check: Callable[[Any, str, Any], Any] = lambda _, name, value: value
    axes: str | None = None
    default: Callable[[Any], Any] | None = None
    _: KW_ONLY
    required: bool = False
    sizes: bool = False
    governs: bool = False
    compact: bool = False
    view: Callable[[Any, Any], Any] | None = None
    flag: str = ""
    saved: str = ""
    version: int | Callable[[Any], int] = 1

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.saved = name, self.saved or name

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is None:
            return self
        value = model._stored.get(self.name)
        if value is None and self.default is not None:
            value = self.default(model)
        if value is not None and self.axes is not None and not self.compact:
            if np.shape(value) != (shape := self.shape(model, value)):
                value = np.broadcast_to(value, shape)
            if self.view is not None:
                value = self.view(model, value)
                value.setflags(write=False)
        vars(model)[self.name] = value  # From now on, Python finds it there first.
        return value

    def version_of(self, value: Any) -> int:
        """Return the first version of the file format that can hold this value."""
        return self.version(value) if callable(self.version) else self.version

    def axis_names(self, record: "Record") -> list[str]:
        """Return the names of its axes after the drops."""
        return [name for axis in (self.axes or "").split() for name in record._axes_of(axis)]

    def shape(self, model: Any, value: Any) -> Shape:
        """Return its full shape. An axis that the model does not know is the value's last."""
        lengths, axes = model._lengths, self.axis_names(model)
        return (*model.shape, *(lengths[a] if a in lengths else value.shape[-1] for a in axes))


class Drops:
    """What has drop axes. Its length is that of the first, and it is true even with no drops."""

    shape: Any

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single drop has no drop axis, and so no length")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True


class Record(Drops):
    """A batch of drops, described by a table of fields. Index it to select drops."""

    _table: ClassVar[dict[str, Field]] = {}
    shape: Any  # The drop axes.
    _stored: Any  # By name, the value of each field that has one.

    def _axes_of(self, axis: str) -> tuple[str, ...]:
        """Return the axes that a word of `Field.axes` stands for."""
        return (axis,)

    def _with(self, shape: Shape, values: dict[str, Any]) -> Self:
        """Return a record of this kind with these values, which need no check."""
        raise NotImplementedError

    def __getitem__(self, index: Any) -> Self:
        """Select drops by an index, a slice or a mask."""
        selection, chosen = Selection(self.shape, index), {}
        for name, value in self._stored.items():
            field = self._table[name]
            if isinstance(value, Record):
                value = value[index]
            elif field.axes == ANY_AXES:
                value = selection.of_full(np.asarray(value))
            elif field.axes is not None:
                value = selection.of(np.asarray(value), len(field.axis_names(self)))
            chosen[name] = value
        return self._with(selection.shape, chosen)

    def __iter__(self) -> Iterator[Self]:
        return (self[d] for d in range(len(self)))


def fields_of(record: Record | type[Record]) -> Mapping[str, Field]:
    """Return the field table."""
    return record._table


def stored(record: Record, name: str) -> Any:
    """Return a field as it is stored, not broadcast; None if it has its default."""
    return record._stored.get(name)


def compacted(array: Array) -> Any:
    """Return the number that all entries of an array agree on, or else the array."""
    return array.item(0) if array.size and array.min() == array.max() else array


class Selection:
    """An index, slice, mask or tuple of these, applied to the drop axes alone."""

    def __init__(self, batch: Shape, index: Any) -> None:
        self._batch = batch
        parts = index if isinstance(index, tuple) else (index,)
        self._index = tuple(values_of("the index", part) for part in parts)
        try:
            self.shape: Shape = np.broadcast_to(False, batch)[self._index].shape
        except IndexError as error:
            raise IndexError(
                f"only drops can be indexed, and their shape is {batch}: {error}"
            ) from None

    def of_full(self, array: Array) -> Any:
        """Select from an array that has every drop axis."""
        return array[self._index + (slice(None),) * (array.ndim - len(self._batch))]

    def of(self, array: Array, tail: int) -> Any:
        """Select from an array that broadcasts to the drops and then `tail` more axes."""
        drops = array.shape[: max(array.ndim - tail, 0)]
        if array.ndim >= tail and drops == self._batch:
            return self.of_full(array)
        if array.ndim == 0 or (tail > 1 and not drops):
            return array
        trailing = array.shape[len(drops) :]
        if all(length == 1 for length in drops):
            return array.reshape((1,) * len(self.shape) + trailing)
        return self.of_full(np.broadcast_to(array, self._batch + trailing))
