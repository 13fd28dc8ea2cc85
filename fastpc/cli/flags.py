"""Keyword arguments of `load`, `Network` and the solvers, as flags of `fastpc solve`."""

import argparse
import ast
import inspect
import json
import re
import shlex
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ..files.limit import DEFAULT_MAX_BYTES
from ..files.stores import open_store
from ..inputs.units import UNITS
from ..model.cell_free import CellFree
from ..model.coefficients import Coefficients
from ..model.network import Network
from ..model.records import fields_of
from ..scenarios.correlated import NORMALIZATIONS, PRECODERS
from ..scenarios.scattering import MODELS
from ..solvers.table import ARRAY, SOLVERS, Option, Solver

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


def _roles(text: str) -> dict[str, Any]:
    """Parse NAME=ROLE, or a whole dict in JSON or Python."""
    if not text.lstrip().startswith("{") and "=" in text:
        name, _, role = text.rpartition("=")
        return {name: None if role.lower() in ("", "none", "skip") else role}
    try:
        return dict(ast.literal_eval(re.sub(r":\s*null\b", ": None", text)))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise argparse.ArgumentTypeError(f"{text!r} is not like IMSI=user, or Note=none") from None


def _switch(help: str) -> dict[str, Any]:
    return {"action": "store_const", "const": True, "help": help}


def _flag(help: str, type: Any = str, metavar: str | None = None, **more: Any) -> dict[str, Any]:
    metavar = metavar or {int: "N", float: "X", array: "ARRAY", _array_or_name: "ARRAY"}.get(type)
    return {"help": help, "type": type, "metavar": metavar, **more}


FILE_FLAGS: Flags = {
    "variable": _flag("the array, sheet or column that holds the gains", metavar="NAME"),
    "axes": _flag("the array's axes in order, such as 'user cell bs drop'", metavar="NAMES"),
    "unit": _flag("of the gains", str.lower, choices=UNITS),
    "sites": _flag("a table with a row per BS: antennas, powers, coordinates", metavar="FILE"),
    "transmit_power_dbm": _flag("for received powers: what each BS sent", array),
    "normalized": _switch("gains are over the noise in watts"),
    "normalized_mw": _switch("gains are over the noise in milliwatts"),
    "cell_free": _switch("several APs serve each user"),
    "serving": _flag(
        "for a list of users: each one's BS, or strongest; cell-free: all, clusters or a mask",
        _array_or_name,
    ),
    "columns": _flag(
        "what a column holds, such as IMSI=user; the role none skips it",
        _roles,
        "NAME=ROLE",
        nargs="+",
        action="extend",
    ),
    "missing": _flag("the file's codes for no path", array, "X", nargs="+", action="extend"),
    "encoding": _flag("of a text file, if it is not Unicode or Windows-1252", metavar="NAME"),
    "decimal": _flag("the decimal mark, where 1,234 could be read two ways", metavar="MARK"),
    "max_bytes": _flag("the most data that the file may declare; default: 2 GiB", float, "N"),
}


def _network_flags() -> Flags:
    """Return a flag for each field that has one. Its type and default are the constructor's."""
    parsers = {int | None: int, float | None: float, str | None: str.lower}
    flags: Flags = {}
    for model in Network, CellFree, Coefficients:
        for name, field in fields_of(model).items():
            if field.flag and name not in flags:
                kind = parsers.get(model.__init__.__annotations__[name] | None, array)
                flags[name] = _flag(field.flag + _defaults(name), kind)
    flags["check_units"] = {
        "action": argparse.BooleanOptionalAction,
        "help": "refuse what looks like a slip of unit or of reading; default: on",
    }
    flags["pilots"]["type"] = _array_or_name
    flags["precoder"] = _flag(
        "default: zf, or cell-free mr; the others imply --correlated", str.lower, choices=PRECODERS
    )
    return flags


def _defaults(name: str) -> str:
    """Return words for the default of a `Network`, and for that of a `CellFree` if it differs."""
    cellular, free = (
        (each.__init__.__kwdefaults__ or {}).get(name) for each in (Network, CellFree)
    )
    if cellular is None or free is None:
        return ""
    return f"; default: {cellular}" + ("" if free == cellular else f", or cell-free {free}")


