"""Our own format: an object as flat named arrays, the same in .npz and in .mat.

`fastpc_layout` is JSON with the kind of object and each array's type and shape, which MATLAB does
not keep. Every release must read every earlier version, so a change of meaning needs a new one.
"""

import json
from dataclasses import fields
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.checks import frozen
from ..inputs.pilots import check_active
from ..model.base import Model
from ..model.coefficients import Coefficients
from ..model.network import Network
from ..model.results import Allocation, History, Status
from .arrays import parse_axes
from .stores import Store, damage

VERSION = 1
_SETTINGS = "antennas precoder coherence noise_dbm noise_ul_dbm pilot_length normalized".split()  # noqa: SIM905
# A model's arrays: the attribute that holds each, and its axes after the drops.
_ARRAYS = {
    "beta": ("_beta", "cell user bs"),
    "signal_per_w": ("_signal", "cell user"),
    "interference_per_w": ("_interference", "cell user source_cell source_user"),
    "max_power_w": ("_max_power_w", "bs"),
    "pilot_power_w": ("_pilot_power_w", "cell user"),
    "pilots": ("_pilots", "cell user"),
    "active": ("_active", "cell user"),
    "user_positions_m": ("_user_positions_m", "cell user coordinate"),
    "bs_positions_m": ("_bs_positions_m", "bs coordinate"),
    "user_index": ("_user_index", "cell user"),
    "user_labels": ("_user_labels", "cell user"),
    "user_target_se": ("_target_se", "cell user"),
    "drop_labels": ("_drop_labels", "cell user"),
}
_NETWORK = "beta", "max_power_w", "pilot_power_w", "pilots", "active"


def flatten(item: Model | Allocation) -> dict[str, Array]:
    """Return the variables of the file for a network or a result."""
    net = item.network if isinstance(item, Allocation) else item
    values = {name: getattr(net, attribute, None) for name, (attribute, _) in _ARRAYS.items()}
    values |= {name: getattr(net, name, None) for name in (*_SETTINGS, "prelog")}
    values |= {"cell_labels": net._cell_labels, "user_count": net._user_count}
    if isinstance(item, Allocation):
        values |= {field.name: getattr(item, field.name) for field in fields(item)}
        del values["network"], values["history"]
        if item.history is not None:
            values |= {f"history_{f.name}": getattr(item.history, f.name) for f in fields(History)}
    arrays = {name: np.asarray(value) for name, value in values.items() if value is not None}
    layout = {
        "model": "Network" if isinstance(net, Network) else "Coefficients",
        "solved": isinstance(item, Allocation),
        "arrays": {
            name: ["str" if array.dtype.kind == "U" else array.dtype.name, array.shape]
            for name, array in arrays.items()
        },
    }
    drops = "drop " * len(net.shape)
    header: dict[str, Any] = {"fastpc_format": VERSION, "fastpc_layout": json.dumps(layout)}
    header["axes"] = drops + _ARRAYS["beta" if "beta" in arrays else "interference_per_w"][1]
    if isinstance(item, Allocation):  # For other programs; `read` works them out again.
        arrays |= {"se": item.se, "total_power": item.total_power, "ok": item.ok}
    return {name: np.asarray(value) for name, value in (header | arrays).items()}


def with_every_axis(arrays: dict[str, Array], drop_axes: int) -> dict[str, Array]:
    """Give arrays that broadcast their leading axes, since MATLAB lines axes up from the left."""
    full = dict(arrays)
    for name, (_, axes) in (_ARRAYS | {"target_se": _ARRAYS["user_target_se"]}).items():
        if name in full and (ndim := full[name].ndim):
            full[name] = full[name][(None,) * (drop_axes + len(axes.split()) - ndim)]
    return full


def is_ours(store: Store) -> bool:
    """Return whether `save` wrote this file."""
    return "fastpc_format" in store.variables or "fastpc_layout" in store.variables


