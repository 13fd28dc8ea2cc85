"""DataFrames and DataArrays as arrays: the labels and the names that their axes bring."""

from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from . import labels

_STATIONS = "bs", "bss", "ap", "aps"
_USERS = "user", "users", "ue", "ues"


class Axis(NamedTuple):
    name: str  # It may be empty.
    labels: Array | None  # None if they only count from 0.


def axes_of(value: Any) -> list[Axis]:
    """Return the axes of a DataFrame or a DataArray, and none for anything else."""
    kinds = {kind.__name__ for kind in type(value).__mro__}
    if "DataFrame" in kinds and hasattr(value, "axes"):
        return [Axis(str(index.name or ""), labels_of(index)) for index in value.axes]
    if "DataArray" in kinds:
        return [Axis(str(name), labels_of(value.get_index(name))) for name in value.dims]
    return []


def labels_of(index: Any) -> Array | None:
    """Return the labels in a pandas index, or None if it only numbers the rows."""
    if index.dtype.kind in "iu":
        is_joined = index.name is None and not index.is_unique  # As `concat` leaves it.
        if is_joined or np.array_equal(index, np.arange(len(index))):
            return None
    if index.nlevels > 1:
        return np.array([" ".join(map(str, key)) for key in index])
    return labels.as_labels(index if index.dtype.kind in "iu" else [str(key) for key in index])


def with_labels(name: str, gains: Any, options: dict[str, Any], stations: str) -> Any:
    """Return gains [..., user, station] as an array, and put their labels among the options.

    `stations` is the option that names those.
    """
    if type(gains) is np.ndarray or len(axes := axes_of(gains)) < 2:
        return gains
    *drops, rows, columns = axes
    if rows.name.lower() in _STATIONS or columns.name.lower() in _USERS:
        raise ValueError(
            f"{name} has the axes {', '.join(repr(axis.name) for axis in axes)}, but its last two "
            "must be the user and then the station: transpose it"
        )
    add_labels(options, "user_labels", rows.labels)
    add_labels(options, stations, columns.labels)
    if any(axis.labels is not None for axis in drops):
        names = joined([axis.labels for axis in drops], gains.shape)[..., None]
        add_labels(options, "drop_labels", names if stations == "ap_labels" else names[..., None])
    return gains.to_numpy()


def add_labels(options: dict[str, Any], name: str, found: Array | None) -> None:
    """Make these labels an option. The caller's own may rename them, but not reorder them."""
    if found is None:
        return
    if options.get(name) is None:
        options[name] = found
        return
    given = labels.as_labels(options[name]).astype(str)
    moved = np.isin(given, found.astype(str))
    if given.shape == found.shape and (moved & (given != found.astype(str))).any():
        raise ValueError(
            f"{name} has the labels that the data comes with, but in another order. Leave it out, "
            "or put the data in that order"
        )


def joined(axes: list[Array | None], shape: tuple[int, ...]) -> Array:
    """Return one label for each entry of some axes, whose lengths `shape` starts with."""
    each = [np.arange(n) if axis is None else axis for axis, n in zip(axes, shape, strict=False)]
    names = each[0]
    for axis in each[1:]:
        names = np.char.add(np.char.add(names.astype(str), " ")[..., None], axis.astype(str))
    return names
