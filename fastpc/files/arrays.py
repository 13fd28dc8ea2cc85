"""An array of gains in someone else's file: which variable it is, and what its axes mean."""

import re
from typing import Any

import numpy as np

from ..inputs import checks
from ..inputs.checks import Shape
from ..inputs.pilots import check_active
from ..inputs.units import indexed, to_linear
from ..inputs.users import from_users
from ..model.network import Network
from .options import require_network_options
from .stores import Store

_AXES = "drop", "cell", "user", "bs"


def choose_variable(store: Store, variable: str | None, axes: str | None) -> str:
    """Return the name of the variable to read, or ask for it."""
    if variable is not None:
        names = variable, variable.strip("/").replace(".", "/"), variable.strip("/")
        if store.variables.keys().isdisjoint(names):
            store.open_structs()
        for name in names:
            if name in store.variables and store.variables[name].kind == "a struct":
                store.open_structs()
                raise ValueError(f"{name} is a struct: name a field. There are {store.listing()}")
            if name in store.variables:
                return name
        raise ValueError(f"variable is {variable!r}, but the file holds {store.listing()}")
    known = [name for name in ("channelGaindB", "signal") if name in store.variables]
    if "interference" not in store.variables and "signal" in known:
        known.remove("signal")
    if len(known) == 2:
        raise ValueError(
            "it holds both of the textbook's forms. Pass variable='channelGaindB' for a Network "
            "from the gains, or variable='signal' for Coefficients from signal and interference"
        )
    if known:
        return known[0]
    if not _matrices(store):
        store.open_structs()
    choices = [*store.variables] if len(store.variables) == 1 else _matrices(store)
    choices = choices or [n for n, v in store.variables.items() if v.kind == "numbers"]
    if len(choices) > 1 and axes is not None:
        order = parse_axes(axes)
        choices = [n for n in choices if not _misfit(_padded(store, n, order), order)] or choices
    if len(choices) != 1:
        ask = f"say which holds the gains, as in variable={choices[0]!r}" if choices else "no gains"
        raise ValueError(f"it holds {store.listing()}: {ask}")
    return choices[0]


def _matrices(store: Store) -> list[str]:
    numeric = {name: v.shape for name, v in store.variables.items() if v.kind == "numbers"}
    return [name for name, shape in numeric.items() if sum(n > 1 for n in shape) > 1]


def parse_axes(axes: Any) -> list[str]:
    """Return the names in an `axes` argument."""
    text = " ".join(map(str, axes)) if isinstance(axes, list | tuple) else axes
    words = re.findall(r"[^\s,]+", text.lower()) if isinstance(text, str) else []
    names = [word[:-1] if word[:-1] in _AXES and word[-1] == "s" else word for word in words]
    if sorted(n for n in names if n != "drop") not in (["bs", "cell", "user"], ["bs", "user"]):
        raise ValueError(
            f"axes is {axes!r}, but must name cell, user and bs once each, and any drop axes, as "
            "in axes='user cell bs drop'. Leave out cell for a list of users"
        )
    return names


def load_array(
    store: Store, name: str, axes: str | None, unit: str | None, options: dict[str, Any]
) -> Network:
    """Return the network whose gains are that variable."""
    array, order = store.read(name), None if axes is None else parse_axes(axes)
    if array.dtype.kind not in "fiu":
        found = {"c": "complex numbers; for a channel h, save mean |h|²", "b": "logical values"}
        raise ValueError(f"{name} holds {found.get(array.dtype.kind, 'text')}, not gains")
    if order is None:
        raise ValueError(_ask_for_axes(name, array.shape, unit))
    shape = _padded(store, name, order)
    if cause := _misfit(shape, order):
        raise ValueError(f"{name} has shape {array.shape}, but axes={' '.join(order)!r} {cause}")
    source = sorted(range(len(order)), key=lambda axis: _AXES.index(order[axis]))
    moved = array.reshape(shape).transpose(source)

    def place(index: Shape) -> str:
        at = [index[source.index(axis)] for axis in range(array.ndim) if axis in source]
        if store.matlab:
            return f"{name}({', '.join(str(n + 1) for n in at)})"
        return indexed(name)(tuple(at))

    if "cell" not in order:
        require_network_options(options)
        serving = options.pop("serving", None)
        return Network(**from_users(moved, serving, unit=unit, place=place, **options))
    if "serving" in options:
        raise ValueError("serving is for a list of users, but axes has a cell axis")
    gains = checks.real_array(name, moved)
    if (active := check_active(options.get("active"), gains.shape[:-1])) is not None:
        gains[~np.broadcast_to(active, gains.shape[:-1])] = np.nan
    to_linear(gains, unit, checks.flag("normalized", options.get("normalized", False)), place)
    if (unknown := np.isnan(gains) & (True if active is None else active[..., None])).any():
        first = np.unravel_index(unknown.argmax(), unknown.shape)
        raise ValueError(
            f"{place(tuple(map(int, first)))} is NaN. For no path write a linear gain of 0 or "
            "-inf dB, and mark places without a user with active"
        )
    require_network_options(options)
    return Network(checks.handed_over(gains), **options)


def _padded(store: Store, name: str, order: list[str]) -> Shape:
    """Return a variable's shape, with the trailing axes that MATLAB leaves out."""
    shape = store.variables[name].shape
    while store.matlab and len(shape) > len(order) and shape[-1] == 1:
        shape = shape[:-1]
    return shape + (1,) * (len(order) - len(shape)) * store.matlab


def _misfit(shape: Shape, order: list[str]) -> str:
    if len(shape) != len(order):
        return f"names {len(order)} axes"
    lengths = dict(zip(order, shape, strict=True))
    if lengths.get("cell", lengths["bs"]) != lengths["bs"]:
        return f"gives {lengths['cell']} cells and {lengths['bs']} BSs, and those must be equal"
    return ""


def _ask_for_axes(name: str, shape: Shape, unit: str | None) -> str:
    example, swap = ["user", "bs"], ("user", "bs")
    pairs = [(a, b) for b in range(len(shape)) for a in range(b) if shape[a] == shape[b]]
    if len(shape) > 2:
        example = ["drop"] * (len(shape) - 2) + example
    if len(shape) > 2 and pairs:
        cell, bs = pairs[-1]
        rest = [axis for axis in range(len(shape)) if axis not in (cell, bs)]
        names = {cell: "cell", bs: "bs", min(rest, key=lambda axis: abs(axis - cell - 0.1)): "user"}
        example, swap = [names.get(axis, "drop") for axis in range(len(shape))], ("cell", "bs")
    other = [swap[1 - swap.index(word)] if word in swap else word for word in example]
    return (
        f"{name} has shape {shape}, which does not tell which axis is which. Name them in order, "
        f"such as axes={' '.join(example)!r} or axes={' '.join(other)!r}"
    ) + ("" if unit else ", and give unit='linear', 'db' or 'loss_db'")
