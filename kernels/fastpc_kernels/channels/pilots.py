"""Pilots that contaminate each other little.

Users u and v, of cells l and i, cost beta[v, l] / beta[u, l] + beta[u, i] / beta[v, i] if they
share a pilot. The cells take turns to give their users the pilots that cost least, given all the
others', so the total never rises.
"""

import numpy as np

from ..numerics.assignment import assign, new_assignment
from ..numerics.sums import fill
from ..runtime import Array, cancelled, claim, empty, empty_of, kernel, step
from ..runtime.lanes import minimum
from .lemma_1 import Gains

SWEEPS = 5
_WORST = 1e9  # The most that a pair can cost, which keeps the sums finite and accurate.


@kernel
def pilot_drops(queue: Array, gains: Gains, pilot_count: int, pilots: Array) -> None:
    """Write the new pilot of the user in each slot, (D, L, K), starting from the slots' own."""
    _, L, K, _ = gains.beta.shape
    cost, inverse, work = empty(K, pilot_count), empty(L, K), new_assignment(K, pilot_count)
    users = empty_of(np.int64, K)
    for d in claim(queue, 8 if L <= 8 else 1):
        beta, energy, chosen = (
            gains.beta[d],
            gains.pilot[d if d < len(gains.pilot) else 0],
            pilots[d],
        )
        for l in range(L):
            for k in range(K):
                # An idle slot has 0, and a user with no signal has nothing to lose.
                heard = energy[l, k] > 0.0 and beta[l, k, l] > 1e-300
                chosen[l, k], inverse[l, k] = k, 1.0 / beta[l, k, l] if heard else 0.0
        for turn in range(SWEEPS * L):
            if cancelled(queue):
                break
            l, count = turn % L, 0
            for k in range(K):
                if energy[l, k] > 0.0:
                    _price_pilots(beta, energy, inverse, chosen, l, k, cost[count])
                    users[count], count = k, count + 1
            assign(cost, count, work)
            for pilot in range(pilot_count):
                if work.owner[pilot] >= 0:
                    chosen[l, users[work.owner[pilot]]] = pilot


@step
def _price_pilots(
    beta: Array, energy: Array, inverse: Array, chosen: Array, l: int, k: int, cost: Array
) -> None:
    """Write what each pilot would cost user k of cell l."""
    fill(0.0, cost)
    for i in range(len(beta)):
        for t in range(beta.shape[1] if i != l else 0):
            if energy[i, t] > 0.0:
                pair = beta[i, t, l] * inverse[l, k] + beta[l, k, i] * inverse[i, t]
                cost[chosen[i, t]] += minimum(pair, _WORST)
