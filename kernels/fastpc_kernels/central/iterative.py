"""The least powers of a large network, at O(K L^2) a step where elimination takes O(K L^3).

The steps are those of accelerated interference exchange, run until the margins prove the answer
as exact as elimination's. A drop that they do not settle goes to elimination after all.
"""

from typing import NamedTuple

import numpy as np

from ..distributed.cells import Round, judge, new_round, plan_cells, report, sum_cells
from ..drops import claim
from ..jit import Array, allocator, kernel, step
from ..model import channel
from ..model.anderson import Mixer, accelerate, new_mixer
from ..model.channel import Gains
from ..model.sinr import load_needs
from ..status import GAP, INFEASIBLE, OPTIMAL
from .min_power import Answers, Workspace, least_powers, new_workspace, store

MANY_CELLS = 40  # From here on iterating is the faster way.
_SETTLED = 1e-11  # The largest error in a margin, and so the relative error in any power.


class Iteration(NamedTuple):
    labels: Array  # (L,), a cluster for each cell
    state: Round
    mixer: Mixer


@allocator
def new_iteration(L: int, K: int) -> Iteration:
    labels = np.empty(L, np.int64)
    for l in range(L):
        labels[l] = l
    return Iteration(labels, new_round(L, K), new_mixer(L * K))


@step
def iterate_least_powers(
    P: Array, d: int, work: Workspace, iteration: Iteration
) -> tuple[float, float]:
    """Do as `least_powers`, on a structured model, but leave work.factors undefined."""
    model, need, rho = work.model, work.need, work.rho
    labels, state, mixer = iteration
    L, K = need.shape
    state.assumed.fill(0.0)
    seen, last_error = 0, np.inf
    for _ in range(100 + L if L >= MANY_CELLS else 0):
        if not plan_cells(model, need, state.assumed, rho):
            return INFEASIBLE, np.nan
        sum_cells(rho, state.S)
        report(model, labels, need, rho, state)
        verdict, _, high = judge(need, rho, P[min(d, len(P) - 1)], GAP, state)
        if verdict == INFEASIBLE:
            return INFEASIBLE, np.nan
        error = 0.0
        for l in range(L):
            for k in range(K):
                error = max(error, abs(state.real[l, k] - state.assumed[l, k]))
        stalled = last_error <= error <= 30.0 * _SETTLED
        if error <= _SETTLED or stalled:
            if verdict == OPTIMAL:
                return OPTIMAL, high - 1.0
            break
        seen, last_error = accelerate(state.real, seen, state.assumed, mixer), error
    return least_powers(P, d, work)


@kernel
def min_power_large(
    queue: Array,
    gains: Gains,
    xi: Array,
    P: Array,
    power: Array,
    total: Array,
    bound: Array,
    status: Array,
) -> None:
    """Solve networks of many cells."""
    work = new_workspace(gains, 0)
    iteration = new_iteration(power.shape[1], power.shape[2])
    answers = Answers(power, total, bound, status)
    for d in claim(queue, 1):
        channel.load(gains, d, work.model)
        verdict, error = float(INFEASIBLE), np.nan
        if load_needs(xi, d, work.model.signal, work.need):
            verdict, error = iterate_least_powers(P, d, work, iteration)
        store(verdict, error, work.rho, d, answers)
