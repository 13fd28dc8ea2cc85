import inspect
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import fastpc
from fastpc import CellFree, Status, max_min_se, max_sum_se, min_power, random_cell_free
from tests import naive_cell_free as naive

LINKS = pytest.mark.parametrize("link", ["downlink", "uplink"])
TAKEN = {
    "max_fair_se",
    "max_min_se",
    "min_power",
    "max_sum_se",
    "equal_power",
    "fractional_power",
    "evaluate",
}
TAKEN |= {"max_product_sinr", "max_energy_efficiency"}
TAKEN |= {"correlated_coefficients", "ergodic_se"}


def small(drops=2, **options):
    return random_cell_free(6, 4, drops, seed=2, **{"pilot_length": 2, "side_m": 400} | options)


@pytest.mark.parametrize("kind", ["downlink", "uplink", "moments", "local", "local uplink"])
def test_the_reference_agrees(kind):
    net = small(1, serving="clusters", link="uplink" if "uplink" in kind else "downlink")[0]
    if "local" in kind:
        net = fastpc.correlated_coefficients(net, "lp-mmse", realizations=20)
    if kind == "moments":
        net = CellFree.from_moments(*map(np.float64, naive.terms(net)), prelog=0.9, max_power_w=0.2)
    weights = [1, 2, 1.5, 0]
    fair = max_min_se(net, weights)
    assert_allclose(
        fastpc.reference.max_min_se(net, weights, tol=1e-5).objective, fair.objective, 2e-5
    )
    targets = 0.9 * fair.objective * np.array(weights)
    theirs = fastpc.reference.min_power(net, targets)
    assert_allclose(theirs.total_power, min_power(net, targets).total_power, 2e-6)
    assert_allclose(theirs.se, targets, 1e-5)
    assert fastpc.reference.min_power(net, 1.3 * targets).status == Status.INFEASIBLE


def test_without_limits_both_links_need_the_same_total():
    net = small(5, pilot_length=4, max_power_w=np.inf)
    up = net.replace(link="uplink", max_user_power_w=np.inf)
    assert_allclose(min_power(net, 1.0).total_power, min_power(up, 1.0).total_power, 2e-6)
    for each in net, up:
        assert (min_power(each, 1.0).status == Status.OPTIMAL).all()
        assert (min_power(each, 6.0).status == Status.INFEASIBLE).all()
        with pytest.raises(ValueError, match="leaves user 0 in drop 0 unlimited"):
            max_min_se(each)


def test_an_idle_ap_and_a_zero_budget_count_as_no_ap():
    net = small()
    net = net.replace(pilots=net.pilots)
    without = CellFree(net.beta[..., 1:], antennas=4, pilots=net.pilots)
    kept = np.arange(6) > 0
    for same in net.replace(serving=kept[None]), net.replace(max_power_w=0.2 * kept[None]):
        for solve in max_min_se, lambda x: min_power(x, 0.5), max_sum_se, fastpc.equal_power:
            result = solve(same)
            assert_array_equal(result.status, solve(without).status)
            assert_allclose(result.objective, solve(without).objective, 1e-5)
            assert not result.power[..., 0].any()


@LINKS
def test_a_user_out_of_reach_spoils_only_the_objective_of_its_own_drop(link):
    net = small(link=link)
    beta = net.beta.copy()
    beta[1, 2] = 0
    broken = net.replace(beta=beta)
    fair = max_min_se(broken)
    assert (fair.status == Status.OPTIMAL).all() and fair.objective[1] == fair.bound[1] == 0
    assert_array_equal(fair.power[0], max_min_se(net).power[0])
    assert_array_equal(fair.power[1], max_min_se(broken, [1, 1, 0, 1]).power[1])
    assert min_power(broken, 0.1).status.tolist() == [Status.OPTIMAL, Status.INFEASIBLE]
    assert (min_power(broken, [0.1, 0.1, 0, 0.1]).status == Status.OPTIMAL).all()
    assert max_sum_se(broken).user_power[1, 2] == 0
    nothing = min_power(broken, 0.0)
    assert (nothing.status == Status.OPTIMAL).all() and not nothing.power.any()


