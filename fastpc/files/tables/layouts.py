"""The two layouts of a table: a row per link, or a row per user."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ...inputs.cautions import warn
from .labels import Labels, match_stations, natural_order, numbering, read_labels
from .names import role, squash, station_label, stem, wording
from .numbers import read_numbers, where

_MARKS = {"1": 1, "true": 1, "yes": 1, "0": 0, "false": 0, "no": 0}


class Links(NamedTuple):
    """Where a table has its gains, with one name for each cell and its BS."""

    cells: list[str]
    serving: Array | None  # Each row's cell.
    bs: Array | None  # Each row's BS, in a long table.
    gains: list[pd.Series]  # One column if it is long, and one per BS if it is wide.


class Columns:
    """The columns that have not been put to use yet, each with its role."""

    def __init__(self, table: pd.DataFrame, role: Callable[[str], str | None] = role) -> None:
        self.left = [(role(str(name)), column) for name, column in table.items()]
        self.header = table.attrs["header"]

    def of(self, *roles: str | None) -> list[pd.Series]:
        return [column for kind, column in self.left if kind in roles]

    def use(self, columns: list[pd.Series]) -> list[pd.Series]:
        gone = set(map(id, columns))
        self.left = [pair for pair in self.left if id(pair[1]) not in gone]
        return columns

    def take(self, *roles: str, advice: str = "keep one") -> pd.Series | None:
        """Return the column with the first of these roles that any has."""
        for kind in roles:
            if len(found := self.use(self.of(kind))) > 1:
                both = f"{found[0].name!r} and {found[1].name!r}"
                raise self.error(f"columns {both} both look like the {kind}; {advice}")
            if found:
                return found[0]
        return None

    def error(self, cause: str) -> ValueError:
        return ValueError(f"{self.header}: {cause}")

    def warn_of_unused(self) -> None:
        if unused := [repr(c.name) for kind, c in self.left if kind not in ("index", "remark")]:
            warn(f"ignored the columns {', '.join(unused)}")


def find_links(columns: Columns, variable: str | None, strongest: bool, unit: str | None) -> Links:
    """Return the gains of a table in either layout."""
    names, measured = [c.name for _, c in columns.left], columns.of("gain", "received power")
    if {"power_w", "status"} <= set(names) and not measured:
        raise ValueError("it is a table of results, with no gains. Read it with pandas.read_csv")
    named = [c for _, c in columns.left if variable and squash(c.name) == squash(variable)]
    others = [column.name for column in columns.of(None) if wording(column.name)]
    cells = columns.of("cell")
    own_columns = bool(cells) and _matched(cells[0], others)
    if (named or measured) and cells and not (columns.of("bs") or own_columns):
        if strongest:  # So the cell is the one that transmits.
            columns.left = [("bs" if c is cells[0] else kind, c) for kind, c in columns.left]
        elif not others:
            raise columns.error(f"if column {cells[0].name!r} is the transmitter, call it bs")
    if variable is not None:
        if len(named) != 1 or not columns.of("bs"):
            raise ValueError(
                f"variable is {variable!r}, but it must name the gains of a table with a bs "
                f"column, or a sheet. The columns are {', '.join(map(repr, names))}"
            )
        columns.use(named + columns.of("gain"))
        return _long(columns, named[0])
    users = [role(re.sub(r"\d+", "", station_label(name))) == "user" for name in others]
    if len(users) > 1 and all(users) and not columns.of("user"):
        raise columns.error("the table is transposed: it needs a row per user and a column per BS")
    if columns.of("bs") and (columns.of("gain") or (measured and len(others) < 2)):
        return _long(
            columns, columns.take("gain", "received power", advice="choose one with variable")
        )
    if columns.of("bs") and (len(others) < 2 or (cells and not own_columns)):
        raise columns.error(
            "no column is called gain_db, loss_db or gain. Rename the one that holds the gains, "
            "or name it with variable and give its unit"
        )
    return _wide(columns, strongest, unit)


def find_pairs(
    columns: Columns, variable: str | None, unit: str | None
) -> tuple[Links, Array | None]:
    """Return the gains of a cell-free table, and 1 for each row that is marked as serving."""
    mask, stations = None, columns.of("bs")
    if stations and not columns.of("user"):
        raise columns.error(
            f"column {stations[0].name!r} lists APs, but none is called user. A table needs a row "
            "per user and a column per AP, or the columns user, ap and gain_db"
        )
    marks = [column for column in columns.of("cell") if squash(column.name) == "serving"]
    if stations and marks:
        names, codes = read_labels(column := columns.use(marks[:1])[0])
        mask = np.array([_MARKS.get(name.casefold(), np.nan) for name in names])[codes]
        if (bad := np.isnan(mask)).any():
            raise ValueError(f"{where(column, bad.argmax())}: {column.name!r} must be 1 or 0")
    links = find_links(columns, variable, True, unit)
    if links.serving is not None:
        raise columns.error(
            "a column names each user's one serving cell, but a cell-free network has no cells. "
            "Remove it, or leave out cell_free=True"
        )
    return links, mask


def _matched(cell: pd.Series, stations: list[str]) -> bool:
    return min(match_stations(read_labels(cell, blanks=True).names, stations), default=-1) >= 0


def _long(columns: Columns, gain: pd.Series) -> Links:
    cell, stations = columns.take("cell"), read_labels(bs := columns.take("bs"))
    if cell is None:
        return Links(stations.names, None, stations.codes, [gain])
    assert bs is not None
    cells, own = _own_stations(cell, stations.names, f"in column {bs.name!r}")
    order = list(range(len(stations.names)))
    if len(np.unique(stations.codes[: len(order)])) < len(order):  # The first user skips some.
        order = list(dict.fromkeys([*own, *order]))
    names, rank = _name_cells(cells.names, stations.names, own, order), np.argsort(order)
    return Links(names, rank[own][cells.codes], rank[stations.codes], [gain])


def _wide(columns: Columns, strongest: bool, unit: str | None) -> Links:
    homes = columns.of("cell") or columns.of("bs")
    served = {n.casefold() for n in read_labels(homes[0], blanks=True).names} if homes else set()
    columns.left = [  # A BS may be called Home, or SE.
        (None if c.name.casefold() in served and c is not homes[0] else kind, c)
        for kind, c in columns.left
    ]
    cell, rest = columns.take("cell", "bs"), columns.of(None)
    names = [column.name for column in rest]
    if twice := [name for name, count in Counter(map(str.casefold, names)).items() if count > 1]:
        raise columns.error(f"two columns are called {twice[0]!r}")
    cells, own = None, list[int]()
    if cell is not None:
        cells, own = _own_stations(cell, names, "among the columns")
    elif not strongest and not 0 < len(numbering(names)) == len(names):
        raise columns.error(
            "no column is called cell or bs. Name the serving cell's column so, or pass "
            "serving='strongest' if there is none"
        )
    if not (kept := _stations(rest, own, unit)):
        raise columns.error("the header has no column for a BS")
    order = [kept[n] for n in natural_order([names[n] for n in kept])]
    short = list(map(station_label, names))
    short = short if len({short[n].casefold() for n in kept}) == len(kept) else names
    rank = {at: n for n, at in enumerate(order)}
    serving = cells and np.array([rank[at] for at in own])[cells.codes]
    labels = _name_cells(cells.names if cells else [], short, own, order)
    return Links(labels, serving, None, columns.use([rest[n] for n in order]))


def _stations(columns: list[pd.Series], own: list[int], unit: str | None) -> list[int]:
    """Return the columns of BSs: those that serve a cell, and those worded as they are."""
    forms = [wording(column.name) for column in columns]
    count = Counter(filter(None, forms))

    def weight(form: tuple[str, str]) -> tuple[int, ...]:
        return *(count[form] > 1 and bool(part) for part in form), count[form], bool(form[0])

    known = {forms[n] for n in own} or {max(count, key=weight, default=None)}
    alike = [
        n for n, form in enumerate(forms) if form and (form in known or (form[0], "") in known)
    ]
    if ("", "") in known and set(alike) - set(own):
        # Bare names say nothing, so the values must not speak against them.
        levels = pd.Series({n: _level_db(columns[n], unit) for n in {*own, *alike}})
        odd = levels.index[~(abs(levels - levels[own or alike].median()) < 60)]
        alike = [n for n in alike if not own or n not in odd]
        for n in [] if own else odd[:1]:
            warn(
                f"column {columns[n].name!r} is read as a BS, though its values are unlike the "
                "others'. To mark the BSs, add the unit to their names, as in North (dB)"
            )
    return sorted({*own, *alike})


def _level_db(column: pd.Series, unit: str | None) -> float:
    with suppress(ValueError):
        level = pd.Series(read_numbers(column, "db")).replace([0, np.inf, -np.inf], np.nan).median()
        return level if "db" in (unit or "") or not level > 0 else 10 * np.log10(level)
    return np.nan


def _own_stations(cell: pd.Series, stations: list[str], among: str) -> tuple[Labels, list[int]]:
    cells = read_labels(cell)
    own = match_stations(cells.names, stations)
    if min(own) < 0:
        row = np.argmax(np.array(own)[cells.codes] < 0)
        shown = ", ".join(stations[:6]) + ", ..." * (len(stations) > 6) or "none"
        raise ValueError(
            f"{where(cell, row)}: the home link is missing, for cell "
            f"{cells.names[cells.codes[row]]} has no BS of that name {among} (found: {shown}). "
            "Cells and BSs must be named, or numbered, alike"
        )
    return cells, own


def _name_cells(
    cells: list[str], stations: list[str], own: list[int], order: list[int]
) -> list[str]:
    """Return the cells' names in that order of the BSs. One without users has its BS's."""
    plain, idle = bool(cells) and all(name.isdecimal() for name in cells), stations
    if plain and len(set(stems := list(map(stem, stations)))) == len(stations):
        idle = [new if new.isdecimal() else old for new, old in zip(stems, stations, strict=True)]
    names = dict(enumerate(idle)) | dict(zip(own, cells, strict=True))
    return [names[n] for n in order]
