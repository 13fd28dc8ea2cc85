"""What every minimum-power method promises, whichever way it gets there."""

import pickle
from functools import partial

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Network, Status, random_network
from tests import cases, naive

METHODS = {
    "centralized": fastpc.min_power,
    "basic": fastpc.min_power_basic,
    "dual": fastpc.min_power_dual,
    "dual by Newton": partial(fastpc.min_power_dual, solver="newton"),
    "exchange": fastpc.min_power_exchange,
    "frugal": partial(fastpc.min_power_exchange, headroom=0.02),
}
ITERATIVE = {name: METHODS[name] for name in ("dual", "dual by Newton", "exchange", "frugal")} | {
    "constant step": partial(fastpc.min_power_dual, step_w=0.01, solver="newton"),
    "plain exchange": partial(fastpc.min_power_exchange, accelerate=False),
    "clusters": partial(fastpc.min_power_exchange, clusters=[0, 0, 1, 2]),
}
every_method = pytest.mark.parametrize("solve", METHODS.values(), ids=METHODS)


@every_method
@pytest.mark.parametrize("precoder", ["mr", "zf"])
@pytest.mark.parametrize(("cells", "users"), [(1, 1), (1, 4), (3, 1), (5, 4)])
def test_every_option_at_once(solve, precoder, cells, users):
    net, target = cases.irregular(2, cells, users, 40, precoder)
    result = solve(net, target)
    assert cases.assert_honest(result, target, 1e-4).all()
    assert result.ok.any()
    assert (result.power[result.ok][(target * net.active == 0)[result.ok]] == 0).all()


@pytest.mark.parametrize("solve", ITERATIVE.values(), ids=ITERATIVE)
@pytest.mark.parametrize("kind", cases.HOSTILE)
@pytest.mark.parametrize("drops", [150, pytest.param(5000, marks=pytest.mark.slow)])
def test_stress_brings_no_false_verdict(solve, kind, drops):
    net, target = cases.hostile(kind, drops)
    decided = cases.assert_honest(solve(net, target), target, 1e-4)
    if solve is not ITERATIVE["constant step"]:  # It rarely settles, and has the next test.
        assert decided.mean() >= (0.9 if kind == "loud" else 0.99)  # Margins round off near 1e11.


def test_a_constant_step_that_settles_proves_both_verdicts():
    beta = np.random.default_rng(2).uniform(0.1, 0.3, (40, 3, 2, 3)) + np.eye(3)[:, None]
    net = Network(beta, antennas=20, normalized=True, pilot_power_w=1)
    spent = fastpc.min_power(net, 1.0).power.sum(-1)
    net = net.replace(max_power_w=spent * np.tile([0.97, 1.03], 20)[:, None])
    result = fastpc.min_power_dual(net, 1.0, step_w=0.02, solver="newton")
    assert cases.assert_honest(result, 1.0, 1e-4).all()
    assert result.ok.sum() == 20


@pytest.mark.parametrize("precoder", ["mr", "zf"])
@pytest.mark.parametrize(
    ("cells", "drops"),
    [(4, 100), *[pytest.param(*size, marks=pytest.mark.slow) for size in [(4, 2000), (16, 400)]]],
)
def test_the_verdict_is_right_under_load(precoder, cells, drops):
    net = random_network(cells, 10, drops, seed=3, precoder=precoder)
    edge = naive.highest_common_se(net, 22)
    for load, share in (0.9, 0.995), (0.99, 0.99), (1.01, 0.99), (1.1, 0.995):
        right, wrong = (Status.OPTIMAL, Status.INFEASIBLE)[:: 1 if load < 1 else -1]
        best = fastpc.min_power(net, load * edge).total_power
        for solve in fastpc.min_power_dual, fastpc.min_power_exchange:
            result = solve(net, load * edge)
            assert (result.status == right).mean() >= share
            assert not (result.status == wrong).any()
            assert_allclose(result.total_power[result.ok], best[result.ok], rtol=1e-4)


