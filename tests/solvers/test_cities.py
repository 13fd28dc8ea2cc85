"""Gains that are lists of links give the answers of dense gains, at any size."""

import pickle
from functools import cache

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import coo_array, csr_array

import fastpc
from fastpc import Status
from fastpc.model import sectors
from tests import city
from tests.proofs import Batch

RADIOS = {
    "plain": {},
    "mr": {"precoder": "mr"},
    "caps": {"max_user_power_w": 20},
    "uplink": {"link": "uplink"},
    "uplink mr": {"link": "uplink", "precoder": "mr"},
    "no turns": {"layers": None, "antennas": 128},
    "no turns, uplink": {"layers": None, "antennas": 128, "link": "uplink"},
}
every_radio = pytest.mark.parametrize("radio", RADIOS.values(), ids=RADIOS)
both_links = pytest.mark.parametrize("link", ["downlink", "uplink"])


@pytest.fixture
def as_city(monkeypatch):
    """Give small networks the methods for cities."""
    monkeypatch.setattr(sectors, "LARGE", 0)


def twins(cells=24, **radio):
    """Return a network with a value of its own for each user and BS, as links and dense."""
    rng, users = np.random.default_rng(0), city.draw(cells)[0].shape[0]
    given = {"active": rng.random(users) < 0.95, "pilot_power_w": rng.uniform(0.1, 0.2, users)}
    given |= {"antennas": rng.integers(64, 70, cells), "noise_ul_dbm": -90} | radio
    return tuple(city.network(cells, dense=dense, **given) for dense in (False, True))


@every_radio
def test_links_and_dense_gains_give_the_same_answers(radio, as_city):
    links, dense = twins(**radio)
    terms, shares = dense.coefficients(), dense.target_se
    edge = fastpc.max_min_se(terms, shares).objective
    calls = [
        lambda net, s=s: fastpc.min_power(net, s * edge * shares) for s in (0.5, 0.99, 1.01, 3)
    ]
    calls += [fastpc.equal_power, lambda net: fastpc.evaluate(net, 0.01, shares)]
    calls += [lambda net: fastpc.max_min_se(net, shares)]
    for call in calls:
        found, expected = call(links), call(terms)
        assert found.status == expected.status
        assert_allclose(found.power, expected.power, rtol=1e-9 if call is not calls[-1] else 1e-8)
        assert_allclose(found.se, expected.se, rtol=1e-9)
    assert_allclose(fastpc.fractional_power(links).power, fastpc.fractional_power(dense).power)
    floors = 0.5 * edge * shares
    for solve, options, rtol in (
        (fastpc.max_product_sinr, {}, 1e-8),
        (fastpc.max_fair_se, {"target_se": floors}, 1e-8),
        (fastpc.max_sum_se, {"target_se": floors, "restarts": 0}, 1e-3),
        (fastpc.max_energy_efficiency, {"target_se": 0, "fixed_power_w": 99, "restarts": 0}, 1e-3),
    ):
        found, expected = solve(links, **options), solve(terms, **options)
        assert found.status == expected.status
        assert_allclose(found.objective, expected.objective, rtol=rtol)
    found, expected = (fastpc.diagnose(net, 2 * edge * shares) for net in (links, terms))
    assert found.cause == expected.cause
    assert_allclose(found.scale, expected.scale, rtol=1e-6)
    found, expected = (fastpc.admit(net, 2 * edge * shares) for net in (links, dense))
    assert_array_equal(found.served, expected.served)
    assert_allclose(found.power, expected.power, rtol=1e-9)


def test_it_is_still_a_network(as_city, tmp_path):
    links, dense = twins()
    result = fastpc.min_power(links)
    result.save(tmp_path / "city.npz")
    copies = fastpc.load(tmp_path / "city.npz"), pickle.loads(pickle.dumps(result))
    for net in links, *(copy.network for copy in copies):
        assert isinstance(net, fastpc.Network) and net.user_shape == dense.user_shape
        assert type(net) is type(links)
        for name in "beta", "active", "pilots", "serving", "user_index", "time_share", "prelog":
            assert_array_equal(getattr(net, name), getattr(dense, name), name)
    for copy in copies:
        assert_array_equal(copy.power, result.power)
    assert_array_equal(result.user_power, links.to_users(result.power))
    assert_array_equal(links.to_cells(result.user_power), result.power)
    assert_allclose(links.gamma, dense.gamma)


def test_a_changed_network_stays_links_and_changes_as_a_dense_one(as_city):
    budgets = np.where(np.arange(24) % 5, 200.0, 0.0)
    for change in (
        lambda net: fastpc.associate(net.replace(max_power_w=budgets)),
        lambda net: fastpc.assign_pilots(net.replace(layers=None, antennas=128)),
        lambda net: net.replace(layers=8, link="uplink"),
        lambda net: net.replace(active=net.active & (net.target_se > 0.03)),
    ):
        links, dense = twins()
        changed, expected = change(links), change(dense)
        assert type(changed) is type(links)
        assert_array_equal(changed.serving, expected.serving)
        assert_allclose(changed.to_users(changed.se(0.01)), expected.to_users(expected.se(0.01)))


@pytest.mark.parametrize("layers", [None, 4])
def test_a_user_with_no_home_link_still_disturbs_others(layers, as_city):
    gains = city.draw(15, load=5, links=6)[0]
    serving, options = np.arange(gains.shape[0]) % 14, {"antennas": 64, "layers": layers}
    links, dense = (
        fastpc.Network.from_users(x, serving, **options) for x in (gains, gains.toarray())
    )
    assert_allclose(links.se(0.1), dense.se(0.1), rtol=1e-10)
    assert fastpc.min_power(links, 0.1).to_frame("bs").power_w.isna().all()


