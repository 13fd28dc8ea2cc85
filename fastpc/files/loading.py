"""`load`: from a file of any supported kind to a network or a result."""

import inspect
import io
import os
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

from ..inputs import checks
from ..inputs.units import UNITS
from ..model.network import Network
from . import native, textbook
from .arrays import choose_variable, load_array
from .limit import DEFAULT_MAX_BYTES, require_within
from .stores import open_store
from .swaps import warn_if_swapped
from .tables import load_table

NETWORK_OPTIONS = tuple(inspect.signature(Network).parameters)[1:-1]
_OPTIONS = (*NETWORK_OPTIONS, "prelog", "serving", "decimal")


def load(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    unit: str | None = None,
    max_bytes: int | None = None,
    **options: Any,
) -> Any:
    """Read a MATLAB (v5 to v7.3), .npy, .npz or HDF5 file, or a CSV or TSV table.

    Gains give a `Network`, and the textbook's `signal` and `interference` give `Coefficients`. A
    file that `save` wrote as .npz or .mat gives back what was saved, and needs no options.

    Args:
        path: the file.
        variable: which array, or which column of a long table, if there are several.
        axes: the array's axes in order, such as "user cell bs drop", or "user bs" for a list of
            users. They are in the order that the program which wrote the file shows.
        unit: "linear", "db" or "loss_db". A table's header may give it.
        max_bytes: the most data that the file may declare; by default 2 GiB.
        **options: as for `Network`, which needs `antennas`; `prelog` and `max_power_w` for
            `Coefficients`; `serving` for a list of users; and `decimal`, "." or ",", for a table
            in which 1,234 could be read two ways.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, not {type(path).__name__}")
    for name in options.keys() - _OPTIONS:
        raise TypeError(f"load has no option {name!r}; it takes {', '.join(_OPTIONS)}")
    if not isinstance(variable, str | None):
        raise TypeError(f"variable must be a name, not {type(variable).__name__}")
    unit = None if unit is None else checks.choice("unit", unit, UNITS)
    max_bytes = None if max_bytes is None else checks.integer("max_bytes", max_bytes, 1)
    options = {name: value for name, value in options.items() if value is not None}
    with Path(path).expanduser().open("rb") as file:
        try:
            return _load(file, Path(path).suffix.lower(), variable, axes, unit, max_bytes, options)
        except (ValueError, TypeError) as error:
            kind = ValueError if isinstance(error, ValueError) else TypeError
            raise kind(f"{os.fspath(path)}: {error}") from error.__cause__


def _load(
    file: BinaryIO,
    suffix: str,
    variable: str | None,
    axes: str | None,
    unit: str | None,
    max_bytes: int | None,
    options: dict[str, Any],
) -> Any:
    limit = max_bytes or DEFAULT_MAX_BYTES
    if not file.seekable():  # A pipe.
        file = io.BytesIO(file.read(limit + 1))
        require_within("the input", len(file.getbuffer()), limit)
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    store = open_store(file, suffix, limit)
    if store is None:
        if axes is not None:
            raise ValueError("axes is for arrays. This is read as a table, which has a header")
        require_within("the table", size, limit)
        return warn_if_swapped(load_table(file.read(), variable, unit, limit, options))
    with closing(store):
        if "decimal" in options:
            raise ValueError("decimal is for tables, and this file holds arrays")
        if native.is_ours(store):
            store.max_bytes = max_bytes or max(limit, 4 * size)
            return native.read(store, variable, axes, unit, options)
        name = choose_variable(store, variable, axes)
        if textbook.is_pair(store, name):
            return textbook.load_pair(store, name, axes, unit, options)
        if textbook.is_gains(name):
            return warn_if_swapped(textbook.load_gains(store, name, axes, unit, options))
        return warn_if_swapped(load_array(store, name, axes, unit, options))
