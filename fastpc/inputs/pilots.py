"""Which places hold a user, and which pilot each user sends."""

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


def check_pilots(pilots: Array, active: Array | None, shape: Shape) -> Array:
    """Return whole numbers from 0 that broadcast to [..., L, K], with 0 in empty places."""
    given = pilots + np.zeros(shape[-2:])
    if active is not None:
        given = np.where(active, given, 0.0)
    checks.non_negative("pilots", given, "pilots count from 0")
    checks.reject("pilots", given, lambda a: a != np.floor(a), "it must be a whole number")
    checks.reject("pilots", given, lambda a: a > 2**31, "no coherence block is that long")
    _reject_repeats(given, active)
    return given.astype(np.int64)


def _reject_repeats(pilots: Array, active: Array | None) -> None:
    places = np.arange(pilots.shape[-1])
    keys = pilots if active is None else np.where(active, pilots, -1 - places)
    order = np.argsort(keys, axis=-1, kind="stable")
    repeated = np.zeros(keys.shape, bool)
    same = np.diff(np.take_along_axis(keys, order, -1), axis=-1) == 0
    np.put_along_axis(repeated, order[..., 1:], same, -1)
    cause = "another user of that cell has the same pilot, and a cell can use each only once"
    checks.reject("pilots", pilots, lambda _: repeated, cause)
