"""Values per user or per station as pandas tables, with the columns that say whose they are."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.memory import require_memory
from ..inputs.units import over_noise
from .base import Model
from .powers import inner_axes
from .records import stored
from .stations import sum_over_users

if TYPE_CHECKING:
    import pandas as pd

    from .radio import Radio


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
    """Return the long table that `load` reads back to the same gains."""
    if not net.active.any(inner_axes(net, net.active)).all():
        raise ValueError("a table cannot hold a drop without users: save as .npz or .mat")
    require_memory("the table", 120.0 * net.beta.size)
    rows, L = UserRows(net), net.beta.shape[-1]
    extras = {}
    if any(stored(net, name) is not None for name in ("pilots", "active", "user_index")):
        extras = rows.pilots(net.pilots)
    for name in "pilot_power_w", "max_user_power_w":
        if np.ndim(stored(net, name)):
            extras[name] = rows.of(getattr(net, name))
    for name in "target_se", "target_mbps":
        if getattr(net, name) is not None:
            extras[name] = rows.of(getattr(net, name))
    columns = {name: np.repeat(values, L) for name, values in rows.labels().items()}
    if not net.shape:
        columns.pop("drop", None)  # It would load as an axis.
    columns[net.station.lower()] = np.tile(net.station_labels, len(rows.flat))
    if np.ndim(stored(net, "serving")):  # A mask, and not a rule.
        columns["serving"] = (
            np.broadcast_to(stored(net, "serving"), net.beta.shape).ravel().astype(np.int8)
        )
    gains = net.beta.reshape(-1, L)[rows.flat].ravel()
    if net.normalized:
        columns["gain_over_noise_linear"] = gains * over_noise(net.normalized, net.noise_dbm)
    else:
        columns["gain_linear"] = gains
    return _table(columns | {name: np.repeat(values, L) for name, values in extras.items()})
