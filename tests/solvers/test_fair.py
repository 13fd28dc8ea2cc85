"""The fair means of the SEs, against SLSQP and against the objectives on either side of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import fastpc
from benchmarks.peers import slsqp
from fastpc import Status, max_fair_se, max_min_se
from fastpc.reference.drops import dense, limit_rows
from tests import cases
from tests.cases import cell_free_networks, linear_networks


def mean_of(se, alpha, weights=None):
    if alpha == 1:
        return np.exp(np.average(np.log(se), weights=weights))
    return np.average(se ** (1.0 - alpha), weights=weights) ** (1 / (1 - alpha))


@pytest.mark.parametrize("load", [0, 0.9])
@pytest.mark.parametrize("alpha", [1, 2, 5])
@pytest.mark.parametrize("net", [*linear_networks(3), cases.interference_channel(5, 3)], ids=repr)
def test_slsqp_reaches_the_objective_and_never_passes_the_bound(net, alpha, load):
    weights, level = np.random.default_rng(0).lognormal(size=net.user_shape), max_min_se(net)
    floors = load * level.objective
    ours = max_fair_se(net, weights, alpha=alpha, target_se=floors[:, None, None])
    assert (ours.status == Status.OPTIMAL).all()
    for d, drop in enumerate(net[d] for d in range(3)):
        xi = np.full(weights[d].size, np.expm1(floors[d] * np.log(2) / net.prelog)) * (1 + 1e-8)
        (rows, limits), start = limit_rows(drop), level.power[d].ravel()
        terms = *dense(drop), rows, limits * (1 - 1e-8), xi, None, start
        power, _ = slsqp.linear(*terms, ftol=1e-13, alpha=alpha, weight=weights[d].ravel())
        peer = fastpc.evaluate(drop, power.reshape(drop.user_shape), floors[d], tol=0)
        reached = mean_of(peer.se, alpha, weights[d])
        assert peer.ok and ours.objective[d] * (1 - 1e-6) <= reached <= ours.bound[d]
        assert_allclose(ours.objective[d], mean_of(ours.se[d], alpha, weights[d]), rtol=1e-12)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("precoder", ["zf", "mr"])
def test_ordinary_drops_are_proved(link, precoder):
    net = fastpc.random_network(4, 5, 500, seed=4, antennas=64, link=link, precoder=precoder)
    for alpha in 1, 2, 5:
        assert (max_fair_se(net, alpha=alpha).status == Status.OPTIMAL).all()


def test_the_means_fall_towards_the_max_min_se_as_alpha_grows():
    net = fastpc.random_network(3, 4, 20, seed=1)
    means = [max_fair_se(net, alpha=alpha).objective for alpha in (1, 1 + 1e-12, 1.5, 1.6, 4, 20)]
    assert_allclose(means[0], means[1], rtol=1e-8)
    assert (np.diff([*means[1:], max_min_se(net).objective], axis=0) < 0).all()
    assert (means[-1] <= max_min_se(net).objective * 12 ** (1 / 19)).all()


def test_each_user_has_its_own_prelog():
    prelog = np.random.default_rng(0).uniform(0.1, 1, (5, 2, 3))
    net = fastpc.random_network(2, 3, 5, seed=1).coefficients()
    ours = max_fair_se(net.replace(prelog=prelog), alpha=3)
    assert_allclose(ours.objective, [mean_of(se, 3) for se in ours.se], rtol=1e-12)
    assert_allclose(ours.power, max_fair_se(net, prelog**-2.0, alpha=3).power, rtol=1e-3)


def test_users_of_no_weight_get_their_floors_and_one_with_no_signal_makes_the_mean_zero():
    net = fastpc.random_network(2, 3, 4, seed=1)
    ours = max_fair_se(net, [[0, 0, 1], [1, 1, 1]], target_se=[[0, 0.5, 0], [0, 0, 0]])
    assert (ours.status == Status.OPTIMAL).all() and not ours.power[:, 0, 0].any()
    assert_allclose(ours.se[:, 0, 1], 0.5, rtol=1e-5)
    beta = net.beta * (np.arange(6).reshape(2, 3, 1) > 0)
    deaf, counted = max_fair_se(net.replace(beta=beta)), [[0, 1, 1], [1, 1, 1]]
    assert not deaf.objective.any()
    assert_allclose(deaf.se, max_fair_se(net.replace(beta=beta), counted).se, rtol=1e-3)


@pytest.mark.parametrize("load", [0, 0.9])
@pytest.mark.parametrize("alpha", [1, 4])
@pytest.mark.parametrize("net", [*cell_free_networks(2, 4, 4)], ids=repr)
def test_a_cell_free_mean_is_a_local_maximum(net, alpha, load):
    floors = load * max_min_se(net).objective
    ours = max_fair_se(net, alpha=alpha, target_se=floors[:, None])
    assert (ours.status == Status.FEASIBLE).all() and np.isnan(ours.bound).all()
    for d in range(2):
        drop, start = net[d], ours.power[d]

        def powers(x, start=start):
            return start * np.exp(x.reshape(start.shape))

        def margins(x, drop=drop, floor=floors[d]):
            power = powers(x)
            if drop.link == "uplink":
                return np.r_[drop.se(power) - floor, 1 - power / drop.max_user_power_w]
            return np.r_[drop.se(power) - floor, 1 - power.sum(0) / drop.max_power_w]

        found = minimize(
            lambda x, drop=drop: -mean_of(drop.se(powers(x)), alpha),
            np.zeros(start.size),
            method="SLSQP",
            constraints={"type": "ineq", "fun": margins},
            options={"ftol": 1e-10},
        )
        assert_allclose(ours.objective[d], [mean_of(ours.se[d], alpha), -found.fun], rtol=1e-4)


@pytest.mark.parametrize("net", [*linear_networks(6), *cell_free_networks(6, 4, 4)], ids=repr)
@pytest.mark.parametrize("method", ["max_fair_se", "max_sum_se", "max_energy_efficiency"])
def test_a_drop_has_the_same_powers_alone_as_among_other_floors(net, method):
    options = {"fixed_power_w": 1.0} if method == "max_energy_efficiency" else {}
    floors = np.resize([0, 0.9, 2], 6) * max_min_se(net).objective
    solve, spread = getattr(fastpc, method), (slice(None), *[None] * len(net.user_axes))
    whole = solve(net, target_se=floors[spread], **options)
    for d in range(6):
        assert_array_equal(solve(net[d], target_se=floors[d], **options).power, whole.power[d])


@pytest.mark.parametrize("alpha", [0, 0.99, 20.1, np.nan, "a"])
def test_an_alpha_out_of_range_is_named(alpha):
    with pytest.raises((ValueError, TypeError), match="alpha"):
        max_fair_se(fastpc.random_network(2, 2, 1), alpha=alpha)
