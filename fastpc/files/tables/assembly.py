"""From a table's rows to a gain record: who the users are, and what is missing or repeated."""

import itertools
import math
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ...engine.links import offsets, stable_order
from ...inputs.checks import Shape
from ...inputs.gains import Arrangement, GainRecord, Pairs
from ...inputs.labels import is_labelled
from ...inputs.memory import require_memory
from ..arrays import load_array, parse_axes
from ..dialect import Dialect
from ..limit import require_few, require_within
from ..names import has_gains, role, stated_unit, words
from ..native import with_changes
from ..request import Loaded, Request
from .columns import Columns
from .gains import as_matrix, placing, read_gains
from .labels import Labels, as_array, read_labels
from .layouts import Links, find_links, find_links_by_station
from .numbers import Numbers, where
from .per_user import read_marks, read_per_user
from .repeats import factorized, first_rows
from .settings import Settings, with_saved_header
from .sources import read_table
from .summaries import without_summaries

_FEW_PAIRS = 2**20  # Up to so many, one drop that a column names keeps its axis, and so is dense.


def load_table(source: Any, ask: Request, dialect: Dialect) -> Loaded:
    """Return the network in a DataFrame, or in an open file that holds a table."""

    def fits(names: list[str]) -> bool:
        return has_gains([dialect.said(name) or name for name in names])

    table = read_table(source, ask.limit, ask.axes is not None, ask.variable, fits, dialect)
    bare = isinstance(table.columns, pd.RangeIndex)
    dialect.require_found([*([] if bare else table.columns), *getattr(ask.sites, "header", [])])
    ask.notes.extend(table.attrs.pop("notes", ()))
    if bare:
        return _load_matrix(table, ask, dialect)
    if "active" in ask.options:
        raise ValueError("active is for arrays: a table leaves out the users that are not there")
    table = with_saved_header(table, dialect)
    rows = without_summaries(table, dialect, (None, "gain", "received power"), True)
    if len(rows) < len(table):
        ask.notes.append(f"skipped summaries from {table.index.name} {table.index[len(rows)]} on")
    columns, sheet = Columns(rows, dialect), table.attrs.get("sheet")
    with columns.advising():
        ask = ask._replace(is_saved=table.attrs["saved"])
        settings = Settings(columns, ask)
        ask = settings.apply_shared(ask)
        links = _find_links(columns, ask, None if ask.variable == sheet else ask.variable)
        _refuse_lists_by_position(links, ask)
        record, unit = _assemble(columns, links, settings, ask)
    first, last = links.gains[0].name, links.gains[-1].name
    read = f"column {first!r}"
    if len(links.gains) > 1:
        read = f"{len(links.gains)} columns, {first!r} to {last!r}"
    loaded = ask.build(record, read if sheet is None else f"{read} of sheet {sheet!r}", unit)
    return loaded._replace(item=with_changes(loaded.item, settings.changes))


def _load_matrix(table: pd.DataFrame, ask: Request, dialect: Dialect) -> Loaded:
    if ask.variable not in (None, sheet := table.attrs.get("sheet")):
        read = "the table is one matrix" if sheet is None else f"there is a matrix on {sheet!r}"
        raise ValueError(f"variable is {ask.variable!r}, but no sheet has that name: {read}")
    labels = table.attrs.pop("labels", ())
    columns = [column.rename(n + 1) for n, column in table.items()]
    values = as_matrix(Numbers(columns, dialect.decimal), columns, ask.unit, ask)
    return load_array(values, "the matrix", ask, place=placing(columns), labels=labels)


def _find_links(columns: Columns, ask: Request, variable: str | None) -> Links:
    order = None if ask.axes is None else [x for x in parse_axes(ask.axes) if x != "drop"]
    if order == ["bs", "user"]:
        return find_links_by_station(columns, ask.unit)
    if order not in (None, ["user", "bs"]):
        raise ValueError(
            "this is read as a table, which has a header, so axes can only say what its rows and "
            "its columns are: axes='user bs' or axes='bs user'"
        )
    if not ask.model.has_cells and columns.of("bs") and not columns.of("user"):
        raise columns.error(
            f"column {columns.of('bs')[0].name!r} lists APs, but none is called user. If each row "
            "is an AP and each column a user, pass axes='ap user'"
        )
    names = {column.name for _, column in columns.left}
    is_untold = ask.model.has_cells and "serving" not in ask.options and not columns.of("cell")
    if is_untold and "ap" in names and names & {"gain_linear", "gain_over_noise_linear"}:
        raise columns.error(  # Tables were saved so before they had settings.
            "this looks like a saved cell-free network, so pass cell_free=True. If one AP serves "
            "each user, pass serving='strongest'"
        )
    keyed = bool(columns.of("user", "cell", "bs"))
    links = find_links(columns, variable, ask)
    if order is None and not keyed and all(_only_counts(c.name) for c in links.gains):
        station = ask.model.station
        raise columns.error(
            f"the header does not say which way the table lies. Pass axes='user {station.lower()}' "
            f"if each row is a user, or axes='{station.lower()} user' if the rows are the "
            f"{station}s"
        )
    return links


