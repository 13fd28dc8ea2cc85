import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Status, min_power, min_power_dual, random_network, solve_subproblems
from tests import cases, naive


@pytest.mark.parametrize("users", [1, 10])
@pytest.mark.parametrize("drops", [500, pytest.param(10_000, marks=pytest.mark.slow)])
def test_the_defaults_prove_every_drop_in_a_few_rounds(users, drops):
    result = min_power_dual(random_network(4, users, drops, seed=0), 0.5)
    assert cases.assert_honest(result, 0.5, 1e-4).all()
    assert np.median(result.iterations) <= 10


def test_a_clipped_move_that_starts_downhill_does_not_stall_the_climb():
    net = random_network(drops=1000, seed=3)[[131, 936]]
    assert (min_power_dual(net, 1.3, max_iterations=60).status == Status.INFEASIBLE).all()


@pytest.mark.parametrize("step_w", [1e-5, [1e-3, 1e-4, 2e-5]])
def test_a_given_step_is_the_papers_update(step_w):
    net, rounds = random_network(drops=4, seed=1), 6
    result = min_power_dual(net, 0.5, step_w=step_w, tol=0, max_iterations=rounds, history="full")
    prices, steps = np.zeros(net.beta.shape), np.atleast_1d(step_w)
    for n in range(rounds):
        found = solve_subproblems(net, 0.5, prices)
        assert_allclose(result.history.power[:, n], found.power, rtol=1e-8)
        prices = np.maximum(
            prices - steps[min(n, len(steps) - 1)] * (found.believed - found.exact), 0
        )
    assert_allclose(result.prices, prices, rtol=1e-7, atol=1e-14)
    assert_array_equal(result.power, result.history.power[:, -1])
    assert (result.status == Status.ITERATION_LIMIT).all() and (result.iterations == rounds).all()


def test_theorem_2_a_small_enough_step_converges():
    beta = np.random.default_rng(2).uniform(0.1, 0.3, (5, 3, 2, 3)) + np.eye(3)[:, None]
    net = fastpc.Network(beta, antennas=20, normalized=True, pilot_power_w=1)
    result = min_power_dual(net, 1.0, step_w=0.02)
    assert (result.status == Status.OPTIMAL).all()
    assert_allclose(result.total_power, min_power(net, 1.0).total_power, rtol=1e-4)


@pytest.mark.parametrize("solve", [min_power_dual, fastpc.min_power_exchange])
@pytest.mark.parametrize("target", [0.5, 1.3])
def test_a_warm_start_on_the_same_network_ends_within_two_rounds(solve, target):
    net = random_network(drops=1000, seed=3)
    first = solve(net, target)
    again = solve(net, target, start=first)
    assert_array_equal(again.status, first.status)
    assert again.iterations[first.ok].max() <= 2


@pytest.mark.parametrize("hole", [0.0, np.nan])
def test_a_warm_start_with_holes_converges(hole):
    net = random_network(drops=100, seed=4)
    first = min_power_dual(net, 0.5)
    kept = np.random.default_rng(4).random(first.prices.shape) < 0.7
    start = dataclasses.replace(first, prices=np.where(kept, first.prices, hole))
    assert cases.assert_honest(min_power_dual(net, 0.5, start=start), 0.5, 1e-4).all()
    assert cases.assert_honest(min_power_dual(net, 0.5, start=start[0]), 0.5, 1e-4).all()


@pytest.mark.parametrize("solve", [min_power_dual, fastpc.min_power_exchange])
def test_history_records_each_round(solve):
    net, target = cases.irregular(5)
    result = solve(net, target, history="full", max_iterations=60)
    assert_array_equal(result.power, solve(net, target, max_iterations=60).power)
    assert solve(net, target, history=True).history.power is None
    for d in np.flatnonzero(result.ok):
        past, n = result.history[d], result.iterations[d]
        assert np.isnan(past.total_power[n:]).all() and np.isnan(past.power[n:]).all()
        assert_allclose(past.total_power[:n], past.power[:n].sum((1, 2)))
        worst = [(target[d] * net.active[d] - naive.se(net[d], p)).max() for p in past.power[:n]]
        assert_allclose(past.shortfall[:n], np.maximum(worst, 0), atol=1e-12)
        assert (np.diff(past.lower_bound[:n]) >= 0).all()
        assert past.lower_bound[n - 1] == result.bound[d]
        assert past.exchanged[n - 1] == result.exchanged[d]


@pytest.mark.parametrize("two_sided", [True, False])
def test_first_within_picks_each_drops_round(two_sided):
    net = random_network(drops=40, seed=6)
    best = min_power(net, 0.5)
    run = min_power_dual(net, 0.5, step_w=0.01, tol=0, max_iterations=15, history="full")
    picked = run.first_within(best, 0.05, two_sided=two_sided)
    for d in range(40):
        ratio = run.history.total_power[d] / best.total_power[d]
        near = np.flatnonzero((ratio >= 0.95) & ((ratio <= 1.05) | (not two_sided)))
        n = near[0] if near.size else 14
        assert (picked.reached[d], picked.iterations[d]) == (near.size > 0, n + 1)
        assert_allclose(picked.se[d], naive.se(net[d], run.history.power[d, n]))
        assert run[d].first_within(best[d], two_sided=two_sided).iterations == n + 1
    with pytest.raises(ValueError, match="history='full'"):
        best.first_within(best)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step_w": -0.01}, "step_w"),
        ({"step_w": []}, "step_w"),
        ({"tol": -1}, "tol"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"history": "all"}, "history"),
        ({"start": 1.0}, "start"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        min_power_dual(random_network(2, 2, 1), 0.5, **options)
