"""Variables named as in the code of the two textbooks.

They are "Massive MIMO Networks" (Björnson, Hoydis and Sanguinetti) and "Foundations of
User-Centric Cell-Free Massive MIMO" (Demir, Björnson and Sanguinetti).
"""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.checks import Shape
from ..inputs.warning import warn
from ..model.coefficients import Coefficients
from .arrays import load_array
from .request import Loaded, Request
from .stores import Store

_PAIR_OPTIONS = "prelog", "max_power_w", "max_user_power_w", "bandwidth_hz"
_RULES = "all", "clusters", "strongest"  # Values of `serving` that name no variable.


class Book(NamedTuple):
    """How a book's code keeps a network. Its gains are in dB, with any drops last."""

    has_cells: bool
    axes: str
    normalized: bool | str
    scalars: dict[str, tuple[str, int]]  # Our option, and the book's units in one of ours.
    # For each of our options: the book's variable, and a function of its name, its value and the
    # shape of the gains.
    arrays: dict[str, tuple[str, Callable[[str, Array, Shape], Array]]]


def _pilot_groups(name: str, groups: Array, gains: Shape) -> Array:
    if groups.dtype.kind not in "fiu" or groups.size not in groups.shape or not np.all(groups >= 1):
        raise ValueError(f"{name} must be a vector of each cell's pilot group, from 1")
    return gains[0] * (groups.reshape(-1, 1) - 1.0) + np.arange(gains[0])


def _pilot_indices(name: str, pilots: Array, gains: Shape) -> Array:
    if pilots.dtype.kind not in "fiu" or not np.all(pilots >= 1):
        raise ValueError(f"{name} must hold each user's pilot, from 1")
    return (pilots.ravel() if pilots.size in pilots.shape else np.moveaxis(pilots, 0, -1)) - 1.0


def _pairs(name: str, mask: Array, gains: Shape) -> Array:
    if mask.shape[:2] != gains[:2]:
        raise ValueError(f"{name} has shape {mask.shape}, but must be AP by user, {gains[:2]}")
    return np.moveaxis(mask, (0, 1), (-1, -2))


_BLOCK = {"p": ("pilot_power_w", 1000), "tau_c": ("coherence", 1), "tau_p": ("pilot_length", 1)}
_BOOKS = {
    "channelGaindB": Book(
        True,
        "user cell bs",
        False,
        {"noiseVariancedBm": ("noise_dbm", 1), **_BLOCK, "Pmax": ("max_power_w", 1000)},
        {"pilots": ("pilotPattern", _pilot_groups)},
    ),
    "gainOverNoisedB": Book(
        False,
        "ap user",
        "mw",
        {**_BLOCK, "rho_tot": ("max_power_w", 1000)},
        {"pilots": ("pilotIndex", _pilot_indices), "serving": ("D", _pairs)},
    ),
}


def book_of(name: str, ask: Request) -> Book | None:
    """Return the book whose gains have this name, if they are for the kind of model asked for."""
    book = _BOOKS.get(name.rpartition("/")[2])
    if book is None or book.has_cells == ask.model.has_cells:
        return book
    if ask.axes is None and not book.has_cells:
        raise ValueError(f"{name} is the gains of a cell-free network: pass cell_free=True")
    return None


def load_gains(store: Store, name: str, book: Book, ask: Request) -> Loaded:
    """Read a book's gains, and point out the file's settings that are left unused."""
    array, options = store.read(name), ask.options
    for ours, (_, convert) in book.arrays.items():
        if isinstance(theirs := options.get(ours), str) and theirs.lower() not in _RULES:
            if theirs not in store.variables:
                raise ValueError(f"{ours} is {theirs!r}, but the file holds {store.listing()}")
            options[ours] = convert(theirs, store.read(theirs), array.shape)
    if book.normalized and options.setdefault("normalized", book.normalized) != book.normalized:
        warn(
            f"normalized is {options['normalized']}, but the book's {name} is over the noise in "
            "milliwatts. Unless yours is not, leave it out or pass normalized='mw'"
        )
    axes = book.axes + " drop" * (array.ndim - len(book.axes.split()))
    ask = ask._replace(axes=axes if ask.axes is None else ask.axes, unit=ask.unit or "db")
    loaded = load_array(array, name, ask, matlab=store.matlab)
    if unused := _unused(store, book, loaded.item, options):
        warn(
            f"the file's {', '.join(unused)} differ from the defaults, and are not applied. To "
            f"use them pass {', '.join(unused.values())}"
        )
    return loaded


def _unused(store: Store, book: Book, net: Any, options: dict[str, Any]) -> dict[str, str]:
    """Return the variables that would change the network, and the option that applies each."""
    unused = {}
    for theirs, (ours, scale) in book.scalars.items():
        value, now = None if ours in options else _scalar(store, theirs), getattr(net, ours)
        if value is not None and now is not None and np.any(now != value / scale):
            unused[theirs] = f"{ours}={value / scale:.15g}"
    for ours, (theirs, _) in book.arrays.items():
        variable = store.variables.get(theirs)
        if ours not in options and variable and variable.kind == "numbers":  # noqa: SIM102
            if len(np.unique(store.read(theirs))) > 1:
                unused[theirs] = f"{ours}={theirs!r}"
    return unused


def partners(store: Store, name: str) -> list[str]:
    """Return both names of a pair, such as signal_MR and interf_MR, from either; or nothing."""
    if match := re.fullmatch("(.*/|)(?:signal|interference|interf)(.*)", name):
        for word in "interference", "interf":
            pair = [match[1] + start + match[2] for start in ("signal", word)]
            if name in pair and store.variables.keys() >= set(pair):
                return pair
    return []


def load_pair(store: Store, name: str, ask: Request) -> Loaded:
    """Read `signal` and `interference`, with any drops last."""
    options, pair = ask.options, partners(store, name)
    given = {"axes": ask.axes, "unit": ask.unit, "sites": ask.sites, **options}
    extra = [key for key, value in given.items() if value is not None]
    if ask.missing.size:
        extra.append("missing")
    if extra := [key for key in extra if key not in _PAIR_OPTIONS]:
        raise ValueError(
            f"signal and interference take only {', '.join(_PAIR_OPTIONS)}, not {', '.join(extra)}:"
            " they are read in the textbook's order and unit, and already hold the rest"
        )
    limit = "max_user_power_w" if "max_user_power_w" in options else "max_power_w"
    if missing := [key for key in ("prelog", limit) if key not in options]:
        prelog, budget = _scalar(store, "prelogFactor"), _scalar(store, "Pmax")
        hints = [] if prelog is None else [f"its prelogFactor means prelog={prelog:.15g}"]
        hints += [] if budget is None else [f"its Pmax in mW means max_power_w={budget / 1e3:.15g}"]
        need = f"signal and interference need {' and '.join(missing)}, with no default"
        raise ValueError("; ".join([need, *hints]))
    signal, interference = map(store.read, pair)
    ends = "last" if store.matlab else None
    dense = Coefficients.from_textbook(
        signal, interference, drop_axes=ends, prelog=options["prelog"], max_power_w=np.inf
    ).replace(**{"max_power_w": None} | options)
    if not store.matlab:
        warn(
            "signal and interference are read as the textbook's: user before cell, source before "
            "victim, per milliwatt. Pass arrays in any other form to Coefficients yourself"
        )
    return Loaded(dense, " and ".join(pair) + ", per mW and over the noise")


def _scalar(store: Store, name: str) -> float | None:
    variable = store.variables.get(name)
    if variable is None or variable.kind != "numbers" or math.prod(variable.shape) != 1:
        return None
    return float(store.read(name).real.item())
