"""From a list of users, each with a gain to every BS, to the arguments of `Network`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from . import checks, labels
from .cautions import warn
from .checks import Shape, handed_over
from .memory import require_memory
from .units import Place, check_transmit, indexed, to_linear

# The options that may have a value for each user of a list, and what an empty place then holds.
PER_USER = {"pilots": 0.0, "pilot_power_w": 1.0, "max_user_power_w": 1.0, "target_se": 0.0}


class Seating:
    """Gives each user a place in its cell: the next free one, in the order of the list."""

    def __init__(self, batch: Shape, cells: int, drop: Array, cell: Array) -> None:
        """`drop` (flat) and `cell` have an entry for each user of each drop."""
        group = drop * cells + cell
        loads = np.bincount(group, minlength=1)
        order = np.argsort(group, kind="stable")
        place = np.empty(len(group), np.intp)
        place[order] = np.arange(len(group)) - np.repeat(np.cumsum(loads) - loads, loads)
        self.shape = (*batch, cells, max(1, int(loads.max())))
        self.group = group
        self.flat = group * self.shape[-1] + place

    def spread(self, values: Array, empty: Any) -> Array:
        """Turn a value, or a row, for each user into [..., L, K] or [..., L, K, n]."""
        placed = np.full((math.prod(self.shape), *values.shape[1:]), empty, values.dtype)
        placed[self.flat] = values
        return placed.reshape(self.shape + values.shape[1:])

    def arguments(
        self,
        gains: Array,
        columns: dict[str, Array],
        who: Callable[[int], str],
        index: Array,
        names: Array | None,
    ) -> dict[str, Any]:
        """Return the arguments of `Network` that seat these users.

        Each array has a row per user: its linear gains, its value of some of `PER_USER`, its
        position in its drop's list, and its label. For errors, `who` names a user.
        """
        self._check(columns, who)
        placed = {name: self.spread(values, PER_USER[name]) for name, values in columns.items()}
        placed["beta"], placed["user_index"] = self.spread(gains, 0.0), self.spread(index, -1)
        placed["active"] = placed["user_index"] >= 0
        if names is not None:
            placed["user_labels"] = self.spread(names, "" if names.dtype.kind == "U" else -1)
        return {name: handed_over(array) for name, array in placed.items()}

    def _check(self, columns: dict[str, Array], who: Callable[[int], str]) -> None:
        check_columns(columns, who)
        if (pilots := columns.get("pilots")) is not None:
            order = np.lexsort((pilots, self.group))
            same = (np.diff(self.group[order]) == 0) & (np.diff(pilots[order]) == 0)
            if same.any():
                first, second = order[same.argmax() :][:2]
                raise ValueError(
                    f"pilots: {who(first)} and {who(second)} have the same pilot in one cell, "
                    "and a cell can use each only once"
                )


def check_columns(columns: dict[str, Array], who: Callable[[int], str]) -> None:
    """Check some of `PER_USER`, each with a value per user of a list."""
    for name, values in columns.items():
        good, rule = values >= 0, "a number of at least 0"
        if name == "pilots":
            good, rule = good & (values == np.floor(values)), "a whole number of at least 0"
        elif name == "pilot_power_w":
            good, rule = values > 0, "above 0"
        if (bad := ~(good & (np.isfinite(values) | (name == "max_user_power_w")))).any():
            n = int(bad.argmax())
            raise ValueError(f"{name} is {values[n]:g} for {who(n)}: it must be {rule}")


def warn_of_missing(count: int, first: str, link: str = "cross link") -> None:
    """Give the one warning about cross links that have no value."""
    links = f"1 {link} is" if count == 1 else f"{count} {link}s are"
    warn(f"{links} missing or NaN, and taken as no path; first: {first}")


def from_users(
    gain: ArrayLike,
    serving: ArrayLike | None,
    *,
    unit: str | None,
    place: Place | None = None,
    active: ArrayLike | None = None,
    user_labels: ArrayLike | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Return the arguments of `Network` for those of `Network.from_users`."""
    gains, place = checks.real_array("gain", gain), place or indexed("gain")
    if gains.ndim < 2 or 0 in gains.shape[-2:]:
        raise ValueError(
            f"gain has shape {gains.shape}, but must be [..., user, bs], with at least one of each"
        )
    shape, batch, (U, L) = gains.shape[:-1], gains.shape[:-2], gains.shape[-2:]
    names = None if user_labels is None else labels.check_labels("user_labels", user_labels, U)

    def per_user(name: str, value: Any) -> Array:
        if labels.is_labelled(value, names):
            value = labels.look_up(name, value, np.arange(U) if names is None else names, "user")
        return _per_user(name, value, shape)

    present = per_user("active", True if active is None else active)
    checks.reject("active", present, lambda a: (a != 0) & (a != 1), "it must be True or False")
    present = present > 0
    gains[~present] = np.nan
    normalized = checks.flag("normalized", options.get("normalized", False))
    to_linear(gains, unit, normalized, place, check_transmit(options, L))
    missing = np.isnan(gains)
    gains[missing] = -1.0
    listed = not (serving is None or isinstance(serving, str))
    cells = _serve(gains, per_user("serving", serving) if listed else serving, present)
    missing &= present[..., None]
    if (lost := np.take_along_axis(missing, cells[..., None], -1)[..., 0]).any():
        user = tuple(np.argwhere(lost)[0].tolist())
        raise ValueError(
            f"{place((*user, int(cells[user])))} is NaN, but it is that user's home link. Give it "
            "a value, or leave the user out with active=False"
        )
    if missing.any():
        first = np.unravel_index(missing.argmax(), missing.shape)
        warn_of_missing(int(missing.sum()), place(tuple(map(int, first))))
    np.maximum(gains, 0.0, out=gains)

    drop, number = np.nonzero(present.reshape(-1, U))
    seats = Seating(batch, L, drop, cells[present])
    require_memory("gain", 8.0 * math.prod(seats.shape) * (L + 4))
    columns = {}
    for name in PER_USER:
        if (value := options.pop(name, None)) is not None:
            columns[name] = per_user(name, value)[present]

    def who(n: int) -> str:
        where = ", ".join(map(str, np.unravel_index(drop[n], batch))) if batch else ""
        return f"user {number[n]}" + (where and f" of drop {where}")

    own_names = None if names is None else names[number]
    seated = seats.arguments(gains[present], columns, who, number, own_names)
    if options.get("angles_rad") is not None:
        angles = checks.real_array("angles_rad", options["angles_rad"])
        checks.require_broadcast("angles_rad", angles, gains.shape)
        seated["angles_rad"] = seats.spread(np.broadcast_to(angles, gains.shape)[present], 0.0)
    return options | seated | {"user_count": U}


def _per_user(name: str, value: ArrayLike, shape: Shape) -> Array:
    array = checks.real_array(name, value)
    if array.ndim == 2 and len(shape) == 1 and 1 in array.shape:  # A vector from MATLAB.
        array = array.ravel()
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, but needs a value per user, {shape}. The last two "
            "axes of the gains must be the user and then the BS"
        ) from None


def _serve(gains: Array, serving: ArrayLike | None, present: Array) -> Array:
    U, L = gains.shape[-2:]
    if serving is None or (isinstance(serving, str) and serving == "strongest"):
        if serving is None and U > 1 and L >= max(10, 3 * U):
            warn(
                f"the gains are read as {U} users and {L} BSs, which looks transposed. If it is "
                "right, pass serving='strongest'"
            )
        return gains.argmax(-1)
    cells = np.where(present, _per_user("serving", serving, present.shape), 0.0)
    cause = f"it must be the number of a BS, from 0 to {L - 1}; subtract 1 from MATLAB's"
    checks.reject("serving", cells, lambda a: ~((a >= 0) & (a < L) & (a == np.floor(a))), cause)
    return cells.astype(np.intp)
