"""`load`: from a file of any supported kind to a network or a result."""

import io
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.units import UNITS, check_normalized
from ..model.network import Network
from ..model.records import fields_of
from ..signatures import passes_on
from . import native, textbook
from .arrays import choose_variable, load_array, parse_axes
from .dialect import Dialect, check_dialect
from .in_memory import is_array, load_in_memory
from .request import CELL_FREE, CELLULAR, Kind, Loaded, Request
from .stores import Store, open_store
from .unpacking import read_all, unpack

_MODEL_OPTIONS = [name for name, field in fields_of(Network).items() if field.flag]
_OPTIONS = (*_MODEL_OPTIONS, "precoder", "normalized", "prelog", "serving", "weighting")


@passes_on(Network, without=" ".join(fields_of(Network).keys() - _OPTIONS), defaults=False)
def load(
    path: Any,
    *,
    variable: str | None = None,
    axes: str | None = None,
    unit: str | None = None,
    max_bytes: int | None = None,
    sites: Any = None,
    transmit_power_dbm: Any = None,
    cell_free: bool = False,
    columns: Mapping[str, str | None] | None = None,
    missing: Sequence[float] | float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    serving: Any = None,
    weighting: str | None = None,
    prelog: Any = None,
    **options: Any,
) -> Any:
    """Read an array (MATLAB, Octave, NumPy, HDF5) or a table (CSV, .xlsx, Parquet, DataFrame).

    Gains give a `Network`, and the textbook's `signal` and `interference` give `Coefficients`. What
    `save` wrote needs no options, and any that are passed replace its settings. A file that could
    mean two things is refused, with the option that settles it.

    Args:
        path: a file's name, an open file, a DataFrame or an array. A file may be compressed. The
            dimensions and coordinates of an `xarray.DataArray` give its axes and labels. A sparse
            matrix stays a list of links, and so does a long table of one drop that lists under a
            quarter of the pairs.
        variable: which array, which sheet, or which column of a long table, if there are several.
        axes: the array's axes in order, such as "user cell bs drop", or "user bs" for a list of
            users. They are in the order that the program which wrote the file shows. For a table,
            "bs user" says that each row is a BS.
        unit: "linear", "db", "loss_db" or "loss_linear"; for received powers "dbm", "dbw", "w" or
            "mw". A table's header may give it.
        max_bytes: the most data that the file may declare or unpack to; by default 2 GiB.
        sites: a table with a row per BS, and columns such as Antennas, Power (W), Transmit power
            (dBm), X (m) or Latitude. Its rows are matched by label, or name the BSs of an array in
            order.
        transmit_power_dbm: for received powers, what was sent: one number, or one per BS.
        cell_free: read the gains as a `CellFree`: a table, or an array with axes such as "user ap".
        columns: the role of each header that would be guessed wrongly, such as {"IMSI": "user",
            "avg_rsrp": "gain", "Feeder loss (dB)": None}. None skips a column.
        missing: the file's codes for no path, such as [-1, 100].
        encoding: of a text file, if it is not UTF-8, UTF-16, UTF-32 or Windows-1252.
        decimal: "." or ",", for a table in which 1,234 could be read two ways.
        serving: for a list of users, as in `Network.from_users`; or as for `CellFree`.
        weighting: as for `CellFree`.
        prelog: for `Coefficients`, which also need `max_power_w`.
        **options: as for `Network` or `CellFree`, which need `antennas`.

    >>> with open("plan.csv", "w") as file:
    ...     print("user,cell,North (dB),South (dB)", file=file)
    ...     print("zoe,North,-101.5,-125.2", "bo,South,-119.5,-108.1", sep="\\n", file=file)
    >>> net = fastpc.load("plan.csv", antennas=64)
    >>> net.user_labels.tolist()
    [['zoe'], ['bo']]
    >>> np.save("gains.npy", net.beta)
    >>> fastpc.load("gains.npy", axes="cell user bs", antennas=64)
    <Network: one drop, 2 cells of 1 user, 64 antennas, ZF>
    >>> np.savetxt("losses.csv", [[98, 120, 105], [117, 101, 109]], delimiter=",")
    >>> fastpc.load("losses.csv", cell_free=True, axes="user ap", unit="loss_db", antennas=4)
    <CellFree: one drop, 3 APs, 2 users, 4 antennas, 2 pilots>
    """
    arguments = dict(locals())
    return read(arguments.pop("path"), False, **arguments.pop("options"), **arguments).item