def _only_counts(name: str) -> bool:
    """Tell whether a header is a number with a word such as Var, which names no station."""
    parts = words(name)
    is_numbered = bool(parts) and parts[-1].isdecimal() and not stated_unit(name)
    return is_numbered and {"bs", "cell"}.isdisjoint(map(role, parts))


def _refuse_lists_by_position(links: Links, ask: Request) -> None:
    for name in ("antennas", "max_power_w", "transmit_power_dbm") if links.is_sorted else ():
        value = ask.options.get(name, 0)
        if not is_labelled(value, as_array(links.cells)) and np.shape(value)[-1:] > (1,):
            raise ValueError(
                f"{name} is a list, but the {ask.model.station}s do not stand in the order of "
                f"their numbers, from {links.cells[0]} to {links.cells[-1]}, so it could go by "
                "either. Pass a dict by label, or a table as sites"
            )


def _assemble(
    columns: Columns, links: Links, settings: Settings, ask: Request
) -> tuple[GainRecord, str | None]:
    """Return the record, in which each drop lists its users as the file does, and the unit."""
    stations, rows = as_array(links.cells), links.gains[0]
    values, unit = read_gains(columns, links, stations, ask)
    L = len(stations)

    def require_room(users: float) -> None:
        require_within(f"{users:,.0f} places for users by {L} BSs", 8.0 * users * L, ask.limit)
        require_memory("the table's gains", 24.0 * users * L)

    batch, drop, drop_labels = _drops(columns.use(columns.of("drop")), len(rows))
    users, is_named = _users(columns, links, drop, ask)
    home = drop * L + (0 if links.serving is None else links.serving)
    owner = factorized(home * len(users.names) + users.codes)[0]  # Each row's user.
    first = first_rows(owner)
    number = _count_within(drop[first])
    is_sparse = _stays_a_list(links, len(first) * L, batch, ask) and not settings.has_angles
    if is_sparse and drop_labels is not None:
        batch, drop_labels = (), drop_labels.reshape(())
    shape = (*batch, int(number.max()) + 1)
    if not is_sparse:
        require_room(math.prod(shape))
    listed = np.full(math.prod(shape), -1)  # Each place's user, or -1.
    listed[drop[first] * shape[-1] + number] = np.arange(len(first))
    listed = listed.reshape(shape)

    def who(at: Shape) -> str:
        row = first[listed[at]]
        return f"user {users.names[users.codes[row]]} on {where(rows, row)}"

    if is_sparse:
        record = _as_links(links, values, owner)
    else:
        record = GainRecord(_gather(links, values, owner, len(first))[listed])
    found = read_per_user(columns, ask, owner)
    found["rank"] = users.codes[first]
    found["user_labels"] = as_array(users.names)[users.codes[first]]
    found |= settings.by_user(owner, links.bs, L)
    if links.serving is not None:
        found["cell"] = links.serving[first]
    if links.marks is not None and ask.model.has_cells:
        found["cell"] = _marked_cells(links, read_marks(links.marks, ask), first, owner)
    elif links.marks is not None:
        marks = read_marks(links.marks, ask)[:, None]
        found["serving"] = _gather(links, marks, owner, len(first)) > 0
    if "cell" in found:
        _require_home_links(links, found["cell"], values, users, first, owner)
    is_served = "cell" in found or "serving" in ask.options or not ask.model.has_cells
    lacking = None if is_named and is_served else "cell" if is_named else "user"
    columns.require_understood(lacking=lacking)
    record.columns = {name: each[listed] for name, each in found.items()} | {"active": listed >= 0}
    record.station_positions = settings.by_station(ask, drop, links.bs, (*batch, L))
    if record.station_positions is not None:  # They stand, whatever the sites say.
        ask.options.pop(ask.model.positions, None)
    if "pilots" in found and 0 < found["pilots"].min() <= found["pilots"].max() < 2**31:
        length = ask.options.get("layers", int(found["pilots"].max()) + 1)
        ask.options.setdefault("pilot_length", length)  # That says that they count from 0.
    record.who, record.station_labels, record.drop_labels = who, stations, drop_labels
    record.arrangement, record.require_room = Arrangement.TABLE, require_room
    return record, unit


def _stays_a_list(links: Links, pairs: int, batch: Shape, ask: Request) -> bool:
    """Tell whether a table is kept as links. `save` leaves out pairs only for such a network."""
    is_one_drop = not batch or (math.prod(batch) == 1 and pairs > _FEW_PAIRS)
    is_few = len(links.gains[0]) * (1 if ask.is_saved else 4) < pairs
    return is_one_drop and is_few and links.bs is not None and ask.model.has_cells


