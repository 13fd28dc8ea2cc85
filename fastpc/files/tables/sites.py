"""A table with a row per BS: its antennas, budget and position, and what it sent when measured."""

from typing import Any

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ..dialect import Dialect
from ..names import site_role
from .columns import Columns
from .coordinates import read_coordinates
from .labels import as_array, match_stations, read_labels
from .numbers import where
from .sources import read_table
from .summaries import without_summaries

_OPTIONS = "antennas", "max_power_w", "transmit_power_dbm"


class Sites:
    """The options of a network that such a table gives."""

    def __init__(self, source: Any, max_bytes: int, dialect: Dialect, check_units: bool) -> None:
        def fits(names: list[str]) -> bool:
            roles = set(map(dialect.role, names))
            return "user" not in roles and not roles.isdisjoint(_OPTIONS)

        dialect = dialect._replace(guess=site_role)
        advice = "Save the one with the sites as a file of its own"
        table = read_table(source, max_bytes, False, None, fits, dialect, advice)
        self.header = list(map(str, table.columns))
        self._columns = columns = Columns(
            without_summaries(table, dialect, _OPTIONS, False), dialect
        )
        with columns.advising():
            found = {name: c for name in _OPTIONS if (c := columns.take(name)) is not None}
            self._points = read_coordinates(columns, check_units)
            said = list(filter(columns.said, columns.of("cell")))
            self._keys = said or columns.of("cell", "index", None)
            if not (self._keys and (found or self._points is not None)):
                raise columns.error(
                    "sites needs a column of names, such as Sector or BS, and one of Antennas, "
                    "Power (W) or Transmit power (dBm), or coordinates"
                )
            self._values = {name: (c.name, self._read(name, c)) for name, c in found.items()}

    def _read(self, name: str, column: pd.Series) -> Array:
        columns = self._columns
        values = columns.numbers.read(column) if name == "antennas" else columns.watts(column)
        good = (values > 0) | ((values == 0) & (name == "max_power_w"))
        good &= (values == np.floor(values)) | (name != "antennas")
        if not good.all():
            kind = "a whole number above 0" if name == "antennas" else "a power"
            at = where(column, good.argmin())
            raise ValueError(f"{at}: column {column.name!r} must hold {kind}")
        return 10 * np.log10(values) + 30 if name == "transmit_power_dbm" else values

    def _is_called_key(self, column: pd.Series) -> bool:
        return any(column is each for each in self._columns.of("cell"))

    def labels(self, count: int) -> Array:
        """Return the names of the BSs of an array, which has none of its own."""

        def merit(column: pd.Series) -> tuple[Any, ...]:
            names = read_labels(column, blanks=True).names
            return len(names), self._is_called_key(column), as_array(names).dtype.kind == "U"

        self._keys = [max(self._keys, key=merit)]
        if count != len(names := _by_row(self._keys[0])):
            raise ValueError(f"sites has {len(names)} rows, but there are {count} BSs")
        return as_array(names)

    def _rows(self, labels: list[str]) -> list[int]:
        """Return each BS's row, by the column that holds their names."""
        words = {label.casefold() for label in labels if not label.isdecimal()}

        def merit(column: pd.Series) -> tuple[int, ...]:
            names = read_labels(column, blanks=True).names
            same = len(words.intersection(map(str.casefold, names)))
            alike = sum(row >= 0 for row in match_stations(labels, names))
            return same, bool(alike), self._is_called_key(column), alike, len(names)

        merits = list(map(merit, self._keys))
        key, *rivals = [c for c, m in zip(self._keys, merits, strict=True) if m == max(merits)]
        rows = match_stations(labels, _by_row(key))
        if -1 in rows:
            raise ValueError(f"sites has no row for BS {labels[rows.index(-1)]!r}")
        for other in (c for c in rivals if match_stations(labels, _by_row(c)) != rows):
            raise ValueError(
                f"columns {key.name!r} and {other.name!r} of sites could both name the BSs. Choose "
                f"one, as in columns={ {key.name: 'bs'} }"
            )
        self._columns.use([key])
        self._columns.require_understood("sites, ")
        return rows

    def options(
        self, given: dict[str, Any], cells: Array, received: bool, positions: str | None
    ) -> dict[str, Any]:
        """Return the options for BSs with these labels. That of their `positions` has this name."""
        labels, wanted = cells.astype(str).tolist(), dict(self._values)
        rows = self._rows(labels)
        uplink = str(given.get("link")).lower() == "uplink"
        has_budgets = uplink or "max_power_w" in wanted.keys() | given.keys()
        if not received and "transmit_power_dbm" in wanted:
            name, _ = wanted.pop("transmit_power_dbm")
            if not has_budgets:
                raise ValueError(
                    f"column {name!r} of sites is what was sent to measure received powers, but "
                    f"these are gains. If it is the budget, pass columns={ {name: 'max_power_w'} }"
                    f", or else skip it with columns={ {name: None} }"
                )
        if uplink:
            wanted.pop("max_power_w", None)
        for name in sorted(wanted.keys() & given.keys()):
            raise ValueError(
                f"{name} was passed, but column {wanted[name][0]!r} of sites gives it too"
            )
        options: dict[str, Any] = {
            name: dict(zip(labels, values[rows].tolist(), strict=True))
            for name, (_, values) in wanted.items()
        }
        if positions is not None and self._points is not None:
            options[positions] = self._points[rows]
        return options


def _by_row(key: pd.Series) -> list[str]:
    """Return the name in each row."""
    names, codes = read_labels(key)
    if len(codes) > len(names):
        row = pd.Series(codes).duplicated().argmax()
        raise ValueError(f"sites, {where(key, row)} repeats the BS {names[codes[row]]}")
    return [names[code] for code in codes]