@LINKS
def test_the_sum_se_is_a_local_maximum(link):
    for net in small(3, link=link):
        weights, best = np.array([1, 2, 1, 0.5]), max_sum_se(net, [1, 2, 1, 0.5])

        def loss(x, net=net, weights=weights):
            return -weights @ net.se(x.reshape(net.power_shape) ** 2)

        def room(x, net=net):
            return 0.2 - (x.reshape(net.power_shape) ** 2).sum(0) * (net.link == "downlink")

        x, most = np.sqrt(best.power.ravel()), 0.1**0.5 if link == "uplink" else 1
        limits = {"bounds": [(0, most)] * len(x), "constraints": {"type": "ineq", "fun": room}}
        assert (
            -minimize(loss, x, method="SLSQP", tol=1e-10, **limits).fun < best.objective * 1.00001
        )


@pytest.mark.parametrize("leak", [0, 1e-19])
def test_separate_halls_are_proved_and_the_worse_one_sets_the_level(leak):
    halls = [random_cell_free(9, 4, 20, seed=n, side_m=300, pilot_length=None) for n in (1, 2)]
    between = np.full(halls[0].beta.shape, leak)
    gains = np.block([[halls[0].beta, between], [between, halls[1].beta]])
    net = CellFree(gains, antennas=4, pilots=[0, 1, 2, 3] * 2)
    fair = max_min_se(net)
    assert (fair.status == Status.OPTIMAL).all()
    assert_allclose(fair.objective, np.min([max_min_se(x).objective for x in halls], 0), 1e-4)
    assert (min_power(net, 1.0001 * fair.objective[:, None]).status == Status.INFEASIBLE).all()


@LINKS
def test_wide_weights_are_proved_in_any_unit(link):
    net = random_cell_free(40, 16, 5, seed=1, link=link)
    weights = 10 ** np.random.default_rng(0).uniform(0, 5, net.user_shape)
    large, tiny = max_min_se(net, weights), max_min_se(net, weights / 1e5)
    assert (large.status == Status.OPTIMAL).all()
    assert_allclose(1e5 * large.objective, tiny.objective, 1e-7)


@pytest.mark.parametrize("moments", [np.zeros((2, 2)), np.ones((2, 2))])
def test_singular_moments_need_no_budget(moments):
    net = CellFree.from_moments([[3, 4]], [[moments]], prelog=1, max_power_w=np.inf)
    found = min_power(net, 1.0)
    assert found.status == Status.OPTIMAL
    assert_allclose(found.objective, min_power(net.replace(max_power_w=1e3), 1.0).objective, 1e-5)


