"""Loss and delay, and carrying on from call to call."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Backhaul, Status, min_power, min_power_dual, min_power_exchange, random_network
from tests import cases

dual = partial(min_power_dual, solver="newton")
MEMORYLESS = {  # A chain of calls of these is the same as one long call.
    "constant step": partial(dual, step_w=1e-4),
    "plain exchange": partial(min_power_exchange, accelerate=False),
    "clusters": partial(min_power_exchange, accelerate=False, clusters=[0, 0, 1, 2]),
    "frugal": partial(min_power_exchange, headroom=0.02),
}
METHODS = {"dual": dual, "exchange": min_power_exchange} | MEMORYLESS
every_method = pytest.mark.parametrize("solve", METHODS.values(), ids=METHODS)


def drifted(net, rng, db):
    return net.replace(beta=net.beta * 10 ** (rng.normal(0, db, net.beta.shape) / 10))


@pytest.mark.parametrize("solve", [min_power_dual, min_power_exchange])
@pytest.mark.parametrize("drops", [300, pytest.param(10_000, marks=pytest.mark.slow)])
def test_the_papers_load_gets_its_verdict_through_loss_and_delay(solve, drops):
    result = solve(random_network(drops=drops, seed=0), 0.5, backhaul=Backhaul(0.2, 2))
    assert cases.assert_honest(result, 0.5, 1e-4).mean() >= 0.99


@every_method
@pytest.mark.parametrize(
    ("loss", "delay"), [(0, 0), (0.5, 0), (0, 3), (0.9, 1), (1, 0), (0, 10**18)]
)
def test_no_loss_or_delay_changes_a_verdict(solve, loss, delay):
    net, target = cases.hostile("zero targets", 40)
    perfect, result = solve(net, target), solve(net, target, backhaul=Backhaul(loss, delay))
    done = cases.assert_honest(result, target, 1e-4)
    assert_array_equal(result.status[done], perfect.status[done])
    assert_array_equal(result.power[done], perfect.power[done])
    heard = loss < 1 and delay < 400
    assert done.any() if heard else (perfect.exchanged[done] == 0).all()
    if loss == 0:
        assert_array_equal(result.exchanged[done], perfect.exchanged[done])
    if loss == delay == 0:
        assert_array_equal(result.iterations, perfect.iterations)


@pytest.mark.parametrize(("name", "stages"), [("dual", 2), ("exchange", 3)])
def test_each_stage_of_a_round_waits_for_the_delay(name, stages):
    net, solve = random_network(drops=20, seed=1), METHODS[name]
    late = solve(net, 0.5, backhaul=Backhaul(delay=2))
    assert_array_equal(late.iterations, (1 + 2 * stages) * solve(net, 0.5).iterations)


@pytest.mark.parametrize("solve", [dual, min_power_exchange, METHODS["frugal"]])
def test_lost_messages_are_sent_and_counted_again(solve):
    net = random_network(drops=300, seed=2)
    lossy, perfect = solve(net, 0.5, backhaul=Backhaul(0.25)), solve(net, 0.5)
    assert lossy.exchanged.sum() / perfect.exchanged.sum() == pytest.approx(1 / 0.75, rel=0.03)
    assert lossy.overhead.sum() / perfect.overhead.sum() == pytest.approx(1 / 0.75, rel=0.03)


@pytest.mark.parametrize("solve", [dual, min_power_exchange, METHODS["frugal"]])
def test_a_bs_that_hears_nothing_keeps_its_first_powers(solve):
    net = random_network(drops=5, seed=3)
    deaf = solve(net, 1.0, backhaul=Backhaul(loss=1), max_iterations=30)
    assert (deaf.status == Status.ITERATION_LIMIT).all()
    assert_array_equal(deaf.power, solve(net, 1.0, max_iterations=1).power)


def test_a_cluster_has_no_powers_until_it_has_gathered_its_gains():
    net, link = random_network(drops=2, seed=3), Backhaul(delay=2)
    power = METHODS["clusters"](net, 0.5, backhaul=link, history="full").history.power
    assert (power[:, :2] == 0).all() and (power[:, 2] > 0).all()


@pytest.mark.parametrize("solve", [dual, min_power_exchange, METHODS["frugal"]])
def test_a_change_in_one_cell_reaches_the_others_no_sooner_than_a_message(solve):
    net, link = random_network(drops=5, seed=4), Backhaul(delay=3)
    raised = np.where(np.arange(4)[:, None] == 0, 2.0, 1.0)
    first = solve(net, 1.0, backhaul=link, max_iterations=1, tol=0)
    a, b = (
        solve(net, target, backhaul=link, start=first, max_iterations=40, tol=0, history="full")
        for target in (1.0, raised)
    )
    moved = (abs(a.history.power - b.history.power) > 0).any((0, 3))  # [slot, cell]
    assert moved[:, 1:].any(1).argmax() >= moved[:, 0].argmax() + 1 + link.delay


def test_losses_depend_on_the_seed_and_the_drop_alone():
    net = random_network(drops=30, seed=5)
    solve = partial(min_power_exchange, target_se=0.5, backhaul=Backhaul(0.3, 1, seed=7))
    whole = solve(net)
    assert_array_equal(solve(net[::-1]).exchanged[::-1], whole.exchanged)
    assert solve(net[4]).iterations == whole.iterations[4]
    assert (solve(net, backhaul=Backhaul(0.3, 1, seed=8)).exchanged != whole.exchanged).mean() > 0.8


@pytest.mark.parametrize("solve", MEMORYLESS.values(), ids=MEMORYLESS)
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_one_slot_per_call_is_the_same_as_one_long_call(solve, link):
    net, target = cases.irregular(6, cells=4, drops=4)
    run = partial(solve, net.replace(link=link), target, backhaul=Backhaul(0.2, 1))
    whole, result, sent = run(max_iterations=60), None, 0
    for _ in range(60):
        result = run(max_iterations=1, start=result)
        sent += result.exchanged
    assert_allclose(result.power, whole.power, rtol=1e-9)
    assert_array_equal(result.status, whole.status)
    assert_array_equal(sent, whole.exchanged)
    assert (result.state.slots == 60).all()


@every_method
def test_a_verdict_in_flight_is_dropped_when_the_network_changes(solve):
    net, rng, result = random_network(drops=20, seed=7), np.random.default_rng(7), None
    for slot in range(120):
        net = drifted(net, rng, 0.3) if slot % 25 == 24 else net
        result = solve(net, 0.5, backhaul=Backhaul(delay=1), max_iterations=1, start=result)
        if slot % 25 in (24, 0, 1, 2):
            cases.assert_honest(result, 0.5, 1e-4)


@pytest.mark.parametrize("solve", [dual, min_power_exchange])
@pytest.mark.parametrize("load", [0.3, 0.7])
def test_one_round_per_call_reaches_the_optimum(solve, load):
    net, result = random_network(drops=50, seed=8), None
    target = load * fastpc.max_min_se(net).objective[:, None, None]
    for _ in range(120):
        result = solve(net, target, start=result, max_iterations=1)
    assert cases.assert_honest(result, target, 1e-4).mean() >= 0.9


@pytest.mark.parametrize("name", ["dual", "exchange", "frugal"])
def test_one_round_per_slot_follows_a_drifting_network(name):
    net, rng = random_network(drops=50, seed=9), np.random.default_rng(9)
    first = result = METHODS[name](net, 0.5)
    for _ in range(200):
        net = drifted(net, rng, 0.05)
        result = METHODS[name](net, 0.5, start=result, max_iterations=1)
    best = min_power(net, 0.5).total_power
    assert np.nanmedian(abs(first.total_power / best - 1)) > 0.03
    assert np.nanmedian(abs(result.total_power / best - 1)) < (0.02 if name == "frugal" else 0.01)


@pytest.mark.parametrize("options", [{}, {"clusters": [0, 0, 1, 2]}, {"backhaul": Backhaul(0.2)}])
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_the_frugal_mode_sends_nothing_on_an_unchanged_network(options, link):
    net = random_network(drops=100, seed=10, link=link)
    first = min_power_exchange(net, 1.0, headroom=0.02, **options)
    again = min_power_exchange(net, 1.0, headroom=0.02, start=first, **options)
    assert first.ok.any() and not again.exchanged.any()
    assert_array_equal(again.power, first.power)
    assert_array_equal(again.status, first.status)


@every_method
@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_the_state_survives_indexing_pickling_and_saving(solve, suffix, tmp_path):
    net = random_network(drops=3, seed=11)
    run = partial(solve, target_se=1.0, backhaul=Backhaul(0.2, 1), max_iterations=7)
    first = run(net, start=run(net))
    expected = run(net, start=first)
    first.save(tmp_path / f"all.{suffix}"), first[1].save(tmp_path / f"one.{suffix}")
    for start, at in [
        (pickle.loads(pickle.dumps(first)), ...),
        (fastpc.load(tmp_path / f"all.{suffix}"), ...),
        (fastpc.load(tmp_path / f"one.{suffix}"), 1),
        (first[[2, 0]], [2, 0]),
    ]:
        result = run(net[at], start=start)
        assert_array_equal(result.power, expected.power[at])
        assert_array_equal(result.exchanged, expected.exchanged[at])


@every_method
def test_a_start_with_other_settings_does_no_harm(solve):
    net = random_network(drops=20, seed=12)
    for other in METHODS.values():
        start = other(net, 0.5, backhaul=Backhaul(0.2, 1), max_iterations=9, tol=0.5)
        if start.prices is not None or solve(net[:0], 0.5).prices is None:
            decided = cases.assert_honest(solve(net, 0.5, start=start), 0.5, 1e-4)
            assert decided.all() or solve is METHODS["constant step"]


@pytest.mark.parametrize(
    "options",
    [{"loss": 1.1}, {"loss": -0.1}, {"loss": "a"}, {"delay": -1}, {"delay": 0.5}, {"seed": -1}],
)
def test_a_bad_backhaul_is_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        Backhaul(**options)
    with pytest.raises(TypeError, match="backhaul"):
        min_power_exchange(random_network(drops=1), 0.5, backhaul=options)
