"""Interference exchange: each cluster solves its own cells for the interference last reported.

There is no master. An aggregator at the first cluster adds up a few numbers a round, for the
stopping proof and for the acceleration.
"""

from typing import NamedTuple

import numpy as np

from ..channels import lemma_1 as channel
from ..channels.lemma_1 import Gains, Structured
from ..model.needs import load_needs
from ..numerics.anderson import MEMORY, RIDGE, accelerate, new_mixer
from ..runtime import Array, cancelled, claim, empty, kernel, step
from ..runtime.lanes import gather
from ..status import FEASIBLE, INFEASIBLE, ITERATION_LIMIT
from . import frugal
from .cells import Round, judge, new_round, plan_cells, report, sum_cells
from .clusters import gather_clusters, new_joint, plan_clusters
from .history import record
from .proof import affordable

# Near the edge, headroom can keep promises rising for ever although the targets are feasible.
_MOST_FRUGAL_ROUNDS = 100


class Protocol(NamedTuple):
    labels: Array  # (L,), each cell's cluster, from 0
    clusters: int
    gathered: int  # The BSs in clusters of more than one.
    users: int  # The entries of a message about a cell, which may be fewer than its K slots.
    headroom: float  # Negative for exact reports.
    accelerated: bool
    tol: float
    max_iterations: int


@kernel
def exchange_drops(
    queue: Array,
    gains: Gains,
    targets: Array,
    budgets: Array,
    start: Array,
    protocol: Protocol,
    power: Array,
    status: Array,
    bound: Array,
    iterations: Array,
    exchanged: Array,
    overhead: Array,
    trace: Array,
    powers: Array,
) -> None:
    """Run each drop to a verdict. `start` holds earlier powers, or zeros."""
    labels, clusters, gathered, users, headroom, accelerated, tol, max_iterations = protocol
    model = channel.new_matrix(gains, 0)
    L, K = model.signal.shape
    need, rho, scratch = empty(L, K), empty(L, K), empty(L, K)
    state, mixer = new_round(L, K), new_mixer(0, L * K, MEMORY, RIDGE)
    joint = new_joint(L if gathered else 0, K)
    promise, spoke = empty(L, K, clusters if headroom >= 0.0 else 0), empty(clusters)
    remote = clusters - 1

    for d in claim(queue, 4 if L <= 8 else 1):
        xi, P = targets[min(d, len(targets) - 1)], budgets[min(d, len(budgets) - 1)]
        channel.load(gains, d, model)
        reachable, _ = load_needs(targets, d, model.signal, need)
        # A cluster's entity gathers beta, gamma and the targets, and in the end returns the powers.
        sent, extra = gathered * (2 * users * L + 2 * users), 0
        D = gather_clusters(queue, model, labels, need, joint) if gathered else 1.0
        promising, exact_rounds, seen, best = headroom >= 0.0, 0, 0, 0.0
        frugal.reset(labels, promise)
        verdict = ITERATION_LIMIT

        for n in range(max_iterations):
            if promising:
                frugal.assume(promise, state.assumed)
            elif exact_rounds == 0:
                _resume(model, labels, need, start, d, rho, state)
            if gathered:
                plan_clusters(need, state.assumed, rho, joint)
            else:
                D = plan_cells(model, need, 1.0, state.assumed, rho)
            sum_cells(rho, state.S)
            iterations[d], scale = n + 1, 1.0

            if not (reachable and D > 0.0):
                verdict, scale = INFEASIBLE, np.nan
                extra += remote
            elif promising and not (affordable(state.S, P, 1.0) and n < _MOST_FRUGAL_ROUNDS):
                promising = False  # That proves nothing, so one flag calls for exact reports.
                extra += remote
            elif promising:
                values, masks = frugal.speak(
                    model, labels, need, rho, headroom, promise, spoke, state
                )
                sent, extra = sent + values, extra + masks
                verdict = FEASIBLE if masks == 0 else verdict
            else:
                report(model, labels, need, rho, state)
                sent += users * L * remote  # Each cluster, to each user outside it.
                verdict, low, high = judge(need, rho, P, D, tol, state)
                extra += 5 * remote  # low, high, total power and worst S / P; and the verdict.
                best = _raise_bound(state.S, high, best)
                exact_rounds += 1
                if verdict != ITERATION_LIMIT:
                    scale = 1.0 if verdict == INFEASIBLE else 1.0 / low
                else:
                    # A row of inner products and a right-hand side go up, and weights come down.
                    extra += 3 * min(seen, MEMORY) * remote
                    for l in range(L):
                        for k in range(K):
                            scratch[l, k] = state.real[l, k] - state.assumed[l, k]
                    accelerate(state.real, scratch, seen, state.assumed, mixer)
                    seen = (seen + 1) * accelerated

            for l in range(L):
                for k in range(K):
                    power[d, l, k] = scale * max(rho[l, k], 0.0)
            known = best if exact_rounds else np.nan
            record(model, xi, power[d], known, sent + extra, n, trace[d], powers[d], scratch)
            if verdict != ITERATION_LIMIT or cancelled(queue):
                break

        status[d], exchanged[d], overhead[d] = verdict, sent + extra, extra
        bound[d] = best if exact_rounds and verdict != INFEASIBLE else np.nan
        if verdict == INFEASIBLE:
            power[d].fill(np.nan)


@step
def _resume(
    model: Structured, labels: Array, need: Array, start: Array, d: int, rho: Array, state: Round
) -> None:
    """Assume the interference for which each cluster would choose its earlier powers."""
    L, K = need.shape
    for l in range(L):
        for k in range(K):
            rho[l, k] = gather(start, d, l, k) if need[l, k] > 0.0 else 0.0
    sum_cells(rho, state.S)
    for l in range(L):
        for k in range(K):
            assumed = 0.0
            if rho[l, k] > 0.0:
                assumed = rho[l, k] / need[l, k] - 1.0
                for i in range(L):
                    if labels[i] == labels[l]:
                        assumed -= model.c[l, k, i] * rho[i, k] + model.z[l, k, i] * state.S[i]
            state.assumed[l, k] = max(assumed, -1.0) if assumed < 1e100 else 0.0


@step
def _raise_bound(S: Array, high: float, best: float) -> float:
    total = 0.0
    for l in range(len(S)):
        total += S[l]
    return total / high if high > 0.0 and best < total / high < np.inf else best
