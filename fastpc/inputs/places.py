"""From a gain record to the arguments of `Network`: each user gets a cell, and a place in it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from . import checks, labels
from .checks import handed_over
from .gains import PER_USER, Arrangement, GainRecord, listed_values
from .index_map import IndexMap
from .memory import require_memory

TAKE_TURNS = "With layers, such as layers=16, the users of a busy cell take turns"
Chooser = Callable[[Array | None], Array]
_EMPTY = PER_USER | {"angles_rad": 0.0, "user_positions_m": np.nan}


class Places:
    """Gives each user who is present the next free place in its cell."""

    def __init__(self, present: Array, cell: Array, cells: int, rank: Array | None = None) -> None:
        """The arrays are [..., user]. A cell's users go by `rank`, or else as they are listed."""
        drop, number = np.nonzero(present.reshape(-1, present.shape[-1]))
        self.present, self.group = present, drop * cells + cell[present]
        loads = np.bincount(self.group, minlength=1)
        order = np.lexsort((number if rank is None else rank[present], self.group))
        place = np.empty(len(order), np.intp)
        place[order] = np.arange(len(order)) - np.repeat(np.cumsum(loads) - loads, loads)
        self.shape = (*present.shape[:-1], cells, max(1, int(loads.max())))
        drops, places = math.prod(present.shape[:-1]), cells * self.shape[-1]
        index = np.full(drops * places, -1)
        index[self.group * self.shape[-1] + place] = number
        self.order = IndexMap(index.reshape(drops, places), present.shape[-1])

    def spread(self, listed: Array, empty: Any) -> Array:
        """Turn [..., user] into [..., L, K], with any further axes after those."""
        further = listed.shape[self.present.ndim :]
        flat = listed.reshape(len(self.order.index), self.order.sources, *further)
        return handed_over(self.order.apply(flat, empty).reshape(self.shape + further))


