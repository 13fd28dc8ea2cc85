"""Columns that hold a network's settings: those of a saved table, and any that the caller names."""

import json
from typing import Any

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ...inputs import checks
from ...inputs.gains import PER_USER
from ...model.saving import TABLE_COLUMNS
from ..dialect import Dialect
from ..names import SETTINGS, words
from ..request import CELL_FREE, Request
from .columns import Columns
from .labels import FLAGS, read_labels
from .numbers import where
from .per_user import one_per_group

_WORDS = "cell_free", "link", "precoder", "weighting", "normalized", "check_units", "serving"
_READ_AS_IN_ANY_TABLE = "drop", "cell", "user", "bs", "ap", "pilot", "pilot_from_0", *PER_USER
_ANGLES = "angles_rad", "elevations_rad"
_GO_WITH = {"link": ("max_power_w", "max_user_power_w", "weighting"), "pilots": ("pilot_length",)}


def with_saved_header(table: pd.DataFrame, dialect: Dialect) -> pd.DataFrame:
    """Note whether `save` wrote a table, and if so spell its header as that did."""
    spelled = ["_".join(words(name)) for name in table.columns]
    table.attrs["saved"] = "cell_free" in spelled
    if not table.attrs["saved"]:
        return table
    names = [
        ours if TABLE_COLUMNS.fullmatch(ours) and dialect.said(name) is None else name
        for name, ours in zip(table.columns, spelled, strict=True)
    ]
    return table.set_axis(names, axis=1)


class Settings:
    """Takes those columns out of a table. A blank one is the default.

    Attributes:
        changes: the passed options that a column gives too. They are taken out of the request, and
            are for `replace`.
    """

    def __init__(self, columns: Columns, ask: Request) -> None:
        self._columns, self._numbers, given = {}, columns.numbers, set()
        for _, column in list(columns.left):
            is_ours = ask.is_saved and not columns.skips(column)
            name = columns.said(column) or (column.name if is_ours else "")
            if not (name in SETTINGS or (is_ours and TABLE_COLUMNS.fullmatch(name))):
                continue
            if column.isna().all():
                columns.use([column])
                continue
            given.add(name)
            is_mask = name == "serving" and column.iloc[0] in {*FLAGS, 0, 1}
            if not (is_mask or name in _READ_AS_IN_ANY_TABLE or name.startswith(("drop", "gain"))):
                self._columns[name] = columns.use([column])[0]
        given |= {"pilots", "layers"} if ask.is_saved else set()
        given |= {x for name in given & ask.options.keys() for x in _GO_WITH.get(name, ())}
        # These only let more through, which an edited table or its sites may need.
        given -= {"check_units", "precoder" if ask.options.get("precoder") == "mr" else ""}
        self.changes = {name: ask.options.pop(name) for name in list(ask.options) if name in given}

    @property
    def has_angles(self) -> bool:
        """Whether a column has an angle, which every pair then needs."""
        return not self._columns.keys().isdisjoint(_ANGLES)

    def apply_shared(self, ask: Request) -> Request:
        """Add the settings that all rows share to the options."""
        for name in _WORDS:
            if (word := self._word(name)) is not None:
                ask.options.setdefault(name, FLAGS.get(word, word))
        for name in "coherence", "layers", "noise_dbm", "noise_ul_dbm", "bandwidth_hz", "height_m":
            if (values := self._values(name, "network")) is not None:
                ask.options[name] = values.item()
        if (column := self._columns.get("wrap_m")) is not None:
            try:
                ask.options["wrap_m"] = json.loads(str(column.dropna().iloc[0]))
            except (ValueError, RecursionError):
                raise ValueError("column 'wrap_m' must list shifts, such as [[0, 0]]") from None
        if checks.flag("cell_free", ask.options.pop("cell_free", False)):
            return ask._replace(model=CELL_FREE)
        return ask

    def by_station(self, ask: Request, drop: Array, bs: Array | None, shape: Any) -> Array | None:
        """Add the settings of drops and stations to the options. Return the stations' positions.

        `drop` and `bs` say which each row is for, and `shape` is that of a value per station.
        """
        *batch, L = shape
        each = drop * L + bs if batch and bs is not None else bs
        if (lengths := self._values("pilot_length", "drop", drop)) is not None:
            ask.options["pilot_length"] = lengths.reshape(*batch, *[1] * (1 + ask.model.has_cells))
        if (antennas := self._values("antennas", ask.model.station, bs)) is not None:
            ask.options.setdefault("antennas", _compact(antennas))
        if (budgets := self._values("max_power_w", ask.model.station, each, shape)) is not None:
            ask.options.setdefault("max_power_w", _compact(budgets))
        return self._positions(ask.model.station.lower(), each, shape)

    def by_user(self, owner: Array, bs: Array | None, L: int) -> dict[str, Array]:
        """Return the columns of a gain record. `owner` says which user each row is for."""
        places = self._values("place", "user", owner)
        found = {"rank": None if places is None else np.unique(places, return_inverse=True)[1]}
        found["user_positions_m"] = self._positions("user", owner, (-1,))
        for name in _ANGLES if bs is not None else ():
            found[name] = self._values(name, "link", owner * L + bs, (owner.max() + 1, L))
        return {name: values for name, values in found.items() if values is not None}

    def _positions(self, whose: str, groups: Array | None, shape: Any) -> Array | None:
        names = [name for axis in "xyz" if (name := f"{whose}_{axis}_m") in self._columns]
        points: list[Any] = [self._values(name, whose, groups, shape) for name in names]
        return np.stack(points, -1) if points else None

    def _values(
        self, name: str, whose: str, groups: Array | None = None, shape: Any = (-1,)
    ) -> Array | None:
        """Return a column's one value for each group of rows, or else for them all."""
        if (column := self._columns.get(name)) is None:
            return None
        values = self._numbers.read(column, large=name in ("bandwidth_hz", "coherence"))
        if groups is None:
            return one_per_group(column, values, np.zeros(len(column), np.intp), "network")
        own = one_per_group(column, values, groups, whose)
        if len(own) < np.prod(shape):
            raise ValueError(f"column {column.name!r} needs a row for every {whose}")
        return own.reshape(shape)

    def _word(self, name: str) -> str | None:
        if (column := self._columns.get(name)) is None:
            return None
        column = column.dropna()
        names, codes = read_labels(column)
        other = np.array([each.lower() != names[codes[0]].lower() for each in names])[codes]
        if other.any():
            raise ValueError(
                f"{where(column, other.argmax())}: column {column.name!r} must not vary"
            )
        return names[0].lower()


def _compact(values: Array) -> Any:
    return values.item(0) if values.min() == values.max() else values
