"""The two layouts of a table: a row per link, or a row per user."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ...inputs.cautions import warn
from ...inputs.units import to_linear
from .labels import Labels, match_stations, natural_order, numbering, read_labels
from .names import role, squash, stated_unit, stem
from .numbers import read_numbers, thousands_mark
from .text import Column, Table


class Reading(NamedTuple):
    """The caller's word on the numbers."""

    unit: str | None
    normalized: bool | None
    decimal: str | None


class Links(NamedTuple):
    """A table's gains, with one name for each cell and its BS."""

    cells: list[str]
    serving: Array | None  # Each row's cell.
    bs: Array | None  # Each row's BS, in a long table.
    gains: Array  # Linear: (rows, 1) if long and (rows, L) if wide.
    normalized: bool


class Columns:
    """The columns that have not been put to use yet."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.left = [(role(column.name), column) for column in table.columns]

    def take_all(self, wanted: str | None) -> list[Column]:
        taken = [column for kind, column in self.left if kind == wanted]
        self.remove(taken)
        return taken

    def take(self, wanted: str, advice: str = "keep one") -> Column | None:
        taken = self.take_all(wanted)
        if len(taken) > 1:
            raise ValueError(
                f"line {self.table.header_line}: columns {taken[0].name!r} and {taken[1].name!r} "
                f"both look like the {wanted}; {advice}"
            )
        return taken[0] if taken else None

    def remove(self, columns: list[Column]) -> None:
        gone = set(map(id, columns))
        self.left = [pair for pair in self.left if id(pair[1]) not in gone]

    def warn_of_unused(self) -> None:
        if unused := [repr(c.name) for kind, c in self.left if kind not in ("index", "remark")]:
            warn(f"ignored the columns {', '.join(unused)}")


def read_links(columns: Columns, variable: str | None, how: Reading, strongest: bool) -> Links:
    """Return the gains of a table in either layout."""
    table = columns.table
    kinds = [kind for kind, _ in columns.left]
    if {"power_w", "status"} <= {column.name for column in table.columns} and "gain" not in kinds:
        raise ValueError("it is a table of results, with no gains. Read it with pandas.read_csv")
    if variable is not None:
        named = [c for c in table.columns if squash(c.name) == squash(variable)]
        if len(named) != 1 or "bs" not in kinds:
            names = ", ".join(repr(column.name) for column in table.columns)
            raise ValueError(
                f"variable is {variable!r}, but it must name the gains of a table with a bs "
                f"column. The columns are {names}"
            )
        columns.remove(named)
        columns.take_all("gain")
        return _long(columns, named[0], how)
    if "bs" in kinds and "gain" in kinds:
        gain = columns.take("gain", "choose one with variable")
        assert gain is not None
        return _long(columns, gain, how)
    if "bs" in kinds and not _has_station_columns(columns):
        raise ValueError(
            f"line {table.header_line}: no column is called gain_db, loss_db or gain. Rename the "
            "one that holds the gains, or name it with variable and give its unit"
        )
    return _wide(columns, how, strongest)


def _has_station_columns(columns: Columns) -> bool:
    """Return whether a table is wide, though one of its columns is named like a long one's bs."""
    unknown = [column.name for kind, column in columns.left if kind is None]
    cells = [column for kind, column in columns.left if kind == "cell"]
    if len(unknown) < 2 or not cells:
        return len(unknown) > 1
    return min(match_stations(read_labels(columns.table, cells[0]).names, unknown)) >= 0


def _long(columns: Columns, gain: Column, how: Reading) -> Links:
    table, cell, bs = columns.table, columns.take("cell"), columns.take("bs")
    assert bs is not None
    stations = read_labels(table, bs)
    gains, normalized = _read_gains(table, [gain], how)
    if cell is None:
        return Links(stations.names, None, stations.codes, gains, normalized)
    cells = read_labels(table, cell)
    own = _own_stations(table, cells, stations.names, f"in column {bs.name!r}")
    order = list(range(len(stations.names)))
    if len(np.unique(stations.codes[: len(order)])) < len(order):  # The first user skips some.
        order = list(dict.fromkeys([*own, *order]))
    names, rank = _name_cells(cells.names, stations.names, own, order)
    return Links(names, rank[own][cells.codes], rank[stations.codes], gains, normalized)


