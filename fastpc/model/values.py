"""Arguments with a value for each user or station, given by position or by label."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from ..inputs import checks, labels
from ..inputs.index_map import IndexMap
from .fields import resizes
from .records import Field, fields_of, stored

if TYPE_CHECKING:
    from .base import Model


def per_user(net: "Model", name: str, value: Any) -> Array:
    """Check an argument with a value per user, and return a copy that broadcasts."""
    if labels.is_labelled(value, stored(net, "user_labels")):
        return by_user(net, name, value)
    labels.refuse_labelled_table(name, value)
    array = net._arranged(name, checks.real_array(name, value))
    if 0 < array.ndim < len(net.user_axes):
        raise ValueError(checks.too_few_axes(name, array.shape, net.user_shape))
    checks.require_broadcast(name, array, net.user_shape)
    return array


def by_user(net: "Model", name: str, value: Any, others: Any = None) -> Array:
    """Return the values of a dict or a Series by place. Users that it lacks keep `others`."""
    active = net.active
    if name == "active":  # It may name users who are switched off.
        index = stored(net, "user_index")
        active = np.broadcast_to(True if index is None else index >= 0, net.user_shape)
    if (cells := net._user_keys().get("cell")) is not None:
        cells = np.broadcast_to(cells, active.shape)[active]
    placed = np.zeros(net.user_shape) if others is None else np.full(net.user_shape, others, float)
    known = None if others is None else placed[active]
    placed[active] = labels.look_up(name, value, net.user_labels[active], "user", cells, known)
    return placed


def per_station(net: "Model", name: str, value: Any, others: Any = None) -> Any:
    """Return a dict or a labelled Series as an array by station, and anything else as it is."""
    if not labels.is_labelled(value, stored(net, net._station_labels_field)):
        return value
    return labels.look_up(name, value, net.station_labels, net.station, None, others)


def with_gaps_filled(net: "Model", options: dict[str, Any]) -> dict[str, Any]:
    """Return the options of `replace`, with each dict or labelled Series made a whole array.

    What it does not name stays as it would be after the other options.
    """
    if resizes(net, options):
        return options
    first = {"active", "bandwidth_hz", "user_labels", net._station_labels_field}
    if "pilot_power_w" in fields_of(net):
        first |= {"link", "pilot_power_w"}  # The default limits follow from them.
    given = [name for name in fields_of(net) if name in options]
    for name in sorted(given, key=lambda name: name not in first):
        if hasattr(options[name], "items"):
            options[name] = _updated_by_label(net, name, options[name])
        if name in first:
            net = net._changed(net._implied({name: options[name]}))
    return options


def _updated_by_label(net: "Model", name: str, value: Any) -> Any:
    if name in ("max_power_w", "antennas") and getattr(net, name) is not None:
        return per_station(net, name, value, getattr(net, name))
    if fields_of(net)[name].axes != "users" or name.endswith("labels"):
        return value
    if not labels.is_labelled(value, stored(net, "user_labels")):
        return value
    now = getattr(net, name)
    if now is None and name == "target_mbps" and net.target_se is not None and net.bandwidth_hz:
        now = net.target_se * (net.bandwidth_hz / 1e6)
    if now is None:
        now = np.inf if name == "max_user_power_w" else 0.0
    if (own := stored(net, name)) is not None:  # A user who is switched off keeps its own value.
        now = np.where(net.active, now, own)
    return by_user(net, name, value, now)


def amount(hint: str, *, check: Any = None, **more: Any) -> Field:
    """Return a field with an amount per user. It may be `infinite`, or have to be `positive`."""
    kinds = {kind: more.pop(kind) for kind in ("infinite", "positive") if kind in more}
    blank = float(kinds.get("positive", False))
    return Field(
        check or (lambda net, name, value: check_amount(net, name, value, hint, **kinds)),
        "users",
        view=lambda net, array: blank_empty_places(net, array, blank),
        **more,
    )


def check_amount(net: "Model", name: str, value: Any, hint: str, **kinds: bool) -> Array:
    """Check an amount per user. What empty places hold is kept, whatever it is."""
    if (array := checks.plain_amount(value)) is not None:
        return array
    array = per_user(net, name, value)
    blank = float(kinds.get("positive", False))
    checks.non_negative(name, blank_empty_places(net, array, blank), hint, **kinds)
    is_new = not isinstance(value, checks.HandedOver) and not hasattr(value, "items")
    if is_new and array.ndim == 1 and array.shape == net.shape and np.ptp(array) > 0:
        raise ValueError(
            f"{name} could be a value per user or per drop, since there are as many of each. Pass "
            "x[None, :] for a value per user, or x[:, None] per drop"
        )
    return checks.frozen(array)


def blank_empty_places(net: "Model", array: Array, blank: float) -> Array:
    """Return amounts with `blank` in each empty place that holds no positive, finite number."""
    active = stored(net, "active")
    if active is None or array.ndim == 0:
        return array
    sound = (array > 0) & (array < np.inf)
    return array if sound.all() else np.where(active | sound, array, blank)


def check_labels(net: "Model", name: str, value: Any) -> Array:
    """Check a field with a label per place. The users may also be listed, cell by cell."""
    array, places = labels.as_labels(value), net.user_shape[len(net.shape) :]
    if array.ndim == 1 and (name == "user_labels" or len(places) > 1):
        array = labels.check_labels(name, array, math.prod(places)).reshape(places)
    array = net._arranged(name, array)
    checks.require_broadcast(name, array, net.user_shape)
    return array


def one_per_drop(net: "Model", array: Array) -> Array:
    """Return the first user's entry of each drop."""
    first: Any = (..., *[0] * len(net.user_axes))
    return array[first]


def places_of(net: "Model") -> IndexMap:
    """Return the map from the caller's list of users to their places, for flat drops."""
    index = net.user_index
    places = math.prod(index.shape[len(net.shape) :])
    if index.size and not any(index.strides[: len(net.shape)]):  # All drops share it.
        index = index[(0,) * len(net.shape)]
    return IndexMap(index.reshape(-1, places), net.user_count)


def to_list(net: "Model", values: ArrayLike, fill: Any) -> Array:
    """Do the work of `Model.to_users`."""
    array = np.asarray(values)
    if 0 < array.ndim < len(net.user_axes):
        raise ValueError(f"values has shape {array.shape}, but must be {net.user_shape}")
    checks.require_broadcast("values", array, net.user_shape)
    order = places_of(net).inverse()
    if checks.any_true(order.index < 0):
        fill = np.asarray("" if array.dtype.kind == "U" and fill is np.nan else fill)
        array = array.astype(np.result_type(array, fill))
    placed = np.broadcast_to(array, net.user_shape).reshape(math.prod(net.shape), order.sources)
    return order.apply(placed, fill).reshape(*net.shape, net.user_count)


def from_list(net: "Model", values: ArrayLike) -> Array:
    """Turn [..., user], in the caller's order, into a value per place. Empty ones get zero."""
    if labels.is_labelled(values, stored(net, "user_labels")):
        if "user_labels" in net._stored or isinstance(values, Mapping):
            return by_user(net, "values", values)
        values = labels.look_up("values", values, np.arange(net.user_count), "user")
    array, shape = checks.as_array("values", values), (*net.shape, net.user_count)
    checks.require_broadcast("values", array, shape)
    listed = np.broadcast_to(array, shape).reshape(math.prod(net.shape), net.user_count)
    return places_of(net).apply(listed).reshape(net.user_shape)
