"""From a table's rows to a `Network`: who the users are, and what is missing or repeated."""

import math
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ...inputs import checks
from ...inputs.checks import Shape, frozen
from ...inputs.memory import require_memory
from ...inputs.users import PER_USER, Seating, warn_of_missing
from ...model.network import Network
from ..limit import require_within
from ..options import require_network_options
from .labels import Labels, as_array, read_labels
from .layouts import Columns, Links, Reading, read_links
from .names import squash
from .numbers import read_numbers
from .text import Column, Table, read_table


def load_table(
    data: bytes, variable: str | None, unit: str | None, max_bytes: int, options: dict[str, Any]
) -> Network:
    """Return the network in a CSV or TSV file."""
    how, strongest = _own_options(unit, options)
    table = read_table(data)
    columns, lines = Columns(table), table.lines
    links = read_links(columns, variable, how, strongest)
    L = len(links.cells)
    if strongest and links.serving is not None:
        raise ValueError("serving='strongest' contradicts the table's column of serving cells")

    def require_room(users: float) -> None:
        require_within(f"{users:,.0f} places for users by {L} BSs", 8.0 * users * L, max_bytes)
        require_memory("the table's gains", 24.0 * users * L)

    batch, drop, drop_labels = _drops(table, columns.take_all("drop"))
    require_room(math.prod(batch) * L)
    users = _users(columns, links, drop)
    home = drop * L + (0 if links.serving is None else links.serving)
    keys = home * len(users.names) + users.codes
    _, first, owner = np.unique(keys, return_index=True, return_inverse=True)
    require_room(len(first))

    def who(n: int) -> str:
        return f"user {users.names[users.codes[first[n]]]} on line {lines[first[n]]}"

    gains, rows = _gather(links, owner, len(first), lines)
    missing = np.isnan(gains)
    gains[missing] = -1.0
    cell = gains.argmax(1) if links.serving is None else links.serving[first]
    at_home = np.arange(len(first)), cell
    if len(lost := np.flatnonzero(missing[at_home])):
        n = lost[first[lost].argmin()]
        row = rows[n, cell[n]]
        raise ValueError(
            f"line {lines[first[n] if row < 0 else row]}: the home link of user "
            f"{users.names[users.codes[first[n]]]}, to BS {links.cells[cell[n]]}, is missing"
        )
    np.maximum(gains, 0.0, out=gains)
    seats = Seating(batch, L, drop[first], cell)
    require_room(math.prod(seats.shape))

    extras = {}
    for name in PER_USER:
        if (column := columns.take(name)) is not None:
            values = _pilots(table, column) if name == "pilots" else read_numbers(table, column)
            if not np.isnan(values).all():
                if name in options:
                    raise ValueError(f"{name} was passed, but column {column.name!r} gives it too")
                extras[name] = _per_user(table, column, values, owner, first)
    require_network_options(options)
    options["normalized"] = links.normalized
    number = np.empty(len(first), np.intp)  # Each drop lists its users as the file does.
    loads = np.bincount(drop[first])
    starts = np.repeat(np.cumsum(loads) - loads, loads)
    number[np.lexsort((first, drop[first]))] = np.arange(len(first)) - starts
    seated = seats.arguments(gains, extras, who, number, as_array(users.names)[users.codes[first]])
    labels: dict[str, Any] = {"cell_labels": as_array(links.cells), "drop_labels": drop_labels}
    net = Network(**options, **seated, **labels, user_count=int(loads.max()))
    columns.warn_of_unused()
    if missing.any():
        n, bs = divmod(int(missing.argmax()), L)
        warn_of_missing(int(missing.sum()), f"{who(n)}, to BS {links.cells[bs]}")
    return net


def _own_options(unit: str | None, options: dict[str, Any]) -> tuple[Reading, bool]:
    """Take the options that are about the table itself."""
    if "active" in options:
        raise ValueError("active is for arrays: a table leaves out the users that are not there")
    if (serving := options.pop("serving", None)) is not None:
        checks.choice("serving", serving, ["strongest"])
    if (decimal := options.pop("decimal", None)) is not None:
        checks.choice("decimal", decimal, [".", ","])
    if (normalized := options.get("normalized")) is not None:
        normalized = checks.flag("normalized", normalized)
    return Reading(unit, normalized, decimal), serving is not None


