"""Noticing gains that are valid as read, but make far more sense read another way."""

import itertools

import numpy as np

from fastpc_kernels.runtime import Array

from ..inputs.cautions import warn
from ..model.cell_free import CellFree
from ..model.network import Network

_NAMES = "cell", "user", "bs"
_SAMPLE = 2**18  # Gains.


def warn_of_doubts(net: Network) -> None:
    """Warn of gains that are too strong, or best at home only under another reading."""
    L, K = net.cells, net.users_per_cell
    beta = net.beta.reshape(-1, L, K, L)[: max(1, _SAMPLE // (L * K * L))]
    active = net.active.reshape(-1, L, K)[: len(beta)]
    users, strays = int(active.sum()), _strays(beta, active)
    warn_of_strength(net, beta.max(-1)[active])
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
    for doubt, other in readings.items():
        if strays >= 3 and 10 * (left := _strays(other, active)) <= strays:
            warn(
                f"{doubt}: as read, {strays} of {users} users are not served by their strongest "
                f"BS, against {left} the other way"
            )
            break


def warn_of_strength(net: Network | CellFree, best_gains: Array) -> None:
    """Warn if the users' best gains are too strong to be plain ones."""
    best = np.quantile(best_gains, 0.5, method="lower") if best_gains.size else 0.0
    if best > 1e-4 and not net.normalized:
        warn(
            f"a user's best gain is typically {10 * np.log10(best):.0f} dB, which no real link "
            "has. If the gains are over the noise, pass normalized=True, and add 30 dB if that "
            "noise was in milliwatts"
        )


def _strays(beta: Array, active: Array) -> int:
    return int((np.einsum("dlkl->dlk", beta) < beta.max(-1)).sum(where=active))
