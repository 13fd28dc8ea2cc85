"""An array of gains in someone else's file: which variable it is, and what its axes mean."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.checks import Shape
from ..inputs.gains import Arrangement, is_sparse, listed_gains
from ..inputs.labelled import add_labels, joined
from ..inputs.units import Place, indexed
from .limit import require_few
from .request import Loaded, Request
from .stores import Store
from .stores.base import STRUCT

_AXES = "drop", "cell", "user", "bs"
_LIST = ["user", "bs"]  # SciPy refuses to transpose a sparse matrix into the order that it has.


def choose_variable(store: Store, variable: str | None, axes: str | None) -> str:
    """Return the name of the variable to read, or ask for it."""
    if variable is not None:
        return _named(store, variable)
    known: list[str] = [name for name in ("channelGaindB", "signal") if name in store.variables]
    if "interference" not in store.variables and "signal" in known:
        known.remove("signal")
    if len(known) == 2:
        raise ValueError(
            "it holds both of the textbook's forms. Pass variable='channelGaindB' for a Network "
            "from the gains, or variable='signal' for Coefficients from signal and interference"
        )
    order = None if axes is None else parse_axes(axes)
    if "gainOverNoisedB" in store.variables and (
        order is None or _fits(store, "gainOverNoisedB", order)
    ):
        known.append("gainOverNoisedB")
    if known:
        return known[0]
    plain = _matrices(store)
    store.open_containers()
    matrices = _matrices(store)
    choices = plain or matrices or [n for n, v in store.variables.items() if v.kind == "numbers"]
    choices = [*store.variables] if len(store.variables) == 1 else choices
    if order is not None:
        choices = [name for name in choices if _fits(store, name, order)] or choices
        matrices = [name for name in matrices if _fits(store, name, order, any_drops=True)]
    if len(choices) != 1:
        ask = f"say which holds the gains, as in variable={choices[0]!r}" if choices else "no gains"
        raise ValueError(f"it holds {store.listing()}: {ask}")
    first = choices[0].replace("/", ".")
    others = [name for name in matrices if name != choices[0]] if axes is not None else []
    if others:
        raise ValueError(
            f"it holds {store.listing(choices + others)}: say which holds the gains, as in "
            f"variable={first!r} or variable={others[0].replace('/', '.')!r}"
        )
    tables = [name for name, each in store.variables.items() if each.kind.endswith("table")]
    if tables and choices != tables:
        raise ValueError(
            f"it holds {store.listing(tables)}, which cannot be read. If the gains are there, "
            f"export it with writetable. If they are {store.listing(choices)}, pass "
            f"variable={first!r}"
        )
    return choices[0]


def _named(store: Store, variable: str) -> str:
    names = [variable, variable.strip("/").replace(".", "/"), variable.strip("/")]
    names += map(store.resolve, names[1:])
    if not any(store.variables[n].kind == "numbers" for n in names if n in store.variables):
        store.open_containers()
    for name in filter(store.variables.__contains__, names):
        if store.variables[name].kind == STRUCT:
            raise ValueError(f"{name} is a struct: name a field. There are {store.listing()}")
        return name
    raise ValueError(f"variable is {variable!r}, but the file holds {store.listing()}")


def _matrices(store: Store) -> list[str]:
    numeric = {name: v.shape for name, v in store.variables.items() if v.kind == "numbers"}
    return [name for name, shape in numeric.items() if sum(n > 1 for n in shape) > 1]


def _fits(store: Store, name: str, order: list[str], any_drops: bool = False) -> bool:
    shape, _, _, stacked, _ = store.variables[name]
    shapes = [shape, shape[: len(shape) - stacked]] if any_drops else [shape]
    return any(not _misfit(_padded(each, order, store.matlab), order) for each in shapes)


def parse_axes(axes: Any) -> list[str]:
    """Return the names in an `axes` argument."""
    text = " ".join(map(str, axes)) if isinstance(axes, list | tuple) else axes
    words = re.findall(r"[^\s,]+", text.lower()) if isinstance(text, str) else []
    words = ["bs" if word in ("ap", "aps") else word for word in words]
    names = [word[:-1] if word[:-1] in _AXES and word[-1] == "s" else word for word in words]
    require_few("drop axes", names.count("drop"))
    others = sorted(name for name in names if name not in ("drop", "user"))
    if not ("user" in names and others in (["bs", "cell"], ["bs"])):
        raise ValueError(
            f"axes is {axes!r}, but must name cell, user and bs once each, and any drop axes, as "
            "in axes='user cell bs drop'. Leave out cell for a list of users, as in axes='user ap'"
        )
    return names


def load_array(
    array: Any,
    name: str,
    ask: Request,
    *,
    matlab: bool = False,
    place: Place | None = None,
    labels: Sequence[Array | None] = (),
) -> Loaded:
    """Return the network with these gains, and with any `labels` along each of their axes.

    A masked entry is a user that its drop lacks.
    """
    if array.dtype.kind not in "fiu":
        found = {"c": "complex numbers; for a channel h, save mean |h|²", "b": "logical values"}
        raise ValueError(f"{name} holds {found.get(array.dtype.kind, 'text')}, not gains")
    if ask.axes is None:
        raise ValueError(_ask_for_axes(name, array.shape, ask, matlab))
    order = parse_axes(ask.axes)
    if "cell" in order and not ask.model.has_cells:
        raise ValueError("axes has a cell axis, but a cell-free network has only user, ap and drop")
    shape = _padded(array.shape, order, matlab)
    if cause := _misfit(shape, order):
        raise ValueError(f"{name} has shape {array.shape}, but axes={' '.join(order)!r} {cause}")
    source = sorted(range(len(order)), key=lambda axis: _AXES.index(order[axis]))
    moved = (
        array.reshape(shape).transpose(tuple(source)) if order != _LIST else array.reshape(shape)
    )
    batch, users = moved.shape[: order.count("drop")], moved.shape[order.count("drop") : -1]
    listed = moved.reshape(*batch, math.prod(users), moved.shape[-1])

    def in_file(index: Shape) -> str:
        index = (*index[:-2], *map(int, np.unravel_index(index[-2], users)), index[-1])
        at = tuple(index[source.index(axis)] for axis in range(array.ndim) if axis in source)
        if matlab:
            return f"{name}({', '.join(str(n + 1) for n in at)})"
        return (place or indexed(name))(at)

    options, unit = ask.options, ask.unit
    places = (*batch, users[0], math.prod(users[1:])) if "cell" in order else listed.shape[:-1]
    if np.ma.is_masked(listed):
        options["active"] = _present(listed, name, ask).reshape(places)
    by_axis = {
        axis: [x for x, a in zip(labels, order, strict=False) if a == axis] for axis in _AXES
    }
    known = [x for x in by_axis["cell"] + by_axis["bs"] if x is not None]
    stations = ask.apply_sites(known[0] if known else listed.shape[-1], unit)
    if "transmit_power_dbm" in options and unit in (None, "db"):
        unit = "dbm"
    per_user = dict(options)
    if "cell" in order and "active" in options:
        per_user["active"] = _by_place(options["active"], places).reshape(listed.shape[:-1])
    gains = listed if is_sparse(listed) else np.ma.filled(listed, 0)
    record = listed_gains(gains, unit, per_user, in_file, ask.missing, stations)
    record.arrangement = Arrangement.CELLS if "cell" in order else Arrangement.LIST
    options.pop("transmit_power_dbm", None)
    if any(x is not None for x in by_axis["drop"]):
        record.drop_labels = joined(by_axis["drop"], batch)
    if any(x is not None for x in by_axis["user"]):
        names = joined(by_axis["user"], users[1:] if "cell" in order else users).ravel()
        add_labels(options, "user_labels", names[None] if "cell" in order else names)
    named = " ".join(order).replace("bs", ask.model.station.lower())
    return ask.build(record, f"{name} {array.shape} with axes {named}", unit)


def _present(listed: Array, name: str, ask: Request) -> Array:
    """Return which users each drop has, if its matrices differ in size."""
    absent = np.ma.getmaskarray(listed)
    if (absent != absent[..., :1]).any():
        raise ValueError(
            f"the cells of {name} may differ only in their number of users, but they differ in "
            f"their number of {ask.model.station}s. Are the axes in the right order?"
        )
    if "active" in ask.options:
        raise ValueError(f"the cells of {name} differ in their users, so active cannot be given")
    return ~absent[..., 0]


def _by_place(active: Any, places: Shape) -> Array:
    mask = checks.real_array("active", active)
    if mask.ndim == 1:
        raise ValueError(checks.too_few_axes("active", mask.shape, places))
    checks.require_broadcast("active", mask, places)
    return np.broadcast_to(mask, places)


def _padded(shape: Shape, order: list[str], matlab: bool) -> Shape:
    """Return a variable's shape, with the trailing axes that MATLAB leaves out."""
    while matlab and len(shape) > len(order) and shape[-1] == 1:
        shape = shape[:-1]
    return shape + (1,) * (len(order) - len(shape)) if matlab else shape


