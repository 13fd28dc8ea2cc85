"""Reports that nobody waits for: in every slot, each cluster plans for the last that it heard.

With N clusters, `reports` is (N (1 + R), L, K). Its first N rows hold the last interference that
each cluster has reported to each user. The rest are a ring of R sets of reports on their way, in
which a lost one is negative. A lost report is not sent again, since a newer one follows it.

The map from reports to reports is monotone, so this converges with reports of any age. It proves
nothing, though: a proof needs reports of the same powers.
"""

from typing import Any

from ..model.split import caused
from ..numerics.sums import add_multiple, fill
from ..runtime import Array, inline, step
from ..runtime.lanes import flat
from .clusters import Clusters
from .ledger import SLOT, send_once, set_up
from .rounds import Run, loss_key

# So that the ring stays small, reports go only every few slots if the delay is longer than this.
MOST_IN_FLIGHT = 64
_LOST = -1.0
_LOUDEST = 1e80  # Infeasible targets must not drive the powers to infinity.


@step
def exchange_reports(
    clusters: Clusters, rho: Array, reports: Array, parts: Array, run: Run
) -> None:
    """Send this slot's reports of the powers rho, and take in those that arrive.

    `parts` is (L, K, L), scratch.
    """
    backhaul: Any = run.ledger.backhaul  # The exchange is compiled for a `Lossy` one alone.
    N, slot, delay = clusters.number, int(run.ledger.counts[SLOT]), backhaul.delay
    ring, period = len(reports) // N - 1, delay // MOST_IN_FLIGHT + 1
    if slot % period == 0:
        first = N * (1 + (slot // period) % ring)
        _send(clusters, rho, reports[first : first + N], parts, run)
    if slot >= delay and (slot - delay) % period == 0:
        first = N * (1 + ((slot - delay) // period) % ring)
        arrived, heard = flat(reports[first : first + N]), flat(reports)
        for n in range(len(arrived)):
            heard[n] = arrived[n] if arrived[n] >= 0.0 else heard[n]


@step
def _send(clusters: Clusters, rho: Array, sent: Array, parts: Array, run: Run) -> None:
    """Write a message from each cluster to each BS outside it."""
    (L, K), labels = rho.shape, clusters.labels
    fill(_LOST, sent)
    if not set_up(run.ledger):
        return
    caused(run.cells.F, rho, parts)
    for l in range(L):
        for n in range(clusters.number):
            if n != labels[l] and send_once(run.ledger, loss_key(run), n * L + l, run.rules.users):
                fill(0.0, sent[n, l])
        for k in range(K):
            for i in range(L):
                if sent[labels[i], l, k] >= 0.0:
                    sent[labels[i], l, k] += _bounded(parts[l, k, i])


@inline
def _bounded(interference: float) -> float:
    return max(interference, 0.0) if interference < _LOUDEST else _LOUDEST


@step
def last_heard(clusters: Clusters, reports: Array, assumed: Array) -> None:
    """Add up the other clusters' last reports to each user."""
    fill(0.0, assumed)
    for n in range(clusters.number):
        for l in range(len(assumed)):
            if n != clusters.labels[l]:
                add_multiple(1.0, reports[n, l], assumed[l])


@step
def begin_reports(clusters: Clusters, assumed: Array, reports: Array) -> None:
    """Start with nothing on its way, and with this interference shared among the other clusters."""
    (L, K), others = assumed.shape, clusters.number - 1
    fill(_LOST, reports)
    for n in range(clusters.number):
        for l in range(L):
            for k in range(K):
                reports[n, l, k] = 0.0 if n == clusters.labels[l] else assumed[l, k] / others
