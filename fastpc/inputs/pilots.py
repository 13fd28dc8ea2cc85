"""Pilot assignments: checking them, and moving users between the caller's order and pilot slots.

Kernels take user k of every cell to send pilot k. Any other assignment becomes that one by giving
each cell a slot for every pilot, and leaving some slots idle.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastpc_kernels.runtime import Array

from . import checks
from .checks import Shape, frozen


def check_active(active: ArrayLike | None, shape: Shape) -> Array | None:
    """Return a mask that broadcasts to [..., L, K], or None if every place holds a user."""
    if active is None:
        return None
    mask = checks.per_user("active", active, shape)
    checks.reject("active", mask, lambda a: (a != 0) & (a != 1), "it must be True or False")
    return None if mask.all() else frozen(mask.astype(bool))


def check_pilots(
    pilots: ArrayLike | None, pilot_length: int | None, active: Array | None, shape: Shape
) -> tuple[Array | None, int]:
    """Return the pilots, or None if user k sends pilot k, and the pilot length."""
    K = shape[-1]
    indices, used = None, K
    if pilots is not None:
        given = checks.per_user("pilots", pilots, shape)
        given = given + np.zeros(shape[-2:])
        if active is not None:
            given = np.where(active, given, 0.0)
        checks.non_negative("pilots", given, "pilots count from 0")
        checks.reject("pilots", given, lambda a: a != np.floor(a), "it must be a whole number")
        checks.reject("pilots", given, lambda a: a > 2**31, "no coherence block is that long")
        _reject_repeats(given, active)
        indices, used = frozen(given.astype(np.int64)), int(given.max(initial=0)) + 1
    length = used if pilot_length is None else checks.integer("pilot_length", pilot_length, 1)
    if length < used:
        raise ValueError(
            f"pilot_length is {length}, but the users send pilots 0 to {used - 1}: "
            f"it must be at least {used}"
        )
    return indices, length


def check_pilot_powers(pilot_power_w: ArrayLike, active: Array | None, shape: Shape) -> Array:
    """Return positive powers that broadcast to [..., L, K]. Empty places are not checked."""
    if (powers := checks.plain_amount(pilot_power_w)) is not None:
        return powers
    powers = checks.per_user("pilot_power_w", pilot_power_w, shape)
    if active is not None and powers.ndim and not ((powers > 0) & (powers < np.inf)).all():
        powers = np.where(active, powers, 1.0)
    hint = "it is in watts, and active=False marks a place without a user"
    checks.non_negative("pilot_power_w", powers, hint, positive=True)
    return frozen(powers)


def _reject_repeats(pilots: Array, active: Array | None) -> None:
    places = np.arange(pilots.shape[-1])
    keys = pilots if active is None else np.where(active, pilots, -1 - places)
    order = np.argsort(keys, axis=-1, kind="stable")
    repeated = np.zeros(keys.shape, bool)
    same = np.diff(np.take_along_axis(keys, order, -1), axis=-1) == 0
    np.put_along_axis(repeated, order[..., 1:], same, -1)
    cause = "another user of that cell has the same pilot, and a cell can use each only once"
    checks.reject("pilots", pilots, lambda _: repeated, cause)


class Slots:
    """The map between users and slots, for one slice of drops."""

    def __init__(self, pilots: Array, active: Array, count: int) -> None:
        """`pilots` and `active` are (D or 1, L, K), and there are `count` slots per cell."""
        pilots, active = np.broadcast_arrays(pilots.astype(np.intp), active > 0)
        self._slot, self._active = np.where(active, pilots, 0), active
        drop, cell, user = np.nonzero(active)
        self._user = np.zeros((*pilots.shape[:2], count), np.intp)
        self._used = np.zeros(self._user.shape, bool)
        self._user[drop, cell, pilots[active]] = user
        self._used[drop, cell, pilots[active]] = True

    def enter(self, array: Array, axes: Sequence[str | int]) -> Array:
        """Put an input in slot order, with zeros in idle slots."""
        return frozen(np.ascontiguousarray(_reorder(array, axes, self._user, self._used)))

    def leave(self, array: Array, axes: Sequence[str | int]) -> Array:
        """Put an output in the caller's order, with zeros where there is no user."""
        return _reorder(array, axes, self._slot, self._active)


def _reorder(array: Array, axes: Sequence[str | int], source: Array, kept: Array) -> Array:
    for at in (n for n, axis in enumerate(axes, 1) if axis == "K"):  # "L" comes just before it.
        shape = [len(source)] + [1] * len(axes)
        shape[at - 1 : at + 1] = source.shape[1:]
        moved = np.take_along_axis(array, source.reshape(shape), at)
        array = np.where(kept.reshape(shape), moved, array.dtype.type(0))
    return array
