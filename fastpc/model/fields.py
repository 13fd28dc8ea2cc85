"""Building an immutable model from its field table, and building it again with changes."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from graphlib import TopologicalSorter
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.checks import Shape, frozen, handed_over
from ..inputs.warning import warn
from .records import Field, Saved
from .remembered import Settled, not_plain, place_of

__all__ = [
    "Batch",
    "Field",
    "arguments_of",
    "broadcast_drops",
    "resizes",
    "setting",
    "with_sound_fields",
]

_PICKLE_VERSION = 3
_SMALL = 2**14  # Entries in a drop, below which remembered models share what lasts.
AnyBatch = TypeVar("AnyBatch", bound="Batch")


class Batch(Saved):
    """An immutable batch of drops, described by the `Field`s in the bodies of its classes."""

    _lengths: dict[str, int]
    _lasting: dict[str, Any]  # The values of the `lasting` attributes.
    _sizing: ClassVar[frozenset[str]]
    _varying: ClassVar[frozenset[str]]

    def __init_subclass__(cls) -> None:
        names = dict.fromkeys(name for base in cls.__mro__[::-1] for name in vars(base))
        fields = {n: item for n in names if isinstance(item := getattr(cls, n, None), Field)}
        reads = {n: [x for x in field.reads.split() if x in fields] for n, field in fields.items()}
        cls._table = {name: fields[name] for name in _in_order(reads)}
        cls._sizing = frozenset(name for name, field in fields.items() if field.sizes)
        cls._varying = frozenset(name for name, field in fields.items() if field.varies)

    def _fill(self, shape: Shape, lengths: dict[str, int], arguments: dict[str, Any]) -> None:
        """Check and store the constructor's arguments."""
        place = place_of(type(self), shape, lengths, arguments)
        if place.settled is not None:
            stored, attributes, unsettled, lasting = place.settled
            lasting = {} if lasting is None else lasting
            vars(self).update(attributes, _stored=stored.copy(), _lasting=lasting)
            self._check(unsettled, arguments)
            return
        self._refuse_unknown(arguments)
        vars(self).update(shape=shape, _lengths=lengths, _stored={}, _lasting={})
        if self._check(self._table.values(), arguments) and place.is_known:
            place.settled = self._settled(arguments)
        place.is_known = True

    def _settled(self, arguments: dict[str, Any]) -> Settled:
        """Return what a model would share with this one, if its plain arguments were the same."""
        table, others = self._table, not_plain(arguments)
        if any(table[name].axes is None for name in others):
            others = list(table)  # A rule of sense may read any such setting.
        others += [name for name, value in self._stored.items() if getattr(value, "ndim", 0)]
        kind: Any = type(self)
        unsettled = _affected(kind, tuple(others))
        stored = {name: v for name, v in self._stored.items() if table[name] not in unsettled}
        attributes = {"shape": self.shape, "_lengths": self._lengths, "_stored": None}
        attributes |= {name: v for name, v in stored.items() if table[name].axes is None}
        given = [f for f in unsettled if f.required or arguments.get(f.name) is not None]
        is_shared = self._varying.issuperset(others) and math.prod(self._lengths.values()) < _SMALL
        return Settled(stored, attributes, given, self._lasting if is_shared else None)

    def _refuse_unknown(self, arguments: Mapping[str, Any]) -> None:
        if not arguments.keys() <= self._table.keys():
            name = next(name for name in arguments if name not in self._table)
            raise TypeError(f"{type(self).__name__} has no option {name!r}")

    def _check(self, fields: Iterable[Field], arguments: Mapping[str, Any]) -> bool:
        """Check and store these fields, and tell whether that gave no warning.

        A field that is no argument is checked again as it stands.
        """
        values, shown, senses = self._stored, vars(self), []
        for field in fields:
            name = field.name
            if name in values:
                value = values.pop(name)
                value = arguments[name] if name in arguments else _as_argument(value)
            elif name in arguments:
                value = arguments[name]
            elif field.required:
                value = None
            else:
                shown.pop(name, None)
                continue
            if value is not None or field.required:
                value = field.check(self, name, value)
            shown.pop(name, None)
            if value is not None:
                values[name] = frozen(value) if type(value) is np.ndarray else value
                if field.sense is not None:
                    senses.append(field.sense)
        sensible = True
        for sense in senses:
            if message := sense(self, arguments):
                warn(message)
                sensible = False
        return sensible

    def _with(self, shape: Shape, values: dict[str, Any]) -> Self:
        for name, value in values.items():
            if type(value) is np.ndarray:
                values[name] = frozen(np.asarray(value, order="C"))
        return self._holding(shape, values)

    def _holding(self, shape: Shape, values: dict[str, Any]) -> Self:
        other = object.__new__(type(self))
        vars(other).update(shape=shape, _lengths=self._lengths, _stored=values, _lasting={})
        return other

    def _changed(self, options: dict[str, Any]) -> Self:
        """Return a copy with these options, of which None stands for the constructor's default."""
        self._refuse_unknown(options)
        defaults = type(self).__init__.__kwdefaults__ or {}
        for name, value in options.items():
            if value is None:
                options[name] = defaults.get(name)
        if resizes(self, options):
            arguments = arguments_of(self) | options
            return type(self)(**{name: v for name, v in arguments.items() if v is not None})
        other = self._holding(self.shape, self._stored.copy())
        if self._varying.issuperset(options):
            vars(other)["_lasting"] = self._lasting
        kind: Any = type(self)
        other._check(_affected(kind, tuple(options)), options)
        return other

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._table or name in vars(self):
            raise AttributeError(f"{name} is read-only: use replace({name}=...)")
        object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        own = {name: v for name, v in vars(self).items() if not hasattr(type(self), name)}
        notes = {name: v for name, v in own.items() if name != "shape" and name[0] != "_"}
        arguments = {name: self._stored[name] for name in self._table if name in self._stored}
        return {"fastpc_pickle": _PICKLE_VERSION, "arguments": arguments, "notes": notes}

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
    """Return a copy with other arrays of our own making, which get no check and no warning."""
    return batch._with(batch.shape, batch._stored | values)


