"""From a table's rows to a gain record: who the users are, and what is missing or repeated."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ...inputs.checks import Shape
from ...inputs.gains import Arrangement, GainRecord
from ...inputs.labels import is_labelled
from ...inputs.memory import require_memory
from ...inputs.warning import warn
from ..arrays import load_array, parse_axes, warn_of_assumed_axes
from ..dialect import Dialect
from ..limit import require_within
from ..names import has_gains, role
from ..request import Loaded, Request
from .columns import Columns
from .gains import as_matrix, placing, read_gains
from .labels import Labels, as_array, read_labels
from .layouts import Links, find_links, find_links_by_station
from .numbers import Numbers, where
from .per_user import read_marks, read_per_user
from .sources import read_table, without_totals


def load_table(source: Any, ask: Request, dialect: Dialect) -> Loaded:
    """Return the network in a DataFrame, or in an open file that holds a table."""

    def fits(names: list[str]) -> bool:
        return has_gains([dialect.said(name) or name for name in names])

    may_be_bare = ask.axes is not None or ask.model.default_axes is not None
    table = read_table(source, ask.limit, may_be_bare, ask.variable, fits, dialect)
    bare = isinstance(table.columns, pd.RangeIndex)
    dialect.require_found([*([] if bare else table.columns), *getattr(ask.sites, "header", [])])
    if bare:
        return _load_matrix(table, ask, dialect)
    if "active" in ask.options:
        raise ValueError("active is for arrays: a table leaves out the users that are not there")
    columns, sheet = Columns(without_totals(table), dialect), table.attrs.get("sheet")
    with columns.advising():
        links = _find_links(columns, ask, None if ask.variable == sheet else ask.variable)
        _warn_of_lists_by_position(links, ask)
        record, unit = _assemble(columns, links, ask)
    first, last = links.gains[0].name, links.gains[-1].name
    read = f"column {first!r}"
    if len(links.gains) > 1:
        read = f"{len(links.gains)} columns, {first!r} to {last!r}"
    loaded = ask.build(record, read if sheet is None else f"{read} of sheet {sheet!r}", unit)
    columns.warn_of_unused()
    return loaded


def _load_matrix(table: pd.DataFrame, ask: Request, dialect: Dialect) -> Loaded:
    if ask.variable not in (None, sheet := table.attrs.get("sheet")):
        read = "the file's one matrix" if sheet is None else f"the sheet {sheet!r}"
        warn(f"variable is {ask.variable!r}, but no sheet has that name, so {read} was read")
    columns = [column.rename(n + 1) for n, column in table.items()]
    values = as_matrix(Numbers(columns, dialect.decimal), columns, ask.unit, ask)
    return load_array(values, "the matrix", ask, place=placing(columns))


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
    keyed = bool(columns.of("user", "cell", "bs"))
    no_serving_cells = not ask.model.has_cells or "serving" in ask.options or order is not None
    links = find_links(columns, variable, no_serving_cells, ask.unit)
    if order is None and not keyed and all(c.name.strip().isdecimal() for c in links.gains):
        warn_of_assumed_axes("the table", len(links.gains[0]), len(links.cells), ask.model.station)
    return links


def _warn_of_lists_by_position(links: Links, ask: Request) -> None:
    for name in "antennas", "max_power_w", "transmit_power_dbm":
        value = ask.options.get(name, 0)
        if links.is_sorted and not is_labelled(value, as_array(links.cells)) and np.size(value) > 1:
            warn(
                f"{name} is taken in the order of the {ask.model.station}s' numbers, from "
                f"{links.cells[0]} to {links.cells[-1]}, which is not that of the columns. To be "
                "sure, pass a dict by label"
            )


def _assemble(columns: Columns, links: Links, ask: Request) -> tuple[GainRecord, str | None]:
    """Return the record, in which each drop lists its users as the file does, and the unit."""
    stations, rows = as_array(links.cells), links.gains[0]
    values, unit = read_gains(columns, links, stations, ask)
    L = len(stations)

    def require_room(users: float) -> None:
        require_within(f"{users:,.0f} places for users by {L} BSs", 8.0 * users * L, ask.limit)
        require_memory("the table's gains", 24.0 * users * L)

    batch, drop, drop_labels = _drops(columns.use(columns.of("drop")), len(rows))
    users = _users(columns, links, drop, ask)
    home = drop * L + (0 if links.serving is None else links.serving)
    keys = home * len(users.names) + users.codes
    _, first, owner = np.unique(keys, return_index=True, return_inverse=True)
    number = np.empty(len(first), np.intp)
    number[np.argsort(first)] = _count_within(drop[np.sort(first)])
    shape = (*batch, int(number.max()) + 1)
    require_room(math.prod(shape))
    listed = np.full(math.prod(shape), -1)  # Each place's user, or -1.
    listed[drop[first] * shape[-1] + number] = np.arange(len(first))
    listed = listed.reshape(shape)

    def who(at: Shape) -> str:
        row = first[listed[at]]
        return f"user {users.names[users.codes[row]]} on {where(rows, row)}"

    gains = _gather(links, values, owner, len(first))
    found = read_per_user(columns, ask, owner)
    found["rank"], found["user_labels"] = (
        users.codes[first],
        as_array(users.names)[users.codes[first]],
    )
    if links.serving is not None:
        _require_home_links(links, gains, users, first, owner)
        found["cell"] = links.serving[first]
    if links.bs is not None and (marks := read_marks(columns, ask)) is not None:
        found["serving"] = _gather(links, marks[:, None], owner, len(first)) > 0
    found = {name: each[listed] for name, each in found.items()} | {"active": listed >= 0}
    record = GainRecord(gains[listed], None, who, found, stations, None, drop_labels)
    record.arrangement, record.require_room = Arrangement.TABLE, require_room
    return record, unit


def _require_home_links(
    links: Links, gains: Array, users: Labels, first: Array, owner: Array
) -> None:
    assert links.serving is not None
    cell = links.serving[first]
    if len(lost := np.flatnonzero(np.isnan(gains[np.arange(len(first)), cell]))):
        n = lost[first[lost].argmin()]
        row = [*np.flatnonzero((owner == n) & (links.bs == cell[n])), first[n]][0]
        raise ValueError(
            f"{where(links.gains[0], row)}: the home link of user {users.names[users.codes[row]]}, "
            f"to BS {links.cells[cell[n]]}, is missing"
        )


def _drops(columns: list[pd.Series], rows: int) -> tuple[Shape, Array, Array | None]:
    """Return the drop axes, each row's flat drop, and the labels that a network keeps."""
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


