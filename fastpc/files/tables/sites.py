"""A table with a row per BS: its antennas, its budget, and what it sent in a measurement."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ...inputs.cautions import warn
from .labels import as_array, match_stations, read_labels
from .layouts import Columns
from .names import site_role
from .numbers import read_numbers, read_watts, where
from .sources import read_table, without_totals

_OPTIONS = "antennas", "max_power_w", "transmit_power_dbm"


class Sites:
    """The options of a network that such a table gives."""

    def __init__(self, source: Any, max_bytes: int, decimal: str | None) -> None:
        table = read_table(source, max_bytes, False, None, _has_sites)
        columns = Columns(without_totals(table), site_role)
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
        self._values = {}
        for name, column in found.items():
            values = read_numbers(column) if name == "antennas" else read_watts(column, decimal)
            good = (values > 0) | ((values == 0) & (name == "max_power_w"))
            good &= (values == np.floor(values)) | (name != "antennas")
            if not good.all():
                row = good.argmin()
                kind = "a whole number above 0" if name == "antennas" else "a power"
                raise ValueError(f"{where(column, row)}: column {column.name!r} must hold {kind}")
            values = 10 * np.log10(values) + 30 if name == "transmit_power_dbm" else values
            self._values[name] = column.name, values[np.argsort(codes)]
        columns.warn_of_unused()

    def options(self, given: dict[str, Any], cells: Array | int, received: bool) -> dict[str, Any]:
        """Return the options for BSs with these labels. If there is only a count, name them too."""
        options: dict[str, Any] = {}
        if isinstance(cells, int):
            if cells != len(self._names):
                raise ValueError(f"sites has {len(self._names)} rows, but there are {cells} BSs")
            options["cell_labels"] = cells = as_array(self._names)
        labels = cells.astype(str).tolist()
        rows = match_stations(labels, self._names)
        if -1 in rows:
            raise ValueError(f"sites has no row for BS {labels[rows.index(-1)]!r}")
        if spare := sorted(set(range(len(self._names))) - set(rows)):
            warn(
                f"there are no gains for {len(spare)} of the sites, such as {self._names[spare[0]]}"
            )
        unused = {
            "max_power_w": "the uplink has no budgets"
            * (str(given.get("link")).lower() == "uplink"),
            "transmit_power_dbm": "it is for received powers; a budget is called Power (W)"
            * (not received),
        }
        for name, (column, values) in self._values.items():
            if unused.get(name):
                warn(f"ignored the column {column!r} of sites: {unused[name]}")
            elif name in given:
                raise ValueError(f"{name} was passed, but column {column!r} of sites gives it too")
            else:
                options[name] = dict(zip(labels, values[rows].tolist(), strict=True))
        return options


def _has_sites(names: list[str]) -> bool:
    roles = set(map(site_role, names))
    return "user" not in roles and not roles.isdisjoint(_OPTIONS)