def broadcast_drops(batch: AnyBatch, shape: Shape) -> AnyBatch:
    """Return the batch with its drops repeated to fill this shape. Nothing is copied."""
    if shape == batch.shape:
        return batch
    wider = batch._holding(shape, batch._stored.copy())
    for name, value in batch._stored.items():
        field = batch._table[name]
        if field.axes is not None and value.ndim:
            full = field.shape(wider, value)
            padded = value[(None,) * (len(full) - value.ndim)]
            wider._stored[name] = np.broadcast_to(value, full) if field.sizes else padded
    return wider


def _as_argument(value: Any) -> Any:
    """Return a stored value in the form that is quickest to check again."""
    if type(value) is np.ndarray and value.ndim == 0 and value.dtype.kind == "f":
        return value.item()
    return handed_over(value)


def _in_order(reads: dict[str, list[str]]) -> list[str]:
    """Return the names as they stand, but each after those that it reads."""
    TopologicalSorter(reads).prepare()  # It refuses a cycle.
    ordered: dict[str, None] = {}

    def add(name: str) -> None:
        for other in reads[name]:
            add(other)
        ordered.setdefault(name)

    for name in reads:
        add(name)
    return list(ordered)


@lru_cache(maxsize=256)
def _affected(kind: Any, changed: tuple[str, ...]) -> list[Field]:
    """Return the changed fields and all that depend on them, in the order of the table."""
    names = set(changed)
    for name, field in kind._table.items():
        if not names.isdisjoint(field.reads.split()):
            names.add(name)
    return [field for name, field in kind._table.items() if name in names]