def read(
    store: Store, variable: str | None, axes: str | None, unit: str | None, options: dict[str, Any]
) -> Model | Allocation:
    """Return the object in one of our files. `options` replace a model's saved settings."""
    with damage():
        version = checks.integer("fastpc_format", _variable(store, "fastpc_format"), 1)
    if version > VERSION:
        raise ValueError(
            f"it has format version {version}, and this release reads up to version {VERSION}: "
            "upgrade fastpc"
        )
    with damage():
        layout = json.loads(_variable(store, "fastpc_layout").item())
        values = {name: _restore(store, name, *form) for name, form in layout["arrays"].items()}
        net = _model(values, {})
        result = _allocation(values, net) if layout["solved"] else None
    ours = ["drop"] * len(net.shape) + ["cell", "user", "bs"]
    if variable not in (None, "beta") or unit not in (None, "linear"):
        raise ValueError("fastpc saved this file, so it needs no variable or unit")
    if axes is not None and parse_axes(axes) != ours:
        raise ValueError(f"fastpc saved this file, so it needs no axes: they are {' '.join(ours)}")
    if result is not None and options:
        raise ValueError(
            f"it holds a result, whose {', '.join(options)} cannot be changed. To solve it with "
            "other settings, save its .network and load that"
        )
    return result or (_model(values, options) if options else net)


def _variable(store: Store, name: str) -> Array:
    if name not in store.variables:
        raise ValueError(f"{name} is missing")
    return store.read(name)


def _restore(store: Store, name: str, dtype: str, shape: list[int]) -> Array:
    array = _variable(store, name)
    lengths = [[n for n in each if n != 1] for each in (array.shape, shape)]
    if lengths[0] != lengths[1] and not (array.size == 0 and 0 in shape):
        raise ValueError(f"{name} has shape {array.shape}, but was saved with {tuple(shape)}")
    with np.errstate(invalid="ignore"):
        restored = np.asarray(array.reshape(shape), np.dtype(dtype), order="C")
    if restored.dtype.kind in "iub" and not np.array_equal(restored.ravel(), array.ravel()):
        raise ValueError(f"{name} has values that are not of its type, {dtype}")
    return restored


def _model(values: dict[str, Array], options: dict[str, Any]) -> Model:
    net: Model
    allowed = (*_SETTINGS, *_NETWORK) if "beta" in values else ("prelog", "max_power_w")
    if extra := [name for name in options if name not in allowed]:
        raise ValueError(f"{', '.join(extra)} cannot be set for the saved network")
    saved: dict[str, Any] = {name: values[name] for name in allowed if name in values}
    saved |= {name: saved[name].item() for name in _SETTINGS if name in saved}
    if "beta" in values:
        if "pilots" in options:
            del saved["pilot_length"]
        if saved["noise_ul_dbm"] == saved["noise_dbm"]:
            del saved["noise_ul_dbm"]
        if "active" in options and "active" in saved:
            mask = check_active(options["active"], values["beta"].shape[:-1])
            options = options | {"active": saved["active"] & (True if mask is None else mask)}
        net = Network(**saved | options)
    else:
        net = Coefficients(values["signal_per_w"], values["interference_per_w"], **saved | options)
        net._active = check_active(values.get("active"), net.user_shape)
    for name, (attribute, axes) in _ARRAYS.items():
        if name in values and getattr(net, attribute, None) is None and name not in _NETWORK:
            lengths = {"user": net.users_per_cell, "coordinate": values[name].shape[-1]}
            tail = [lengths.get(axis, net.cells) for axis in axes.split()]
            checks.require_broadcast(name, values[name], (*net.shape, *tail))
            setattr(net, attribute, frozen(values[name]))
    if "cell_labels" in values:
        net._cell_labels = frozen(values["cell_labels"].reshape(net.cells))
    if "user_count" in values:
        net._user_count = int(values["user_count"])
    return net


def _allocation(values: dict[str, Array], net: Model) -> Allocation:
    given: dict[str, Any] = {f.name: values[f.name] for f in fields(Allocation) if f.name in values}
    given = {name: value if name == "target_se" else value[()] for name, value in given.items()}
    given["method"] = str(given["method"])
    if given["power"].shape != net.user_shape or not np.isin(given["status"], list(Status)).all():
        raise ValueError("power or status does not fit the network")
    if rounds := {name[8:]: array for name, array in values.items() if name[:8] == "history_"}:
        given["history"] = History(**rounds)
    return Allocation(network=net, **given)
