"""Seeded networks, and the checks of a verdict that all solver tests share."""

import numpy as np

import fastpc
from fastpc import Status

from . import naive


def irregular(seed, cells=3, users=4, drops=6, precoder="zf"):
    """Return a network that uses every option at once, and targets with some zeros."""
    rng = np.random.default_rng(seed)
    shape = (drops, cells, users)
    net = fastpc.Network(
        fastpc.random_network(cells, users, drops, seed=seed).beta,
        antennas=64,
        precoder=precoder,
        coherence=150,
        pilot_power_w=rng.uniform(0.05, 0.4, shape),
        max_power_w=rng.uniform(5, 40, shape[:-1]),
        noise_ul_dbm=-93,
        pilots=rng.random((drops, cells, users + 2)).argsort(-1)[..., :users],
        pilot_length=users + 3,
        active=rng.random(shape) < 0.8,
    )
    return net, rng.uniform(0.1, 0.8, shape) * (rng.random(shape) < 0.85)


def model(kind, drops, cells=4, users=5):
    """Return an "uplink", a "capped" or a "dense" model."""
    rng = np.random.default_rng(1)
    net = fastpc.random_network(cells, users, drops, seed=1, antennas=100)
    if kind == "uplink":
        pilots = rng.random((drops, cells, users + 1)).argsort(-1)[..., :users]
        return net.replace(link="uplink", pilots=pilots, active=rng.random(net.user_shape) < 0.9)
    if kind == "capped":
        return net.replace(max_user_power_w=rng.uniform(0.01, 0.5, net.user_shape), max_power_w=1)
    dense = net.coefficients()
    return dense.replace(
        interference=dense.interference * rng.exponential(1, dense.interference.shape)
    )


def rebuilt(net, beta=None, **changes):
    """Return a network like this one, with some arguments changed."""
    names = "antennas precoder coherence pilot_power_w max_power_w noise_dbm noise_ul_dbm "
    names += "pilots pilot_length active normalized"
    options = {name: getattr(net, name) for name in names.split()}
    return fastpc.Network(net.beta if beta is None else beta, **options | changes)


def hostile(kind, drops, cells=4, users=3, seed=0):
    """Return a network and targets on which rounding or a degenerate case could fake a verdict."""
    rng = np.random.default_rng(seed)
    shape, home = (drops, cells, users, cells), np.eye(cells, dtype=bool)[:, None]
    target = rng.uniform(0.05, 1.5, (drops, 1, 1)) * rng.uniform(0.5, 1, shape[:-1])
    if kind == "spread":  # 120 dB
        beta = 10 ** rng.uniform(-4, 8, shape)
        beta = np.where(home & (rng.random((drops, 1, 1, 1)) < 0.7), beta.max(-1)[..., None], beta)
        net = fastpc.Network(beta, antennas=100, normalized=True, max_power_w=1e4)
        return net, target * rng.choice([1, 0.01], (drops, 1, 1))
    if kind == "loud":  # One weak user drives the interference at the others past 1e10.
        beta = 10 ** rng.uniform(0, 11.5, (drops, 1, 1, 1)) * rng.uniform(0.01, 0.3, shape)
        beta = np.where(home, beta * 20, beta)
        beta[:, 0, 0] = np.where(home[0, 0], 0.1, 1e-3)
        pilots = np.arange(cells * users).reshape(cells, users)
        net = fastpc.Network(beta, antennas=200, precoder="mr", normalized=True, pilots=pilots)
        return net, target
    net = fastpc.random_network(cells, users, drops, seed=seed, antennas=100)
    if kind == "zero gains":
        return rebuilt(net, net.beta * (home | (rng.random(shape) < 0.5))), 2 * target
    if kind == "zero targets":
        return net, 2 * target * (rng.random(shape[:-1]) < 0.5)
    assert kind == "at a budget"
    spent = naive.least_powers(rebuilt(net, max_power_w=np.inf).coefficients(), target).sum(-1)
    loose = np.where(np.arange(cells) == rng.integers(cells, size=(drops, 1)), 1.0, 1.5)
    return rebuilt(net, max_power_w=np.nan_to_num(spent, nan=1.0) * loose), target


HOSTILE = ["spread", "loud", "zero gains", "zero targets", "at a budget"]


def assert_honest(result, target, tol=1e-8):
    """Check every claim of a minimum-power result against extended precision.

    Return which drops got a verdict at all.
    """
    dense = result.network
    dense = dense.coefficients() if isinstance(dense, fastpc.Network) else dense
    target = target * result.network.active
    optimum = naive.unbudgeted_powers(dense, target)
    best, budget = optimum.sum((-2, -1)), dense.max_power_w
    fits = (optimum.sum(-1) <= budget * (1 + 1e-12)).all(-1)
    optimal, infeasible = result.status == Status.OPTIMAL, result.status == Status.INFEASIBLE

    assert not (infeasible & fits).any()
    assert np.isnan(result.power[infeasible]).all()
    assert not (result.bound > best * (1 + 1e-10))[fits].any()
    se = naive.dense_se(dense, result.power)
    assert (se >= target * (1 - 1e-9))[result.ok].all()
    assert (result.power.sum(-1) <= budget * (1 + 1e-9))[result.ok].all()
    assert (result.power >= 0)[result.ok].all()
    assert (result.total_power <= best * (1 + tol))[optimal].all()
    assert (result.objective <= result.bound * (1 + tol))[optimal].all()
    np.testing.assert_allclose(result.objective, result.total_power, rtol=1e-12)
    return result.ok | infeasible


def interference_channel(links, drops, seed=0):
    """Return links whose gains to each other are as strong as their own."""
    gains = np.random.default_rng(seed).exponential(100, (drops, links, 1, links, 1))
    cross = gains * (1 - np.eye(links))[:, None, :, None]
    return fastpc.Coefficients(np.einsum("dikik->dik", gains), cross, prelog=1, max_power_w=1)


def linear_networks(drops, L=3, K=3):
    net = fastpc.random_network(L, K, drops, seed=2)
    yield net
    yield net.replace(precoder="mr", max_user_power_w=15.0)
    yield net.replace(link="uplink")
    shares = np.random.default_rng(1).random((drops, L + 1, L, K))
    yield net.coefficients().replace(budget_shares=shares, max_power_w=10.0)


def cell_free_networks(drops, aps=12, users=6):
    net = fastpc.random_cell_free(aps, users, drops, seed=2, pilot_length=users // 2)
    for link in "downlink", "uplink":
        yield net.replace(link=link)
        yield net.replace(link=link, serving="clusters")