def read(path: Any, takes_weights: bool, /, **arguments: Any) -> Loaded:
    """Do the work of `load`, and say what was read."""
    options = {name: value for name, value in arguments.items() if value is not None}
    sites = options.pop("sites", None)
    model = CELL_FREE if checks.flag("cell_free", options.pop("cell_free", False)) else CELLULAR
    dialect = check_dialect(options)
    ask = _request(options, model)._replace(takes_weights=takes_weights)
    if sites is not None:
        from . import tables

        with _opened("sites", sites, ask) as (source, _):
            table = tables.Sites(source, ask.limit, dialect.of(sites), ask.checks_signs)
        ask = ask._replace(sites=table)
    if is_array(path):
        _require_arrays_to_suit(dialect, ask)
        return load_in_memory(path, ask)
    with _opened("path", path, ask) as (source, suffix):
        store = open_store(source, suffix, ask.limit) if isinstance(source, io.IOBase) else None
        if store is None:
            from . import tables

            return tables.load_table(source, ask, dialect.of(path))
        with closing(store):
            _require_arrays_to_suit(dialect, ask)
            if native.is_ours(store):
                return _load_saved(store, source.seek(0, io.SEEK_END), ask)
            return _load_variable(store, ask)


def _request(options: dict[str, Any], model: Kind) -> Request:
    """Take the readers' arguments out of the options, and check them."""
    variable, axes = options.pop("variable", None), options.pop("axes", None)
    if not isinstance(variable, str | None):
        raise TypeError(f"variable must be a name, not {type(variable).__name__}")
    if (unit := options.pop("unit", None)) is not None:
        unit = checks.choice("unit", unit, UNITS)
    if (max_bytes := options.pop("max_bytes", None)) is not None:
        max_bytes = checks.integer("max_bytes", max_bytes, 1)
    missing = _check_missing(options.pop("missing", []))
    if unknown := sorted(options.keys() - {*_OPTIONS, "transmit_power_dbm"}):
        raise TypeError(f"load has no option {unknown[0]!r}; it takes {', '.join(_OPTIONS)}")
    if "normalized" in options:
        options["normalized"] = check_normalized("normalized", options["normalized"])
    if "check_units" in options:
        options["check_units"] = checks.flag("check_units", options["check_units"])
    return Request(variable, axes, unit, missing, max_bytes, model, options, [])


def _check_missing(given: Any) -> Array:
    """Return the codes, and also what a file in single precision makes of them."""
    codes = np.ravel(checks.real_array("missing", [*given] if isinstance(given, set) else given))
    return np.append(codes, codes[np.abs(codes) < np.finfo(np.float32).max].astype(np.float32))


def _require_arrays_to_suit(dialect: Dialect, ask: Request) -> None:
    if dialect.decimal is not None and ask.sites is None:
        raise ValueError("decimal is for tables, and not for arrays")
    if dialect.columns and ask.sites is None:
        raise ValueError("columns is for tables, and not for arrays: choose with variable")
    if ask.sites is not None:
        dialect.require_found(ask.sites.header)


@contextmanager
def _opened(argument: str, path: Any, ask: Request) -> Iterator[tuple[Any, str]]:
    """Yield a DataFrame or an unpacked, seekable file, and its suffix. Errors get its name."""
    named = isinstance(path, str | os.PathLike)
    is_frame = "pandas" in sys.modules and isinstance(path, sys.modules["pandas"].DataFrame)
    if is_frame:
        name = "the DataFrame"
    elif named or hasattr(path, "read"):
        name = os.fspath(path) if named else str(getattr(path, "name", "the open file"))
    else:
        found = f"{type(path).__module__}.{type(path).__name__}".removeprefix("builtins.")
        kinds = "a file's name, an open file" + ", an array" * (argument == "path")
        raise TypeError(f"{argument} must be {kinds} or a pandas DataFrame, not {found}")
    try:
        with ExitStack() as stack:
            source = stack.enter_context(Path(path).expanduser().open("rb")) if named else path
            if not is_frame:
                if not (named and source.seekable()):
                    source = read_all(source, "the input", ask.limit, stack)
                source = unpack(source, ask.max_bytes, stack)
            yield source, Path(name).suffix.lower()
    except (ValueError, TypeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"{name}: {error}") from error.__cause__


def _load_saved(store: Store, size: int, ask: Request) -> Loaded:
    store.max_bytes = ask.max_bytes or max(ask.limit, 4 * size)
    item = native.read(store)
    net = getattr(item, "network", item)
    if not ask.model.has_cells and net.has_cells:
        raise ValueError("fastpc saved a cellular network here, so leave out cell_free=True")
    ask = ask._replace(model=CELLULAR if net.has_cells else CELL_FREE)
    is_unplaced = getattr(net, ask.model.positions, False) is None and net.user_positions_m is None
    ask.apply_sites(net.station_labels, None, is_unplaced)
    return Loaded(native.as_asked(item, ask), f"a saved {type(item).__name__}")


def _load_variable(store: Store, ask: Request) -> Loaded:
    name = choose_variable(store, ask.variable, ask.axes)
    if textbook.partners(store, name) and ask.model.has_cells:
        return textbook.load_pair(store, name, ask)
    if book := textbook.book_of(name, ask):
        return textbook.load_gains(store, name, book, ask)
    is_list = ask.axes is None or len(parse_axes(ask.axes)) == 2
    return load_array(store.read(name, keep_sparse=is_list), name, ask, matlab=store.matlab)
