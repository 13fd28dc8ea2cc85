"""Building an immutable model from its field table, and building it again with changes."""

from collections.abc import Callable, Mapping
from itertools import compress
from operator import is_not
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.checks import Shape, frozen, handed_over
from ..inputs.tensors import values_of
from .records import Field, compacted
from .saving import FORMAT, Saved
from .sense import Changed, refuse

_OLDEST_PICKLE = 3  # Of those that are still written.
_NEVER = object()
AnyBatch = TypeVar("AnyBatch", bound="Batch")


class Batch(Saved):
    """An immutable batch of drops, described by the `Field`s in the bodies of its classes.

    The fields are checked in the order written, those of base classes first. One that a subclass
    writes again keeps its first place.
    """

    _lengths: dict[str, int]
    _defaults: ClassVar[dict[str, Any]]  # The constructor's, as they are stored.
    _settings: ClassVar[dict[str, Any]]  # Those of them that show as they are.
    _unset: ClassVar[list[Any]]  # For each field, the argument that needs no check.
    _sizing: ClassVar[frozenset[str]]
    _governing: ClassVar[frozenset[str]]

    def __init_subclass__(cls) -> None:
        written = [item for base in cls.__mro__[::-1] for item in vars(base).items()]
        names = [name for name, item in written if isinstance(item, Field)]
        cls._table = {n: field for n in names if isinstance(field := getattr(cls, n), Field)}
        cls._sizing = frozenset(name for name, field in cls._table.items() if field.sizes)
        cls._governing = cls._sizing | {name for name, field in cls._table.items() if field.governs}
        defaults = getattr(cls.__init__, "__kwdefaults__", None) or {}
        defaults = {name: defaults[name] for name in cls._table if defaults.get(name) is not None}
        cls._settings = {n: v for n, v in defaults.items() if cls._table[n].axes is None}
        cls._defaults = cls._settings | {
            name: np.float64(value)
            for name, value in defaults.items()
            if type(value) is float and name not in cls._settings
        }
        cls._unset = [
            defaults[name] if name in cls._defaults else _NEVER if field.required else None
            for name, field in cls._table.items()
        ]

    def _fill(self, shape: Shape, lengths: dict[str, int], arguments: dict[str, Any]) -> None:
        """Check and store the constructor's arguments, which may be its `locals()`."""
        if arguments.pop("self", None) is None:  # Otherwise the signature has refused them.
            self._refuse_unknown(arguments)
        shown, values, unset = vars(self), self._defaults.copy(), self._unset
        if unchanged := shown.pop("_unchanged", None):
            values |= unchanged
            unset = list(map(unchanged.get, self._table, unset))
        shown.update(self._settings, shape=shape, _lengths=lengths, _stored=values)
        is_given = map(is_not, map(arguments.get, self._table), unset)
        for name, field in compress(self._table.items(), is_given):
            value = arguments.get(name)
            if value is not None or field.required:
                value = field.check(self, name, values_of(name, value))
            if value is not None:
                values[name] = frozen(value) if type(value) is np.ndarray else value
                if field.axes is None or field.compact:
                    shown[name] = value
        self._finish()
        if unchanged is None and values.get("check_units", True):
            refuse(self._slip(arguments, None))

    def _finish(self) -> None:
        """Check what takes several fields to judge, once all are stored."""

    def _slip(self, given: Mapping[str, Any], changed: Changed) -> str | None:
        """Return the cause of a slip of unit in these arguments, as `sense.py` explains."""
        return None

    def _refuse_unknown(self, arguments: Mapping[str, Any]) -> None:
        if not arguments.keys() <= self._table.keys():
            name = next(name for name in arguments if name not in self._table)
            raise TypeError(f"{type(self).__name__} has no option {name!r}")

    def _with(self, shape: Shape, values: dict[str, Any]) -> Self:
        for name, value in values.items():
            if self._table[name].compact:
                values[name] = value = compacted(np.asarray(value))
            if type(value) is np.ndarray:
                values[name] = frozen(np.asarray(value, order="C"))
        return self._holding(shape, values)

    def _holding(self, shape: Shape, values: dict[str, Any]) -> Self:
        other = object.__new__(type(self))
        vars(other).update(shape=shape, _lengths=self._lengths, _stored=values)
        return other

    def _changed(self, options: dict[str, Any]) -> Self:
        """Call the constructor with these options, of which None stands for its default."""
        self._refuse_unknown(options)
        arguments, unchanged = self._stored | options, {}
        checks_arrays = not self._governing.isdisjoint(options)
        for name, value in self._stored.items():
            if type(value) is np.ndarray and name not in options:
                if checks_arrays:
                    arguments[name] = handed_over(value)
                else:
                    unchanged[name] = value
        for name, value in options.items():
            if value is None:
                del arguments[name]
        other = object.__new__(type(self))
        other._construct(arguments, unchanged)
        slip = other._slip(options, options) if other._stored.get("check_units", True) else None
        if slip and not self._slip(self._stored, {n: self._stored.get(n) for n in options}):
            refuse(slip)  # What was odd before, and was let through, is no slip.
        return other

    def _construct(self, arguments: dict[str, Any], unchanged: dict[str, Array]) -> None:
        """Run the constructor on what a model has held. The `unchanged` arrays get no check."""
        vars(self)["_unchanged"] = unchanged
        type(self).__init__(self, **arguments)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._table or name in vars(self):
            raise AttributeError(f"{name} is read-only: use replace({name}=...)")
        object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        own = {name: v for name, v in vars(self).items() if not hasattr(type(self), name)}
        notes = {name: v for name, v in own.items() if name != "shape" and name[0] != "_"}
        arguments = {name: self._stored[name] for name in self._table if name in self._stored}
        versions = [self._table[name].version_of(value) for name, value in arguments.items()]
        version = max(_OLDEST_PICKLE, self._first_format, *versions)
        return {"fastpc_pickle": version, "arguments": arguments, "notes": notes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("fastpc_pickle", 1) > FORMAT:
            raise ValueError("this pickle was written by a later fastpc: upgrade to load it")
        if "fastpc_pickle" not in state:  # Version 1 is the attributes, some with an underscore.
            named = {name.lstrip("_"): value for name, value in state.items()}
            notes = [name for name in state if name[0] != "_" and not hasattr(type(self), name)]
            state = {
                "arguments": {name: named[name] for name in self._table if name in named},
                "notes": {name: state[name] for name in notes if name != "shape"},
            }
        vars(self).update(state["notes"])  # What a user has attached.
        self._construct({k: handed_over(value) for k, value in state["arguments"].items()}, {})


def setting(check: Callable[..., Any], *bounds: Any, **more: Any) -> Field:
    """Return a field that all drops share, for a function `check(name, value, *bounds)`."""
    more.setdefault("required", "default" not in more)
    return Field(lambda _, name, value: check(name, value, *bounds), **more)


def restored(kind: type[AnyBatch], arguments: dict[str, Any]) -> AnyBatch:
    """Build a model from what one has held. Its values are checked, but their units are not."""
    batch = object.__new__(kind)
    batch._construct(arguments, {})
    return batch


def arguments_of(batch: Batch) -> dict[str, Any]:
    """Return the arguments that would build this batch again, without copying its arrays."""
    return {name: handed_over(value) for name, value in batch._stored.items()}


def resizes(batch: Batch, options: Mapping[str, Any]) -> bool:
    """Tell whether these options may change the lengths of the batch's axes."""
    for name in batch._sizing.intersection(options):
        if getattr(options[name], "shape", ()) != np.shape(batch._stored.get(name, [0])):
            return True
    return False


def with_sound_fields(batch: AnyBatch, **values: Array) -> AnyBatch:
    """Return a copy with other arrays of our own making, which get no check."""
    return batch._with(batch.shape, {**batch._stored, **values})


def broadcast_drops(batch: AnyBatch, shape: Shape) -> AnyBatch:
    """Return the batch with its drops repeated to fill this shape. Nothing is copied."""
    if shape == batch.shape:
        return batch
    wider = batch._holding(shape, dict(batch._stored))
    for name, value in batch._stored.items():
        field = batch._table[name]
        if field.axes is not None and np.ndim(value):
            full = field.shape(wider, value)
            padded = value[(None,) * (len(full) - value.ndim)]
            wider._stored[name] = np.broadcast_to(value, full) if field.sizes else padded
    return wider
