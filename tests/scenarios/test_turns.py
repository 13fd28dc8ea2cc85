"""Users who take turns, against Lemma 1 and against a simulation of the slots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from tests import cases, city
from tests.precise import Precise

both_links = pytest.mark.parametrize("link", ["downlink", "uplink"])
both_precoders = pytest.mark.parametrize("precoder", ["mr", "zf"])


@both_links
@both_precoders
def test_with_no_pilot_shared_it_is_lemma_1(link, precoder):
    net = cases.irregular(0, 5, 4, 6, precoder)[0].replace(link=link)
    layered = net.replace(layers=int(np.max(net.pilot_length)), pilots=net.pilots)
    plain = net.replace(pilot_length=layered.layers)
    assert (layered.time_share == 1).all()
    assert_allclose(layered.se(0.1), plain.se(0.1), rtol=1e-12)


@both_links
@both_precoders
def test_the_ses_follow_the_formulas(link, precoder):
    net = cases.irregular(1, 5, 7, 6, precoder)[0].replace(link=link, layers=3, pilots=None)
    power = np.random.default_rng(0).random(net.user_shape)
    precise = Precise(net)
    assert net.time_share.min() <= 1 / 2 and net.pilot_length == 3
    expected = precise.se(precise.flat(power)).astype(float)
    assert_allclose(net.se(power).reshape(6, -1), expected, rtol=1e-12)
    assert_allclose(net.coefficients().se(power), net.se(power), rtol=1e-12)


def slot_by_slot(net, power, slots, seed=0):
    """Return the mean SEs if each cell gives each pilot to a random one of its users."""
    rng, (L, K) = np.random.default_rng(seed), net.user_shape
    lots = rng.random((slots, L, 1, K)) + 1
    lots = lots * (net.active[:, None] & (net.pilots[:, None] == np.arange(net.layers)[:, None]))
    user, cell = lots.argmax(-1), np.arange(L)[:, None]
    radio = {name: getattr(net, name) for name in ("antennas", "precoder", "link", "noise_dbm")}
    each = fastpc.Network(
        net.beta[cell, user], active=lots.any(-1), pilot_length=net.layers, **radio
    )
    total = np.zeros((L, K))
    np.add.at(total, (cell, user), each.se((power / net.time_share)[cell, user]))
    return total / slots


@both_links
@both_precoders
@pytest.mark.parametrize("slots", [600, pytest.param(40_000, marks=pytest.mark.slow)])
def test_the_model_is_cautious_against_a_simulation(link, precoder, slots):
    net = city.network(21, dense=True, link=link, precoder=precoder, layers=8)
    result = fastpc.max_fair_se(net, target_se=0)
    ratio = result.se[net.active] / slot_by_slot(net, result.power, slots)[net.active]
    print(link, precoder, ratio.mean(), np.percentile(ratio, [1, 100]))  # The manual's figures.
    assert 0.97 < ratio.mean() < 1.005
    assert np.percentile(ratio, 90) < 1 + 1.5 / slots**0.5


def test_a_busy_cell_is_refused_with_advice_that_works():
    gains = city.draw(12)[0].toarray()
    with pytest.raises(ValueError, match=r"ZF needs more antennas.*layers"):
        fastpc.Network.from_users(gains, antennas=12)
    net = fastpc.Network.from_users(gains, antennas=12, layers=8)
    assert_allclose(net.prelog, net.time_share * (1 - 8 / 200))
    at_once = (net.time_share * net.active).sum(1)
    assert_allclose(at_once, np.minimum(net.active.sum(1), 8))


def test_layers_are_the_pilot_length_and_the_pilots_are_kept():
    net = fastpc.random_network(4, 6, 3, seed=0, layers=4)
    assert_array_equal(net.replace(antennas=64, noise_dbm=-90).pilots, net.pilots)
    assert_array_equal(net[1].se(0.1), net.se(0.1)[1])
    assert net.replace(layers=2).pilots.max() == 1
    assert net.replace(layers=None).pilot_length == 6
    with pytest.raises(ValueError, match="leave pilot_length out"):
        net.replace(pilot_length=6)
    with pytest.raises(ValueError, match="turns"):
        fastpc.correlated_coefficients(net.replace(antennas=8), "mr")


def test_a_cap_holds_while_its_user_is_on():
    net = fastpc.random_network(4, 6, 3, seed=0, layers=4, link="uplink")
    used = fastpc.max_min_se(net).power / net.time_share / net.max_user_power_w
    assert_allclose(used.max((1, 2)), 1)
    assert_allclose(fastpc.equal_power(net).power, 0.2 * net.time_share)


def test_a_crowd_of_thousands_is_spread_evenly_over_the_pilots():
    gains = 10 ** np.random.default_rng(0).uniform(-13, -10, (5003, 2)) * [1, 1e-3]
    net = fastpc.Network.from_users(gains, np.arange(5003) // 5000, antennas=64, layers=12)
    assert set(np.bincount(net.pilots[0])) == {416, 417}
