"""The basic distributed form: every BS gathers the whole network, and solves the LP itself."""

import numpy as np

from ..central.least_powers import load_drop, new_workspace
from ..central.min_power import Answers, solve_drop, store
from ..model.limits import Allowances
from ..model.operator import Source
from ..runtime import Array, cancelled, claim, empty, kernel
from ..status import INFEASIBLE


@kernel
def basic_drops(
    queue: Array,
    source: Source,
    allowances: Allowances,
    xi: Array,
    users: int,
    power: Array,
    total: Array,
    bound: Array,
    status: Array,
    exchanged: Array,
) -> None:
    """Solve each drop once per BS, and keep from each solve that BS's own powers."""
    work = new_workspace(queue, source, allowances, 0)
    L, K = work.F.signal.shape
    rho, answers = empty(L * K), Answers(power, total, bound, status)
    for d in claim(queue, 1):
        outcome, over, sent = float(INFEASIBLE), np.nan, 0
        for b in range(L):
            if cancelled(queue):
                break
            load_drop(source, allowances, d, work)
            sent += (L - 1) * (users + 2 * users * (L - 1))
            outcome, over = solve_drop(xi, d, work)
            for u in range(b * K, b * K + K):
                rho[u] = work.rho[u]
        store(outcome, over, rho, d, answers)
        exchanged[d] = sent
