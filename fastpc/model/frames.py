"""Values per user or per station as pandas tables, with the columns that say whose they are."""

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.memory import require_memory
from .angles import is_placed, station_positions
from .base import Model
from .powers import inner_axes
from .records import fields_of, stored
from .stations import sum_over_users

if TYPE_CHECKING:
    import pandas as pd

    from .radio import Radio

_REORDERED = "user_labels", "user_index", "home"  # With these, labels may not give the places.


class UserRows:
    """A row for each user: drop by drop, and within one in the caller's order."""

    def __init__(self, net: Model) -> None:
        self._net, size = net, math.prod(net.user_shape)
        require_memory("the table", 120.0 * size)
        flat = net.to_users(np.arange(size).reshape(net.user_shape), fill=-1)
        self.flat = flat[flat >= 0]
        self.drop = self.flat // math.prod(net.user_shape[len(net.shape) :])

    def of(self, values: Any) -> Array:
        """Return the column for values that broadcast to [..., L, K]."""
        return np.broadcast_to(values, self._net.user_shape).ravel()[self.flat]

    def of_drops(self, values: Any) -> Array:
        """Return the column for a value per drop."""
        return np.ravel(values)[self.drop]

    def pilots(self, values: Array) -> dict[str, Array]:
        """Return the column of pilots, under a name that `load` reads back the same."""
        pilots = self.of(values)
        return {"pilot_from_0" if pilots.size and pilots.min() else "pilot": pilots}

    def labels(self) -> dict[str, Array]:
        """Return the columns that say who each row is."""
        keys = {name: self.of(labels) for name, labels in self._net._user_keys().items()}
        return drop_columns(self._net, self.drop) | keys

    def frame(self, columns: dict[str, Any]) -> "pd.DataFrame":
        """Return the table of these columns, after the labels."""
        return _table(self.labels() | columns)


def station_frame(
    net: Model, values: dict[str, Any], verdict: str, codes: Any, names: Sequence[str]
) -> "pd.DataFrame":
    """Return the table of these values, [..., station], with each drop's verdict after them."""
    drops, labels = math.prod(net.shape), net.station_labels
    require_memory("the table", 120.0 * drops * len(labels))
    drop = np.repeat(np.arange(drops), len(labels))
    columns: dict[str, Any] = drop_columns(net, drop)
    columns[net.station.lower()] = np.tile(labels, drops)
    for name, each in ({"users": sum_over_users(net, 1)} | values).items():
        columns[name] = np.broadcast_to(each, (*net.shape, len(labels))).ravel()
    columns[verdict] = words(np.ravel(codes)[drop], names)
    return _table(columns)


def words(codes: Array, names: Any) -> Any:
    """Return a column with the name of each code, and a blank for -1."""
    import pandas as pd

    return pd.Categorical.from_codes(codes, names)


def _table(columns: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)


def drop_columns(net: Model, drop: Array) -> dict[str, Array]:
    """Return the columns that name each row's drop, from its flat index."""
    names = net.drop_labels
    if names is not None and names.ndim < 2 and len(np.unique(names)) == names.size:
        return {"drop": names.ravel()[drop]}
    if len(net.shape) == 1:
        return {"drop": drop}
    return {f"drop_{n}": index.ravel()[drop] for n, index in enumerate(np.indices(net.shape))}