def cellular_arguments(record: GainRecord, options: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Network`. The options are its own, and `serving`."""
    options, (*batch, U, L) = dict(options), record.gains.shape
    serving = options.pop("serving", None)
    if record.station_labels is not None:
        options["cell_labels"] = record.station_labels
    if record.drop_labels is not None:
        options["drop_labels"] = record.drop_labels[..., None, None]
    if record.arrangement is Arrangement.CELLS:
        if serving is not None:
            raise ValueError("serving is for a list of users, but axes has a cell axis")
        return options | {"beta": handed_over(_complete(record).reshape(*batch, L, U // L, L))}
    present = record.columns.get("active", np.ones((*batch, U), bool))
    cells = _home_cells(record, serving, options, present, partial(strongest, record.gains))
    _take_listed_options(record, options)
    missing = np.isnan(record.gains) & present[..., None]
    _refuse_lost_homes(record, missing & (cells[..., None] == np.arange(L)))
    places = Places(present, cells, L, record.columns.get("rank"))
    record.require_room(math.prod(places.shape))
    require_memory("the gains", 8.0 * math.prod(places.shape) * (L + 4))
    if options.get("layers") is None:
        _require_distinct_pilots(record, places)
    return _joined(options, _placed(record, places))


def link_arguments(record: GainRecord, options: dict[str, Any], choose: Chooser) -> dict[str, Any]:
    """Do the same for a list of links. `choose` takes budgets to each user's strongest BS."""
    options, pairs, gains, columns = dict(options), record.pairs, record.gains, record.columns
    assert pairs is not None
    present = columns.get("active", np.ones(record.shape[0], bool))
    if record.station_labels is not None:
        options["cell_labels"] = record.station_labels
    cells = _home_cells(record, options.pop("serving", None), options, present, choose)
    _take_listed_options(record, options)
    start, station = pairs.start, pairs.station
    if not gains.min(initial=1.0) > 0:
        at_home = pairs.of_users(np.where(present, cells, -1)) == station
        _refuse_lost_homes(record, np.isnan(gains) & at_home)
        kept = np.flatnonzero(gains > 0)
        start, station, gains = np.searchsorted(kept, start), station[kept], gains[kept]
    found: dict[str, Any] = {"link_start": start, "link_bs": station, "link_gain": gains}
    found |= {"home": np.where(present, cells, -1), "active": present}
    for name in columns.keys() & {*_EMPTY, "rank", "user_labels"}:
        found[name] = np.ascontiguousarray(columns[name])
    found |= {"bs_positions_m": record.station_positions, "drop_labels": record.drop_labels}
    found = {name: handed_over(each) for name, each in found.items() if each is not None}
    return _joined(options, found) | {"cell_count": pairs.stations}


def _refuse_lost_homes(record: GainRecord, lost: Array) -> None:
    if lost.any():
        raise ValueError(
            f"{record.name_first(lost, 'BS')} is NaN, but it is that user's home link. Give it a "
            "value, or leave the user out with active=False"
        )


def _joined(options: dict[str, Any], placed: dict[str, Any]) -> dict[str, Any]:
    for name in sorted(placed.keys() & options.keys()):
        if options[name] is not None:
            raise ValueError(f"{name} cannot be given, since it follows from the list of users")
    return options | placed


def _placed(record: GainRecord, places: Places) -> dict[str, Any]:
    columns, shape = record.columns, record.gains.shape[:-1]
    placed: dict[str, Any] = {
        name: places.spread(columns[name], _EMPTY[name]) for name in _EMPTY if name in columns
    }
    placed["beta"] = places.spread(np.fmax(record.gains, 0.0), 0.0)
    placed["user_index"] = places.order.index.reshape(places.shape)
    placed["active"], placed["user_count"] = placed["user_index"] >= 0, shape[-1]
    if (names := columns.get("user_labels")) is not None:
        placed["user_labels"] = places.spread(names, "" if names.dtype.kind == "U" else -1)
    if record.station_positions is not None:
        placed["bs_positions_m"] = record.station_positions
    return placed


def strongest(gains: Array, budgets: Array | None) -> Array:
    """Return each user's strongest station, [..., user]. One with no budget is passed by."""
    merit = np.nan_to_num(gains, nan=-2.0)
    if budgets is not None and not budgets.all():
        off = np.atleast_1d(budgets == 0)[..., None, :]
        merit = np.where(off, np.minimum(merit, -1.0), merit)
    return merit.argmax(-1)


def _complete(record: GainRecord) -> Array:
    unknown = np.isnan(record.gains)
    if "active" in record.columns:
        unknown &= record.columns["active"][..., None]
    if unknown.any():
        raise ValueError(
            f"{record.name_first(unknown, 'BS')} is NaN. For no path write a linear gain of 0 or "
            "-inf dB, and mark places without a user with active"
        )
    return record.gains


def _take_listed_options(record: GainRecord, options: dict[str, Any]) -> None:
    """Move the options with a value per listed user into the record's columns, and check those."""
    if record.arrangement is not Arrangement.LIST:
        return record.check_columns()
    shape, names = record.shape, options.pop("user_labels", None)
    options.pop("active", None)
    for name in PER_USER:
        if (value := options.pop(name, None)) is not None:
            record.columns[name] = listed_values(name, value, shape[:-1], names)
    if (value := options.pop("angles_rad", None)) is not None:
        labels.refuse_labelled_table("angles_rad", value)
        angles = checks.real_array("angles_rad", value)
        checks.require_broadcast("angles_rad", angles, shape)
        record.columns["angles_rad"] = np.broadcast_to(angles, shape)
    if names is not None:
        names = labels.check_labels("user_labels", names, shape[-2])
        record.columns["user_labels"] = np.broadcast_to(names, shape[:-1])
    return record.check_columns()


def _home_cells(
    record: GainRecord, serving: Any, options: dict[str, Any], present: Array, choose: Chooser
) -> Array:
    *batch, U, L = record.shape
    if record.arrangement is Arrangement.TABLE and serving is not None:
        checks.choice("serving", serving, ["strongest"])
    if "cell" in record.columns and serving is not None:
        raise ValueError("serving='strongest' contradicts the table's column of serving cells")
    if "cell" in record.columns:
        return record.columns["cell"]
    is_bare = record.arrangement is Arrangement.LIST and options.get("cell_labels") is None
    if serving is None and is_bare and U > 1 and L >= max(10, 3 * U):
        raise ValueError(
            f"the gains have {U} users and {L} BSs, which looks transposed: the users' axis comes "
            "first. If it is right, pass serving='strongest'"
        )
    if serving is None or (isinstance(serving, str) and serving.lower() == "strongest"):
        return choose(_budgets(options, (*batch, L)))
    given = listed_values("serving", serving, present.shape, options.get("user_labels"))
    cells = np.where(present, given, 0.0)
    cause = f"it must be the number of a BS, from 0 to {L - 1}; subtract 1 from MATLAB's"
    checks.reject("serving", cells, lambda a: ~((a >= 0) & (a < L) & (a == np.floor(a))), cause)
    return cells.astype(np.intp)


def _budgets(options: dict[str, Any], shape: checks.Shape) -> Array | None:
    budgets, names = options.get("max_power_w"), options.get("cell_labels")
    names = None if names is None else labels.check_labels("cell_labels", names, shape[-1])
    if labels.is_labelled(budgets, names):
        everyone = np.arange(shape[-1]) if names is None else names
        return labels.look_up("max_power_w", budgets, everyone, "BS")
    return None if budgets is None else checks.per_bs("max_power_w", budgets, shape)


def _require_distinct_pilots(record: GainRecord, places: Places) -> None:
    if "pilots" not in record.columns:
        return
    pilots = record.columns["pilots"][places.present]
    order = np.lexsort((pilots, places.group))
    same = (np.diff(places.group[order]) == 0) & (np.diff(pilots[order]) == 0)
    if same.any():
        pair = np.argwhere(places.present)[order[same.argmax() :][:2]]
        first, second = (record.who(tuple(at.tolist())) for at in pair)
        raise ValueError(
            f"pilots: {first} and {second} have the same pilot in one cell, and a cell can use "
            f"each only once. {TAKE_TURNS}"
        )
