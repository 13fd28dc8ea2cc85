"""An array of gains in someone else's file: which variable it is, and what its axes mean."""

import re
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.cautions import warn
from ..inputs.checks import Shape
from ..inputs.pilots import check_active
from ..inputs.units import Place, check_transmit, indexed, to_linear
from ..inputs.users import from_users
from ..model.network import Network
from . import cell_free
from .request import Loaded, Request, require_network_options
from .stores import Store

_AXES = "drop", "cell", "user", "bs"


def choose_variable(store: Store, variable: str | None, axes: str | None) -> str:
    """Return the name of the variable to read, or ask for it."""
    if variable is not None:
        return _named(store, variable)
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
    plain = _matrices(store)
    store.open_containers()
    matrices = _matrices(store)
    choices = plain or matrices or [n for n, v in store.variables.items() if v.kind == "numbers"]
    choices = [*store.variables] if len(store.variables) == 1 else choices
    if axes is not None:
        order = parse_axes(axes)
        choices = [name for name in choices if _fits(store, name, order)] or choices
        matrices = [name for name in matrices if _fits(store, name, order, any_drops=True)]
    if len(choices) != 1:
        ask = f"say which holds the gains, as in variable={choices[0]!r}" if choices else "no gains"
        raise ValueError(f"it holds {store.listing()}: {ask}")
    if axes is not None and (others := [name for name in matrices if name != choices[0]]):
        warn(
            f"read {store.listing(choices)} as the gains, but the file also holds "
            f"{store.listing(others)}. To choose, pass variable={others[0].replace('/', '.')!r}"
        )
    return choices[0]


def _named(store: Store, variable: str) -> str:
    names = [variable, variable.strip("/").replace(".", "/"), variable.strip("/")]
    names += map(store.resolve, names[1:])
    if not any(store.variables[n].kind == "numbers" for n in names if n in store.variables):
        store.open_containers()
    for name in filter(store.variables.__contains__, names):
        if store.variables[name].kind == "a struct":
            raise ValueError(f"{name} is a struct: name a field. There are {store.listing()}")
        return name
    raise ValueError(f"variable is {variable!r}, but the file holds {store.listing()}")


def _matrices(store: Store) -> list[str]:
    numeric = {name: v.shape for name, v in store.variables.items() if v.kind == "numbers"}
    return [name for name, shape in numeric.items() if sum(n > 1 for n in shape) > 1]


def _fits(store: Store, name: str, order: list[str], any_drops: bool = False) -> bool:
    shape, _, _, stacked = store.variables[name]
    shapes = [shape, shape[: len(shape) - stacked * any_drops]]
    return any(not _misfit(_padded(each, order, store.matlab), order) for each in shapes)


def parse_axes(axes: Any) -> list[str]:
    """Return the names in an `axes` argument."""
    text = " ".join(map(str, axes)) if isinstance(axes, list | tuple) else axes
    words = re.findall(r"[^\s,]+", text.lower()) if isinstance(text, str) else []
    words = ["bs" if word in ("ap", "aps") else word for word in words]
    names = [word[:-1] if word[:-1] in _AXES and word[-1] == "s" else word for word in words]
    others = sorted(name for name in names if name not in ("drop", "user"))
    if not ("user" in names and others in (["bs", "cell"], ["bs"])):
        raise ValueError(
            f"axes is {axes!r}, but must name cell, user and bs once each, and any drop axes, as "
            "in axes='user cell bs drop'. Leave out cell for a list of users, as in axes='user ap'"
        )
    return names


def load_array(
    array: Array, name: str, ask: Request, *, matlab: bool = False, place: Place | None = None
) -> Loaded:
    """Return the network with these gains. A masked entry is a user that its drop lacks."""
    options, unit = ask.options, ask.unit
    if array.dtype.kind not in "fiu":
        found = {"c": "complex numbers; for a channel h, save mean |h|²", "b": "logical values"}
        raise ValueError(f"{name} holds {found.get(array.dtype.kind, 'text')}, not gains")
    if ask.axes is None and not ask.cell_free:
        raise ValueError(_ask_for_axes(name, array.shape, unit))
    order = parse_axes(
        cell_free.default_axes(name, array.shape, matlab) if ask.axes is None else ask.axes
    )
    if ask.cell_free and "cell" in order:
        raise ValueError("axes has a cell axis, but a cell-free network has only user, ap and drop")
    shape = _padded(array.shape, order, matlab)
    if cause := _misfit(shape, order):
        raise ValueError(f"{name} has shape {array.shape}, but axes={' '.join(order)!r} {cause}")
    source = sorted(range(len(order)), key=lambda axis: _AXES.index(order[axis]))
    moved = array.reshape(shape).transpose(source)
    first = len(order) - 1 - order.count("user")  # A map's axes of users become one.
    users = moved.shape[first:-1]
    moved = moved.reshape(*moved.shape[:first], int(np.prod(users)), moved.shape[-1])

    def in_file(index: Shape) -> str:
        index = (*index[:-2], *map(int, np.unravel_index(index[-2], users)), index[-1])
        at = tuple(index[source.index(axis)] for axis in range(array.ndim) if axis in source)
        if matlab:
            return f"{name}({', '.join(str(n + 1) for n in at)})"
        return (place or indexed(name))(at)

    if np.ma.is_masked(moved):
        if ask.cell_free:
            raise ValueError(f"{name} is ragged, but every cell-free drop needs the same users")
        absent, moved = np.ma.getmaskarray(moved), np.ma.filled(moved, 0)
        if (absent != absent[..., :1]).any() or "active" in options:
            raise ValueError(f"the cells of {name} may differ only in their number of users")
        options["active"] = ~absent[..., 0]
    named = " ".join(order).replace("bs", "ap" if ask.cell_free else "bs")
    read = f"{name} {array.shape} with axes {named}"
    ask.apply_sites(moved.shape[-1], unit)
    unit = "dbm" if "transmit_power_dbm" in options and unit in (None, "db") else unit
    if ask.cell_free:
        gains, sent = checks.real_array(name, moved), check_transmit(options, moved.shape[-1])
        to_linear(gains, unit, options.get("normalized", False), in_file, sent)
        return Loaded(cell_free.build(gains, options, in_file), read, unit or "linear")
    if "cell" not in order:
        serving = options.pop("serving", None)
        arguments = from_users(moved, serving, unit=unit, place=in_file, **options)
        require_network_options(options)
        return Loaded(Network(**arguments), read, unit or "linear")
    if "serving" in options:
        raise ValueError("serving is for a list of users, but axes has a cell axis")
    gains = checks.real_array(name, moved)
    if (active := check_active(options.get("active"), gains.shape[:-1])) is not None:
        gains[~np.broadcast_to(active, gains.shape[:-1])] = np.nan
    sent = check_transmit(options, gains.shape[-1])
    to_linear(gains, unit, options.get("normalized", False), in_file, sent)
    if (unknown := np.isnan(gains) & (True if active is None else active[..., None])).any():
        at = np.unravel_index(unknown.argmax(), unknown.shape)
        raise ValueError(
            f"{in_file(tuple(map(int, at)))} is NaN. For no path write a linear gain of 0 or "
            "-inf dB, and mark places without a user with active"
        )
    require_network_options(options)
    return Loaded(Network(checks.handed_over(gains), **options), read, unit or "linear")


def _padded(shape: Shape, order: list[str], matlab: bool) -> Shape:
    """Return a variable's shape, with the trailing axes that MATLAB leaves out."""
    while matlab and len(shape) > len(order) and shape[-1] == 1:
        shape = shape[:-1]
    return shape + (1,) * (len(order) - len(shape)) * matlab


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
