"""Choosing which pilot each user sends."""

import math
from typing import Any

import numpy as np

from fastpc_kernels.channels.pilots import ABSENT, SWEEPS, UserLinks, pilot_drops
from fastpc_kernels.runtime import Array

from ..engine.batching import Report, in_slices, launch
from ..engine.progress import Progress
from ..engine.sizes import take
from ..inputs.checks import frozen
from ..inputs.memory import require_memory
from ..model.network import Network, require_network


def assign_pilots(net: Network, *, progress: Progress = None) -> Network:
    """Return the same network with pilots that contaminate each other less.

    Cell by cell, a linear assignment keeps users apart who are loud at each other's BS. All of
    `pilot_length` is used, so a longer one gives more room. Users keep their places.

    >>> net = fastpc.random_network(drops=20, antennas=100, seed=1)
    >>> better = fastpc.max_min_se(fastpc.assign_pilots(net)).objective
    >>> bool(np.median(better / fastpc.max_min_se(net).objective) > 1.5)
    True
    """
    length = require_network(net, "assign_pilots").pilot_length
    pilots = better_pilots(net, net.pilots, True, length, progress)
    return net.replace(pilots=pilots, pilot_length=length)


def better_pilots(net: Network, pilots: Array, free: Any, length: Any, progress: Progress) -> Array:
    """Return these pilots, with new ones below `length` for the users who are `free`.

    A free user who has no pilot yet has -1.
    """
    L, K, drops, most = net.cells, net.users_per_cell, math.prod(net.shape), int(np.max(length))
    require_memory("assign_pilots", 8.0 * (drops * L * K + 2 * L * most + (K + most) ** 2), drops)
    chosen = np.where(net.active, pilots, ABSENT).reshape(drops, L * K)
    first_user, first_link = np.arange(L + 1) * K, np.arange(L * K + 1) * L
    stations = np.tile(np.arange(L, dtype=np.uint32), L * K)

    def choose(part: slice, report: Report) -> None:
        gains = take(net.beta, net.shape, part, (L, K, L))
        gains = np.broadcast_to(gains, (part.stop - part.start, L, K, L)).reshape(-1, L * K * L)
        links = UserLinks(frozen(first_user), frozen(first_link), frozen(stations), frozen(gains))
        counts = take(length, net.shape, part, (1, 1))[:, 0, 0]
        movable = take(free, net.shape, part, (L, K)).reshape(-1, L * K)
        args = links, counts, most, movable, chosen[part]
        launch(pilot_drops, len(gains), args, SWEEPS * L * K * most * (L + K), report)

    in_slices(choose, drops, 2**22 // (L * K * L), progress, "assign_pilots")
    return np.maximum(chosen, 0).reshape(net.user_shape)
