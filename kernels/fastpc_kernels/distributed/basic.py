"""The basic distributed form: every BS gathers the whole network, and solves the LP itself."""

from ..central.least_powers import load_drop, new_workspace
from ..central.min_power import Answers, solve_drop, store
from ..model.limits import BatchLimits
from ..model.operator import Source
from ..runtime import Array, cancelled, claim, empty, kernel
from .ledger import EXCHANGED, SETUP, Perfect, new_ledger, send


@kernel
def basic_drops(
    queue: Array,
    source: Source,
    batch_limits: BatchLimits,
    xi: Array,
    gather_size: int,
    power: Array,
    total: Array,
    bound: Array,
    status: Array,
    exchanged: Array,
) -> None:
    """Solve each drop once per BS, and keep from each solve that BS's own powers.

    `gather_size` is how many numbers a BS needs from each other one.
    """
    work, ledger = new_workspace(queue, source, batch_limits, 0), new_ledger(Perfect(0), 0)
    L, K = work.F.signal.shape
    rho, answers = empty(L * K), Answers(power, total, bound, status)
    for d in claim(queue, 1):
        load_drop(source, batch_limits, d, work)
        ledger.counts[EXCHANGED], verdict, over = 0.0, 0.0, 0.0
        for b in range(L):
            if cancelled(queue):
                return
            send(ledger, SETUP, L - 1, gather_size, 0)
            verdict, over = solve_drop(xi, d, work)
            for u in range(b * K, b * K + K):
                rho[u] = work.rho[u]
        store(verdict, over, rho, d, answers)
        exchanged[d] = ledger.counts[EXCHANGED]
