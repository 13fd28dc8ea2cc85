"""The layouts of a table: a row per link, a row per user, or a row per BS."""

import re
from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ..names import role, squash, stated_unit, station_label, stem, wording, words
from ..request import Request
from .columns import Columns
from .labels import FLAGS, Labels, match_stations, natural_order, numbering, read_labels
from .numbers import read_numbers, where
from .repeats import factorized


class Links(NamedTuple):
    """Where a table has its gains, with one name for each cell and its BS."""

    cells: list[str]
    serving: Array | None  # Each row's cell.
    bs: Array | None  # Each row's BS, in a long table.
    gains: list[pd.Series]  # One column if it is long, and one per BS if it is wide.
    is_sorted: bool = False  # Whether those are in the order of their numbers, and not the file's.
    marks: pd.Series | None = None  # In a long table, whether each row's station serves its user.


def find_links(columns: Columns, variable: str | None, ask: Request) -> Links:
    """Return the gains of a long or a wide table."""
    no_serving_cells = not ask.model.has_cells or "serving" in ask.options or ask.axes is not None
    names, measured = [c.name for _, c in columns.left], columns.of("gain", "received power")
    if {"power_w", "status"} <= set(names) and not measured:
        raise ValueError("it is a table of results, with no gains. Read it with pandas.read_csv")
    named = [c for _, c in columns.left if variable and squash(c.name) == squash(variable)]
    marked = list(filter(columns.said, measured))
    if named or measured:
        _find_transmitter(columns, named)
    others = [column.name for column in columns.of(None) if wording(column.name)]
    stations, cells = others + [column.name for column in marked], columns.of("cell")
    own_columns = bool(cells) and _matched(cells[0], stations)
    if (named or measured) and cells and not (columns.of("bs") or own_columns or marked[1:]):
        if no_serving_cells and not columns.said(cells[0]):  # So it is the one that transmits.
            columns.recast(cells[-1:], "bs")
        elif not others:
            advice = f"columns={ {cells[-1].name: 'bs'} }"
            raise columns.error(f"no column names each link's BS. If one does, say so: {advice}")
    if variable is not None:
        if len(named) != 1 or not columns.of("bs"):
            raise ValueError(
                f"variable is {variable!r}, but it must name the gains of a table with a bs "
                f"column, or a sheet. The columns are {', '.join(map(repr, names))}"
            )
        unit = stated_unit(named[0].name)
        alike = [c for c in columns.of(None) if unit and stated_unit(c.name) == unit]
        columns.use(named + alike + columns.of("gain"))
        return _long(columns, named[0], ask.model.has_cells)
    users = [role(re.sub(r"\d+", "", station_label(name))) == "user" for name in others]
    if len(users) > 1 and all(users) and not columns.of("user"):
        raise columns.error("the table is transposed: if each row is a BS, pass axes='bs user'")
    listed = columns.of("bs")
    if not listed or (marked and (own_columns or _matched(listed[0], stations))):
        return _wide(columns, marked, no_serving_cells, ask.unit)
    columns.recast(marked, "gain")
    if columns.of("gain") or (measured and len(others) < 2):
        gain = columns.take("gain", "received power", advice="choose one with variable")
        return _long(columns, gain, ask.model.has_cells)
    if len(others) < 2 or (cells and not own_columns):
        raise columns.error("no column is called gain_db, loss_db or gain")
    return _wide(columns, marked, no_serving_cells, ask.unit)


def _find_transmitter(columns: Columns, gains: list[pd.Series]) -> None:
    """Find a long table's BS column by its content, if the header leaves a doubt.

    It is the one that varies within a user, and holds the names of the serving cells.
    """
    users, homes, listed = columns.of("user"), columns.of("cell"), columns.of("bs")
    unknown = [c for c in columns.of(None) if not any(c is each for each in gains)]
    unknown = [c for c in unknown if c.dtype.kind != "f" and not stated_unit(c.name)]
    if not (users and homes) or any(map(columns.said, listed)):
        return
    if len(homes) == len(listed) == 1 and not unknown:
        return
    owner = _groups([*users, *columns.of("drop")])
    varying = [c for c in [*listed, *homes, *unknown] if _groups([c], owner).max() > owner.max()]
    for home in (c for c in homes if not any(c is each for each in varying)):
        cells = read_labels(home, blanks=True).names
        names = [read_labels(column, blanks=True).names for column in varying]
        found = [n for n, each in enumerate(names) if set(cells) <= set(each)]
        found = found or [
            n for n, each in enumerate(names) if -1 not in match_stations(cells, each)
        ]
        # A header that says so outranks a column that only happens to have the same numbers.
        found = [n for n in found if role(varying[n].name)] or found
        if len(found) == 1 and not columns.said(varying[found[0]]):
            columns.recast(listed, "remark")
            columns.recast([varying[found[0]]], "bs")
            return


