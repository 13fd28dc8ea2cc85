"""From coordinates and a path-loss function to the arguments of `Network`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from . import checks
from .checks import handed_over
from .memory import require_memory
from .users import from_users


def from_positions(
    bs_positions_m: ArrayLike,
    user_positions_m: ArrayLike,
    path_loss_db: Callable[[Array], ArrayLike],
    serving: ArrayLike | None,
    **options: Any,
) -> dict[str, Any]:
    """Return the arguments of `Network` for those of `Network.from_positions`."""
    sites = _coordinates("bs_positions_m", bs_positions_m)
    users = _coordinates("user_positions_m", user_positions_m)
    if not callable(path_loss_db):
        raise TypeError(
            "path_loss_db must be a function from metres to dB, such as "
            "lambda d: 35.3 + 37.6 * np.log10(d)"
        )
    try:
        *links, width = np.broadcast_shapes(users[..., None, :].shape, sites[..., None, :, :].shape)
    except ValueError:
        raise ValueError(
            f"bs_positions_m has shape {sites.shape} and user_positions_m {users.shape}: they need "
            "the same drops and the same number of coordinates"
        ) from None
    require_memory("from_positions", 32.0 * math.prod(links))
    distance = np.zeros(links)
    for n in range(width):
        np.hypot(distance, users[..., :, None, n] - sites[..., None, :, n], out=distance)
    with np.errstate(divide="ignore"):  # A user on top of a BS gets an error below.
        loss = checks.as_array("the result of path_loss_db", path_loss_db(distance.copy()))
    if loss.shape != distance.shape:
        raise ValueError(
            f"path_loss_db returned shape {loss.shape} for distances of shape {distance.shape}: it "
            "must return a loss for each distance"
        )

    def place(index: tuple[int, ...]) -> str:
        return f"path_loss_db at {distance[index]:g} m (user {index[-2]}, BS {index[-1]})"

    unit, serving = options.pop("unit", "loss_db"), "strongest" if serving is None else serving
    arguments = from_users(loss, serving, unit=unit, place=place, **options)
    index = np.asarray(arguments["user_index"])[..., None]
    listed = np.broadcast_to(users, (*links[:-1], width))[..., None, :, :]
    placed = np.where(index < 0, np.nan, np.take_along_axis(listed, index, -2))
    return arguments | {"user_positions_m": handed_over(placed), "bs_positions_m": sites}


def _coordinates(name: str, value: Any) -> Array:
    if isinstance(value, np.ndarray) and value.dtype.kind == "c":
        value = np.stack([value.real, value.imag], -1)
    points = checks.real_array(name, value)
    if points.ndim < 2 or points.shape[-1] not in (2, 3) or points.shape[-2] == 0:
        raise ValueError(
            f"{name} has shape {points.shape}, but must be [..., n, 2] or [..., n, 3]: a row of "
            "coordinates for each of at least one point"
        )
    checks.reject(name, points, lambda a: ~np.isfinite(a), "a coordinate must be finite")
    return points
