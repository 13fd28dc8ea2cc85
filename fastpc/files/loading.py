"""`load`: from a file of any supported kind to a network or a result."""

import inspect
import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from ..inputs import checks
from ..inputs.cautions import warn
from ..inputs.units import UNITS
from ..model.cell_free import CellFree
from ..model.network import Network
from . import native, textbook
from .arrays import choose_variable, load_array
from .doubts import warn_of_doubts, warn_of_strength
from .request import Loaded, Request
from .stores import Store, open_store
from .unpacking import read_all, unpack

NETWORK_OPTIONS = tuple(inspect.signature(Network).parameters)[1:-1]
_OPTIONS = (*NETWORK_OPTIONS, "prelog", "serving", "weighting", "decimal", "transmit_power_dbm")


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
    **options: Any,
) -> Any:
    """Read an array (MATLAB, Octave, NumPy, HDF5) or a table (CSV, .xlsx, Parquet, DataFrame).

    Gains give a `Network`, and the textbook's `signal` and `interference` give `Coefficients`. A
    file that `save` wrote as .npz or .mat gives back what was saved, and needs no options.

    Args:
        path: a file's name, an open file or a DataFrame. A file may be compressed.
        variable: which array, which sheet, or which column of a long table, if there are several.
        axes: the array's axes in order, such as "user cell bs drop", or "user bs" for a list of
            users. They are in the order that the program which wrote the file shows.
        unit: "linear", "db" or "loss_db"; for received powers "dbm", "dbw", "w" or "mw". A table's
            header may give it.
        max_bytes: the most data that the file may declare or unpack to; by default 2 GiB.
        sites: a table with a row per BS, and columns such as Antennas, Power (W) or Transmit power
            (dBm). Its rows are matched by label, or name the BSs of an array in order.
        transmit_power_dbm: for received powers, what was sent: one number, or one per BS.
        cell_free: read the gains as a `CellFree`: a table, or an array with axes such as "user ap".
        **options: as for `Network` or `CellFree`, which need `antennas`; `prelog` and `max_power_w`
            for `Coefficients`; `serving` for a list of users; and `decimal`, "." or ",", for a
            table in which 1,234 could be read two ways.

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
    options["transmit_power_dbm"] = transmit_power_dbm
    loaded = read(path, variable, axes, unit, max_bytes, sites, cell_free, **options)
    if loaded.weights is not None:
        warn("a network keeps no weights: hand that column to the solver, as a Series by user")
    return loaded.item


def read(
    path: Any,
    variable: str | None = None,
    axes: str | None = None,
    unit: str | None = None,
    max_bytes: int | None = None,
    sites: Any = None,
    cell_free: bool = False,
    **options: Any,
) -> Loaded:
    """Do the work of `load`, and say what was read."""
    for name in options.keys() - _OPTIONS:
        raise TypeError(f"load has no option {name!r}; it takes {', '.join(_OPTIONS)}")
    if not isinstance(variable, str | None):
        raise TypeError(f"variable must be a name, not {type(variable).__name__}")
    unit = None if unit is None else checks.choice("unit", unit, UNITS)
    max_bytes = None if max_bytes is None else checks.integer("max_bytes", max_bytes, 1)
    options = {name: value for name, value in options.items() if value is not None}
    if (decimal := options.pop("decimal", None)) is not None:
        checks.choice("decimal", decimal, [".", ","])
    if "normalized" in options:
        options["normalized"] = checks.flag("normalized", options["normalized"])
    ask = Request(
        variable, axes, unit, decimal, max_bytes, None, options, checks.flag("cell_free", cell_free)
    )
    if sites is not None:
        from . import tables

        with _opened("sites", sites, ask.limit) as (source, _):
            ask = ask._replace(sites=tables.Sites(source, ask.limit, decimal))
    with _opened("path", path, ask.limit) as (source, suffix):
        store = open_store(source, suffix, ask.limit) if isinstance(source, io.IOBase) else None
        if store is None:
            from . import tables

            loaded = tables.load_table(source, ask)
        else:
            with closing(store):
                if decimal is not None:
                    raise ValueError("decimal is for tables, and this file holds arrays")
                if native.is_ours(store):
                    return _load_saved(store, source.seek(0, io.SEEK_END), ask)
                loaded = _load_variable(store, ask)
    if isinstance(loaded.item, Network):
        warn_of_doubts(loaded.item)
    elif isinstance(net := loaded.item, CellFree):
        warn_of_strength(net, net.beta.max(-1))
    return loaded


@contextmanager
def _opened(argument: str, path: Any, max_bytes: int) -> Iterator[tuple[Any, str]]:
    """Yield a DataFrame or an unpacked, seekable file, and its suffix. Errors get its name."""
    named = isinstance(path, str | os.PathLike)
    if any(kind.__name__ == "DataFrame" for kind in type(path).__mro__):
        name = "the DataFrame"
    elif named or hasattr(path, "read"):
        name = os.fspath(path) if named else str(getattr(path, "name", "the open file"))
    else:
        raise TypeError(
            f"{argument} must be a file's name, an open file or a DataFrame, not "
            f"{type(path).__name__}"
        )
    try:
        with ExitStack() as stack:
            source = stack.enter_context(Path(path).expanduser().open("rb")) if named else path
            if name != "the DataFrame" or named:
                if not (named and source.seekable()):
                    source = read_all(source, "the input", max_bytes)
                source = unpack(source, max_bytes)
            yield source, Path(name).suffix.lower()
    except (ValueError, TypeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"{name}: {error}") from error.__cause__


def _load_saved(store: Store, size: int, ask: Request) -> Loaded:
    store.max_bytes = ask.max_bytes or max(ask.limit, 4 * size)
    if ask.sites is not None:
        saved = native.read(store, None, None, None, {})
        net = getattr(saved, "network", saved)
        ask.apply_sites(net.ap_labels if isinstance(net, CellFree) else net.cell_labels, None)
        store.max_bytes *= 2  # It is read once more, with those options.
    item = native.read(store, ask.variable, ask.axes, ask.unit, ask.options)
    if ask.cell_free and not isinstance(getattr(item, "network", item), CellFree):
        raise ValueError("fastpc saved a cellular network here, so leave out cell_free=True")
    return Loaded(item, f"a saved {type(item).__name__}")


def _load_variable(store: Store, ask: Request) -> Loaded:
    name = choose_variable(store, ask.variable, ask.axes)
    if textbook.partners(store, name) and not ask.cell_free:
        return textbook.load_pair(store, name, ask)
    if textbook.is_gains(name) and not ask.cell_free:
        return textbook.load_gains(store, name, ask)
    return load_array(store.read(name), name, ask, matlab=store.matlab)
