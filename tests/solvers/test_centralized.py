import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Status, min_power, random_network, reference
from fastpc_kernels.runtime.lanes import WIDE
from tests import cases, naive


def assert_matches_the_lp(net, target):
    expected = reference.min_power(net, target)
    for model in net, net.coefficients():
        result = min_power(model, target)
        assert_array_equal(result.status, expected.status)
        assert_allclose(result.power, expected.power, rtol=1e-9)
    return expected


@pytest.mark.parametrize("precoder", ["mr", "zf"])
@pytest.mark.parametrize(("cells", "users"), [(1, 1), (1, 5), (4, 1), (4, 10), (11, 3)])
def test_matches_the_linear_program(precoder, cells, users):
    assert_matches_the_lp(random_network(cells, users, 5, seed=1, precoder=precoder), 0.5)
    assert_matches_the_lp(*cases.irregular(1, cells, users, precoder=precoder))


@pytest.mark.parametrize("precoder", ["mr", "zf"])
@pytest.mark.parametrize("drops", [8, pytest.param(300, marks=pytest.mark.slow)])
def test_matches_the_linear_program_at_the_edge(precoder, drops):
    net = random_network(drops=drops, seed=2, precoder=precoder)
    edge = naive.highest_common_se(net)
    assert assert_matches_the_lp(net, 0.999 * edge).ok.all()
    assert (assert_matches_the_lp(net, 1.001 * edge).status == Status.INFEASIBLE).all()


@pytest.mark.parametrize("load", [0.3, 0.999, 1.001])
@pytest.mark.parametrize("cells", [49, pytest.param(400, marks=pytest.mark.slow)])
def test_large_networks_stay_exact(cells, load):
    net = random_network(cells, 2, 3, seed=3)
    target = load * naive.highest_common_se(net, 25)
    result = min_power(net, target)
    assert_allclose(result.power, naive.least_powers(net.coefficients(), target), rtol=1e-9)
    assert (result.status == (Status.OPTIMAL if load < 1 else Status.INFEASIBLE)).all()


@pytest.mark.parametrize("kind", cases.HOSTILE)
@pytest.mark.parametrize(("cells", "users", "drops"), [(4, 3, 2000), (42, 1, 60)])
def test_stress_brings_no_false_verdict(kind, cells, users, drops):
    net, target = cases.hostile(kind, drops, cells, users)
    for model in net, net.coefficients():
        assert cases.assert_honest(min_power(model, target), target).all()


def test_evaluate_scores_powers_from_anywhere():
    net = random_network(drops=3, seed=4, max_power_w=2.0)
    power = min_power(net, 0.5).power
    power[1] *= 0.9
    power[2, 1, 0] = 5.0
    scored = fastpc.evaluate(net, power, 0.5)
    se = np.array([naive.se(net[d], power[d]) for d in range(3)])
    assert scored.status.tolist() == [Status.FEASIBLE, Status.INACCURATE, Status.INACCURATE]
    assert_allclose(scored.shortfall, np.maximum(0.5 - se, 0), atol=1e-13)
    assert_allclose(scored.over_budget, np.maximum(power.sum(-1) - 2, 0))
    assert fastpc.evaluate(net, power).ok.tolist() == [True, True, False]
    with pytest.raises(ValueError, match="power.*negative"):
        fastpc.evaluate(net, -power)


def test_a_reference_problem_takes_a_further_constraint():
    import cvxpy as cp

    net = random_network(2, 2, 1, seed=5)[0]
    problem, power = reference.min_power_problem(net, 0.5)
    floor = 3 * min_power(net, 0.5).power[0, 0]
    cp.Problem(problem.objective, [*problem.constraints, power[0, 0] >= floor]).solve(cp.HIGHS)
    assert_allclose(power.value[0, 0], floor, rtol=1e-6)
    assert_allclose(net.se(power.value)[1], 0.5, rtol=1e-6)


def test_one_ulp_inside_the_pole_is_not_infeasible():
    leak = np.arange(1, 200) / 10
    for signal, possible in (np.nextafter(3 * leak, np.inf), True), (3 * leak * (1 - 1e-10), False):
        terms = signal[:, None, None], leak[:, None, None, None, None]
        result = min_power(fastpc.Coefficients(*terms, prelog=1, max_power_w=np.inf), 2.0)
        assert (result.status == (Status.INACCURATE if possible else Status.INFEASIBLE)).all()


def test_a_subnormal_target_gets_power_but_no_proof():
    result = min_power(random_network(4, 3, 5, seed=2), 1e-320)
    assert (result.status == Status.FEASIBLE).all() and (result.se >= 1e-320).all()


def test_a_result_cannot_be_assigned_to():
    result = fastpc.min_power(fastpc.random_network(drops=2, seed=0), 0.5)
    with pytest.raises(AttributeError, match="power"):
        result.power = 2 * result.power


@pytest.mark.parametrize(
    "solve",
    [
        lambda net: min_power(net, 1.0).power,
        lambda net: fastpc.max_min_se(net).power,
    ],
    ids=["min_power", "max_min_se"],
)
def test_half_as_many_lanes_agree(solve, monkeypatch):
    net, found = random_network(5, 3, 27, seed=6, antennas=32), []
    for packing in WIDE[::2], WIDE:
        monkeypatch.setattr("fastpc.solvers.table.WIDE", packing)
        found.append(solve(net))
    assert_allclose(*found, rtol=1e-12)
