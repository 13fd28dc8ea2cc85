"""Reading our own format, which `model/saving.py` writes."""

import json
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..model.cell_free import CellFree
from ..model.channel_terms import ChannelTerms
from ..model.coefficients import Coefficients
from ..model.diagnosis import Diagnosis
from ..model.fields import restored
from ..model.linked import shown
from ..model.links import Links
from ..model.local_terms import LocalTerms
from ..model.moments import Moments
from ..model.network import Network
from ..model.radio import has_gains, pilots_used
from ..model.records import fields_of
from ..model.results import Allocation, History, State
from ..model.saving import FORMAT, axes_of_gains
from ..model.sense import refuse
from ..model.values import per_user
from ..model.verdicts import Status
from .arrays import parse_axes
from .limit import Refusal
from .request import Request
from .stores import Store, damage

_MODELS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Network, Coefficients, Moments, LocalTerms, ChannelTerms, CellFree, Links)
}
_RESULTS: dict[str, Any] = {kind.__name__: kind for kind in (Allocation, Diagnosis)}
_PARTS: dict[str, Any] = {"history": History, "state": State}  # Saved as history_power, and so on.
_DERIVED = "prelog", "noise_ul_dbm"  # Formats 1 to 3 list them where the model works them out.


def is_ours(store: Store) -> bool:
    """Return whether `save` wrote this file."""
    return "fastpc_format" in store.variables or "fastpc_layout" in store.variables


def read(store: Store) -> Any:
    """Return the object in one of our files."""
    with damage():
        version = checks.integer("fastpc_format", _variable(store, "fastpc_format"), 1)
    if version > FORMAT:
        raise ValueError(
            f"it has format version {version}, and this release reads up to version {FORMAT}: "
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
    return shown(result or net)


def as_asked(item: Any, ask: Request) -> Any:
    """Return a saved object, with the caller's options in place of a model's settings."""
    net, options = getattr(item, "network", item), dict(ask.options)
    if ask.variable not in (None, "beta") or ask.unit not in (None, "linear") or ask.missing.size:
        raise ValueError("fastpc saved this file, so it needs no variable or unit, and no missing")
    if (
        ask.axes is not None
        and parse_axes(ask.axes) != axes_of_gains(net).replace(" ap", " bs").split()
    ):
        raise ValueError(
            f"fastpc saved this file, so it needs no axes: they are {axes_of_gains(net)}"
        )
    if not options:
        return item
    if net is not item:
        raise ValueError(
            f"it holds a result, whose {', '.join(options)} cannot be changed. To solve it with "
            "other settings, save its .network and load that"
        )
    if has_gains(net) and "precoder" not in fields_of(net) and options.get("precoder") == "mr":
        del options["precoder"]  # That is what a cell-free network has.
    if extra := [name for name in options if name not in fields_of(net)]:
        raise ValueError(f"{', '.join(extra)} cannot be set for the saved network")
    if "active" in options:
        options["active"] = checks.mask("active", per_user(net._own, "active", options["active"]))
        options["active"] = options["active"] & net._own.active
    if "pilots" in options:
        options.setdefault("pilot_length", None)
    return with_changes(net, options)


def with_changes(net: Any, options: dict[str, Any]) -> Any:
    """Return a loaded model with the caller's options, whose units are checked."""
    if not options:
        return net
    own, layers = net._own, options.get("layers")
    if layers is not None and np.any(pilots_used(own) > checks.integer("layers", layers, 1)):
        options = {"pilots": None} | options  # The saved ones are too many, so others are assigned.
    changed = net.replace(**options)
    if changed.check_units and not own._slip(own._stored, None):  # Judge only what was passed.
        refuse(changed._own._slip(options, None))
    return changed


def _variable(store: Store, name: str) -> Array:
    if name not in store.variables:
        raise ValueError(f"{name} is missing")
    return store.read(name)


def _restore(store: Store, name: str, dtype: str, shape: list[int]) -> Array:
    array = _variable(store, name)
    if dtype != "str" and np.dtype(dtype).kind not in "fiub":
        raise ValueError(f"{name} has the type {dtype}, which fastpc does not write")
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
    for name, field in fields_of(kind).items():
        if (array := values.pop(field.saved, None)) is not None:
            plain = field.axes is None and array.ndim == 0
            arguments[name] = array.item() if plain else checks.handed_over(array)
    return restored(kind, arguments)


def _result(kind: Any, values: dict[str, Array], prefix: str = "", **given: Any) -> Any:
    """Build the result, or a part of one, and take its variables out of `values`."""
    for name, field in fields_of(kind).items():
        if name in _PARTS and any(key.startswith(f"{name}_") for key in values):
            given[name] = _result(_PARTS[name], values, f"{name}_")
        elif (array := values.pop(prefix + field.saved, None)) is not None:
            given[name] = array.item() if field.axes is None else array[()]
    if kind is Allocation and not (
        given["power"].shape == given["network"].power_shape
        and np.isin(given["status"], list(Status)).all()
    ):
        raise ValueError("power or status does not fit the network")
    return kind(**given)
