"""Going on with the last values heard: `wait=False`, and the link for a method of one's own."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Backhaul, Status, min_power, min_power_exchange, random_network
from fastpc.solvers.exchange import EXCHANGE
from tests import cases
from tests.proofs import Batch, check_promises

eager = partial(min_power_exchange, wait=False)
POOR = Backhaul(loss=0.2, delay=2)


@pytest.mark.parametrize("drops", [300, pytest.param(20_000, marks=pytest.mark.slow)])
def test_the_papers_load_gets_its_verdict_in_half_the_slots(drops):
    result = eager(random_network(drops=drops, seed=0), 0.5, backhaul=POOR)
    assert cases.assert_honest(result, 0.5, 1e-4).mean() >= 0.99
    assert np.median(result.iterations) <= 50


@pytest.mark.parametrize("options", [{}, {"accelerate": False}, {"clusters": [0, 0, 1, 2]}])
@pytest.mark.parametrize("kind", cases.HOSTILE)
def test_no_verdict_is_wrong(kind, options):
    net, target = cases.hostile(kind, 60)
    for backhaul in POOR, Backhaul(0.7), Backhaul(delay=70):
        result = eager(net, target, backhaul=backhaul, max_iterations=1500, **options)
        decided = cases.assert_honest(result, target, 1e-4)
        assert decided.any() or backhaul.delay == 70 or kind == "at a budget"
        assert np.isfinite(result.power[result.status != Status.INFEASIBLE]).all()


@pytest.mark.parametrize("drops", [100, pytest.param(5000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("hostile", [False, True])
@pytest.mark.parametrize("limits", ["both", "none"])
@pytest.mark.parametrize("model", ["downlink", "uplink", "dense"])
def test_its_statuses_keep_their_promises_on_every_model(model, limits, hostile, drops):
    limits = "caps" if (model, limits) == ("uplink", "both") else limits
    batch = Batch(model, limits, hostile, (drops, 3, 3), 0)
    check_promises(batch, EXCHANGE, wait=False, backhaul=POOR, max_iterations=3000)


@pytest.mark.parametrize("delay", [0, 2])
def test_each_slots_powers_are_those_of_the_plain_rule_over_a_link(delay):
    net, backhaul, slots = random_network(drops=4, seed=1), Backhaul(delay=delay), 12
    found = eager(net, 0.5, backhaul=backhaul, tol=0, max_iterations=slots, history="full")
    dense, link, heard = net.coefficients(), backhaul.link(net, 0.0), np.zeros(net.beta.shape)
    need = (2 ** (0.5 / net.prelog) - 1) / dense.signal
    system = np.eye(10) - need[..., None] * np.einsum("dlklj->dlkj", dense.interference)
    for slot in range(slots):
        power = np.linalg.solve(system, (need * (1 + heard.sum(-1)))[..., None])[..., 0]
        assert_allclose(found.history.power[:, slot], power, rtol=1e-10)
        heard = link.send(net.interference_caused(power))


def test_each_slot_costs_a_round_of_reports_beside_those_that_wait():
    net, options = random_network(drops=3, seed=1), {"tol": 0, "max_iterations": 21}
    sent = [
        min_power_exchange(net, 0.5, backhaul=Backhaul(delay=2), wait=wait, **options).exchanged
        for wait in (True, False)
    ]
    assert_array_equal(sent[1] - sent[0], 21 * 4 * 3 * 10)


def test_a_bs_that_hears_nothing_keeps_its_first_powers():
    net = random_network(drops=5, seed=3)
    for backhaul in Backhaul(loss=1), Backhaul(delay=10**18):
        deaf = eager(net, 1.0, backhaul=backhaul, max_iterations=30)
        assert (deaf.status == Status.ITERATION_LIMIT).all()
        assert_array_equal(deaf.power, eager(net, 1.0, max_iterations=1).power)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_one_slot_per_call_is_the_same_as_one_long_call(link, tmp_path):
    net, target = cases.irregular(6, cells=4, drops=4)
    run = partial(eager, net.replace(link=link), target, backhaul=POOR, accelerate=False)
    whole, result, sent = run(max_iterations=90), None, 0
    for slot in range(90):
        result = run(max_iterations=1, start=result)
        sent += result.exchanged
        if slot == 9:
            result.save(tmp_path / "half.mat")
            result = fastpc.load(tmp_path / "half.mat")
    assert whole.ok.any()
    assert_allclose(result.power, whole.power, rtol=1e-9)
    assert_array_equal(result.status, whole.status)
    assert_array_equal(sent, whole.exchanged)


def test_a_start_with_other_settings_does_no_harm():
    net, lossy = random_network(drops=20, seed=12), Backhaul(0.2)
    settings = [
        {"wait": False, "clusters": [0, 0, 1, 1], "accelerate": False},
        {"wait": False, "clusters": [0, 1, 0, 1], "accelerate": False},
        {"wait": False},
        {"headroom": 0.02},
        {},
    ]
    for first in settings:
        start = min_power_exchange(net, 0.7, backhaul=lossy, max_iterations=9, **first)
        for second in settings:
            result = min_power_exchange(net, 0.5, backhaul=lossy, start=start, **second)
            assert cases.assert_honest(result, 0.5, 1e-4).all()


def test_a_drop_is_solved_as_it_would_be_alone():
    net = random_network(drops=20, seed=5)
    whole, one = eager(net, 0.5, backhaul=POOR), eager(net[7], 0.5, backhaul=POOR)
    assert_array_equal(one.power, whole.power[7])
    assert (one.iterations, one.exchanged) == (whole.iterations[7], whole.exchanged[7])
    assert_allclose(whole.total_power, min_power(net, 0.5).total_power, rtol=1e-4)


def test_with_no_backhaul_there_is_nothing_to_wait_for():
    net = random_network(drops=5, seed=5)
    assert_array_equal(eager(net, 0.5).exchanged, min_power_exchange(net, 0.5).exchanged)
    with pytest.raises(ValueError, match="wait=False cannot go with headroom"):
        eager(net, 0.5, headroom=0.02)
    with pytest.raises((TypeError, ValueError), match="wait"):
        min_power_exchange(net, 0.5, wait="no")


def slots_heard(backhaul, shape, slots):
    """Send each slot's number from 1, and return what was heard, [slot, ...]."""
    link = backhaul.link(fastpc.random_network(*shape[1:3], shape[0], seed=0), 0.0)
    return np.stack([link.send(slot) for slot in range(1, slots + 1)])


