"""Keyword arguments of `load`, `Network` and the solvers, as flags of `fastpc solve`."""

import argparse
import json
import re
from contextlib import closing
from pathlib import Path
from typing import Any

from ..files.limit import DEFAULT_MAX_BYTES
from ..files.stores import open_store
from ..inputs.units import UNITS
from ..scenarios.correlated import NORMALIZATIONS, PRECODERS
from ..scenarios.scattering import MODELS

Flags = dict[str, dict[str, Any]]


class ArrayFile:
    """An array given on the command line by the name of its .npy file."""

    def __init__(self, path: str) -> None:
        self.path = path

    def read(self) -> Any:
        with Path(self.path).open("rb") as file:
            try:
                store = open_store(file, ".npy", DEFAULT_MAX_BYTES)
                if store is None or len(store.variables) != 1:
                    raise ValueError("it must hold one array")
                with closing(store):
                    return store.read(*store.variables)
            except ValueError as error:
                raise ValueError(f"{self.path}: {error}") from None


def array(text: str) -> Any:
    """Parse a number, a list in brackets, or the name of a .npy file."""
    if text.lower().endswith(".npy"):
        return ArrayFile(text)
    try:
        return json.loads(text) if text.lstrip().startswith("[") else float(text)
    except (ValueError, RecursionError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number such as 0.5, a list such as [[1, 2]], or a .npy file"
        ) from None


def _array_or_name(text: str) -> Any:
    return text if text.isidentifier() else array(text)


def _flag(help: str, type: Any = str, metavar: str | None = None, **more: Any) -> dict[str, Any]:
    metavar = metavar or {int: "N", float: "X", array: "ARRAY", _array_or_name: "ARRAY"}.get(type)
    return {"help": help, "type": type, "metavar": metavar, **more}


FILE_FLAGS: Flags = {
    "variable": _flag("the array, sheet or column that holds the gains", metavar="NAME"),
    "axes": _flag("the array's axes in order, such as 'user cell bs drop'", metavar="NAMES"),
    "unit": _flag("of the gains", str.lower, choices=UNITS),
    "sites": _flag("a table with a row per BS: antennas, budget, transmit power", metavar="FILE"),
    "transmit_power_dbm": _flag("for received powers: what each BS sent", array),
    "normalized": {"action": "store_const", "const": True, "help": "gains are over the noise"},
    "cell_free": {"action": "store_const", "const": True, "help": "several APs serve each user"},
    "serving": _flag(
        "for a list of users: each one's BS, or strongest; cell-free: all, clusters or a mask",
        _array_or_name,
    ),
    "decimal": _flag("the decimal mark, where 1,234 could be read two ways", metavar="MARK"),
    "max_bytes": _flag("the most data that the file may declare; default: 2 GiB", float, "N"),
}
NETWORK_FLAGS: Flags = {
    "antennas": _flag("one number, or one per BS; needed unless the file or --sites has it", array),
    "link": _flag("default: downlink", str.lower, choices=("downlink", "uplink")),
    "precoder": _flag(
        "default: zf; the last three imply --correlated", str.lower, choices=PRECODERS
    ),
    "weighting": _flag(
        "cell-free uplink; default: optimal", str.lower, choices=("optimal", "equal")
    ),
    "coherence": _flag("symbols per block; default: 200", int),
    "pilot_power_w": _flag("default: 0.2, or cell-free 0.1", array),
    "max_power_w": _flag("each BS's budget; default: 40, or cell-free 0.2", array),
    "max_user_power_w": _flag("each user's cap; default: none, or uplink the pilot power", array),
    "bandwidth_hz": _flag("such as 100e6, for targets and rates in Mbit/s", float),
    "noise_dbm": _flag("at the users; default: -96, or cell-free -94", float),
    "noise_ul_dbm": _flag("at the BSs; default: the same", float),
    "pilots": _flag("each user's pilot, from 0, or the textbook's pilotPattern", _array_or_name),
    "pilot_length": _flag("default: as many as are used", int),
    "active": _flag("0 for a place without a user", array),
    "prelog": _flag("for signal and interference, which also need --max-power-w", float),
}
FADING_FLAGS: Flags = {
    "correlated": {"action": "store_const", "const": True, "help": "each flag below implies it"},
    "angular_spread_deg": _flag("default: 10", array),
    "spread_model": _flag("default: gaussian", str.lower, choices=MODELS),
    "angles_rad": _flag("[cell, user, BS]; default: from a saved network's positions", array),
    "realizations": _flag("default: 200", int),
    "normalization": _flag("of the precoders; default: each", str.lower, choices=NORMALIZATIONS),
    "seed": _flag("of the realizations; default: 0", int),
}
METHOD_FLAGS: Flags = {
    "tol": _flag("relative distance from the optimum to prove; default: 1e-4", float),
    "max_iterations": _flag("default: 400", int),
    "step_w": _flag("dual: a constant step; default: adaptive", array),
    "solver": _flag("dual: for the subproblems; default: ipm", choices=("ipm", "newton")),
    "clusters": _flag("exchange: a label for each cell, such as [0,0,1,1]", array),
    "headroom": _flag("exchange: selects the frugal mode", float),
    "accelerate": {"action": argparse.BooleanOptionalAction, "help": "exchange; default: on"},
    "loss": _flag("dual and exchange: the chance that the backhaul loses a message", float),
    "delay": _flag("dual and exchange: how many time slots late each message arrives", int),
    "backhaul_seed": _flag("dual and exchange: decides which are lost; default: 0", int),
    "weights": _flag("admit, max_min and max_sum: each user's weight; default: the file's", array),
    "restarts": _flag("max_sum: random starts in a row without a gain; default: 40", int),
    "compensation": _flag("fractional: the share of the path loss made up; default: 0.5", float),
    "spread_db": _flag("fractional, uplink: gains this near the weakest use the whole cap", float),
}


def spelled(keyword: str) -> str:
    """Return the flag for a keyword."""
    return "--" + keyword.replace("_", "-")


def add_group(parser: argparse.ArgumentParser, title: str, flags: Flags) -> None:
    """Add flags that are None unless they are given, so the defaults stay the library's."""
    group = parser.add_argument_group(title)
    for keyword, settings in flags.items():
        group.add_argument(spelled(keyword), **settings)


def given(args: argparse.Namespace, keywords: Any) -> dict[str, Any]:
    """Return the keyword arguments for those of these flags that were used."""
    used = {key: value for key in keywords if (value := getattr(args, key)) is not None}
    return {key: each.read() if isinstance(each, ArrayFile) else each for key, each in used.items()}


def in_shell_terms(message: str) -> str:
    """Rewrite a message's advice, such as unit='db', as flags."""
    keywords = "|".join(FILE_FLAGS | NETWORK_FLAGS | FADING_FLAGS | METHOD_FLAGS)

    def rewrite(match: re.Match[str]) -> str:
        return spelled(match[1] or match[3]) + ("" if match[2] or match[3] else " ")

    return re.sub(rf"(?<= )({keywords})=(?!False)(True)?|(?<=raise )(max_bytes)", rewrite, message)
