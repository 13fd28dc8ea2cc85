"""The subproblem on general coefficients, against cone solvers on their own clocks."""

from functools import partial

import numpy as np
import pytest

import fastpc

from .peers import general
from .suites.lemma_2 import unstructured

SE = 0.5


@pytest.mark.parametrize("size", [(4, 10), (16, 10)], ids=str)
@pytest.mark.parametrize("penalised", [False, True], ids=["plain", "penalty"])
def test_one_general_subproblem(compare, short, size, penalised):
    net = unstructured(fastpc.random_network(*size, (16 if short else 32) // size[0], seed=0))
    best = fastpc.min_power_dual(net, SE, solver="newton")
    theta = fastpc.solve_subproblems(net, SE, best.prices).exact
    # As in the midst of ADMM: the penalty of the example, and anchors that are still off.
    penalty = np.broadcast_to(2 * penalised * best.power[..., None], theta.shape)
    terms = best.prices, penalty, theta * np.random.default_rng(0).uniform(0.7, 1.3, theta.shape)

    def solve(net, prices, penalty, anchor):
        return fastpc.solve_subproblems(net, SE, prices, penalty_w=penalty, anchor=anchor)

    ours = solve(net, *terms)
    assert best.ok.all() and ours.ok.all()
    count = 2 if short else ours.value.size
    expected, scale = ours.value.ravel()[:count], ours.power.sum(-1).ravel()[:count]
    problems = [
        general.General(net[d], SE, b, best.power[d, b], [term[d] for term in terms])
        for d, b in list(np.ndindex(ours.value.shape))[:count]
    ]

    def peer(solver):
        values, seconds = np.transpose([solver(problem) for problem in problems])
        assert (abs(values - expected) <= 1e-5 * scale).all()
        return seconds.mean()

    again = np.tile(np.arange(len(net)), 10)  # The same problems, in a batch of a usual size.
    batch = partial(solve, net[again], *(term[again] for term in terms))
    peers = {name: partial(peer, solver) for name, solver in general.SOLVERS.items()}
    work = "One general subproblem" + ", with a penalty" * penalised
    compare(work, size, batch, 10 * ours.value.size, peers, 10, rounds=5)
