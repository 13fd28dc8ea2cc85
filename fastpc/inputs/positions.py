"""From coordinates and a path-loss function to gains."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from . import checks
from .gains import GainRecord, listed_gains
from .labelled import add_labels, axes_of
from .memory import require_memory
from .tensors import values_of

_MOST_SHIFTS = 1000
_COORDINATE = re.compile(r"(?i)(?:.*[\W_])?(x|y|z|east|north)(?:ing)?(?:[\W_]+m\W*)?")


def placed_gains(
    names: tuple[str, str],
    stations_m: ArrayLike,
    users_m: ArrayLike,
    path_loss_db: Callable[[Array], ArrayLike],
    options: dict[str, Any],
) -> GainRecord:
    """Return the gains between these points. `names` are those of the first two arguments."""
    sites, users = check_points(names[0], stations_m), check_points(names[1], users_m)
    _take_labels(names, (stations_m, users_m), options)
    if not callable(path_loss_db):
        raise TypeError(
            "path_loss_db must be a function from metres to dB, such as "
            "lambda d: 35.3 + 37.6 * np.log10(d)"
        )
    try:
        *links, width = np.broadcast_shapes(users[..., None, :].shape, sites[..., None, :, :].shape)
    except ValueError:
        raise ValueError(
            f"{names[0]} has shape {sites.shape} and {names[1]} {users.shape}: they need the same "
            "drops and the same number of coordinates"
        ) from None
    require_memory("from_positions", 64.0 * math.prod(links))
    wrap = options.get("wrap_m")
    x, y, z = offsets(users, sites, None if wrap is None else check_shifts("wrap_m", wrap))
    height = checks.number("height_m", options.get("height_m") or 0.0, 0.0)
    distance = np.hypot(np.hypot(x, y), z - height)
    with np.errstate(divide="ignore"):  # A user on top of a station gets an error below.
        loss = checks.as_array("the result of path_loss_db", path_loss_db(distance.copy()))
    if loss.shape != distance.shape:
        raise ValueError(
            f"path_loss_db returned shape {loss.shape} for distances of shape {distance.shape}: it "
            "must return a loss for each distance"
        )
    station = names[0][:2].upper()

    def place(index: tuple[int, ...]) -> str:
        return f"path_loss_db at {distance[index]:g} m (user {index[-2]}, {station} {index[-1]})"

    unit = options.pop("unit", "loss_db")
    negative = (loss < 0) & (unit == "loss_db") & ("active" not in options)
    if negative.any() and not options.get("normalized"):
        at = tuple(np.argwhere(negative)[0].tolist())
        raise ValueError(
            f"{place(at)} is {loss[at]:g}: a path loss cannot be negative. Are {names[0]} and "
            f"{names[1]} in kilometres or degrees? For gains in dB, pass unit='db'"
        )
    record = listed_gains(loss, unit, options, place)
    record.columns["user_positions_m"] = np.broadcast_to(users, (*links[:-1], width))
    record.station_positions = sites
    return record


def _take_labels(names: tuple[str, str], points: tuple[Any, Any], options: dict[str, Any]) -> None:
    """Put the labels of the stations' and the users' rows among the options."""
    headers = []
    stations = "ap_labels" if names[0].startswith("ap") else "cell_labels"
    for option, value in zip((stations, "user_labels"), points, strict=True):
        if len(axes := axes_of(value)) > 1:
            add_labels(options, option, axes[-2].labels)
            if axes[-1].labels is not None and _coordinates(axes[-1].labels) is None:
                headers.append(axes[-1].labels.tolist())
    if len(headers) == 2 and headers[0] != headers[1]:
        raise ValueError(
            f"{names[0]} has the columns {headers[0]} and {names[1]} {headers[1]}: call them x, y "
            "and z, or give both the same columns in the same order"
        )


def _coordinates(header: Array) -> list[int] | None:
    """Return the columns of x, y and any z, or None if the header does not name them all."""
    found = [match[1].lower() for n in header if (match := _COORDINATE.fullmatch(str(n)))]
    found = [{"east": "x", "north": "y"}.get(name, name) for name in found]
    if sorted(found) not in (["x", "y"], ["x", "y", "z"]):
        return None
    rest = [n for n, name in enumerate(header) if not _COORDINATE.fullmatch(str(name))]
    named = [n for n in range(len(header)) if n not in rest]
    if rest and (len(found) > 2 or not all(re.match("(?i)h|alt", str(header[n])) for n in rest)):
        raise ValueError(f"the columns {header.tolist()} must be x, y and any z, and no others")
    return [named[n] for n in np.argsort(found)] + rest


def check_shifts(name: str, value: Any) -> Array:
    """Return the shifts from a station to its copies, [n, 2]. A number is a square's side."""
    shifts = checks.real_array(name, value)
    if shifts.ndim == 0 and shifts > 0:
        shifts = shifts * [(x, y) for x in (0, -1, 1) for y in (0, -1, 1)]
    if shifts.ndim != 2 or shifts.shape[1] != 2 or not shifts.size or not np.isfinite(shifts).all():
        raise ValueError(
            f"{name} must be [n, 2], a finite shift in x and y for each copy of a station, or the "
            "side of a wrapped square"
        )
    if len(shifts) > _MOST_SHIFTS:
        raise ValueError(f"{name} has {len(shifts)} shifts, and the limit is {_MOST_SHIFTS}")
    return shifts


def offsets(users: Array, sites: Array, shifts: Array | None) -> tuple[Array, Array, Array]:
    """Return x, y and z from each station's nearest copy to each user, [..., user, station].

    Points of two coordinates are on the ground. An empty place, which has no position, gets 0.
    """
    x, y = (users[..., :, None, n] - sites[..., None, :, n] for n in (0, 1))
    least, across, along = np.full(x.shape, np.inf), np.zeros(x.shape), np.zeros(x.shape)
    for right, above in np.zeros((1, 2)) if shifts is None else shifts:
        dx, dy = x - right, y - above
        squared = dx * dx + dy * dy
        nearer = squared < least
        for kept, new in (least, squared), (across, dx), (along, dy):
            np.copyto(kept, new, where=nearer)
    z = users[..., :, None, 2:3].sum(-1) - sites[..., None, :, 2:3].sum(-1)
    return across, along, z


def check_points(name: str, value: Any) -> Array:
    """Return coordinates, [..., n, 2 or 3], from those or from complex numbers x + iy."""
    if axes := axes_of(value := values_of(name, value)):
        order = None if axes[-1].labels is None else _coordinates(axes[-1].labels)
        value = value.to_numpy()[..., slice(None) if order is None else order]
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