def _groups(keys: list[pd.Series], within: Array | int = 0) -> Array:
    """Return a number for each row, which those share that agree in these columns."""
    groups: Any = within
    for key in keys:
        codes = factorized(key)[0] + 1
        groups = factorized(groups * (codes.max() + 1) + codes)[0]
    return groups


def _take_marks(columns: Columns, bs: pd.Series, has_cells: bool) -> pd.Series | None:
    """Return a column such as Serving, if it marks links and does not name cells."""
    for column in columns.of("cell"):
        if squash(column.name) not in ("serving", "home") or columns.said(column):
            continue
        users = [*columns.of("user"), *columns.of("drop")]
        if has_cells and users:
            owner, names = _groups(users), read_labels(column, blanks=True).names
            varies = _groups([column], owner).max() > owner.max()
            once = _groups([bs], owner).max() + 1 == len(bs)
            if not (varies and once and FLAGS.keys() >= set(map(str.casefold, names))):
                continue
        return columns.use([column])[0]
    return None


def find_links_by_station(columns: Columns, unit: str | None) -> Links:
    """Return the gains of a table with a row per BS, and leave the columns of the long form."""
    if listed := columns.of("user"):
        raise columns.error(f"axes says that each row is a BS, but {listed[0].name!r} lists users")
    columns.recast(list(filter(columns.said, columns.of("gain", "received power"))), None)
    drops, rest = columns.use(columns.of("drop")), columns.of(None)
    users = columns.use([rest[n] for n in _stations(columns, rest, [], unit)])
    if not users or len({stated_unit(column.name) for column in users} - {None}) > 1:
        raise columns.error("the header needs a column for each user, all in one unit")
    key = columns.take("bs", "cell")
    if key is None:
        count = users[0].groupby(drops).cumcount() if drops else pd.Series(range(len(users[0])))
        key = [count, *columns.of("index")][-1]
    stations, names = read_labels(key), [station_label(column.name) for column in users]
    gains = pd.concat(users).rename(f"{users[0].name} to {users[-1].name}")
    if not stated_unit(gains.name) and (said := columns.said(users[0])):
        gains = gains.rename(f"{gains.name} ({said})")
    columns.require_understood()
    columns.left = [("drop", pd.concat([column] * len(users))) for column in drops]
    columns.left.append(("user", pd.Series(np.repeat(names, len(key)), gains.index)))
    return Links(stations.names, None, np.tile(stations.codes, len(users)), [gains])


def _matched(cell: pd.Series, stations: list[str]) -> bool:
    cells = read_labels(cell, blanks=True).names if stations else []
    return 0 < len(cells) <= len(stations) and -1 not in match_stations(cells, stations)


def _long(columns: Columns, gain: pd.Series, has_cells: bool) -> Links:
    bs = columns.take("bs")
    assert bs is not None
    stations, marks = read_labels(bs), _take_marks(columns, bs, has_cells)
    if (cell := columns.take("cell")) is None:
        return Links(stations.names, None, stations.codes, [gain], marks=marks)
    cells, own = _own_stations(cell, stations.names, f"in column {bs.name!r}")
    order = list(range(len(stations.names)))
    if len(np.unique(stations.codes[: len(order)])) < len(order):  # The first user skips some.
        order = list(dict.fromkeys([*own, *order]))
    names, rank = _name_cells(cells.names, stations.names, own, order), np.argsort(order)
    return Links(names, rank[own][cells.codes], rank[stations.codes], [gain], marks=marks)


