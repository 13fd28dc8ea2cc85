"""ADMM and a price rule of one's own, beside the built-in methods. Writes own_method.png."""

import numpy as np

import fastpc
from fastpc import plots

SE, ROUNDS = 0.5, 40


def admm(net):
    """Return each round's total power. Both ends of a link are drawn to their last average."""
    found = fastpc.solve_subproblems(net, SE, 0.0)
    penalty = 2 * found.power[..., None]  # About what a squared unit of interference costs a user.
    anchor, prices, totals = found.exact, 0.0, [found.power.sum((-2, -1))]
    for _ in range(ROUNDS - 1):
        found = fastpc.solve_subproblems(
            net, SE, prices, penalty_w=penalty, anchor=anchor, solver="newton"
        )
        anchor = (found.exact + found.believed) / 2
        prices = prices + penalty * (found.exact - anchor)
        totals.append(found.power.sum((-2, -1)))
    return np.stack(totals, -1)


def root_rule(net):
    """Return each round's total power. A price moves by the root of real over believed θ."""
    found = fastpc.solve_subproblems(net, SE, 0.0)
    prices, totals = 2 * found.power[..., None] * found.exact, [found.power.sum((-2, -1))]
    for _ in range(ROUNDS - 1):
        found = fastpc.solve_subproblems(net, SE, prices, solver="newton")
        prices *= np.sqrt(found.exact / np.where(prices > 0, found.believed, 1.0))
        totals.append(found.power.sum((-2, -1)))
    return np.stack(totals, -1)


if __name__ == "__main__":
    net = fastpc.random_network(drops=100, seed=1)
    every_round = {"tol": 0, "max_iterations": ROUNDS, "history": True}
    results = {
        "Algorithm 1": fastpc.min_power_dual(net, SE, **every_round),
        "exchange": fastpc.min_power_exchange(net, SE, **every_round),
        "ADMM": admm(net),
        "root rule": root_rule(net),
    }
    plots.convergence(results, fastpc.min_power(net, SE)).figure.savefig("own_method.png")