def test_any_sparse_format_and_stored_zeros_mean_the_same(as_city):
    gains = city.draw(12)[0]
    gains.data[gains.data < np.median(gains.data) / 10] = 0
    expected = fastpc.Network.from_users(gains.toarray(), **city.RADIO).se(0.1)
    for matrix in gains, gains.tocsc(), coo_array(gains.toarray()), gains.astype(np.float32):
        assert_allclose(fastpc.Network.from_users(matrix, **city.RADIO).se(0.1), expected, 1e-6)


@pytest.mark.parametrize("hostile", [False, True], ids=["ordinary", "hostile"])
@pytest.mark.parametrize(
    ("model", "limits"), [("downlink turns", "both"), ("downlink", "none"), ("uplink", "caps")]
)
@pytest.mark.parametrize("drops", [12, pytest.param(1500, marks=pytest.mark.slow)])
def test_every_verdict_on_a_list_keeps_its_promise(model, limits, hostile, drops, as_city):
    batch = Batch(model, limits, hostile, (drops, 4, 3), 2)
    powers, served = np.empty((2, drops, 12))
    names = "antennas precoder link coherence normalized noise_dbm noise_ul_dbm layers pilot_length"
    for d, net in enumerate(batch.net):
        given = {name: getattr(net, name) for name in (*names.split(), "max_power_w")}
        for name in "pilots", "active", "pilot_power_w", "max_user_power_w":
            given[name] = None if (value := getattr(net, name)) is None else value.ravel()
        gains, serving = csr_array(net.beta.reshape(12, 4)), np.arange(12) // 3
        links = fastpc.Network.from_users(gains, serving, check_units=False, **given)
        targets = links.to_cells(batch.target[d].ravel())
        result = fastpc.min_power(links, targets)
        assert hostile or result.status in (Status.OPTIMAL, Status.INFEASIBLE)
        assert not (result.status == Status.INFEASIBLE and batch.feasible[d])
        if result.status == Status.OPTIMAL:
            power = links.to_users(result.power, fill=0)
            assert_allclose(power, batch.optimum[d].astype(float), 1e-8, 1e-200)
        chosen = fastpc.admit(links, targets)
        powers[d], served[d] = (links.to_users(x, fill=0) for x in (chosen.power, chosen.served))
    assert batch.serves(powers, batch.asked * served).all()


@pytest.mark.parametrize("radio", [*RADIOS.values()][:5], ids=[*RADIOS][:5])
@pytest.mark.parametrize("cells", [300, pytest.param(10_000, marks=pytest.mark.slow)])
def test_every_verdict_is_proved_before_admission_and_after(radio, cells):
    net = city.network(cells, seed=1, **radio)
    targets = net.target_se
    for _ in range(2):
        edge = fastpc.max_min_se(net, targets)
        assert edge.status == Status.OPTIMAL
        for load in 0.5, 0.9, 0.99, 1.01, 1.1, 3:
            status = fastpc.min_power(net, load * edge.objective * targets).status
            assert status == (Status.OPTIMAL if load < 1 else Status.INFEASIBLE)
        admitted = fastpc.admit(net, 2 * edge.objective * targets)
        assert 0.5 < admitted.served[net.active].mean() < 1
        targets = admitted.target_se * admitted.served
        assert fastpc.evaluate(net, admitted.power, targets).ok


@both_links
@pytest.mark.parametrize("cells", [40, pytest.param(300, marks=pytest.mark.slow)])
def test_shedding_leaves_out_few_more_than_the_search(link, cells, monkeypatch):
    gains, _ = city.draw(cells, busiest=24)
    targets = np.random.default_rng(0).choice([0.1, 0.25, 0.5, 1], gains.shape[0])
    net = fastpc.Network.from_users(gains.toarray(), antennas=64, noise_dbm=-87, link=link)
    net = fastpc.assign_pilots(net)
    targets = net.to_cells(targets)
    targets *= fastpc.max_min_se(net, targets).objective * (2.2 if link == "downlink" else 4)
    out = []
    for large in 0, np.inf:
        monkeypatch.setattr(sectors, "LARGE", large)
        out.append((net.active & ~fastpc.admit(net, targets).served).sum())
    assert 0 < out[0] <= 1.1 * out[1] + (2 if cells < 100 else 0)


@cache
def large_gains():
    return city.draw(2000)[0]


@both_links
def test_threads_share_a_drop_and_change_no_bit(link):
    found, most = [], numba.get_num_threads()
    try:
        for threads in 1, most:
            numba.set_num_threads(threads)
            pilots = np.arange(large_gains().shape[0]) % 16
            net = fastpc.Network.from_users(large_gains(), link=link, pilots=pilots, **city.RADIO)
            assert len(net._own.problem().source.bands) > 1
            fair = fastpc.max_min_se(net)
            found.append([fair.user_power, fastpc.min_power(net, fair.objective / 2).user_power])
    finally:
        numba.set_num_threads(most)
    assert_array_equal(*found)


def test_what_needs_every_pair_builds_it_if_it_fits(as_city):
    links, dense = twins(6)
    found = fastpc.min_power_exchange(links, 0.2 * links.target_se)
    assert found.status == Status.OPTIMAL and found.network is links
    assert_allclose(found.power, fastpc.min_power(dense, 0.2 * dense.target_se).power, 1e-3)
    count = 200_000
    diagonal = csr_array((np.full(count, 1e-10), np.arange(count), np.arange(count + 1)))
    huge = fastpc.Network.from_users(diagonal, antennas=8)
    assert fastpc.min_power(huge, 1.0).status == Status.OPTIMAL
    for call in lambda: huge.beta, huge.coefficients, lambda: fastpc.min_power_dual(huge, 1.0):
        with pytest.raises((MemoryError, ValueError), match="every pair"):
            call()
