import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Cause, Network, Status, admit, diagnose, min_power, random_network, reference
from tests import cases, naive


def loaded(seed):
    """Return drops of every cause but NO_SIGNAL, and their targets."""
    net, target = cases.irregular(seed, drops=200)
    return cases.rebuilt(net, max_power_w=net.max_power_w / 30), 2 * target


def test_the_cause_and_the_binding_bss():
    net, target = loaded(1)
    found = diagnose(net, target)
    needed = naive.unbudgeted_powers(net.coefficients(), target * net.active).sum(-1)
    over = needed > net.max_power_w
    cause = np.select([np.isnan(needed[:, 0]), over.any(-1)], [Cause.INTERFERENCE, Cause.BUDGET])
    assert set(cause) == {Cause.NONE, Cause.INTERFERENCE, Cause.BUDGET}
    assert_array_equal(found.cause, cause)
    assert_allclose(found.needed_power_w, needed, rtol=1e-9)
    assert_array_equal(found.binding_bs[cause == Cause.BUDGET], over[cause == Cause.BUDGET])
    assert_array_equal(np.isnan(found.marginal_cost_w).all((1, 2)), ~found.feasible)
    assert_allclose(found.scale[:3], reference.max_min_se(net[:3], target[:3]).objective, rtol=1e-8)


@pytest.mark.parametrize("kind", [*cases.HOSTILE, "no budget"])
def test_scale_is_the_edge(kind):
    net, target = cases.hostile(kind.replace("no budget", "zero gains"), 300)
    net = cases.rebuilt(net, max_power_w=np.inf) if kind == "no budget" else net
    found = diagnose(net, target)
    assert_array_equal(found.feasible, min_power(net, target).ok)
    assert_array_equal(found.feasible, found.scale >= 1)
    edge = found.scale[:, None, None] * target
    assert min_power(net, edge * (1 - 1e-4)).ok.all()
    assert (min_power(net, edge * (1 - 1e-11)).status != Status.INFEASIBLE).all()
    assert (min_power(net, edge * (1 + 1e-8)).status == Status.INFEASIBLE).all()
    assert (found.binding_bs.any(-1) == (kind != "no budget")).all()


def test_costs_and_shares_are_derivatives():
    net, target = loaded(2)
    found, base = diagnose(net, target), min_power(net, target)
    calm = found.scale > 1.1
    for l, k in np.ndindex(3, 4):
        nudged = target.copy()
        nudged[:, l, k] += 1e-7
        slope = (min_power(net, nudged).total_power - base.total_power) / 1e-7
        assert_allclose(found.marginal_cost_w[calm, l, k], slope[calm], rtol=1e-3, atol=1e-7)
        nudged[:, l, k] = target[:, l, k] * (1 - 1e-5)
        rise = np.log(diagnose(net, nudged).scale / found.scale) / 1e-5
        assert_allclose(found.share[:, l, k], rise, atol=2e-3)
    assert ((found.share * found.binding_users).sum((1, 2)) >= 0.9).all()


def test_it_names_the_users_who_clash_on_a_pilot():
    net = random_network(4, 3, 1, seed=3)[0]
    beta = net.beta.copy()
    beta[0, 1, :2] = beta[1, 1, :2] = 1e-9
    found = diagnose(cases.rebuilt(net, beta), 1.2)
    assert found.cause == Cause.INTERFERENCE
    assert np.argwhere(found.binding_users).tolist() == [[0, 1], [1, 1]]
    assert "interference" in str(found) and "cell 1 user 1" in str(found)
    assert admit(cases.rebuilt(net, beta), 1.2).served[:2, 1].sum() == 1


def test_it_speaks_of_users_by_their_labels():
    gains = [[1e-13, 2e-10], [4e-14, 1e-15], [2e-13, 5e-11]]
    names = {"user_labels": ["zoe", "al", "bo"], "cell_labels": ["North", "South"]}
    net = Network.from_users(gains, antennas=64, max_power_w=0.1, **names)
    said = str(diagnose(net, 1.0))
    assert "BS North needs" in said and "cell North user al" in said


def test_degenerate_drops():
    good = random_network(2, 2, 5, seed=4)
    beta, budget, target = good.beta.copy(), np.full((5, 2), 40.0), np.full((5, 2, 2), 0.5)
    beta[0, 1, 0, 1], budget[1, 0], target[2], target[3, 0, 0] = 0.0, 0.0, 0.0, 1e6
    net = cases.rebuilt(good, beta, max_power_w=budget)
    found = diagnose(net, target)
    assert found.cause.tolist() == [Cause.NO_SIGNAL, Cause.BUDGET, 0, Cause.INTERFERENCE, 0]
    assert found.scale[:3].tolist() == [0, 0, np.inf] and 0 < found.scale[3] < 1e-4
    assert np.argwhere(found.binding_users[0]).tolist() == [[1, 0]]
    assert found.binding_bs[1].tolist() == [True, False]
    assert "BS 0 needs" in str(found[1]) and "W per bit/s/Hz" in str(found[4])
    assert "2 feasible" in str(found) and len(str(found).splitlines()) <= 7
    assert str(diagnose(net[:0], 0.5)) == "no drops"
    assert admit(net, target).served.sum((1, 2)).tolist() == [3, 2, 4, 3, 4]


