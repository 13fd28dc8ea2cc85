"""The least powers of a large network, at O(K L^2) a step where elimination takes O(K L^3).

The steps are those of accelerated interference exchange, run until the margins prove the answer
as exact as elimination's. A drop that they do not settle goes to elimination after all.
"""

from typing import NamedTuple

import numpy as np

from ..channels import lemma_1 as channel
from ..channels.lemma_1 import Gains
from ..distributed.cells import Round, judge, new_round, plan_cells, report, sum_cells
from ..distributed.proof import affordable, rounding_share
from ..model.sinr import load_needs
from ..numerics.anderson import Mixer, accelerate, new_mixer
from ..runtime import Array, allocator, claim, kernel, step
from ..runtime.lanes import maximum
from ..status import EPS, INFEASIBLE, OPTIMAL, SLACK
from .min_power import Answers, Workspace, least_powers, new_workspace, store

MANY_CELLS = 40  # From here on iterating is the faster way.
_SETTLED = 3e-11  # The largest error in a margin, beyond its rounding.
_MOST_PASSES = 30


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
    budgets, seen = P[min(d, len(P) - 1)], 0
    state.assumed.fill(0.0)
    for _ in range(100 + L if L >= MANY_CELLS else 0):
        D = plan_cells(model, need, 1.0, state.assumed, rho)
        if D == 0.0:
            return INFEASIBLE, np.nan
        sum_cells(rho, state.S)
        report(model, labels, need, rho, state)
        if judge(need, rho, budgets, D, 0.0, state)[0] == INFEASIBLE:
            return INFEASIBLE, np.nan
        if _settled((L + K) * EPS, state):
            error = _error(D, work, iteration) if affordable(state.S, budgets, 1.0) else np.inf
            if error <= SLACK:
                return OPTIMAL, error
            break
        seen = accelerate(state.real, seen, state.assumed, mixer)
    return least_powers(P, d, work)


@step
def _settled(rounding: float, state: Round) -> bool:
    L, K = state.real.shape
    for l in range(L):
        for k in range(K):
            real = state.real[l, k]
            if not (real >= 0.0 and abs(real - state.assumed[l, k]) <= _SETTLED + rounding * real):
                return False
    return True


@step
def _error(D: float, work: Workspace, iteration: Iteration) -> float:
    """Bound each power's relative error, once the iteration has settled. Overwrites its state.

    The error is at most the least powers for a noise as large as the margins' errors. Those are at
    most the largest such noise times the optimum. Where interference dwarfs the real noise that is
    loose, so first pass the errors through a few rounds, which shrink them.
    """
    model, need, rho, answer = work.model, work.need, work.rho, work.residual
    labels, state, _ = iteration
    L, K = need.shape
    rounding, error = 2.0 * rounding_share(L, K, D), 0.0
    for l in range(L):
        for k in range(K):
            real = state.real[l, k]
            state.real[l, k] = abs(real - state.assumed[l, k]) + rounding * (1.0 + real)
    for _ in range(_MOST_PASSES):
        left = 0.0
        for l in range(L):
            for k in range(K):
                left = max(left, state.real[l, k])
        if 1.01 * (error + left) <= SLACK:
            return 1.01 * (error + left)
        plan_cells(model, need, 0.0, state.real, answer)
        worst = 0.0
        for l in range(L):
            for k in range(K):
                worst = maximum(answer[l, k] / rho[l, k], worst)  # Skips an idle user's 0 / 0.
        error += worst
        sum_cells(answer, state.S)
        report(model, labels, need, answer, state)
    return np.inf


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