@pytest.mark.parametrize("solve", ITERATIVE.values(), ids=ITERATIVE)
def test_a_cell_within_rounding_of_its_own_limit_is_not_called_optimal(solve):
    beta = 10 ** np.random.default_rng(7).uniform(13, 14, (200, 4, 1, 1)) * np.eye(4)[:, None]
    net = Network(
        beta, antennas=8, precoder="mr", normalized=True, max_power_w=np.inf, check_units=False
    )
    limit = net.prelog * np.log2(1 + net.sinr(1e30).min(1, keepdims=True))
    assert not (solve(net, limit * (1 - 1e-14)).status == Status.OPTIMAL).any()
    assert solve(net, limit * (1 - 1e-6)).ok.all()


@every_method
def test_the_textbook_network_gives_the_same_total(solve, data):
    gains = scipy.io.loadmat(data / "book_L16_K10_seed1_gains.mat")["channelGaindB"]
    net = Network(10 ** (gains.transpose(1, 0, 2) / 10), antennas=100, noise_dbm=-94)
    result = solve(net, 0.5)
    assert result.status == (Status.FEASIBLE if solve is METHODS["frugal"] else Status.OPTIMAL)
    best = fastpc.reference.min_power(net, 0.5).total_power
    assert_allclose(result.total_power, best, rtol=0.1 if result.status else 1e-4)


@every_method
def test_a_bad_drop_is_infeasible_and_leaves_the_others_alone(solve):
    good = random_network(4, 3, 6, seed=4)
    beta, target, budget = good.beta.copy(), np.full((6, 4, 3), 0.5), np.full((6, 4), 40.0)
    beta[1, 2, 0, 2], target[2, 0, 1], budget[3, 1], target[4] = 0.0, 1e6, 0.0, 30.0
    result = solve(cases.rebuilt(good, beta, max_power_w=budget), target)
    assert (result.status[1:5] == Status.INFEASIBLE).all()
    assert np.isnan(result.power[1:5]).all() and np.isnan(result.se[1:5]).all()
    assert_array_equal(result.power[::5], solve(good, 0.5).power[::5])
    assert "4 infeasible" in repr(result)


@every_method
def test_degenerate_cases_have_answers(solve):
    net = random_network(4, 3, 2, seed=5)
    idle = solve(cases.rebuilt(net, np.zeros(net.beta.shape), max_power_w=0), 0.0)
    assert idle.ok.all() and (idle.power == 0).all()
    apart = cases.rebuilt(net, net.beta * np.eye(4)[:, None], max_power_w=np.inf)
    assert cases.assert_honest(solve(apart, 1.0), 1.0, 1e-4).all()
    nothing = solve(net[:0], 0.5)
    assert nothing.power.shape == nothing.se.shape == (0, 4, 3)
    assert "no drops" in repr(nothing)


@every_method
def test_a_drop_has_the_same_bits_in_any_batch(solve):
    net = random_network(drops=210, seed=6)
    target = np.linspace(0.1, 3, 210)[:, None, None]
    whole = solve(net, target)
    assert 0 < whole.ok.sum() < 210
    square = solve(Network(net.beta.reshape(14, 15, 4, 10, 4), antennas=500), target[:15])
    for name in "power", "status", "objective", "bound", "iterations", "exchanged":
        assert_array_equal(getattr(solve(net[7], target[7]), name), getattr(whole, name)[7])
        assert_array_equal(
            getattr(solve(net[::-1], target[::-1]), name)[::-1], getattr(whole, name)
        )
        assert_array_equal(getattr(square, name)[0], getattr(whole, name)[:15])
    assert whole.status.dtype == np.int8 and np.shape(whole[7].status) == ()
    assert_array_equal(pickle.loads(pickle.dumps(whole)).se, whole.se)


@every_method
@pytest.mark.parametrize(
    ("target", "message"),
    [
        (-0.5, "target_se.*negative"),
        ([[0.5, np.nan]], r"target_se\[0, 1\].*NaN"),
        (np.inf, "target_se.*finite"),
        ([0.5, 0.5], "target_se has shape.*drops, cells or users"),
        (np.ones((3, 3)), "target_se has shape.*broadcast"),
        (1j, "target_se is complex"),
    ],
)
def test_bad_targets_are_named(solve, target, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(random_network(2, 2, 2), target)


@every_method
def test_a_bare_array_is_not_a_network(solve):
    with pytest.raises(TypeError, match="net must be a Network"):
        solve(np.ones((2, 2, 2)), 0.5)
