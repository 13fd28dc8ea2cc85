"""A table with a row per BS: its antennas, its budget, and what it sent in a measurement."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ...inputs.warning import warn
from ..dialect import Dialect
from ..names import site_role
from .columns import Columns
from .labels import as_array, match_stations, read_labels
from .numbers import where
from .sources import read_table, without_totals

_OPTIONS = "antennas", "max_power_w", "transmit_power_dbm"


class Sites:
    """The options of a network that such a table gives."""

    def __init__(self, source: Any, max_bytes: int, dialect: Dialect) -> None:
        def fits(names: list[str]) -> bool:
            roles = {site_role(dialect.said(name) or name) for name in names}
            return "user" not in roles and not roles.isdisjoint(_OPTIONS)

        table = read_table(source, max_bytes, False, None, fits, dialect)
        self.header = list(map(str, table.columns))
        columns = Columns(without_totals(table), dialect._replace(guess=site_role))
        with columns.advising():
            self._read(columns)
        columns.warn_of_unused()

    def _read(self, columns: Columns) -> None:
        key = columns.take("sector", "cell", "bs", "index")
        found = {name: c for name in _OPTIONS if (c := columns.take(name)) is not None}
        if key is None or not found:
            raise columns.error(
                "sites needs a column of names, such as Sector or BS, and one of Antennas, "
                "Power (W) or Transmit power (dBm)"
            )
        self._names, codes = read_labels(key)
        if len(codes) > len(self._names):
            row = key.groupby(codes).cumcount().argmax()
            raise ValueError(f"{where(key, row)} repeats the BS {self._names[codes[row]]}")
        self._names = [self._names[code] for code in codes]  # In the order of the rows.
        self._values = {}
        for name, column in found.items():
            values = columns.numbers.read(column) if name == "antennas" else columns.watts(column)
            good = (values > 0) | ((values == 0) & (name == "max_power_w"))
            good &= (values == np.floor(values)) | (name != "antennas")
            if not good.all():
                row = good.argmin()
                kind = "a whole number above 0" if name == "antennas" else "a power"
                raise ValueError(f"{where(column, row)}: column {column.name!r} must hold {kind}")
            values = 10 * np.log10(values) + 30 if name == "transmit_power_dbm" else values
            self._values[name] = column.name, values

    def labels(self, count: int) -> Array:
        """Return the names of the BSs of an array, which has none of its own."""
        if count != len(self._names):
            raise ValueError(f"sites has {len(self._names)} rows, but there are {count} BSs")
        return as_array(self._names)

    def options(self, given: dict[str, Any], cells: Array, received: bool) -> dict[str, Any]:
        """Return the options for BSs with these labels."""
        options: dict[str, Any] = {}
        labels = cells.astype(str).tolist()
        rows = match_stations(labels, self._names)
        if -1 in rows:
            raise ValueError(f"sites has no row for BS {labels[rows.index(-1)]!r}")
        if spare := sorted(set(range(len(self._names))) - set(rows)):
            warn(
                f"there are no gains for {len(spare)} of the sites, such as {self._names[spare[0]]}"
            )
        unused = {}
        if str(given.get("link")).lower() == "uplink":
            unused["max_power_w"] = "the uplink has no budgets"
        if not received:
            unused["transmit_power_dbm"] = "it is for received powers; a budget is called Power (W)"
        for name, (column, values) in self._values.items():
            if name in unused:
                warn(
                    f"ignored the column {column!r} of sites: {unused[name]}. To skip it in "
                    f"silence, pass columns={ {column: None} }"
                )
            elif name in given:
                raise ValueError(f"{name} was passed, but column {column!r} of sites gives it too")
            else:
                options[name] = dict(zip(labels, values[rows].tolist(), strict=True))
        return options
