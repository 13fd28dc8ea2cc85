"""Averaging the caller's own channels and precoders: what both `from_channels` share."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from . import sense
from .base import Model
from .powers import inner_axes

BLOCK = 2**20  # Entries that are in hand at once.
_CLEAR = 5.0  # The least square of a mean signal over that of its standard error. Noise gives 1.


def check_noise(noise_dbm: float, limits: dict[str, Any]) -> tuple[float, float]:
    """Refuse options that the samples settle. Return the noise, and what takes a gain over it."""
    if "normalized" in limits:
        raise TypeError("from_channels has no option 'normalized': noise_dbm sets the scale")
    if halves := [name for name in limits if name.endswith("_halves")]:
        raise TypeError(f"from_channels has no option {halves[0]!r}: the samples give the halves")
    level = checks.number("noise_dbm", noise_dbm, -300.0, 300.0)
    return level, 10 ** ((30 - level) / 10)


def half_counts(realizations: int) -> Array:
    """Return how many realizations each half has. The first takes an odd one."""
    return np.array([realizations - realizations // 2, realizations // 2])


def blocks(realizations: int, entries: int) -> Iterator[tuple[int, slice]]:
    """Yield blocks of realizations that have so many entries each, with the half that has them."""
    size, middle = max(1, BLOCK // entries), half_counts(realizations)[0]
    for half, (start, stop) in enumerate([(0, middle), (middle, realizations)]):
        for first in range(start, stop, size):
            yield half, slice(first, min(first + size, stop))


def with_whole(halves: Array) -> Array:
    """Return the sums of the whole, and after them those of the two halves."""
    return np.concatenate([halves.sum(0, keepdims=True), halves])


def checked_block(
    name: str, samples: Array, block: slice, used: Array, drop: tuple[int, ...]
) -> Array:
    """Return these samples in double precision and C order, with zeros where they are not used."""
    taken = samples[block] if used.all() else np.where(used, samples[block], 0)
    taken = np.ascontiguousarray(taken, complex)
    if not (finite := np.isfinite(taken)).all():
        n, *at = np.unravel_index(finite.argmin(), finite.shape)
        place = ", ".join(map(str, (*drop, block.start + n, *at)))
        raise ValueError(f"{name}[{place}] is {taken[n, *at]:g}: it must be finite")
    return taken


def squared(values: Array) -> Array:
    """Return the squared magnitudes."""
    return values.real**2 + values.imag**2


def refuse_slips(
    net: Model, noise_dbm: float, realizations: int, signal: Array, variance: Array
) -> None:
    """Refuse samples in the wrong unit, or whose mean signal is only noise.

    The last two arguments are each user's squared mean signal, and its variance.
    """
    if not net.check_units:
        return
    sense.refuse(sense.noise_slip("noise_dbm", noise_dbm, net.bandwidth_hz))
    users, heard = inner_axes(net, signal), signal + variance > 0
    unclear = ((realizations - 1) * signal < _CLEAR * variance) & (realizations > 1)
    if (bad := np.asarray(2 * unclear.sum(users) > heard.sum(users))).any():
        drop = ", ".join(map(str, np.unravel_index(bad.argmax(), bad.shape)))
        sense.refuse(
            f"precoders{f'[{drop}]' if drop else ''}: a typical user's mean signal is within its "
            "sampling error of zero. Is a conjugate missing? The gain is w^H h, so for y = H W "
            "pass precoders.conj(). Or does the phase of that gain vary, as with a codebook? Then "
            "turn each precoder so that its user's gain is real. If it is only weak, pass more "
            f"than {realizations} realizations"
        )
    sense.refuse(sense.terms_slip(net, "channels", signal[..., None], noise_dbm))
