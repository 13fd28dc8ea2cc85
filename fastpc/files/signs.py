"""A few general signs that a file is valid as read, but was meant another way."""

import itertools
from collections.abc import Collection

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.gains import GainRecord
from ..inputs.units import over_noise
from ..inputs.warning import warn
from ..model.network import Network

_NAMES = "cell", "user", "bs"
_SAMPLE = 2**18  # Gains.
_RARE_GAIN = 10**-4.5  # Few real links are stronger.
_NO_PATH = 1e-20  # A weaker gain is a file's way to say that there is none.
_USUAL_NOISE_DBM = -95.0
_CHANCE = 1e-3


def warn_of_a_lone_value(record: GainRecord, normalized: bool | str, station: str) -> None:
    """Warn if the largest gain is too strong to be real, and far above all the rest."""
    gains = record.gains
    top = np.fmax.reduce(gains, None, initial=0.0)
    if top <= _RARE_GAIN * _scale(normalized):
        return
    rest = gains.max(where=gains < top, initial=0.0)
    if 0 < rest * 1e4 < top and not (gains == top).all(-2).any():  # That is an odd column.
        warn(
            f"the gain at {record.name_first(gains == top, station)} is "
            f"{10 * np.log10(top / rest):.0f} dB above all the rest. If its value is the file's "
            "code for no path, list that value in missing=[...]"
        )


def warn_of_odd_columns(
    gains: Array, names: list[str], sure: Collection[int], normalized: bool | str, station: str
) -> None:
    """Judge a wide table's linear gains, [row, column]. `sure` columns are known to be stations."""
    if len(names) < 2:
        return
    scale = _scale(normalized)
    heard = np.where(gains > _NO_PATH * scale, gains, np.nan)
    low, high = np.fmin.reduce(heard), np.fmax.reduce(heard)
    counts = (~np.isnan(heard)).sum(0)
    varied = (low < high).any()
    for n in sorted(set(np.flatnonzero(counts).tolist()) - set(sure)):
        others_low, others_high = (
            np.fmin.reduce(np.delete(low, n)),
            np.fmax.reduce(np.delete(high, n)),
        )
        if low[n] > max(1e3 * others_high, _RARE_GAIN * scale) or 1e6 * high[n] < others_low:
            sign = "its values are far from the others'"
        elif varied and low[n] == high[n] and counts[n] == len(gains):
            sign = "it has the same value in every row"
        else:
            continue
        article = "a" if station == "BS" else "an"
        warn(
            f"column {names[n]!r} is read as {article} {station}, though {sign}. If it is none, "
            f"skip it with columns={ {names[n]: None} }, or add the unit to the {station}s' names "
            "alone. To confirm it, give it the role 'gain'"
        )
        return


def warn_of_ranks(gains: Array, station: str) -> None:
    """Warn if every row of a wide table falls, more often than chance would have it."""
    steps = np.diff(np.nan_to_num(gains[: max(1, _SAMPLE // gains.shape[1])]))
    if (steps > 0).any():
        return
    orders = np.log(1 + np.cumsum(steps < 0, 1)).sum(where=steps < 0)  # Of the product of n!.
    if orders > -np.log(_CHANCE):
        warn(
            f"every row falls from left to right, so the columns may be ranks, and not {station}s. "
            f"A table needs a column for each {station}, or a row for each link that names its "
            f"{station}. To confirm them, give them the role 'gain' in columns={{...}}"
        )


def warn_of_swaps(net: Network) -> None:
    """Warn of gains that are best at home only under another reading."""
    L, K = net.cells, net.users_per_cell
    beta = net.beta.reshape(-1, L, K, L)[: max(1, _SAMPLE // (L * K * L))]
    active = net.active.reshape(-1, L, K)[: len(beta)]
    users, strays = int(active.sum()), _strays(beta, active)
    readings = {}
    for order in itertools.permutations(range(3)):
        other = beta.transpose(0, *(axis + 1 for axis in order))
        if other.shape == beta.shape and active.all():
            moved = " and ".join(_NAMES[axis] for axis in range(3) if order[axis] != axis)
            readings[f"{moved} look swapped"] = other
    if not active[:, 0].any():
        readings["cells seem to count from 1 and BSs from 0"] = np.roll(beta, 1, -1)
    if users >= 8:
        readings["these look like losses taken for gains, or the reverse"] = -beta
    for sign, other in readings.items():
        if strays >= 3 and 10 * (left := _strays(other, active)) <= strays:
            warn(
                f"{sign}: as read, {strays} of {users} users are not served by their strongest "
                f"BS, against {left} the other way"
            )
            break


def _strays(beta: Array, active: Array) -> int:
    return int((np.einsum("dlkl->dlk", beta) < beta.max(-1)).sum(where=active))


def _scale(normalized: bool | str) -> float:
    """Return roughly what a plain gain of 1 is in the file's terms."""
    return over_noise(False, _USUAL_NOISE_DBM) / over_noise(normalized, _USUAL_NOISE_DBM)