def _misfit(shape: Shape, order: list[str]) -> str:
    if len(shape) != len(order):
        return f"names {len(order)} axes"
    lengths = dict(zip(order, shape, strict=True))
    if lengths.get("cell", lengths["bs"]) != lengths["bs"]:
        return f"gives {lengths['cell']} cells and {lengths['bs']} BSs, and those must be equal"
    return ""


def _ask_for_axes(name: str, shape: Shape, ask: Request, matlab: bool) -> str:
    swap = "user", ask.model.station.lower()
    drops = ["drop"] * (len(shape) - 2)
    example = [*swap[::-1], *drops] if matlab and not ask.model.has_cells else [*drops, *swap]
    pairs = [(a, b) for b in range(len(shape)) for a in range(b) if shape[a] == shape[b]]
    if drops and pairs and ask.model.has_cells:
        cell, bs = pairs[-1]
        rest = [axis for axis in range(len(shape)) if axis not in (cell, bs)]
        names = {cell: "cell", bs: "bs", min(rest, key=lambda axis: abs(axis - cell - 0.1)): "user"}
        example, swap = [names.get(axis, "drop") for axis in range(len(shape))], ("cell", "bs")
    other = [swap[1 - swap.index(word)] if word in swap else word for word in example]
    units = "" if ask.unit else ", and give unit='linear', 'db' or 'loss_db'"
    return (
        f"{name} has shape {shape}, which does not tell which axis is which. Name them in order, "
        f"such as axes={' '.join(example)!r} or axes={' '.join(other)!r}{units}"
    )