def _users(columns: Columns, links: Links, drop: Array, ask: Request) -> Labels:
    """Return the users' labels. A wide table may leave them out, or to pandas's index."""
    if (column := columns.take("user")) is not None:
        return read_labels(column)
    if links.bs is not None:
        raise columns.error("the header has no column called user")
    for column in columns.of("index")[::-1]:
        if (labels := read_labels(column, blanks=True)).codes.min() < 0:
            continue
        unsaid = ask.axes is None and ask.model.default_axes is not None
        if unsaid and all(role(name.rstrip("0123456789")) == "bs" for name in labels.names):
            raise columns.error(
                f"the rows are named as APs, such as {labels.names[0]}. If each column is a user, "
                "pass axes='ap user'"
            )
        return labels
    return read_labels(pd.Series(_count_within(drop)))


def _gather(links: Links, values: Array, owner: Array, users: int) -> Array:
    """Return each user's gains, with NaN where there is none."""
    L, rows = len(links.cells), links.gains[0]
    slots = owner if links.bs is None else owner * L + links.bs
    if np.bincount(slots).max() > 1:
        row = pd.Series(slots).duplicated().argmax()
        raise ValueError(
            f"{where(rows, row)} repeats the user{'' if links.bs is None else ' and BS'} of "
            f"{where(rows, np.argmax(slots == slots[row]))}. For several drops, add a column "
            "called drop"
        )
    gains = np.full((users, L), np.nan)
    gains.reshape(-1, values.shape[1])[slots] = values
    return gains
