import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import (
    Status,
    equal_power,
    max_min_se,
    max_product_sinr,
    max_sum_se,
    random_network,
    reference,
)
from tests import cases, naive

OBJECTIVES = [max_min_se, max_product_sinr, max_sum_se, equal_power]


def networks():
    yield random_network(4, 4, 2, seed=1)
    yield random_network(1, 3, 2, seed=1, max_power_w=1e-3)
    yield cases.irregular(1, drops=2, precoder="mr")[0]
    rng = np.random.default_rng(1)
    F = rng.exponential(1, (2, 3, 2, 3, 2)) * (rng.random((2, 3, 2, 3, 2)) < 0.5)
    yield fastpc.Coefficients(
        rng.exponential(30, (2, 3, 2)), F, prelog=0.8, max_power_w=[[1, 2, 3]]
    )


def interference_channel(gains):
    size = gains.shape[-1]
    cross = (gains * (1 - np.eye(size)))[:, :, None, :, None]
    signal = np.einsum("dii->di", gains)[..., None]
    return fastpc.Coefficients(100 * signal, 100 * cross, prelog=1, max_power_w=1)


def assert_keeps_the_budgets(result):
    assert (result.power >= 0).all() and (result.power[~result.network.active] == 0).all()
    assert (result.power.sum(-1) <= result.network.max_power_w * (1 + 1e-12)).all()


@pytest.mark.parametrize("net", list(networks()), ids=repr)
@pytest.mark.parametrize("weighted", [False, True])
def test_max_min_matches_bisection(net, weighted):
    weights = (
        np.random.default_rng(2).choice([0, 0.3, 1, 2.5], net.user_shape) if weighted else None
    )
    ours, peer = max_min_se(net, weights), reference.max_min_se(net, weights)
    assert (ours.status == Status.OPTIMAL).all()
    assert_allclose(ours.objective, peer.objective, rtol=1e-8)
    shares = (weights if weighted else 1) * net.active
    assert_allclose(ours.se, ours.objective[:, None, None] * shares, rtol=1e-8)
    assert_keeps_the_budgets(ours)


@pytest.mark.parametrize("net", list(networks()), ids=repr)
def test_product_matches_the_geometric_program(net):
    ours, peer = max_product_sinr(net), reference.max_product_sinr(net)
    assert (ours.status == Status.OPTIMAL).all() and peer.ok.all()
    assert_allclose(ours.objective, peer.objective, rtol=1e-6)
    assert (ours.bound >= peer.objective * (1 - 1e-7)).all()
    assert_keeps_the_budgets(ours)


@pytest.mark.parametrize("kind", cases.HOSTILE)
def test_the_bounds_hold_under_stress(kind):
    net, weights = cases.hostile(kind, 300)
    weights[:, 0, 0] = 1
    fair, product = max_min_se(net, weights), max_product_sinr(net)
    for result in fair, product:
        assert (result.status == Status.OPTIMAL).all()
        assert (result.objective <= result.bound).all()
        assert (result.bound <= result.objective * (1 + 1e-8)).all()
        assert_keeps_the_budgets(result)
    dense, level = net.coefficients(), fair.objective[:, None, None]
    assert (naive.dense_se(dense, fair.power) >= level * weights * (1 - 1e-12)).all()
    beyond = naive.unbudgeted_powers(dense, level * weights * (1 + 1e-8))
    assert not (beyond.sum(-1) <= net.max_power_w).all(-1).any()

    rng = np.random.default_rng(0)
    for spread in 0, 1e-4, 1e-2, 1:
        power = product.power * np.exp(spread * rng.normal(size=net.user_shape))
        power *= np.minimum(1, net.max_power_w / power.sum(-1))[..., None]
        mean = np.exp(np.log(net.sinr(power)).mean((1, 2)))
        assert (mean <= product.bound * (1 + 1e-13)).all()
        if spread == 0:
            assert_allclose(mean, product.objective, rtol=1e-12)


def test_the_optima_take_few_steps():
    net = random_network(drops=200, seed=3)
    assert max_min_se(net).iterations.max() <= 14
    assert max_product_sinr(net).iterations.max() <= 9