def gains_frame(net: "Radio") -> "pd.DataFrame":
    """Return the long table that `load` reads back as the same network.

    A setting that follows from others, as the noise may from the bandwidth, is left blank.
    """
    if not (net.active.size and net.active.any(inner_axes(net, net.active)).all()):
        raise ValueError("a table cannot hold a drop without users: save as .npz or .mat")
    rows, L = UserRows(net), len(net.station_labels)
    _require_distinct(labels := rows.labels())
    if not net.shape:
        labels.pop("drop", None)  # It would load as an axis.
    user, bs, gains = _links(net, rows)

    def of_users(values: dict[str, Any]) -> dict[str, Array]:
        return {name: each[user] for name, each in values.items()}

    def of_links(values: Any) -> Array:
        return np.broadcast_to(values, (*net.user_shape, L)).reshape(-1, L)[rows.flat[user], bs]

    def of_stations(values: Any) -> Array:
        return np.broadcast_to(values, (*net.shape, L)).reshape(-1, L)[rows.drop[user], bs]

    station = net.station.lower()
    columns: dict[str, Any] = of_users(labels) | {station: of_stations(net.station_labels)}
    columns["gain_over_noise_linear" if net.normalized else "gain_linear"] = gains
    if not net.has_cells:
        serving = stored(net, "serving")
        rule = "all" if serving is None else str(serving)
        columns["serving"] = of_links(serving).astype(np.int8) if np.ndim(serving) else rule
    columns |= of_users(_per_user(net, rows))
    columns["antennas"] = of_stations(net.antennas)
    columns["max_power_w"] = np.nan if net.max_power_w is None else of_stations(net.max_power_w)
    for name in "angles_rad", "elevations_rad":
        if stored(net, name) is not None:
            columns[name] = of_links(getattr(net, name))
    if (sites := station_positions(net)) is not None:
        # Any other users' positions would pass for points of the open plane.
        if net.user_positions_m is not None and (is_placed(net) or not net.has_cells):
            users = zip("xyz", np.moveaxis(net.user_positions_m, -1, 0), strict=False)
            columns |= of_users({f"user_{axis}_m": rows.of(x) for axis, x in users})
        if np.isfinite(sites).all():
            stations = zip("xyz", np.moveaxis(sites, -1, 0), strict=False)
            columns |= {f"{station}_{axis}_m": of_stations(x) for axis, x in stations}
    table = _table(columns | _shared(net))
    if net.wrap_m is not None:  # It is long, so only the first row has it.
        table["wrap_m"] = words(-np.sign(np.arange(len(table))), [json.dumps(net.wrap_m.tolist())])
    return table


def _links(net: Any, rows: UserRows) -> tuple[Array, Array, Array]:
    """Return the user, the station and the gain of each row of that table.

    A list of links gets rows with no path too: to each user's own BS, which `load` asks for, and
    from the first user to every BS, which keeps them all, in their order.
    """
    users, L = len(rows.flat), len(net.station_labels)
    if stored(net, "link_gain") is None or stored(net, "angles_rad") is not None:
        require_memory("the table", 400.0 * users * L)
        return *np.divmod(np.arange(users * L), L), net.beta.reshape(-1, L)[rows.flat].ravel()
    from scipy.sparse import coo_array, csr_array

    require_memory("the table", 400.0 * (len(net.link_gain) + users + L))
    listed = csr_array((net.link_gain, net.link_bs, net.link_start), (net.user_count, L))
    listed = listed[rows.flat].tocoo()
    user = np.concatenate([listed.row, np.arange(users), np.zeros(L, int)])
    bs = np.concatenate([listed.col, net.home[rows.flat], np.arange(L)])
    links = coo_array((np.append(listed.data, np.zeros(users + L)), (user, bs))).tocsr().tocoo()
    return links.row, links.col, links.data


def _require_distinct(labels: dict[str, Array]) -> None:
    keys = _table(labels)
    if keys.duplicated().any() or (keys == "").any(axis=None):
        raise ValueError(
            "a table needs a label for each cell, and another for each of its users: save as .npz "
            "or .mat"
        )


def _per_user(net: "Radio", rows: UserRows) -> dict[str, Array]:
    """Return the columns with a value for each user."""
    columns, places = {}, net._places()
    has_gaps = net.has_cells and rows.of(places >= net._at_users(sum_over_users(net, 1))).any()
    if net.has_cells and any(stored(net, x) is not None for x in _REORDERED):
        columns["place"] = rows.of(places)
    if stored(net, "pilots") is not None or has_gaps:
        columns |= rows.pilots(net.pilots)
    caps = np.nan if stored(net, "max_user_power_w") is None else net.max_user_power_w
    values = {"pilot_length": net.pilot_length, "pilot_power_w": net.pilot_power_w}
    values |= {"max_user_power_w": caps, "target_se": net.target_se, "target_mbps": net.target_mbps}
    return columns | {name: rows.of(each) for name, each in values.items() if each is not None}


def _shared(net: "Radio") -> dict[str, Any]:
    """Return the settings that all rows share."""
    names = "link", "precoder", "weighting", "coherence", "normalized"
    shared = {name: getattr(net, name) for name in names if name in fields_of(net)}
    for name in "noise_dbm", "noise_ul_dbm", "bandwidth_hz", "height_m", "layers":
        if name in fields_of(net):
            shared[name] = np.nan if stored(net, name) is None else stored(net, name)
    # `load` checks the units of a table, since people edit it. A sweep may have passed its bounds.
    shared["check_units"] = net.check_units and net._slip(net._stored, None) is None
    return shared | {"cell_free": not net.has_cells}
