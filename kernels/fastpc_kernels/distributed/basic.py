"""The basic distributed form: every BS gathers the whole network, and solves the LP itself."""

import numpy as np

from ..central.iterative import iterate_least_powers, new_iteration
from ..central.min_power import Answers, Workspace, new_workspace, store
from ..channels import lemma_1 as channel
from ..channels.lemma_1 import Gains, Structured
from ..model.sinr import load_needs
from ..runtime import Array, cancelled, claim, empty, kernel, step
from ..status import INFEASIBLE


@kernel
def basic_drops(
    queue: Array,
    gains: Gains,
    xi: Array,
    P: Array,
    users: int,
    power: Array,
    total: Array,
    bound: Array,
    status: Array,
    exchanged: Array,
) -> None:
    """Solve each drop once per BS, and keep from each solve that BS's own powers."""
    network, work = channel.new_model(gains, 0), new_workspace(gains, 0)
    L, K = work.need.shape
    rho, iteration = empty(L, K), new_iteration(L, K)
    answers = Answers(power, total, bound, status)
    for d in claim(queue, 1):
        channel.load(gains, d, network)
        verdict, error, sent = float(INFEASIBLE), np.nan, 0
        for b in range(L):
            sent += _gather_at(b, network, users, work)
            if load_needs(xi, d, work.model.signal, work.need) and not cancelled(queue):
                verdict, error = iterate_least_powers(P, d, work, iteration)
            for k in range(K):
                rho[b, k] = work.rho[b, k]
        store(verdict, error, rho, d, answers)
        exchanged[d] = sent


@step
def _gather_at(b: int, network: Structured, users: int, work: Workspace) -> int:
    """Fill BS b's copy of the model; return how many numbers it is sent.

    It measures its own gains to all users, and is taken to know its own users' gains to all BSs.
    """
    L, K = work.need.shape
    sent = 0
    for l in range(L):
        for k in range(K):
            work.model.signal[l, k] = network.signal[l, k]
            for i in range(L):
                work.model.c[l, k, i], work.model.z[l, k, i] = (
                    network.c[l, k, i],
                    network.z[l, k, i],
                )
        if l != b:
            sent += users  # Cell l's targets,
            sent += 2 * users * (L - 1)  # and its beta and gamma from each other BS.
    return sent