def _drops(table: Table, columns: list[Column]) -> tuple[Shape, Array, Array | None]:
    """Return the drop axes, each row's flat drop, and the labels that a network keeps."""
    axes = [read_labels(table, column) for column in columns]
    batch = tuple(len(axis.names) for axis in axes)
    if not axes:
        return batch, np.zeros(len(table.lines), np.intp), None
    if len(axes) == 1:
        return batch, axes[0].codes, frozen(as_array(axes[0].names).reshape(-1, 1, 1))
    if math.prod(batch) <= len(table.lines):
        drop = np.asarray(np.ravel_multi_index([axis.codes for axis in axes], batch))
        if len(np.unique(drop)) == math.prod(batch):
            names = [""]
            for axis in axes:
                names = [f"{start} {name}".lstrip() for start in names for name in axis.names]
            return batch, drop, frozen(np.reshape(names, (*batch, 1, 1)))
    shown = " and ".join(repr(column.name) for column in columns)
    raise ValueError(f"columns {shown} all number the drops, but some combinations have no rows")


def _users(columns: Columns, links: Links, drop: Array) -> Labels:
    """Return the users' labels. A wide table may leave them out, or to pandas's index."""
    table = columns.table
    if (column := columns.take("user")) is not None:
        return read_labels(table, column)
    if links.bs is not None:
        raise ValueError(f"line {table.header_line}: the header has no column called user")
    for column in columns.take_all("index")[::-1]:
        labels = read_labels(table, column, blanks=True)
        if labels.codes.min() >= 0:
            return labels
    counted = Seating((), int(drop.max()) + 1, np.zeros_like(drop), drop)
    count = counted.shape[-1]
    return Labels(list(map(str, range(count))), counted.flat % count)


def _gather(links: Links, owner: Array, users: int, lines: Array) -> tuple[Array, Array]:
    """Return each user's gains, NaN where there is none, and the row of each, or -1."""
    L = len(links.cells)
    slots = owner if links.bs is None else owner * L + links.bs
    rows = np.full(users if links.bs is None else users * L, -1, np.intp)
    np.maximum.at(rows, slots, np.arange(len(slots)))
    if np.count_nonzero(rows >= 0) < len(slots):
        _, first, same = np.unique(slots, return_index=True, return_inverse=True)
        row = np.argmax(first[same] != np.arange(len(slots)))
        what = "user" if links.bs is None else "user and BS"
        raise ValueError(
            f"line {lines[row]} repeats the {what} of line {lines[first[same[row]]]}. For several "
            "drops, add a column called drop"
        )
    gains = links.gains[rows]
    gains[rows < 0] = np.nan
    return gains.reshape(users, L), np.broadcast_to(rows.reshape(users, -1), (users, L))


def _pilots(table: Table, column: Column) -> Array:
    """Return each row's pilot from 0. Numbers count from 1 unless there is a 0 among them."""
    try:
        values = read_numbers(table, column)
    except ValueError:
        labels = read_labels(table, column, blanks=True)
        if any(name.isdecimal() for name in labels.names):
            raise
        return np.where(labels.codes < 0, np.nan, labels.codes)
    name = squash(column.name)
    from_zero = name.endswith("from0") or ((values <= 0).any() and not name.endswith("from1"))
    return values if from_zero else values - 1


def _per_user(table: Table, column: Column, values: Array, owner: Array, first: Array) -> Array:
    """Return each user's value, which may be on any of its rows, or the same on several."""
    given = np.flatnonzero(~np.isnan(values))
    source = np.full(len(first), len(values))
    np.minimum.at(source, owner[given], given)
    if (blank := source == len(values)).any():
        line = table.lines[first[blank].min()]
        raise ValueError(f"line {line}: column {column.name!r} is blank for this user")
    if len(other := given[values[given] != values[source[owner[given]]]]):
        raise ValueError(
            f"line {table.lines[other[0]]}: column {column.name!r} differs from line "
            f"{table.lines[source[owner[other[0]]]]}, which is for the same user"
        )
    return values[source]
