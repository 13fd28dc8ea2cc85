"""From a table's rows to a network: who the users are, and what is missing or repeated."""

import itertools
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ...inputs import checks
from ...inputs.checks import Shape
from ...inputs.memory import require_memory
from ...inputs.units import RECEIVED, check_transmit, to_linear
from ...inputs.users import PER_USER, Seating, check_columns, warn_of_missing
from ...model.network import Network
from .. import cell_free
from ..arrays import load_array, parse_axes
from ..limit import require_within
from ..request import Loaded, Request, require_network_options
from .labels import Labels, as_array, read_labels
from .layouts import Columns, Links, find_links, find_pairs
from .names import has_gains, role, squash, stated_unit
from .numbers import read_numbers, thousands_mark, where
from .per_user import read_per_user
from .sources import read_table, without_totals


def load_table(source: Any, ask: Request) -> Loaded:
    """Return the network in a DataFrame, or in an open file that holds a table."""
    table = read_table(
        source, ask.limit, ask.axes is not None or ask.cell_free, ask.variable, has_gains
    )
    options, sheet = ask.options, table.attrs.get("sheet")
    if isinstance(table.columns, pd.RangeIndex):
        return _load_matrix(table, ask)
    if ask.axes is not None and parse_axes(ask.axes) != ["user", "bs"]:
        raise ValueError("axes is for arrays. This is read as a table, which has a header")
    if "active" in options:
        raise ValueError("active is for arrays: a table leaves out the users that are not there")
    columns = Columns(table := without_totals(table))
    variable = None if ask.variable == sheet else ask.variable
    if ask.cell_free:
        links, mask = find_pairs(columns, variable, ask.unit)
    else:
        if "serving" in options:
            checks.choice("serving", options["serving"], ["strongest"])
        strongest = options.pop("serving", None) is not None or ask.axes is not None
        links = find_links(columns, variable, strongest, ask.unit)
        if strongest and links.serving is not None:
            raise ValueError("serving='strongest' contradicts the table's column of serving cells")
    options["cell_labels"] = as_array(links.cells)
    values, unit = _read_gains(columns, links, ask)
    L, rows = len(links.cells), links.gains[0]

    def require_room(users: float) -> None:
        require_within(f"{users:,.0f} places for users by {L} BSs", 8.0 * users * L, ask.limit)
        require_memory("the table's gains", 24.0 * users * L)

    batch, drop, drop_labels = _drops(columns.use(columns.of("drop")), len(table))
    require_room(math.prod(batch) * L)
    users = _users(columns, links, drop)
    home = drop * L + (0 if links.serving is None else links.serving)
    keys = home * len(users.names) + users.codes
    _, first, owner = np.unique(keys, return_index=True, return_inverse=True)
    require_room(len(first))

    def who(n: int) -> str:
        return f"user {users.names[users.codes[first[n]]]} on {where(rows, first[n])}"

    gains = _gather(links, values, owner, len(first))
    read = f"{L} columns, {rows.name!r} to {links.gains[-1].name!r}"
    read = read if len(links.gains) > 1 else f"column {rows.name!r}"
    read += f" of sheet {sheet!r}" * (sheet is not None)
    names = as_array(users.names)[users.codes[first]]
    if ask.cell_free:
        if all(role(name.rstrip("0123456789")) == "bs" for name in users.names):
            raise columns.error(
                f"the rows are named as APs, such as {users.names[0]}, but a table needs a row per "
                "user and a column per AP"
            )
        given = read_per_user(columns, ask, owner)
        check_columns({name: given[name] for name in given if name in PER_USER}, who)
        if mask is not None:
            if "serving" in options:
                raise ValueError("serving is given already, but a column gives it too")
            given["serving"] = _gather(links, mask[:, None], owner, len(first)) > 0
        order = _in_file_order(batch, drop[first], first, drop_labels)
        options |= {name: each[order] for name, each in given.items()}
        options["user_labels"], weights = names[order], options.pop("weights", None)
        options["drop_labels"] = None if drop_labels is None else drop_labels[..., 0]
        free = cell_free.build(
            gains[order], options, lambda at: f"{who(order[at[:-1]])}, to AP {links.cells[at[-1]]}"
        )
        columns.warn_of_unused()
        return Loaded(free, read, unit or "linear", weights)
    missing = np.isnan(gains)
    gains[missing] = -1.0
    cell = gains.argmax(1) if links.serving is None else links.serving[first]
    if len(lost := np.flatnonzero(missing[np.arange(len(first)), cell])):
        n = lost[first[lost].argmin()]
        row = [*np.flatnonzero((owner == n) & (links.bs == cell[n])), first[n]][0]
        raise ValueError(
            f"{where(rows, row)}: the home link of user {users.names[users.codes[row]]}, to BS "
            f"{links.cells[cell[n]]}, is missing"
        )
    seats = Seating(batch, L, drop[first], cell)
    require_room(math.prod(seats.shape))
    extras = read_per_user(columns, ask, owner)
    weights = seats.spread(extras.pop("weights"), 0.0) if "weights" in extras else None
    require_network_options(options)
    number = np.empty(len(first), np.intp)  # Each drop lists its users as the file does.
    number[np.argsort(first)] = _count_within(drop[np.sort(first)])
    options |= seats.arguments(np.maximum(gains, 0.0, out=gains), extras, who, number, names)
    net = Network(**options, drop_labels=drop_labels, user_count=int(number.max()) + 1)
    columns.warn_of_unused()
    if missing.any():
        n, bs = divmod(int(missing.argmax()), L)
        warn_of_missing(int(missing.sum()), f"{who(n)}, to BS {links.cells[bs]}")
    return Loaded(net, read, unit or "linear", weights)


