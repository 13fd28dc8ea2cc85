"""Promises: a cluster speaks only when the interference that it causes leaves what it said.

promise[n, l, k] is what cluster n has promised user (l, k). Each starts, unsent, at a floor that
everybody knows, so weak links stay silent. A promise that would break is raised. One that has
become far too generous, as it can when the network drifts, is lowered.
"""

from ..model.cells import Cells
from ..model.split import caused
from ..numerics.sums import add_multiple, fill
from ..runtime import Array, inline, step
from ..runtime.lanes import flat
from .clusters import Clusters
from .ledger import REPORT, Ledger, send

FLOOR = 0.01  # Of the noise, for all of a user's promises together.


@step
def reset(clusters: Clusters, promise: Array) -> None:
    """Set every promise to the floor."""
    for n in range(len(promise)):
        for l in range(len(clusters.labels)):
            fill(0.0 if n == clusters.labels[l] else _floor(clusters), promise[n, l])


@step
def assume(promise: Array, assumed: Array) -> None:
    """Plan for all that has been promised."""
    fill(0.0, assumed)
    for n in range(len(promise)):
        add_multiple(1.0, flat(promise[n]), flat(assumed))


@step
def speak(
    clusters: Clusters,
    cells: Cells,
    headroom: float,
    rho: Array,
    promise: Array,
    scratch: tuple[Array, Array],
    ledger: Ledger,
) -> bool:
    """Renew the promises that rho calls for; return whether there were any.

    A message from a cluster to a BS is one mask of users, and a value for each. The scratch arrays
    are (L, K, L) and (2, L).
    """
    (L, K), labels = rho.shape, clusters.labels
    by_cell, by_cluster, renewed = scratch[0], scratch[1][0], scratch[1][1]
    spoke, floor = False, _floor(clusters)
    generous = (1.0 + headroom) * (1.0 + headroom) * (1.0 + 1e-6)
    caused(cells.F, rho, by_cell)
    for l in range(L):
        fill(0.0, renewed)
        for k in range(K):
            if not cells.need[l, k] > 0.0:
                continue
            fill(0.0, by_cluster)
            for i in range(L):
                by_cluster[labels[i]] += by_cell[l, k, i]
            for n in range(clusters.number):
                real, said = by_cluster[n], promise[n, l, k]
                if n != labels[l] and not real <= said <= max(generous * real, floor):
                    promise[n, l, k] = max((1.0 + headroom) * real, floor)
                    renewed[n] += 1.0
        for n in range(clusters.number):
            if renewed[n] > 0.0:
                send(ledger, REPORT, 1, int(renewed[n]), 1)
                spoke = True
    return spoke


@inline
def _floor(clusters: Clusters) -> float:
    return FLOOR / max(clusters.number - 1, 1)