def _wide(columns: Columns, how: Reading, strongest: bool) -> Links:
    table = columns.table
    if len(homes := [column for kind, column in columns.left if kind == "cell"]) > 1:
        used = read_labels(table, homes[0], blanks=True).names  # A BS may be called Home.
        columns.left = [(None if c.name in used else kind, c) for kind, c in columns.left]
    cell = columns.take("cell") or columns.take("bs")
    cells = Labels([], np.empty(0, np.intp)) if cell is None else read_labels(table, cell)
    served = {name.casefold() for name in cells.names}
    rest = [c for kind, c in columns.left if kind is None or c.name.casefold() in served]
    names = [column.name for column in rest]
    if twice := [name for name, count in Counter(map(str.casefold, names)).items() if count > 1]:
        raise ValueError(f"line {table.header_line}: two columns are called {twice[0]!r}")
    own = _own_stations(table, cells, names, "among the columns") if cells.names else []
    numbered = numbering(names)
    sure = {*own, *(numbered if cell is None or numbered.keys() >= set(own) else ())}
    if cell is None and strongest:
        sure = sure if len(sure) > 1 else set(range(len(rest)))
    elif cell is None and (len(sure) < len(rest) or not sure):
        raise ValueError(
            f"line {table.header_line}: no column is called cell or bs. Name the serving cell's "
            "column so, or pass serving='strongest' if there is none"
        )
    if not sure:
        raise ValueError(f"line {table.header_line}: the header has no column for a BS")
    if len(sure) < len(rest) and len(numbered.keys() & sure) < max(2, len(sure)):
        sure |= _idle_stations(table, rest, sure)
    kept = sorted(sure)
    position = {at: n for n, at in enumerate(kept)}
    own, chosen = [position[at] for at in own], [rest[at] for at in kept]
    columns.remove(chosen)
    gains, normalized = _read_gains(table, chosen, how)
    stations = [column.name for column in chosen]
    labels, rank = _name_cells(cells.names, stations, own, natural_order(stations))
    serving = None if cell is None else rank[own][cells.codes]
    return Links(labels, serving, None, gains[:, np.argsort(rank)], normalized)


def _idle_stations(table: Table, columns: list[Column], known: set[int]) -> set[int]:
    """Return the other columns whose values are like those of the known BSs."""
    values = {}
    for n, column in enumerate(columns):
        try:
            numbers = read_numbers(table, column, "db")
        except ValueError:
            continue
        if len(numbers := numbers[np.isfinite(numbers)]):
            values[n] = numbers
    usual = np.concatenate([values[n] for n in known if n in values] or [np.array([np.nan])])
    low, high = usual.min(), usual.max()
    low, high = (
        (low - 40, high + 20) if low < 0 else (low - 20, high + 40) if low > 30 else (0, high)
    )
    return {n for n, numbers in values.items() if low <= np.median(numbers) <= high}


def _own_stations(table: Table, cells: Labels, stations: list[str], where: str) -> list[int]:
    own = match_stations(cells.names, stations)
    if min(own) < 0:
        row = np.argmax(np.array(own)[cells.codes] < 0)
        shown = ", ".join(stations[:6]) + ", ..." * (len(stations) > 6) or "none"
        raise ValueError(
            f"line {table.lines[row]}: the home link is missing, for cell "
            f"{cells.names[cells.codes[row]]} has no BS of that name {where} (found: {shown}). "
            "Cells and BSs must be named, or numbered, alike"
        )
    return own


def _name_cells(
    cells: list[str], stations: list[str], own: list[int], order: list[int]
) -> tuple[list[str], Array]:
    """Return the cells' names in that order of the BSs, and each BS's position in it."""
    names = dict(zip(own, cells, strict=True))
    plain = bool(cells) and all(name.isdecimal() for name in cells)
    for n, name in enumerate(stations):
        names.setdefault(n, stem(name) if plain and stem(name).isdecimal() else name)
    return [names[n] for n in order], np.argsort(order)


def _read_gains(table: Table, columns: list[Column], how: Reading) -> tuple[Array, bool]:
    stated = [stated_unit(column.name) for column in columns]
    units = {each.unit for each in stated} - {None}
    if len(units) > 1:
        raise ValueError(f"line {table.header_line}: the columns of gains differ in their units")
    unit, over_noise = next(iter(units), None), any(each.normalized for each in stated)
    normalized = over_noise if how.normalized is None else how.normalized
    # Plain gains in the wrong unit are out of range. Those over the noise could pass unnoticed.
    if (over_noise and not normalized) or (normalized and unit and how.unit not in (None, unit)):
        raise ValueError(
            f"line {table.header_line}: column {columns[0].name!r} contradicts the unit or "
            "normalized that was passed"
        )
    unit = how.unit or unit
    if unit is None and columns[0].chunks[0].lower().count("db"):
        unit = "db"
    large = normalized and unit == "linear"
    thousands = thousands_mark(table, columns, how.decimal) if large else ""
    gains = np.empty((len(table.lines), len(columns)))
    for n, column in enumerate(columns):
        gains[:, n] = read_numbers(table, column, "db" * (unit in ("db", "loss_db")), thousands)

    def place(index: tuple[int, ...]) -> str:
        return f"line {table.lines[index[0]]}: column {columns[index[1]].name!r}"

    return to_linear(gains, unit, normalized, place), normalized
