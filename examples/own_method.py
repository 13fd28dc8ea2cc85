"""Three methods of one's own, beside the built-in ones. Writes own_method.png."""

import matplotlib.pyplot as plt
import numpy as np

import fastpc
from fastpc import plots

SE, ROUNDS, SLOTS = 0.5, 40, 100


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


def last_heard(net, backhaul):
    """Return each slot's worst shortfall. A BS plans for the last that it has heard."""
    terms, sinr = net.coefficients(), 2 ** (SE / net.prelog) - 1
    inside = np.einsum("dlklj->dlkj", terms.interference)
    link, heard = backhaul.link(net, 0.0), np.zeros(net.beta.shape)
    powers = [np.zeros(terms.signal.shape)]
    for _ in range(SLOTS):
        own = np.einsum("dlkj,dlj->dlk", inside, powers[-1])
        powers.append(sinr / terms.signal * (1 + own + heard.sum(-1)))
        heard = link.send(net.interference_caused(powers[-1]))
    return fastpc.evaluate(net, np.stack(powers[1:]), SE).shortfall.max((-2, -1)).T


if __name__ == "__main__":
    net = fastpc.random_network(drops=100, seed=1)
    every_round = {"tol": 0, "max_iterations": ROUNDS, "history": True}
    results = {
        "Algorithm 1": fastpc.min_power_dual(net, SE, **every_round),
        "exchange": fastpc.min_power_exchange(net, SE, **every_round),
        "ADMM": admm(net),
        "root rule": root_rule(net),
    }
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
    plots.convergence(results, ax=left).set_title("A perfect backhaul")

    poor = fastpc.Backhaul(loss=0.2, delay=2)
    every_slot = every_round | {"max_iterations": SLOTS, "backhaul": poor}
    results = {
        "Algorithm 1": fastpc.min_power_dual(net, SE, **every_slot),
        "exchange": fastpc.min_power_exchange(net, SE, **every_slot),
        "exchange, no waiting": fastpc.min_power_exchange(net, SE, wait=False, **every_slot),
        "last heard": last_heard(net, poor),
    }
    plots.convergence(results, show="shortfall", ax=right).set_title("20% loss, two slots late")
    figure.savefig("own_method.png")
