"""The pieces of a round of interference exchange: plan, report, and judge.

Cells with the same label form a cluster. Each plans for an assumed interference from outside it.
"""

from typing import NamedTuple

import numpy as np

from ..channels.lemma_1 import Structured
from ..numerics.sums import cell_sum
from ..runtime import Array, allocator, empty, step
from ..status import INFEASIBLE, ITERATION_LIMIT, OPTIMAL
from .proof import affordable, overspends, rounding_share, widen

# With assumptions of both signs, sums can cancel before anyone sees them.
_CAUTION = 1024


class Round(NamedTuple):
    assumed: Array  # (L, K), the interference from other clusters that each user is planned for
    real: Array  # (L, K), and what it gets
    S: Array  # (L,)
    columns: Array  # (K, L), scratch


@allocator
def new_round(L: int, K: int) -> Round:
    return Round(empty(L, K), empty(L, K), empty(L), empty(K, L))


@step
def plan_cells(model: Structured, need: Array, noise: float, assumed: Array, rho: Array) -> float:
    """Let each BS meet its own targets exactly; return the smallest D, or 0 if a BS never can."""
    L, K = need.shape
    least = 1.0
    for l in range(L):
        D, base = 1.0, 0.0
        for k in range(K):
            D -= need[l, k] * model.z[l, k, l]
            base += need[l, k] * (noise + assumed[l, k])
        if not D > 0.0:
            return 0.0
        least = min(least, D)
        for k in range(K):
            rho[l, k] = need[l, k] * (noise + assumed[l, k] + model.z[l, k, l] * (base / D))
    return least


@step
def sum_cells(rho: Array, S: Array) -> None:
    """Write each BS's total power."""
    for l in range(len(S)):
        S[l] = cell_sum(rho, l)


@step
def report(model: Structured, labels: Array, need: Array, rho: Array, state: Round) -> None:
    """Sum into state.real what other clusters cause at each served user, given state.S."""
    L, K = rho.shape
    S, columns = state.S, state.columns
    for i in range(L):
        for k in range(K):
            columns[k, i] = rho[i, k]
    for l in range(L):  # In memory order, since a large model does not fit in the cache.
        for k in range(K):
            total, label = 0.0, labels[l]
            for i in range(L):
                caused = model.c[l, k, i] * columns[k, i] + model.z[l, k, i] * S[i]
                total += caused if labels[i] != label else 0.0
            state.real[l, k] = total if need[l, k] > 0.0 else 0.0


@step
def judge(
    need: Array, rho: Array, P: Array, D: float, tol: float, state: Round
) -> tuple[int, float, float]:
    """Return what the margins prove, or ITERATION_LIMIT, and the least and greatest of them."""
    L, K = need.shape
    signed, negative = False, False
    for l in range(L):
        for k in range(K):
            signed |= state.assumed[l, k] < -1.0
            negative |= rho[l, k] < 0.0
    share = rounding_share(L, K, D) * (_CAUTION if signed else 1)
    low, high = np.inf, -np.inf
    for l in range(L):
        for k in range(K):
            if need[l, k] > 0.0:
                low, high = widen(1.0 + state.assumed[l, k], state.real[l, k], share, low, high)
    if low == np.inf:  # Nobody is served.
        low, high = 1.0, 1.0
    if overspends(state.S, P, high) or (low > 0.0 and negative):
        return INFEASIBLE, low, high
    if tol > 0.0 and affordable(state.S, P, low) and high <= low * (1.0 + 0.999 * tol):
        return OPTIMAL, low, high
    return ITERATION_LIMIT, low, high
