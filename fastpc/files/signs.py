"""A few general signs that a file is valid as read, but was meant another way."""

import itertools
import re
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs import checks
from ..inputs.gains import GainRecord
from ..inputs.units import over_noise

_NAMES = "cell", "user", "bs"
_SAMPLE = 2**18  # Gains.
_RARE_GAIN = 10**-4.5  # Few real links are stronger.
_UNREAL_GAIN = 1e-3  # Less is left after a metre of free space.
_NO_PATH = 1e-20  # A weaker gain is a file's way to say that there is none.
_USUAL_NOISE_DBM = -95.0
_CHANCE = 1e-3
_RANK = re.compile(r"(?i)neighbo|\brank|\d(st|nd|rd|th)\b")
_CONFIRM = "If it is right as read, pass check_units=False"
ONE_STATION = (
    "A column must be one {0}, the same in every row. Or write a row for each link, with a column "
    "that names its {0}"
)


def refuse_codes(record: GainRecord, options: dict[str, Any], station: str) -> None:
    """Refuse gains that are too strong to be real, and far above all the rest."""
    gains, unreal = record.gains, _UNREAL_GAIN * _scale(options)
    if not np.fmax.reduce(gains, None, initial=0.0) > unreal:
        return
    strong = gains > unreal
    least, rest = gains[strong].min(), gains.max(where=gains <= unreal, initial=0.0)
    if 0 < rest * 1e4 < least:
        raise ValueError(
            f"the gain at {record.name_first(strong, station)} is stronger than any real link's, "
            f"and {10 * np.log10(least / rest):.0f} dB above the rest. If its value is the file's "
            f"code for no path, list that value in missing=[...]. {_CONFIRM}"
        )


def refuse_odd_columns(
    gains: Array, names: list[str], sure: Collection[int], options: dict[str, Any], station: str
) -> None:
    """Judge a wide table's linear gains, [row, column]. `sure` columns are known to be stations."""
    if len(names) < 2:
        return
    scale = _scale(options)
    heard = np.where(gains > _NO_PATH * scale, gains, np.nan)
    low, high = np.fmin.reduce(heard), np.fmax.reduce(heard)
    others = np.fmax.reduce(high, where=low <= _RARE_GAIN * scale, initial=np.nan)
    constant = (heard == low).all(0) & (low < high).any()
    signs = {
        "its values are far from the others'": low > np.maximum(1e3 * others, _RARE_GAIN * scale),
        # A tool writes the weakest value that it has for a station that nobody hears.
        "it has the same value in every row": constant & (low > np.fmin.reduce(low)),
    }
    for sign, odd in signs.items():
        for name in (names[n] for n in np.flatnonzero(odd) if n not in sure):
            raise ValueError(
                f"column {name!r} may be no {station}, since {sign}. Skip it with "
                f"columns={ {name: None} }, or confirm it with columns={ {name: 'gain'} }"
            )


def refuse_ranks(gains: Array, names: list[str], station: str) -> None:
    """Refuse a wide table whose rows all fall, if its header or their number rules out chance."""
    steps = np.diff(np.nan_to_num(gains[: max(1, _SAMPLE // gains.shape[1])]))
    if (steps > 0).any():
        return
    orders = np.log(1 + np.cumsum(steps < 0, 1)).sum(where=steps < 0)  # Of the product of n!.
    if orders > -np.log(_CHANCE) or (orders > 0 and all(map(_RANK.search, names[1:]))):
        raise ValueError(
            "every row falls from left to right, so the columns look like ranks. "
            f"{ONE_STATION.format(station)}. If they are {station}s, confirm it with "
            f"columns={ {names[0]: 'gain'} }"
        )


def refuse_swaps(net: Any) -> None:
    """Refuse a `Network` whose gains are best at home only under another reading."""
    L, K, own = net.cells, net.users_per_cell, net._own
    readings: dict[str, Callable[[], int]] = {}
    if own is net:
        beta = net.beta.reshape(-1, L, K, L)[: max(1, _SAMPLE // (L * K * L))]
        active = net.active.reshape(-1, L, K)[: len(beta)]
        loads, count = active.sum(-1), partial(_strays, beta, active)
        for order in itertools.permutations(range(3)):
            other = beta.transpose(0, *(axis + 1 for axis in order))
            if other.shape == beta.shape and active.all():
                moved = " and ".join(_NAMES[axis] for axis in range(3) if order[axis] != axis)
                readings[f"{moved} look swapped"] = partial(_strays, other, active)
    else:
        loads, count = own._sum_over_users(own.active), partial(_listed_strays, own)
    if (strays := count()) < 3:
        return
    if not loads[..., 0].any():
        readings["cells seem to count from 1 and BSs from 0"] = partial(count, shift=1)
    if (users := loads.sum()) >= 8:
        readings["these look like losses taken for gains, or the reverse"] = partial(count, sign=-1)
    for sign, reading in readings.items():
        if 10 * (left := reading()) <= strays:
            raise ValueError(
                f"{sign}: as read, {strays} of {users} users are not served by their strongest "
                f"BS, against {left} the other way. Check the axes and the unit. {_CONFIRM}"
            )


def _strays(beta: Array, active: Array, shift: int = 0, sign: int = 1) -> int:
    """Count the users with a BS stronger than their own, if the gains are shifted or negated."""
    beta = np.roll(beta, shift, -1) if shift else -beta if sign < 0 else beta
    return int((np.einsum("dlkl->dlk", beta) < beta.max(-1)).sum(where=active))


def _listed_strays(net: Any, shift: int = 0, sign: int = 1) -> int:
    """Do the same for a list of links, in which the pairs that it lacks play no part."""
    user, gains = net.link_users(), sign * net.link_gain
    at_home = np.flatnonzero(net.link_bs == ((net.home - shift) % net.cells)[user])
    home, best = np.full((2, net.user_count), -np.inf)
    home[user[at_home]] = gains[at_home]
    np.maximum.at(best, user, gains)
    return int((home < best).sum(where=net.active))


def _scale(options: dict[str, Any]) -> float:
    """Return roughly what a plain gain of 1 is in the file's terms."""
    if checks.number("noise_dbm", options.get("noise_dbm", _USUAL_NOISE_DBM)) >= 0:
        options = {"normalized": True}  # Such a noise is only a unit.
    normalized = options.get("normalized", False)
    return over_noise(False, _USUAL_NOISE_DBM) / over_noise(normalized, _USUAL_NOISE_DBM)