@pytest.mark.parametrize("kind", [*cases.HOSTILE, "every option"])
def test_admit_serves_its_users_at_minimum_power(kind):
    net, target = loaded(5) if kind == "every option" else cases.hostile(kind, 200)
    target = 2 * target
    result = admit(net, target)
    assert (result.status == Status.FEASIBLE).all() and (result.power[~result.served] == 0).all()
    assert_allclose(result.power, min_power(net, target * result.served).power, rtol=1e-8)
    assert_array_equal((result.served == net.active).all((1, 2)), min_power(net, target).ok)
    for l, k in np.ndindex(net.user_shape[1:]):  # Nobody else fits in.
        more = result.served.copy()
        more[:, l, k] = net.active[:, l, k]
        assert not (min_power(net, target * more).ok & (more != result.served).any((1, 2))).any()


@pytest.mark.parametrize(
    ("cells", "users", "se", "options"),
    [
        (4, 3, 4.0, {}),
        (4, 3, 5.0, {"precoder": "mr"}),
        (3, 4, 2.0, {"antennas": 16, "precoder": "mr"}),
        (12, 1, 4.0, {"antennas": 64}),
        (2, 6, 2.0, {"antennas": 32, "max_power_w": 0.2}),
    ],
)
@pytest.mark.parametrize("drops", [40, pytest.param(500, marks=pytest.mark.slow)])
def test_admit_serves_the_most_possible(cells, users, se, options, drops):
    net = random_network(cells, users, drops, seed=6, **options)
    target = se * np.random.default_rng(6).uniform(0.6, 1.4, net.user_shape)
    subsets = np.reshape(list(itertools.product([0, 1], repeat=12)), (-1, cells, users))
    copies = (net[np.full(len(subsets), d)] for d in range(drops))
    feasible = [min_power(x, t * subsets).ok for x, t in zip(copies, target, strict=True)]
    most = (subsets.sum((1, 2)) * feasible).max(1)
    assert (most < 12).mean() > 0.5
    assert (admit(net, target).served.sum((1, 2)) == most).mean() >= 0.995


def test_admit_matches_the_reference_on_either_model():
    net = random_network(3, 2, 4, seed=7, antennas=32)
    expected = reference.admit(net, 3.0).served.sum((1, 2))
    assert expected.min() < 6
    for model in net, net.coefficients():
        assert_array_equal(admit(model, 3.0).served.sum((1, 2)), expected)
        assert_allclose(diagnose(model, 3.0).scale, diagnose(net, 3.0).scale, rtol=1e-9)


def test_no_verdict_is_not_read_as_one():
    net = random_network(drops=100, seed=2, cell_side_m=20, min_distance_m=1)
    level = fastpc.max_min_se(net).objective[:, None, None]
    target = level * (1 - 1e-9)
    undecided = min_power(net, target).status == Status.INACCURATE
    found = diagnose(net, target)
    assert undecided.any() and not found.feasible[undecided].any()
    assert_array_equal(found.cause == Cause.UNKNOWN, undecided)
    assert "No verdict" in str(found[undecided][0]) and "with no verdict" in str(found)
    assert admit(net, target).served.all()


@pytest.mark.parametrize("dense", [False, True])
def test_a_large_drop_is_diagnosed_as_its_derivatives_say(dense):
    net = random_network(36, 3, 3, seed=5, antennas=100)
    net, target = net.coefficients() if dense else net, np.full(net.user_shape, 0.4)
    found, base = diagnose(net, target), min_power(net, target)
    assert found.feasible.all()
    for l, k in [*np.argwhere(found.binding_users[0])[:2], (0, 0)]:
        nudged = target.copy()
        nudged[:, l, k] *= 1 - 1e-4
        slope = (base.total_power - min_power(net, nudged).total_power) / 4e-5
        assert_allclose(found.marginal_cost_w[:, l, k], slope, rtol=1e-3)
        rise = np.log(diagnose(net, nudged).scale / found.scale) / 1e-4
        assert_allclose(found.share[:, l, k], rise, atol=1e-3)


def test_a_large_drop_admits_nobody_more():
    net = random_network(36, 3, 2, seed=5, antennas=32)
    result = admit(net, 2.5)
    assert 0.5 < result.served.mean() < 0.95
    assert_allclose(result.power, min_power(net, 2.5 * result.served).power, rtol=1e-8)
    for d, l, k in np.argwhere(~result.served):
        more = result.served[d].copy()
        more[l, k] = True
        assert min_power(net[d], 2.5 * more).status == Status.INFEASIBLE