@pytest.mark.parametrize("net", list(networks()), ids=repr)
def test_sum_se_is_no_worse_than_successive_geometric_programs(net):
    weights = np.random.default_rng(4).uniform(0.5, 2, net.user_shape)
    ours, peer = max_sum_se(net, weights), reference.max_sum_se(net, weights, rounds=15)
    assert (ours.objective >= peer.objective * (1 - 1e-7)).all()
    assert_allclose(ours.objective, (weights * ours.se).sum((1, 2)), rtol=1e-12)


@pytest.mark.parametrize("kind", cases.HOSTILE)
@pytest.mark.parametrize("weighted", [False, True])
def test_sum_se_is_never_below_the_other_objectives(kind, weighted):
    net, weights = cases.hostile(kind, 100)
    ours = max_sum_se(net, weights if weighted else None, restarts=0)
    assert (ours.status == Status.FEASIBLE).all() and np.isnan(ours.bound).all()
    assert_keeps_the_budgets(ours)
    for other in max_min_se, max_product_sinr, equal_power:
        total = (other(net).se * (weights if weighted else 1)).sum((1, 2))
        assert (ours.objective >= total * (1 - 1e-12)).all()


def test_sum_se_is_near_the_published_global_optima(data):
    published = np.load(data / "sumrate_global_optima.npz")
    for size in published["sizes"]:
        found = max_sum_se(interference_channel(published["gains"][:, :size, :size])).objective
        optimum = published[f"optimum_{size}"]
        assert (found / optimum).mean() >= 0.995
        assert (found <= optimum + 0.011).all()


def test_sum_se_is_near_the_best_on_off_pattern():
    net = interference_channel(np.random.default_rng(5).exponential(1, (100, 8, 8)))
    patterns = np.array(list(itertools.product([0, 1], repeat=8)))[..., None]
    best = np.max([naive.dense_se(net, pattern).sum((1, 2)) for pattern in patterns], 0)
    assert (max_sum_se(net).objective / best).mean() >= 0.995


def test_equal_power_shares_each_budget_between_the_users_present():
    net = random_network(2, 2, 1, active=[[1, 1], [0, 1]], max_power_w=[[4, 3]])
    result = equal_power(net)
    assert_array_equal(result.power, [[[2, 2], [0, 3]]])
    assert_allclose(result.objective, naive.se(net[0], result.power[0]).sum())


@pytest.mark.parametrize("solve", OBJECTIVES)
def test_a_user_out_of_reach_spoils_neither_its_drop_nor_the_batch(solve):
    good = random_network(3, 2, 5, seed=6)
    beta, budget = good.beta.copy(), np.full((5, 3), 40.0)
    beta[1, 0, 0, 0], budget[2, 1], beta[3] = 0.0, 0.0, 0.0
    zeroed = solve in (max_min_se, max_product_sinr)
    result = solve(cases.rebuilt(good, beta, max_power_w=budget))
    assert result.ok.all() and (result.se[1:3, 2] > 0).all()
    assert_keeps_the_budgets(result)
    if zeroed:
        assert (result.objective[1:4] == 0).all() and (result.bound[1:4] == 0).all()
    for d in 0, 4:
        assert_array_equal(result.power[d], solve(good[d]).power)
    assert solve(good[:0]).power.shape == (0, 3, 2)
    assert result.status.dtype == solve(good[0]).status.dtype == np.int8


@pytest.mark.parametrize("solve", OBJECTIVES)
def test_a_network_and_its_coefficients_agree(solve):
    net, _ = cases.irregular(7)
    tol = 1e-6 if solve is fastpc.max_sum_se else 1e-8  # A search has no bound on its gap.
    assert_allclose(solve(net.coefficients()).objective, solve(net).objective, rtol=tol)


@pytest.mark.parametrize("solve", OBJECTIVES)
def test_an_infinite_budget_is_refused(solve):
    with pytest.raises(ValueError, match="max_power_w.*finite"):
        solve(random_network(drops=1, max_power_w=np.inf))


@pytest.mark.parametrize("solve", [max_min_se, max_sum_se])
@pytest.mark.parametrize("weights", [-1, 0, np.nan, [1, 2]])
def test_bad_weights_are_named(solve, weights):
    with pytest.raises(ValueError, match="weights"):
        solve(random_network(2, 2, 1), weights)
