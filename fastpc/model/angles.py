"""The direction of each user from each BS. Unless it is given, it is worked out on demand."""

from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.checks import Shape
from ..inputs.memory import require_memory


def require_per_link(name: str, array: Array, shape: Shape) -> None:
    """Reject all but a scalar, or three axes or more that broadcast to [..., l, k, i]."""
    if array.ndim in (1, 2):
        raise ValueError(
            f"{name} has shape {array.shape}. Pass a scalar, or at least three axes that "
            f"broadcast to {shape}: cell, user, BS"
        )
    checks.require_broadcast(name, array, shape)


def check_angles(net: Any, name: str, value: Any) -> Array:
    """Return a copy of the angles. Empty places may hold anything."""
    angles = checks.real_array(name, value)
    require_per_link(name, angles, (*net.user_shape, net.cells))
    if not np.isfinite(angles).all():
        if net.compact("active") is not None:
            angles = np.where(net.active[..., None], angles, 0.0)
        checks.reject(name, angles, lambda a: ~np.isfinite(a), "an angle must be finite")
    return angles


def check_wrap(_: Any, name: str, value: Any) -> Array:
    """Return the shifts from a BS to each of its copies, [n, 2]."""
    shifts = checks.real_array(name, value)
    if shifts.ndim != 2 or shifts.shape[1] != 2 or not shifts.size or not np.isfinite(shifts).all():
        raise ValueError(f"{name} must be [n, 2]: a finite shift in x and y for each copy of a BS")
    return shifts


def knows_angles(net: Any) -> bool:
    """Tell whether the network has angles, or positions that settle them.

    Positions that came with a list of users are in the open plane. Any others need `wrap_m`,
    since a wrapped layout that was saved without it would get wrong angles.
    """
    angles, users, sites, wrap, listed = (
        net.compact(name) is not None
        for name in ("angles_rad", "user_positions_m", "bs_positions_m", "wrap_m", "user_index")
    )
    return angles or (users and sites and (wrap or listed))


def require_positions(net: Any) -> None:
    """Reject positions that give no angle. Those of empty places may be anything."""
    for name, used in ("user_positions_m", net.active[..., None]), ("bs_positions_m", True):
        points, cause = getattr(net, name), "an angle needs a finite x and y"
        if points.shape[-1] < 2:
            raise ValueError(f"{name} has shape {points.shape}: {cause}")
        checks.reject(name, np.where(used, points, 0.0), lambda a: ~np.isfinite(a), cause)


def derived_angles(net: Any) -> Array | None:
    """Return the angles that the positions give, [..., l, k, i], or None."""
    if not knows_angles(net):
        return None
    require_positions(net)
    require_memory("angles_rad", 56.0 * net.beta.size)
    users = net.user_positions_m
    users = users.reshape(*net.shape, net.cells * net.users_per_cell, users.shape[-1])
    return checks.frozen(bearings(users, net.bs_positions_m, net.wrap_m).reshape(net.beta.shape))


def bearings(users: Array, sites: Array, shifts: Array | None) -> Array:
    """Return the angles from the x axis, [..., user, bs], from each BS's nearest copy.

    An empty place, which has no position, gets 0.
    """
    x, y = (users[..., :, None, n] - sites[..., None, :, n] for n in (0, 1))
    least, across, up = np.full(x.shape, np.inf), np.zeros(x.shape), np.zeros(x.shape)
    for right, above in np.zeros((1, 2)) if shifts is None else shifts:
        dx, dy = x - right, y - above
        squared = dx * dx + dy * dy
        nearer = squared < least
        for kept, new in (least, squared), (across, dx), (up, dy):
            np.copyto(kept, new, where=nearer)
    return np.arctan2(up, across)
