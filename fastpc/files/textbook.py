"""Variables named as in the code of "Massive MIMO Networks" (Björnson, Hoydis and Sanguinetti)."""

import math
import re
from typing import Any

import numpy as np

from ..inputs.cautions import warn
from ..model.coefficients import Coefficients
from .arrays import load_array
from .request import Loaded, Request
from .stores import Store

# The book's scalars: our option, and the book's units in one of ours.
_SETTINGS = {
    "noiseVariancedBm": ("noise_dbm", 1),
    "p": ("pilot_power_w", 1000),
    "Pmax": ("max_power_w", 1000),
    "tau_c": ("coherence", 1),
    "tau_p": ("pilot_length", 1),
}
_PAIR_OPTIONS = "prelog", "max_power_w", "max_user_power_w", "bandwidth_hz"


def is_gains(name: str) -> bool:
    """Return whether this is the book's array of gains."""
    return name.rpartition("/")[2] == "channelGaindB"


def load_gains(store: Store, name: str, ask: Request) -> Loaded:
    """Read K x L x L gains in dB, with any drops last, and point out settings left unused."""
    array, options = store.read(name), ask.options
    if isinstance(options.get("pilots"), str):
        options["pilots"] = _pilots(store, options["pilots"], len(array))
    axes = "user cell bs" + " drop" * (array.ndim - 3) if ask.axes is None else ask.axes
    ask = ask._replace(axes=axes, unit=ask.unit or "db")
    loaded = load_array(array, name, ask, matlab=store.matlab)
    net = loaded.item
    unused = {}
    for theirs, (ours, scale) in _SETTINGS.items():
        value = None if ours in options else _scalar(store, theirs)
        if (
            value is not None
            and getattr(net, ours) is not None
            and np.any(getattr(net, ours) != value / scale)
        ):
            unused[theirs] = f"{ours}={value / scale:.15g}"
    pattern = store.variables.get("pilotPattern")
    if pattern and pattern.kind == "numbers" and math.prod(pattern.shape) == net.cells:  # noqa: SIM102
        if "pilots" not in options and len(np.unique(store.read("pilotPattern"))) > 1:
            unused["pilotPattern"] = "pilots='pilotPattern'"
    if unused:
        warn(
            f"the file's {', '.join(unused)} differ from the defaults, and are not applied. To "
            f"use them pass {', '.join(unused.values())}"
        )
    return loaded


def _pilots(store: Store, name: str, users: int) -> Any:
    if name not in store.variables:
        raise ValueError(f"pilots is {name!r}, but the file holds {store.listing()}")
    groups = store.read(name)
    if groups.dtype.kind not in "fiu" or groups.size not in groups.shape or not np.all(groups >= 1):
        raise ValueError(f"{name} must be a vector of each cell's pilot group, from 1")
    return users * (groups.reshape(-1, 1) - 1.0) + np.arange(users)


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