def test_a_link_loses_whole_messages_at_its_rate_and_delays_the_rest():
    heard = slots_heard(Backhaul(0.3, 2, seed=1), (50, 3, 4, 3), 40)
    assert not heard[:2].any() and (heard == heard[..., :1, :]).all()
    fresh = heard[2:] == np.arange(1, 39).reshape(-1, 1, 1, 1, 1)
    assert fresh.mean() == pytest.approx(0.7, abs=0.015)
    assert (fresh | (heard[2:] == heard[1:-1])).all()


def test_a_links_losses_follow_from_its_seed():
    first, again, other = (slots_heard(Backhaul(0.5, 0, s), (4, 2, 1, 2), 9) for s in (1, 1, 2))
    assert (first == again).all() and (first != other).any()
    assert_array_equal(slots_heard(Backhaul(0.5, 0, 1), (2, 2, 1, 2), 9), first[:, :2])


def test_a_link_shares_no_array_with_its_caller():
    values, link = (
        np.ones((2, 1, 2)),
        Backhaul(delay=1).link(fastpc.random_network(2, 1, 1)[0], 5.0),
    )
    first = link.send(values)
    assert (first == 5).all()
    values[:], first[:] = 2, -1
    assert (link.send(values) == 1).all()


def test_a_link_names_values_of_a_wrong_shape():
    net = fastpc.random_network(2, 3, 1)[0]
    with pytest.raises(ValueError, match=r"values has shape \(4, 10\).*\[..., L, K, L\]"):
        POOR.link(net, 0.0).send(np.ones((4, 10)))
    link = POOR.link(net, 0.0)
    link.send(np.ones((2, 3, 2)))
    with pytest.raises(ValueError, match="values has shape"):
        link.send(np.ones((2, 4, 2)))
    with pytest.raises((TypeError, ValueError), match="initial"):
        POOR.link(net, "none")


def test_a_links_losses_follow_each_drop_and_it_counts_what_is_sent():
    net = fastpc.random_network(3, 2, 40, seed=1)
    whole, part = (POOR.link(each, 0.0) for each in (net, net[25:]))
    for slot in range(1, 9):
        assert_array_equal(whole.send(slot)[25:], part.send(slot))
    assert whole.exchanged.tolist() == [8 * 3 * 2 * 2] * 40
