"""One city from its sparse gains and pilots, against scipy.sparse. A size is sectors."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpc
from tests import city

from .peers import sparse

PRELOG, BUDGET_W = 1 - 16 / 200, 200


@cache
def drawn(sectors):
    """Return the gains, the pilots, and targets at the edge of what can be served."""
    net = city.network(sectors)
    edge = net.target_se * fastpc.max_min_se(net, net.target_se).objective
    return city.draw(sectors)[0], net.to_users(net.pilots, fill=0), net.to_users(edge)


@pytest.fixture
def builders(short):
    def of(sectors):
        if short and sectors > 1000:
            pytest.skip("too large for the short run")
        gains, pilots, edge = drawn(sectors)
        return (
            lambda: fastpc.Network.from_users(
                gains, pilots=pilots, max_power_w=BUDGET_W, target_se=0.9 * edge, **city.RADIO
            ),
            lambda: sparse.build(gains, pilots, 64, 16, 0.2, 10**-11.7),
            0.9 * edge,
        )

    return of


@pytest.mark.parametrize(("sectors", "target"), [(1000, 1), (10_000, 2), (100_000, 2)])
def test_least_powers_of_a_city(compare, clock, builders, sectors, target):
    network, peers_city, targets = builders(sectors)

    def ours():
        return fastpc.min_power(network()).user_power

    def peer():
        return sparse.least_powers(peers_city(), targets, PRELOG)

    assert_allclose(ours(), peer(), rtol=1e-6)
    peers = {"scipy.sparse, BiCGSTAB": clock(peer)}
    compare("`from_users` and `min_power`", sectors, ours, 1, peers, target, rounds=5)


@pytest.mark.parametrize("sectors", [1000, 10_000, 100_000])
def test_max_min_of_a_city(compare, clock, builders, sectors):
    network, peers_city, _ = builders(sectors)

    def ours():
        return fastpc.max_min_se(network()).objective

    def peer():
        return sparse.max_min(peers_city(), BUDGET_W, PRELOG)[0]

    assert_allclose(ours(), peer(), rtol=2e-8)
    peers = {"scipy.sparse, Anderson": clock(peer)}
    compare("`from_users` and `max_min_se`", sectors, ours, 1, peers, 1, rounds=5)


@pytest.mark.parametrize("sectors", [1000, 10_000])
def test_admission_to_a_city(compare, clock, builders, sectors):
    """The targets rise until 1% of the users are left out."""
    net = builders(sectors)[0]()
    for load in np.arange(2, 6, 0.2):
        targets = load * net.target_se
        if fastpc.admit(net, targets).served.sum() <= 0.99 * net.user_count:
            break
    peers = {"`min_power`": clock(lambda: fastpc.min_power(net))}
    work = "`admit`, leaving out 1% of a city"
    compare(work, sectors, lambda: fastpc.admit(net, targets), 1, peers, 1 / 40, 3, table="costs")