@LINKS
@pytest.mark.parametrize("pilots", [3, 30])
def test_far_more_users_than_aps(link, pilots):
    """Their systems go by blocks, and with three pilots their weights by conjugate gradients."""
    net = random_cell_free(5, 90, 1, seed=1, side_m=200, pilot_length=pilots, link=link)[0]
    fair = max_min_se(net)
    least = min_power(net, 0.9 * fair.objective)
    assert fair.status == least.status == Status.OPTIMAL
    assert_allclose(naive.se(net, least.power).astype(float), 0.9 * fair.objective, 1e-6)
    idle = net.replace(
        beta=np.pad(net.beta, [(0, 0), (0, 45)]),
        pilots=net.pilots,
        ap_positions_m=None,
        max_power_w=None,
    )
    assert_allclose(min_power(idle, 0.9 * fair.objective).objective, least.objective, 2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("call", ["net.sinr(1e-3)", "fastpc.min_power(net, 1e-3)"])
def test_memory_does_not_grow_as_the_users_squared(call, child_env, peak_bytes):
    code = f"""if True:
        import fastpc, psutil
        for users in 4, 8000:
            net = fastpc.random_cell_free(20, users, 1, seed=1, pilot_length=100)
            net.pilots
            before = psutil.Process().memory_info().rss
            {call}
        print(({peak_bytes} - before) / net.beta.nbytes)
    """
    assert float(subprocess.check_output([sys.executable, "-c", code], env=child_env)) < 50


def test_the_baselines_follow_their_rules():
    beta, serving = [[4e-10, 1e-10], [1e-10, 0], [9e-10, 4e-10]], [[1, 1], [1, 0], [0, 1]]
    net = CellFree(beta, antennas=2, serving=serving, max_power_w=[3, 6])
    assert_allclose(fastpc.equal_power(net).power, [[1.5, 3], [1.5, 0], [0, 3]])
    assert_allclose(fastpc.fractional_power(net).power, [[2, 2], [1, 0], [0, 4]])
    assert_allclose(fastpc.fractional_power(net, 0).power, [[2.4, 1.2], [0.6, 0], [0, 4.8]])
    up = net.replace(link="uplink", max_user_power_w=[1, 2, 3])
    assert_allclose(fastpc.equal_power(up).power, [1, 2, 3])
    assert_allclose(fastpc.fractional_power(up, 1).power, [0.2, 2, 0.75])
    assert_allclose(fastpc.fractional_power(up, 1, spread_db=10).power, [1, 2, 3])
    assert_allclose(fastpc.equal_power(up).objective, up.se([1, 2, 3]).sum())


def test_evaluate_scores_budgets_caps_and_targets():
    net = CellFree(np.full((3, 2), 1e-10), antennas=4, serving=[[1, 1], [1, 1], [1, 0]])
    scored = fastpc.evaluate(net, 0.1)
    assert_allclose(scored.over_budget, [0.1, 0])
    assert_allclose(scored.user_power, [0.2, 0.2, 0.1])
    assert not scored.ok and fastpc.evaluate(net, 0.05, 0.1).ok
    assert (fastpc.evaluate(net, 0.05, [0.1, 9, 0.1]).shortfall > 0).tolist() == [0, 1, 0]
    scored = fastpc.evaluate(net.replace(link="uplink"), [0.1, 0.3, 0])
    assert_allclose(scored.over_cap, [0, 0.2, 0])
    assert not scored.ok and not scored.over_budget.any()
    assert not fastpc.evaluate(net, np.full((3, 2), np.nan)).ok


def test_every_other_function_of_a_network_refuses_by_name():
    refused = set()
    for name in set(fastpc.__all__) - TAKEN:
        function = getattr(fastpc, name)
        given = inspect.signature(function).parameters if inspect.isfunction(function) else {}
        if "net" in given:
            needed = [p for p in given.values() if p.default is p.empty and p.kind != p.VAR_KEYWORD]
            with pytest.raises(TypeError, match=f"{name} does not take a CellFree"):
                function(small(), *[0.5] * (len(needed) - 1))
            refused.add(name)
    assert refused >= {"admit", "diagnose", "min_power_dual"}


def test_steps_stay_few():
    net = random_cell_free(drops=10, seed=1)
    fair = max_min_se(net)
    assert np.median(fair.iterations) <= 50
    assert np.median(min_power(net, 0.9 * fair.objective[:, None]).iterations) <= 15
    assert np.median(max_min_se(net.replace(link="uplink")).iterations) <= 10


def test_a_campaign_draws_from_the_generator_and_its_folder_knows_which(tmp_path):
    def study(net):
        return {"se": max_min_se(net).objective}

    options = {"drops": 5, "seed": 2, "chunk_size": 2, "out": tmp_path, "resume": True}
    grid = {"antennas": [16]}
    table = fastpc.campaign(study, grid, generator=random_cell_free, **options)
    assert_array_equal(table.se, study(random_cell_free(drops=5, seed=2, antennas=16))["se"])
    assert table.equals(fastpc.campaign(study, grid, generator=random_cell_free, **options))
    for other in fastpc.random_network, lambda **given: random_cell_free(9, **given):
        with pytest.raises(ValueError, match="a different campaign"):
            fastpc.campaign(study, grid, generator=other, **options)
