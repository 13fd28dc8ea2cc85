"""Positions, and the direction of each user from each station, which is worked out on demand."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.memory import require_memory
from ..inputs.positions import check_shifts, offsets
from .records import fields_of, stored

if TYPE_CHECKING:
    from .base import Model
    from .radio import Radio


def check_geometry(net: "Model", name: str, value: Any) -> Array:
    """Check a field of positions."""
    array = checks.real_array(name, value)
    checks.require_broadcast(name, array, fields_of(net)[name].shape(net, np.atleast_1d(array)))
    return array


def check_wrap(_: Any, name: str, value: Any) -> Array:
    """Check the field `wrap_m`."""
    return check_shifts(name, value)


def require_per_link(net: "Radio", name: str, array: Array) -> None:
    """Reject all but a scalar, or an array with the axes of a user and then the stations."""
    shape = (*net.user_shape, len(net.station_labels))
    if 0 < array.ndim <= len(net.user_axes):
        count = "three" if len(net.user_axes) == 2 else "two"
        raise ValueError(
            f"{name} has shape {array.shape}. Pass a scalar, or at least {count} axes that "
            f"broadcast to {shape}: {', '.join(net.user_axes)}, {net.station}"
        )
    checks.require_broadcast(name, array, shape)


def check_angles(net: "Radio", name: str, value: Any) -> Array:
    """Return a copy of the angles. Empty places may hold anything."""
    angles = used = checks.real_array(name, value)
    require_per_link(net, name, angles)
    if not np.isfinite(angles).all():
        if stored(net, "active") is not None:
            used = np.where(net.active[..., None], angles, 0.0)
        checks.reject(name, used, lambda a: ~np.isfinite(a), "an angle must be finite")
    return angles


def blank_angles(_: Any, angles: Array) -> Array:
    """Return the angles, with 0 for what an empty place holds if that is no angle."""
    finite = np.isfinite(angles)
    return angles if finite.all() else np.where(finite, angles, 0.0)


def station_positions(net: "Model") -> Any:
    """Return where a model's stations are, or None."""
    return getattr(net, f"{net.station.lower()}_positions_m", None)


def is_placed(net: "Radio") -> bool:
    """Tell whether the network has positions that settle its angles.

    Positions that came with a list of users are in the open plane. Any others need `wrap_m`,
    since a wrapped layout that was saved without it would get wrong angles.
    """
    placed = net.user_positions_m is not None and station_positions(net) is not None
    return placed and (net.wrap_m is not None or stored(net, "user_index") is not None)


def require_positions(net: "Radio") -> None:
    """Reject positions that give no angle. Those of empty places may be anything."""
    stations = f"{net.station.lower()}_positions_m"
    for name, used in ("user_positions_m", net.active[..., None]), (stations, True):
        points, cause = getattr(net, name), "an angle needs a finite x and y"
        if points.shape[-1] < 2:
            raise ValueError(f"{name} has shape {points.shape}: {cause}")
        checks.reject(name, np.where(used, points, 0.0), lambda a: ~np.isfinite(a), cause)


def derived_angles(net: "Radio") -> Array | None:
    """Return the angles from the x axis that the positions give, or None."""
    if not is_placed(net):
        return None
    x, y, _ = _offsets(net)
    return np.arctan2(y, x)


def derived_elevations(net: "Radio") -> Array | None:
    """Return how far above each user's horizon each station is, or None."""
    if not is_placed(net):
        return None
    x, y, z = _offsets(net)
    return checks.frozen(np.arctan2((stored(net, "height_m") or 0.0) - z, np.hypot(x, y)))


def _offsets(net: "Radio") -> list[Array]:
    require_positions(net)
    require_memory("the angles", 64.0 * net.beta.size)
    users = net.user_positions_m
    users = users.reshape(*net.shape, np.prod(users.shape[len(net.shape) : -1]), users.shape[-1])
    return [x.reshape(net.beta.shape) for x in offsets(users, station_positions(net), net.wrap_m)]