def _in_file_order(batch: Shape, drop: Array, row: Array, labels: Array | None) -> Array:
    """Return the users of each cell-free drop, [..., user], in the order of their first rows."""
    counts = np.bincount(drop)
    if labels is not None and counts.min() < counts.max():
        raise ValueError(
            f"drop {labels.flat[counts.argmin()]} has {counts.min()} of the {counts.max()} users "
            f"that drop {labels.flat[counts.argmax()]} has, but cell-free drops need equally many"
        )
    return np.lexsort((row, drop)).reshape(*batch, -1)


def _load_matrix(table: pd.DataFrame, ask: Request) -> Loaded:
    columns = [column.rename(n + 1) for n, column in table.items()]
    values = _numbers(columns, ask.unit, ask)
    return load_array(values, "the matrix", ask, place=_placing(columns))


def _numbers(columns: list[pd.Series], unit: str | None, ask: Request) -> Array:
    large = ask.options.get("normalized") and unit == "linear"
    thousands = thousands_mark(columns, ask.decimal) if large else ""
    suffix = (unit or "").removeprefix("loss_")
    return np.stack([read_numbers(column, suffix, thousands) for column in columns], 1)


def _placing(columns: list[pd.Series]) -> Any:
    return lambda index: f"{where(columns[0], index[0])}: column {columns[index[1]].name!r}"


def _read_gains(columns: Columns, links: Links, ask: Request) -> tuple[Array, str | None]:
    """Return the linear gains, with a row for each of the table's, and the unit that they had."""
    names = [column.name for column in links.gains]
    if len(units := set(map(stated_unit, names)) - {None}) > 1:
        raise columns.error("the columns of gains differ in their units")
    in_fields = re.search("db[mw]?", str(links.gains[0].iloc[:256].tolist()).lower())
    stated = next(iter(units), in_fields and in_fields[0])
    if stated == "linear losses":
        raise ValueError(f"column {names[0]!r} holds linear losses: give them in dB, or as gains")
    over_noise = any(re.search("overnoise|normali[sz]ed", squash(name)) for name in names)
    normalized = ask.options.setdefault("normalized", over_noise)
    # Plain gains in the wrong unit are out of range. Those over the noise could pass unnoticed.
    if over_noise > normalized or (normalized and units and ask.unit not in (None, stated)):
        raise columns.error(
            f"column {names[0]!r} contradicts the unit or normalized that was passed"
        )
    unit = stated if stated in RECEIVED and ask.unit not in RECEIVED else ask.unit or stated
    ask.apply_sites(ask.options["cell_labels"], unit)
    if (sent := check_transmit(ask.options, len(links.cells))) is not None:
        if stated and unit not in RECEIVED:
            raise columns.error(
                f"transmit_power_dbm is for received powers, but column {names[0]!r} is named as "
                "gains. If they are received powers, pass unit='dbm'"
            )
        unit = "dbm" if unit in (None, "db") else unit
    sent = sent if sent is None or links.bs is None else sent[links.bs, None]
    values = _numbers(links.gains, unit, ask)
    return to_linear(values, unit, normalized, _placing(links.gains), sent), unit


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
            return batch, drop, as_array(names).reshape(*batch, 1, 1)
    shown = " and ".join(repr(column.name) for column in columns)
    raise ValueError(f"columns {shown} all number the drops, but some combinations have no rows")


def _count_within(groups: Array) -> Array:
    return pd.Series(groups).groupby(groups).cumcount().to_numpy()


def _users(columns: Columns, links: Links, drop: Array) -> Labels:
    """Return the users' labels. A wide table may leave them out, or to pandas's index."""
    if (column := columns.take("user")) is not None:
        return read_labels(column)
    if links.bs is not None:
        raise columns.error("the header has no column called user")
    for column in columns.of("index")[::-1]:
        if (labels := read_labels(column, blanks=True)).codes.min() >= 0:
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
