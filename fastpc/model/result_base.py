"""What every result has: fields by drop, tables, and padding for a list of links."""

import dataclasses
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from ..inputs import checks
from ..inputs.checks import Shape
from . import overview
from .records import Field, Record
from .saving import Saved

if TYPE_CHECKING:
    import pandas as pd

AnyResult = TypeVar("AnyResult", bound="Result")


def output(axes: str | None = "", default: Any = dataclasses.MISSING, **more: Any) -> Any:
    """Declare a field of a result. The arguments are those of `Field`, and its default."""
    return dataclasses.field(default=default, metadata={"field": Field(axes=axes, **more)})


class Result(Record):
    """A dataclass whose fields are declared by `output`, which puts them on the field table."""

    def __init_subclass__(cls) -> None:
        cls._table = dict(cls._table)
        for name, item in vars(cls).items():
            if isinstance(item, dataclasses.Field):
                cls._table[name] = item.metadata["field"]
                cls._table[name].__set_name__(cls, name)

    @property
    def _stored(self) -> dict[str, Any]:
        return {name: value for name in self._table if (value := getattr(self, name)) is not None}

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> Self:
        """Return the result with these fields. A frozen dataclass would set each in turn."""
        result = object.__new__(cls)
        vars(result).update(fields)
        return result

    def _with(self, shape: Shape, values: dict[str, Any]) -> Self:
        return self._of(values)


class _OnRequest:
    """A field with a value per user. A result for a list of links pads it when it is first read."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, owner: type | None = None) -> Any:
        if result is None or (own := result._own) is result:
            return None
        value = getattr(own, self._name)
        if np.ndim(value):
            unknown = value.dtype.kind == "f" and np.isnan(value).all()
            empty = -1 if self._name == "interferer" else np.nan if unknown else 0
            value = own.network.placed(value, empty)
        vars(result)[self._name] = value
        return value


def _by_user(kind: type[Result]) -> list[str]:
    fields = kind._table.items()
    return [name for name, field in fields if (field.axes or "").startswith(("users", "powers"))]


def padded_on_request(kind: type[AnyResult]) -> type[AnyResult]:
    """Complete the dataclass of a `NetworkResult`."""
    for name in _by_user(kind):
        setattr(kind, name, _OnRequest(name))
    return kind


class NetworkResult(Result, Saved):
    """A result that holds the model that it is about."""

    network: Any

    @property
    def shape(self) -> Shape:
        """The drop axes."""
        return self.network.shape

    def _padded(self, network: Any) -> Self:
        """Return this result for a list of links as one for its `Network`."""
        shared = {name: v for name, v in self._stored.items() if name not in _by_user(type(self))}
        return self._of(shared | {"network": network, "_viewed": self})

    def _as_saved(self) -> Saved:
        if self._own is not self or (links := self.network._own) is self.network:
            return self._own
        values = self._stored | {"network": links}
        for name in values.keys() & _by_user(type(self)):
            values[name] = links._arranged(name, np.asarray(values[name]), int(name == "prices"))
        return self._of(values)

    def _frame(self, per: str) -> "pd.DataFrame":
        if checks.choice("per", per, ("user", "bs", "ap")) == "user":
            return self._own._user_frame()
        return self._own._station_frame()

    def _user_frame(self) -> "pd.DataFrame":
        raise NotImplementedError

    def _station_frame(self) -> "pd.DataFrame":
        raise NotImplementedError

    def _tables(self) -> "dict[str, pd.DataFrame]":
        stations = overview.stations_noun(self.network)
        return {"Users": self._user_frame(), stations: self._station_frame()}

    def _sheets(self) -> "dict[str, pd.DataFrame]":
        tables = self._tables()
        assumed = overview.assumptions(self.network, getattr(self, "target_se", None))
        sections = {"Outcome": self._outcome(*tables.values()), "Assumptions": assumed}
        return {"Summary": overview.overview_frame(sections)} | tables

    def _outcome(self, users: "pd.DataFrame", stations: "pd.DataFrame") -> overview.Facts:
        return {"Verdict": repr(self)}

    def _axes_of(self, axis: str) -> tuple[str, ...]:
        return self.network._axes_of(axis)
