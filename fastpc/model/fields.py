"""The field table: a model lists its fields once, and all that handles a whole model reads that.

A field has axes, a check and a name in saved files. Building, `replace`, indexing, pickling and
saving all go through the table, and every object is made by its constructor.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..inputs.checks import Shape, frozen, handed_over
from .indexing import Indexable, Selection

_PICKLE_VERSION = 2


@dataclass(eq=False)
class Field:
    """One argument of a model's constructor, and the attribute that shows it.

    Attributes:
        check: takes (model, name, value), and returns what to keep, or None for the default. It
            may read the fields that stand before it. An array is kept as compact as it came.
        axes: the names of its axes after the drops, or None for a setting that all drops share.
        default: takes the model, and returns the value to show if none is kept.
        required: whether None goes to the check too, which then refuses it or fills it in.
        view: takes the model and the broadcast array, and returns what the attribute shows.
        saved: its name in files, if that is another.
        version: the first version of the file format that has it, or a function of the value.
    """

    check: Callable[[Any, str, Any], Any]
    axes: str | None = None
    default: Callable[[Any], Any] | None = None
    required: bool = False
    view: Callable[[Any, Any], Any] | None = None
    saved: str = ""
    version: int | Callable[[Any], int] = 1

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.saved = name, self.saved or name

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is None:
            return self
        value = model._kept.get(self.name)
        if value is None and self.default is not None:
            value = self.default(model)
        if value is None or self.axes is None:
            return value
        shape = self.shape(model, value)
        if np.shape(value) != shape:
            value = np.broadcast_to(value, shape)
        return value if self.view is None else self.view(model, value)

    def shape(self, model: "Batch", value: Any) -> Shape:
        """Return its full shape. An axis that the model does not know is the value's last."""
        lengths, axes = model._lengths, (self.axes or "").split()
        return (*model.shape, *(lengths[a] if a in lengths else value.shape[-1] for a in axes))


class Batch(Indexable):
    """An immutable batch of drops, described by the `Field`s in the body of its class."""

    shape: Shape  # The drop axes.
    _kept: dict[str, Any]
    _lengths: dict[str, int]
    _table: ClassVar[dict[str, Field]] = {}

    def __init_subclass__(cls) -> None:
        own = {name: item for name, item in vars(cls).items() if isinstance(item, Field)}
        cls._table = {name: f for name, f in cls._table.items() if name not in vars(cls)} | own

    def _fill(self, shape: Shape, lengths: dict[str, int], arguments: dict[str, Any]) -> None:
        """Check and keep the constructor's arguments, in the order of the table."""
        kept: dict[str, Any] = {}
        vars(self).update(shape=shape, _lengths=lengths, _kept=kept)
        for name in arguments.keys() - self._table.keys():
            raise TypeError(f"{type(self).__name__} has no option {name!r}")
        for name, field in self._table.items():
            value = arguments.get(name)
            if (value is not None or field.required) and (
                value := field.check(self, name, value)
            ) is not None:
                kept[name] = frozen(value) if type(value) is np.ndarray else value

    @classmethod
    def fields(cls) -> Mapping[str, Field]:
        """Return the field table."""
        return cls._table

    def compact(self, name: str) -> Any:
        """Return a field as it is kept, not broadcast; None if it has its default."""
        return self._kept.get(name)

    def arguments(self) -> dict[str, Any]:
        """Return the arguments that would build this object again, without copying its arrays."""
        return {name: handed_over(value) for name, value in self._kept.items()}

    def replace(self, **options: Any) -> Self:
        """Return the same drops and labels with other settings. None restores a default.

        >>> fastpc.random_network(drops=5).replace(antennas=64, precoder="mr")
        <Network: 5 drops, 4 cells of 10 users, 64 antennas, MR>
        """
        arguments = self.arguments() | options
        return type(self)(**{name: v for name, v in arguments.items() if v is not None})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .npz or .mat file that `load` reads back exactly, or a .csv table of gains.

        >>> fastpc.random_network(drops=5).save("five.mat")
        >>> len(fastpc.load("five.mat"))
        5
        """
        from ..files.saving import save

        save(self, path)

    def __getitem__(self, index: Any) -> Self:
        """Select drops by an index, a slice or a mask."""
        selection, chosen = Selection(self.shape, index), {}
        for name, value in self._kept.items():
            field = self._table[name]
            if field.axes is not None and value.shape == field.shape(self, value):
                value = selection.full(value)
            elif field.axes is not None:
                value = selection.compact(value, len(field.axes.split()))
            chosen[name] = handed_over(value)
        return type(self)(**chosen)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._table or name in vars(self):
            raise AttributeError(f"{name} is read-only: use replace({name}=...)")
        object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        own = {name: v for name, v in vars(self).items() if not hasattr(type(self), name)}
        notes = {name: v for name, v in own.items() if name != "shape" and name[0] != "_"}
        return {"fastpc_pickle": _PICKLE_VERSION, "arguments": self._kept, "notes": notes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("fastpc_pickle", 1) > _PICKLE_VERSION:
            raise ValueError("this pickle was written by a later fastpc: upgrade to load it")
        if "fastpc_pickle" not in state:  # Version 1 is the attributes, some with an underscore.
            named = {name.lstrip("_"): value for name, value in state.items()}
            notes = [name for name in state if name[0] != "_" and not hasattr(type(self), name)]
            state = {
                "arguments": {name: named[name] for name in self._table if name in named},
                "notes": {name: state[name] for name in notes if name != "shape"},
            }
        vars(self).update(state["notes"])  # What a user has attached.
        type(self).__init__(self, **{k: handed_over(v) for k, v in state["arguments"].items()})


def setting(check: Callable[..., Any], *bounds: Any, **more: Any) -> Field:
    """Return a field that all drops share, for a function `check(name, value, *bounds)`."""
    more.setdefault("required", "default" not in more)
    return Field(lambda _, name, value: check(name, value, *bounds), **more)
