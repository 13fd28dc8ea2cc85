"""Choosing which pilot each user sends."""

from ..engine.progress import Progress
from ..model.network import Network, require_network
from ..model.sectors import better_pilots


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
    pilots = better_pilots(net._own, net._own.pilots, True, length, progress)
    return net.replace(pilots=pilots, pilot_length=length)
