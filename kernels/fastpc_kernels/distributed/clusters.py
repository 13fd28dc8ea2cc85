"""Clusters of cells that solve their joint system at one entity. A cell alone is a cluster too."""

from typing import Any, NamedTuple

import numpy as np

from ..model.cells import DOUBTFUL, Cells, in_doubt, solve_cells, total, worst_amplification
from ..model.margins import safety_margin
from ..model.operator import Operator, factor, new_factors, solve
from ..model.split import keep_within, new_within
from ..numerics.sums import fill
from ..runtime import Array, allocator, empty, step
from ..runtime.lanes import flat


class Clusters(NamedTuple):
    labels: Array  # (L,), each cell's cluster, from 0
    number: int
    gathered: int  # The BSs in clusters of more than one.
    pairs: int  # The ordered pairs of BSs in different clusters.
    gather_size: int  # The numbers that a cluster's entity gets from a BS, and returns to it.


class Joint(NamedTuple):
    """All the clusters' systems as one, with no coupling between them."""

    F: Operator
    factors: Any
    once: Array  # (L, K), N^-1 need
    twice: Array


@allocator
def new_joint(clusters: Clusters, cells: Cells) -> Joint:
    F, (L, K) = new_within(cells.F, clusters.gathered > 0), cells.need.shape
    return Joint(F, new_factors(F, 0), empty(L, K), empty(L, K))


@step
def factor_clusters(queue: Array, clusters: Clusters, cells: Cells, joint: Joint) -> float:
    """Factor each cluster's system; return the worst amplification, as `load_cells` finds it."""
    worst = worst_amplification(cells)
    if clusters.gathered == 0 or worst == np.inf:
        return worst
    need, once, twice = flat(cells.need), flat(joint.once), flat(joint.twice)
    keep_within(cells.F, clusters.labels, joint.F)
    for attempt in range(2):
        amplification = np.inf
        if factor(queue, joint.F, need, joint.factors):
            fill(1.0, once)
            solve(joint.F, joint.factors, once, once)
            for u in range(len(need)):
                twice[u] = once[u] / need[u] if need[u] > 0.0 else 0.0
            solve(joint.F, joint.factors, twice, twice)
            amplification = 0.0 if total(twice) < np.inf else DOUBTFUL
            for u in range(len(need)):
                if twice[u] > once[u] * (1.0 + amplification):
                    amplification = twice[u] / once[u] - 1.0
        if attempt == 1:
            return DOUBTFUL if amplification < np.inf else np.inf
        if not in_doubt(cells.F, amplification):
            break
        for u in range(len(need)):
            need[u] *= 1.0 - safety_margin(cells.F)
    return max(amplification, worst)


@step
def plan(clusters: Clusters, cells: Cells, assumed: Array, rho: Array, joint: Joint) -> None:
    """Let each cluster meet its own targets exactly, for the interference that it assumes."""
    if clusters.gathered == 0:
        solve_cells(cells, 1.0, assumed, rho)
        return
    noise, heard = flat(rho), flat(assumed)
    for u in range(len(noise)):
        noise[u] = 1.0 + heard[u]
    solve(joint.F, joint.factors, noise, noise)