def _marked_cells(links: Links, marks: Array, first: Array, owner: Array) -> Array:
    """Return each user's cell, from the one BS that is marked as serving it."""
    assert links.marks is not None and links.bs is not None
    if len(odd := np.flatnonzero((counts := np.bincount(owner, marks)) != 1)):
        advice = ". If several serve a user, pass cell_free=True" if counts[odd[0]] else ""
        raise ValueError(
            f"{where(links.marks, first[odd[0]])}: {links.marks.name!r} marks "
            f"{counts[odd[0]]:.0f} BSs for this user, and must mark one{advice}"
        )
    return np.bincount(owner, marks * links.bs).astype(np.intp)


def _require_home_links(
    links: Links, cell: Array, values: Array, users: Labels, first: Array, owner: Array
) -> None:
    if links.bs is None:
        rows, gains = first, values[first, cell]
    else:
        at_home = np.flatnonzero(links.bs == cell[owner])
        rows, gains = first.copy(), np.full(len(first), np.nan)
        rows[owner[at_home]], gains[owner[at_home]] = at_home, values[at_home, 0]
    if np.isnan(gains).any():
        row = rows[n := np.isnan(gains).argmax()]
        raise ValueError(
            f"{where(links.gains[0], row)}: the home link of user {users.names[users.codes[row]]}, "
            f"to BS {links.cells[cell[n]]}, is missing"
        )


def _drops(columns: list[pd.Series], rows: int) -> tuple[Shape, Array, Array | None]:
    """Return the drop axes, each row's flat drop, and the labels that a network keeps."""
    require_few("drop axes", len(columns))
    axes = list(map(read_labels, columns))
    batch = tuple(len(axis.names) for axis in axes)
    if not axes:
        return batch, np.zeros(rows, np.intp), None
    if math.prod(batch) <= rows:
        drop = np.asarray(np.ravel_multi_index([axis.codes for axis in axes], batch))
        if np.bincount(drop, minlength=math.prod(batch)).all():
            names = list(map(" ".join, itertools.product(*(axis.names for axis in axes))))
            return batch, drop, as_array(names).reshape(batch)
    shown = " and ".join(repr(column.name) for column in columns)
    raise ValueError(f"columns {shown} all number the drops, but some combinations have no rows")


def _count_within(groups: Array) -> Array:
    return pd.Series(groups).groupby(groups).cumcount().to_numpy()


def _users(columns: Columns, links: Links, drop: Array, ask: Request) -> tuple[Labels, bool]:
    """Return the users' labels, and whether the table has any. Those may be pandas's index."""
    if (column := columns.take("user")) is not None:
        return read_labels(column), True
    if links.bs is not None:
        raise columns.error("the header has no column called user")
    for column in columns.of("index")[::-1]:
        if (labels := read_labels(column, blanks=True)).codes.min() < 0:
            continue
        if ask.axes is None and all(role(x.rstrip("0123456789")) == "bs" for x in labels.names):
            station = ask.model.station
            raise columns.error(
                f"the rows are named as {station}s, such as {labels.names[0]}. Pass "
                f"axes='{station.lower()} user' if each column is a user, or else "
                f"axes='user {station.lower()}'"
            )
        return read_labels(column), labels.names != list(map(str, range(len(labels.names))))
    return read_labels(pd.Series(_count_within(drop))), False


def _gather(links: Links, values: Array, owner: Array, users: int) -> Array:
    """Return each user's gains, with NaN where there is none."""
    L = len(links.cells)
    slots = owner if links.bs is None else owner * L + links.bs
    if np.bincount(slots).max() > 1:
        _refuse_repeats(links, slots)
    gains = np.full((users, L), np.nan)
    gains.reshape(-1, values.shape[1])[slots] = values
    return gains


def _as_links(links: Links, values: Array, owner: Array) -> GainRecord:
    """Return the record of the pairs that a long table lists, and of no others."""
    assert links.bs is not None
    order = stable_order(slots := owner * len(links.cells) + links.bs)
    if not np.diff(slots[order]).all():
        _refuse_repeats(links, slots)
    pairs = Pairs(offsets(np.bincount(owner)), links.bs.astype(np.int32)[order], len(links.cells))
    return GainRecord(values.ravel()[order], pairs=pairs)


def _refuse_repeats(links: Links, slots: Array) -> NoReturn:
    row, rows = pd.Series(slots).duplicated().argmax(), links.gains[0]
    raise ValueError(
        f"{where(rows, row)} repeats the user{'' if links.bs is None else ' and BS'} of "
        f"{where(rows, np.argmax(slots == slots[row]))}. For several drops, add a column "
        "called drop"
    )