NETWORK_FLAGS = _network_flags()
FADING_FLAGS: Flags = {
    "correlated": _switch("each flag below implies it"),
    "angular_spread_deg": _flag("default: 10", array),
    "spread_model": _flag("default: gaussian", str.lower, choices=MODELS),
    "angles_rad": _flag("for each link; default: from a saved network's positions", array),
    "elevations_rad": _flag("likewise; default: a cell-free network's own, or 0", array),
    "elevation_spread_deg": _flag("default: 0, or cell-free the angular spread", array),
    "rician_factor": _flag("the line of sight over the scattered power, linear; default: 0", array),
    "design_power_w": _flag("what the precoders are made for; default: the pilot power", array),
    "realizations": _flag("default: 200, or a closed form if MR has one", int),
    "normalization": _flag(
        "of the precoders; default: each, or cell-free average", str.lower, choices=NORMALIZATIONS
    ),
    "seed": _flag("of the realizations; default: 0", int),
}


def methods() -> dict[str, Solver]:
    """Return the solvers that `--method` offers."""
    return {solver.command: solver for solver in SOLVERS.values() if solver.command}


def method_flags() -> Flags:
    """Return a flag for each option in the solver table. Solvers may share one."""
    flags: Flags = {}
    uses: dict[str, dict[str, list[str]]] = {}
    for command, solver in methods().items():
        for name, option in solver.options.items():
            flags[name] = _flag_of(option)
            uses.setdefault(name, {}).setdefault(_help(solver, name), []).append(command)
    for name, helps in uses.items():
        flags[name]["help"] = ". ".join(f"{', '.join(helps[text])}: {text}" for text in helps)
    return flags


def _flag_of(option: Option) -> dict[str, Any]:
    if option.kind is bool:
        return {"action": argparse.BooleanOptionalAction}
    if isinstance(option.kind, tuple):
        return _flag("", choices=option.kind)
    return _flag("", array if option.kind == ARRAY else option.kind)


def _help(solver: Solver, name: str) -> str:
    text = solver.options[name].help.replace("%", "%%")
    default = getattr(inspect.signature(solver.function).parameters.get(name), "default", None)
    return text if default in (None, inspect.Parameter.empty) else f"{text}; default: {default}"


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


def for_load(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `load`."""
    options = given(args, FILE_FLAGS | NETWORK_FLAGS)
    if options.pop("normalized_mw", False):
        options["normalized"] = "mw"
    if "columns" in options:
        options["columns"] = {name: each[name] for each in args.columns for name in each}
    if "missing" in options:
        codes = (each.read() if isinstance(each, ArrayFile) else each for each in args.missing)
        options["missing"] = np.concatenate(list(map(np.ravel, codes)))
    return options


def in_shell_terms(message: str) -> str:
    """Rewrite a message's advice, such as unit='db', as flags."""
    known = FILE_FLAGS | NETWORK_FLAGS | FADING_FLAGS | method_flags()
    keywords = "|".join([*known, "overwrite"])

    def flag(match: re.Match[str]) -> str:
        return spelled(match[1]) + ("" if match[2] else " ")

    def roles(match: re.Match[str]) -> str:
        try:
            said = ast.literal_eval(match[1])
        except (ValueError, SyntaxError):
            said = {"NAME": "ROLE"}
        return "--columns " + shlex.join(f"{name}={role or 'none'}" for name, role in said.items())

    message = message.replace(" normalized='mw'", " --normalized-mw")
    message = message.replace(" check_units=False", " --no-check-units")
    message = re.sub(r"""(?<= )columns=(\{(?:'[^']*'|"[^"]*"|[^}'"])*\})""", roles, message)
    message = re.sub(r"(?<= )missing=\[(.*?)\]", r"--missing \1", message)
    advised = rf"\b([Pp]ass|raise|table as) (?:the )?({keywords})\b(?!=)"
    message = re.sub(advised, lambda match: f"{match[1]} {spelled(match[2])}", message)
    return re.sub(rf"(?<= )({keywords})=(?!False)(True)?", flag, message)
