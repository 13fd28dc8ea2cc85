"""The gain record: what every source of gains gives, and what a model builds itself from."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from . import checks, labels
from .checks import Shape
from .memory import require_memory
from .units import Place, check_normalized, check_transmit, indexed, to_linear

# The options that may have a value for each user of a list, and what an empty place then holds.
PER_USER = {
    "pilots": 0.0,
    "pilot_power_w": 1.0,
    "max_user_power_w": 1.0,
    "target_se": 0.0,
    "target_mbps": 0.0,
}


class Arrangement(Enum):
    """How a source lists its users, which is also how the caller's options give their values."""

    LIST = auto()  # Options have a value for each user of the list.
    TABLE = auto()  # Rows have no order to go by, so options are as the model takes them.
    CELLS = auto()  # Options are so too, and the users stand cell by cell, equally many in each.


def _numbered(index: Shape) -> str:
    where = f" of drop {', '.join(map(str, index[:-1]))}" if index[:-1] else ""
    return f"user {index[-1]}{where}"


class Pairs(NamedTuple):
    """Which pairs of one drop a list of links has, user by user and by rising station."""

    start: Array  # (users + 1,), each user's first link
    station: Array  # (links,)
    stations: int

    def pair(self, link: int) -> Shape:
        """Return a link's user and station."""
        return int(np.searchsorted(self.start, link, "right")) - 1, int(self.station[link])

    def of_users(self, values: Array) -> Array:
        """Return each link's entry of a value per user."""
        return np.repeat(values, np.diff(self.start))


@dataclass(eq=False)
class GainRecord:
    """Users, in the order in which their source lists them, with a gain to each station.

    Attributes:
        gains: [..., user, station], linear. NaN is a gain that the source lacks. With `pairs`, it
            is [link].
        place: says where a gain stands in the source, if it has a place of its own there.
        who: says where a user does.
        columns: by name, more arrays that start with [..., user]. "active" is false where a drop
            lacks the user, "cell" is its station, and "rank" orders the users of a cell. "serving"
            marks pairs. "weights" are for a solver. The rest are named as a model's options.
        station_labels: [station].
        station_positions: [..., station, coordinate].
        drop_labels: [...].
        arrangement: how the source lists its users.
        require_room: refuses so many users, if the source has a limit of its own.
        pairs: those of a list of links.
    """

    gains: Array
    place: Place | None = None
    who: Callable[[Shape], str] = _numbered
    columns: dict[str, Array] = field(default_factory=dict)
    station_labels: Array | None = None
    station_positions: Array | None = None
    drop_labels: Array | None = None
    arrangement: Arrangement = Arrangement.LIST
    require_room: Callable[[int], None] = lambda _: None
    pairs: Pairs | None = None

    @property
    def shape(self) -> Shape:
        """That of the gains of every pair."""
        return (
            self.gains.shape
            if self.pairs is None
            else (len(self.pairs.start) - 1, self.pairs.stations)
        )

    def name_first(self, mask: Any, station: str) -> str:
        """Return words for the first gain that a mask marks. `station` is "BS" or "AP"."""
        index = tuple(map(int, np.unravel_index(mask.argmax(), mask.shape)))
        index = index if self.pairs is None else self.pairs.pair(*index)
        if self.place is not None:
            return self.place(index)
        label = index[-1] if self.station_labels is None else self.station_labels[index[-1]]
        return f"{self.who(index[:-1])}, to {station} {label}"

    def check_columns(self) -> None:
        """Check the columns that are among `PER_USER`."""
        for name in sorted(PER_USER.keys() & self.columns.keys()):
            values = self.columns[name]
            good, rule = values >= 0, "a number of at least 0"
            if name == "pilots":
                good, rule = good & (values == np.floor(values)), "a whole number of at least 0"
            elif name == "pilot_power_w":
                good, rule = values > 0, "above 0"
            if name != "max_user_power_w":
                good = good & np.isfinite(values)
            if (bad := ~good & self.columns.get("active", True)).any():
                at = tuple(np.argwhere(bad)[0].tolist())
                raise ValueError(f"{name} is {values[at]:g} for {self.who(at)}: it must be {rule}")


def listed_gains(
    gain: ArrayLike,
    unit: str | None,
    options: dict[str, Any],
    place: Place | None = None,
    missing: Array | None = None,
    stations: Array | None = None,
) -> GainRecord:
    """Return the record of an array [..., user, station]. It takes `transmit_power_dbm` out."""
    place, pairs = place or indexed("gain"), None
    if is_sparse(gain):
        gain, pairs = _links_of(gain)
    record = GainRecord(
        checks.real_array("gain", gain), place, station_labels=stations, pairs=pairs
    )
    gains, shape = record.gains, record.shape
    if len(shape) < 2 or 0 in shape[-2:]:
        raise ValueError(
            f"gain has shape {shape}, but must be [..., user, bs], with at least one of each"
        )
    if (active := options.get("active")) is not None:
        listed = listed_values("active", active, shape[:-1], options.get("user_labels"))
        record.columns["active"] = present = checks.mask("active", listed)
        gains[~(present if pairs is None else pairs.of_users(present))] = np.nan
    normalized = check_normalized("normalized", options.get("normalized", False))
    sent = check_transmit(options, shape[-1], options.get("cell_labels", stations))
    if pairs is None:
        to_linear(gains, unit, normalized, place, sent, missing)
    else:
        sent = None if sent is None else sent[pairs.station]
        to_linear(gains, unit, normalized, lambda at: place(pairs.pair(*at)), sent, missing)
    return record


def is_sparse(value: Any) -> bool:
    """Tell whether something is a SciPy sparse matrix, without importing SciPy."""
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(value)


def _links_of(matrix: Any) -> tuple[Array, Pairs]:
    """Return the values and the pairs of a sparse matrix."""
    if matrix.ndim != 2 or matrix.shape[1] >= 2**31:
        raise ValueError(f"gain has shape {matrix.shape}, but a sparse one must be [user, bs]")
    require_memory("gain", 100.0 * sum(matrix.shape) + 24.0 * matrix.nnz)
    rows = matrix.tocsr()
    if not rows.has_canonical_format:
        (rows := rows.copy()).sum_duplicates()
    if rows.nnz < matrix.nnz and matrix.format in ("coo", "csr", "csc"):
        users, stations = matrix.tocoo().coords
        keys, counts = np.unique(users * np.int64(rows.shape[1]) + stations, return_counts=True)
        user, station = divmod(keys[counts.argmax()], rows.shape[1])
        raise ValueError(f"gain[{user}, {station}] is listed more than once: keep one of them")
    starts, stations = rows.indptr.astype(np.int64), rows.indices[: rows.nnz].astype(np.int32)
    return rows.data[: rows.nnz], Pairs(starts, stations, rows.shape[1])


def listed_values(name: str, value: Any, shape: Shape, names: Any) -> Array:
    """Return an option of a list of users with these labels, broadcast to [..., user]."""
    names = None if names is None else labels.check_labels("user_labels", names, shape[-1])
    labels.refuse_labelled_table(name, value)
    array = checks.real_array(name, labels.in_order(name, value, names, shape[-1], "user"))
    if array.ndim == 2 and len(shape) == 1 and 1 in array.shape:  # A vector from MATLAB.
        array = array.ravel()
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, but needs a value per user, {shape}. The last two "
            "axes of the gains must be the user and then the BS"
        ) from None
