"""Checked settings, remembered for callers who build one small model after another.

Only a plain value is remembered: None, a string or a number, which nobody can change in place.
Every other argument is checked each time, and so is every field that reads it.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import compress
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..inputs.checks import Shape
from .records import Field

_PLAIN = frozenset({type(None), bool, int, float, str, np.bool_, np.int64, np.float64})
Value = TypeVar("Value")


class Settled(NamedTuple):
    """What a constructor found for the plain arguments, with no error and no warning."""

    stored: dict[str, Any]
    attributes: dict[str, Any]  # Those that follow from them and from the sizes.
    unsettled: list[Field]  # The fields that are left to check.
    lasting: dict[str, Any] | None  # None if the other arguments could change those.


class Place:
    """Where that is kept. It is worked out only for settings that come a second time."""

    is_known = False
    settled: Settled | None = None


class lasting(Generic[Value]):
    """A cached property that models share if they differ only in fields that `varies` marks."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, model: Any, owner: type | None = None) -> Value:
        if model is None:
            return self  # type: ignore[return-value]
        if (value := model._lasting.get(self._name)) is None:
            value = model._lasting[self._name] = self._compute(model)
        vars(model)[self._name] = value  # From now on, Python finds it there first.
        return value


def place_of(kind: type, shape: Shape, lengths: dict[str, int], arguments: dict[str, Any]) -> Place:
    """Return the place for what these arguments settle."""
    types = tuple(map(type, arguments.values()))  # So 1, 1.0 and True are three keys.
    plain = compress(arguments.values(), map(_PLAIN.__contains__, types))
    return _place(kind, shape, types, *lengths.values(), *arguments, *plain)


@lru_cache(maxsize=64)
def _place(*key: Any) -> Place:
    return Place()


def not_plain(arguments: dict[str, Any]) -> list[str]:
    """Return the names of the arguments that a key does not pin down."""
    return [name for name, value in arguments.items() if not _is_pinned(value)]


def _is_pinned(value: Any) -> bool:
    is_zero = isinstance(value, float) and value == 0  # It has two signs, which compare equal.
    return type(value) in _PLAIN and not is_zero
