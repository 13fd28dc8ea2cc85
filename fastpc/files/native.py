"""Our own format: an object as flat named arrays, the same in .npz and in .mat.

`fastpc_layout` is JSON with the kind of object and each array's type and shape, which MATLAB does
not keep. Every release must read every earlier version, so a change of meaning needs a new one.
"""

import dataclasses
import json
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.pilots import check_active
from ..model.cell_free import CellFree, Moments
from ..model.coefficients import Coefficients
from ..model.fields import Batch
from ..model.network import Network
from ..model.results import Allocation, History, PerDrop, State, Status, broadcast_axes
from ..solvers.diagnosis import Diagnosis
from .arrays import parse_axes
from .limit import Refusal
from .stores import Store, damage

VERSION = 2
_MODELS: dict[str, Any] = {
    kind.__name__: kind for kind in (Network, Coefficients, Moments, CellFree)
}
_RESULTS: dict[str, Any] = {kind.__name__: kind for kind in (Allocation, Diagnosis)}
_PARTS: dict[str, Any] = {"history": History, "state": State}  # Saved as history_power, and so on.
_DERIVED = "prelog", "noise_ul_dbm"  # Written even where the model would work them out.


def flatten(item: Batch | PerDrop, every_axis: bool = False) -> dict[str, Array]:
    """Return the variables of the file for a model or a result.

    With `every_axis`, arrays that broadcast get their leading axes, since MATLAB lines axes up
    from the left. The file has the lowest version that can hold the object.
    """
    net: Any = getattr(item, "network", item)
    entries: list[Any] = [(name, getattr(net, name, None), 0, 1) for name in _DERIVED]
    for name, field in net.fields().items():
        if (value := net.compact(name)) is not None:
            version = field.version(value) if callable(field.version) else field.version
            entries.append((field.saved, value, len((field.axes or "").split()), version))
    layout: dict[str, Any] = {"model": _kind(net, _MODELS), "solved": net is not item}
    if net is not item:
        entries += _result_entries(item)
        layout["result"] = _kind(item, _RESULTS)
    entries = [(name, np.asarray(v), *rest) for name, v, *rest in entries if v is not None]
    layout["arrays"] = {
        name: ["str" if array.dtype.kind == "U" else array.dtype.name, array.shape]
        for name, array, *_ in entries
    }
    variables = {
        "fastpc_format": max(version for *_, version in entries),
        "fastpc_layout": json.dumps(layout),
        "axes": _axes(net),
    }
    for name, array, tail, _ in entries:
        missing = len(net.shape) + tail - array.ndim if every_axis and tail and array.ndim else 0
        variables[name] = array[(None,) * missing]
    if isinstance(item, Allocation):  # For other programs; `read` works them out again.
        variables |= {"se": item.se, "total_power": item.total_power, "ok": item.ok}
    return {name: np.asarray(value) for name, value in variables.items()}


def _kind(item: Any, kinds: dict[str, Any]) -> str:
    return next(name for name, kind in kinds.items() if isinstance(item, kind))


def _axes(net: Batch) -> str:
    """Return the names of the axes of the model's gains, which are its last field."""
    return "drop " * len(net.shape) + str([*net.fields().values()][-1].axes)


def _result_entries(result: Any, prefix: str = "", least: int = 1) -> list[Any]:
    """Return each field's name, value, axes after the drops if it broadcasts, and version."""
    entries = []
    for field in dataclasses.fields(result):
        value = getattr(result, field.name)
        version = max(least, field.metadata.get("version", 1))
        if isinstance(value, PerDrop):
            entries += _result_entries(value, f"{field.name}_", version)
        elif field.name != "network":
            entries.append((prefix + field.name, value, broadcast_axes(result, field), version))
    return entries


def is_ours(store: Store) -> bool:
    """Return whether `save` wrote this file."""
    return "fastpc_format" in store.variables or "fastpc_layout" in store.variables


def read(
    store: Store, variable: str | None, axes: str | None, unit: str | None, options: dict[str, Any]
) -> Any:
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
        kinds = layout["model"], layout.get("result", "Allocation")
        if kinds[0] not in _MODELS or kinds[1] not in _RESULTS:
            raise Refusal(f"it holds a kind, {' in '.join(kinds)}, that this release does not know")
        net = _model(_MODELS[kinds[0]], values)
        result = _result(_RESULTS[kinds[1]], values, network=net) if layout["solved"] else None
    if unknown := values.keys() - _DERIVED:
        raise ValueError(f"it has {', '.join(sorted(unknown))}, which this release does not know")
    if variable not in (None, "beta") or unit not in (None, "linear"):
        raise ValueError("fastpc saved this file, so it needs no variable or unit")
    if axes is not None and parse_axes(axes) != _axes(net).replace(" ap", " bs").split():
        raise ValueError(f"fastpc saved this file, so it needs no axes: they are {_axes(net)}")
    if result is not None and options:
        raise ValueError(
            f"it holds a result, whose {', '.join(options)} cannot be changed. To solve it with "
            "other settings, save its .network and load that"
        )
    return result or (_changed(net, options) if options else net)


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


def _model(kind: Any, values: dict[str, Array]) -> Any:
    """Build the model, and take its variables out of `values`."""
    arguments = {}
    for name, field in kind.fields().items():
        if (array := values.pop(field.saved, None)) is not None:
            plain = field.axes is None and array.ndim == 0
            arguments[name] = array.item() if plain else checks.handed_over(array)
    return kind(**arguments)


def _result(kind: Any, values: dict[str, Array], prefix: str = "", **given: Any) -> Any:
    """Build the result, or a part of one, and take its variables out of `values`."""
    for field in dataclasses.fields(kind):
        name = prefix + field.name
        if name in _PARTS and any(key.startswith(f"{name}_") for key in values):
            given[name] = _result(_PARTS[name], values, f"{name}_")
        elif (array := values.pop(name, None)) is not None:
            kept = array if "broadcast" in field.metadata else array[()]
            given[field.name] = str(kept) if name == "method" else kept
    if kind is Allocation and not (
        given["power"].shape == given["network"].power_shape
        and np.isin(given["status"], list(Status)).all()
    ):
        raise ValueError("power or status does not fit the network")
    return kind(**given)


def _changed(net: Any, options: dict[str, Any]) -> Any:
    if extra := [name for name in options if name not in net.fields()]:
        raise ValueError(f"{', '.join(extra)} cannot be set for the saved network")
    if (
        "active" in options
        and (mask := check_active(options.get("active"), net.user_shape)) is not None
    ):
        options = options | {"active": mask & net.active}
    elif "active" in options:
        options = options | {"active": net.active}
    return net.replace(**({"pilot_length": None} if "pilots" in options else {}) | options)