def _wide(
    columns: Columns, marked: list[pd.Series], no_serving_cells: bool, unit: str | None
) -> Links:
    homes = columns.of("cell") or columns.of("bs")
    if len(homes) > 1 and not any(map(columns.said, homes)):  # Such as a site and its sector.
        stations = [column.name for column in columns.of(None) + marked]
        if len(naming := [column for column in homes if _matched(column, stations)]) == 1:
            columns.recast([column for column in homes if column is not naming[0]], "remark")
            homes = naming
    served = {n.casefold() for n in read_labels(homes[0], blanks=True).names} if homes else set()
    named = [c for _, c in columns.left if c.name.casefold() in served and c is not homes[0]]
    # A BS may be called Home, or SE.
    columns.recast([column for column in named if not columns.skips(column)] + marked, None)
    cell, rest = columns.take("cell", "bs"), columns.of(None)
    names = [column.name for column in rest]
    if twice := [name for name, count in Counter(map(str.casefold, names)).items() if count > 1]:
        raise columns.error(f"two columns are called {twice[0]!r}")
    cells, own = None, list[int]()
    if cell is not None:
        cells, own = _own_stations(cell, names, "among the columns")
    elif not no_serving_cells and not 0 < len(numbering(names)) == len(names):
        raise columns.error(
            "no column is called cell or bs. Name the serving cell's column so, or pass "
            "serving='strongest' if there is none"
        )
    if not (kept := _stations(columns, rest, own, unit)):
        raise columns.error("the header has no column for a BS")
    order = [kept[n] for n in natural_order([names[n] for n in kept])]
    if all(_names_a_pair(names[n]) for n in kept) and not marked:
        raise columns.error(
            f"column {names[kept[0]]!r} and the others each name both a station and a user, so "
            "a row looks like a drop. Write a row per link, with the columns drop, user, bs and "
            "gain_db. If a row is a user after all, pass "
            f"columns={ {names[kept[0]]: 'gain'} }"
        )
    short = list(map(station_label, names))
    short = short if len({short[n].casefold() for n in kept}) == len(kept) else names
    rank = {at: n for n, at in enumerate(order)}
    serving = None if cells is None else np.array([rank[at] for at in own])[cells.codes]
    labels = _name_cells(cells.names if cells else [], short, own, order)
    return Links(labels, serving, None, columns.use([rest[n] for n in order]), order != kept)


def _names_a_pair(name: str) -> bool:
    parts = words(name)
    return {"user", "bs"} <= set(map(role, parts)) and sum(map(str.isdecimal, parts)) > 1


def _stations(
    columns: Columns, rest: list[pd.Series], own: list[int], unit: str | None
) -> list[int]:
    """Return the columns of BSs: those that serve a cell or are marked, and those worded alike."""
    forms = [wording(column.name) for column in rest]
    count = Counter(filter(None, forms))

    def weight(form: tuple[str, str]) -> tuple[int, ...]:
        return *(count[form] > 1 and bool(part) for part in form), count[form], bool(form[0])

    known = {forms[n] for n in own} or {max(count, key=weight, default=None)}
    alike = [
        n for n, form in enumerate(forms) if form and (form in known or (form[0], "") in known)
    ]
    if own and ("", "") in known and set(alike) - set(own):
        # Bare names say nothing, so the values must not speak against them.
        levels = pd.Series({n: _level_db(rest[n], unit) for n in {*own, *alike}})
        alike = [n for n in alike if abs(levels[n] - levels[own].median()) < 60]
    return sorted({*own, *alike, *(n for n, column in enumerate(rest) if columns.said(column))})


def _level_db(column: pd.Series, unit: str | None) -> float:
    with suppress(ValueError):
        values = read_numbers(column, "db")
        level = pd.Series(values[np.isfinite(values) & (values != 0)]).median()
        return level if "db" in (unit or "") or not level > 0 else 10 * np.log10(level)
    return np.nan


def _own_stations(cell: pd.Series, stations: list[str], among: str) -> tuple[Labels, list[int]]:
    cells = read_labels(cell)
    own = match_stations(cells.names, stations)
    if min(own) < 0:
        row = np.argmax(np.array(own)[cells.codes] < 0)
        shown = ", ".join(stations if len(stations) <= 6 else [*stations[:6], "..."]) or "none"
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
