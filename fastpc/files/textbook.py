"""Variables named as in the code of the two textbooks.

They are "Massive MIMO Networks" (Björnson, Hoydis and Sanguinetti) and "Foundations of
User-Centric Cell-Free Massive MIMO" (Demir, Björnson and Sanguinetti).
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.checks import Shape
from ..model.coefficients import Coefficients
from .arrays import load_array
from .request import Loaded, Request
from .stores import Store

_PAIR_OPTIONS = "prelog", "max_power_w", "max_user_power_w", "bandwidth_hz", "check_units"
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
        raise ValueError(
            f"{name} must be a vector of each cell's pilot group, from 1. Otherwise pass pilots"
        )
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
_BUDGET = "max_power_w", 1000
_BOOKS = {
    "channelGaindB": Book(
        True,
        "user cell bs",
        False,
        _BLOCK | {"M": ("antennas", 1), "noiseVariancedBm": ("noise_dbm", 1), "Pmax": _BUDGET},
        {"pilots": ("pilotPattern", _pilot_groups)},
    ),
    "gainOverNoisedB": Book(
        False,
        "ap user",
        "mw",
        _BLOCK | {"N": ("antennas", 1), "rho_tot": _BUDGET},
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
    """Read a book's gains, with the settings that stand beside them. Passed options win."""
    array, options, folder = store.read(name), ask.options, _folder(name)
    scalars, pilots = dict(book.scalars), options.get("pilots")
    if str(options.get("link")).lower() == "uplink":
        scalars = {theirs: each for theirs, each in scalars.items() if each != _BUDGET}
    if pilots is not None and not isinstance(pilots, str):
        del scalars["tau_p"]  # The caller's pilots bring their own length.
    room = checks.number("pilot_length", np.min(options.get("pilot_length", 2**31)))
    for ours, (theirs, convert) in book.arrays.items():
        said = options.get(ours)
        if isinstance(said, str) and said.lower() not in _RULES:
            found = [each for each in (folder + said, said) if each in store.variables]
            if not found:
                raise ValueError(f"{ours} is {said!r}, but the file holds {store.listing()}")
            options[ours] = convert(said, store.read(found[0]), array.shape)
        elif said is None and folder + theirs in store.variables:
            values = convert(theirs, store.read(folder + theirs), array.shape)
            if ours != "pilots" or values.max(initial=0) < room:
                options[ours] = values
                ask.notes.append(f"with its {theirs}")
    _apply_scalars(store, folder, scalars, ask)
    if book.has_cells and "pilots" not in options and room == 2**31:
        _require_one_pilot_group(store, folder)
    if book.normalized and options.setdefault("normalized", "mw") != "mw" and ask.checks_signs:
        raise ValueError(
            f"normalized is {options['normalized']}, but the book's {name} is over the noise in "
            "milliwatts, so leave it out. If yours is not, pass check_units=False"
        )
    axes = book.axes + " drop" * (array.ndim - len(book.axes.split()))
    ask = ask._replace(axes=axes if ask.axes is None else ask.axes, unit=ask.unit or "db")
    return load_array(array, name, ask, matlab=store.matlab)


def _folder(name: str) -> str:
    """Return what the names of a variable's neighbours start with."""
    return name[: name.rfind("/") + 1]


def _apply_scalars(
    store: Store, folder: str, scalars: dict[str, tuple[str, int]], ask: Request
) -> None:
    """Add the file's settings to the options that lack them."""
    for theirs, (ours, scale) in scalars.items():
        if ours in ask.options or folder + theirs not in store.variables:
            continue
        if (value := _scalar(store, folder + theirs)) is None:
            raise ValueError(f"{theirs} is not one number, so pass the {ours} to use")
        ask.options[ours] = value / scale
        ask.notes.append(f"{ours} {value / scale:g} from {theirs}")


def _require_one_pilot_group(store: Store, folder: str) -> None:
    if (reuse := _scalar(store, folder + "f") or 1) > 1:
        raise ValueError(
            f"the pilot reuse factor f is {reuse:g}, but there is no pilotPattern to say which "
            "cells share pilots. Save that too, or pass pilots, or pilot_length if all share"
        )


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
    if options.pop("normalized", "mw" if store.matlab else None) != "mw":
        raise ValueError(
            "signal and interference can be read only as the textbook's: user before cell, source "
            "before victim, and per milliwatt. If they are so, pass normalized='mw'. Hand arrays "
            "in any other form to Coefficients yourself"
        )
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
    scalars = {"prelogFactor": ("prelog", 1), "Pmax": (limit, 1000)}
    _apply_scalars(store, _folder(name), scalars, ask)
    if missing := [key for key in ("prelog", limit) if key not in options]:
        raise ValueError(f"signal and interference need {' and '.join(missing)}, with no default")
    ends = "last" if store.matlab else None
    terms = Coefficients.from_textbook(
        *map(store.read, pair), drop_axes=ends, prelog=1, max_power_w=np.inf, check_units=False
    )
    dense = Coefficients(terms.signal, terms.interference, **options)
    return Loaded(dense, " and ".join(pair) + ", per mW and over the noise", notes=tuple(ask.notes))


def _scalar(store: Store, name: str) -> float | None:
    variable = store.variables.get(name)
    if variable is None or variable.kind != "numbers" or math.prod(variable.shape) != 1:
        return None
    return float(store.read(name).real.item())
