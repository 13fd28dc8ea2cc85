"""Choosing which pilot each user sends."""

import numpy as np

from fastpc_kernels.channels.pilots import SWEEPS, pilot_drops

from ..engine.batching import Out, run
from ..engine.progress import Progress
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
    require_network(net, "assign_pilots")
    problem, length = net.problem(), net.pilot_length
    work = SWEEPS * problem.drop_bytes * (net.users_per_cell + length)
    inputs, outputs = (problem.source, length), [Out("LK", np.int64)]
    (pilots,) = run(pilot_drops, problem, inputs, outputs, work, "assign_pilots", progress)
    return net.replace(pilots=pilots, pilot_length=length)
