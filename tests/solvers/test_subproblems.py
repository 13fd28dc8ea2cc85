import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Status, random_network, reference, solve_subproblems
from tests import cases

slow = pytest.mark.slow
SCALES = [0.0, 1e-6, 1e-3, 1.0, 1e3, 1e6]


def optimal_prices(net, target):
    return fastpc.min_power_dual(net, target, solver="newton").prices


def assert_valid(found, net, target, prices):
    """Check the constraints of problem (17), and the value, from the dense model."""
    dense, L = net.coefficients(), net.cells
    caused = np.einsum("...lkit,...it->...lki", dense.interference, found.power)
    home, away = np.einsum("...lkl->...lk", caused), 1 - np.eye(L)[:, None]
    assert_allclose(found.exact**2, caused * away, rtol=1e-11)
    sinr = dense.signal * found.power / (1 + home + (found.believed**2).sum(-1))
    assert_allclose(net.prelog * np.log2(1 + sinr), target * net.active, rtol=1e-10)
    assert (found.power.sum(-1) <= net.max_power_w * (1 + 1e-9)).all()
    paid, earned = (prices * found.exact).sum((-3, -2)), (prices * found.believed).sum((-2, -1))
    size = found.power.sum(-1) + paid + earned
    assert (abs(found.power.sum(-1) + paid - earned - found.value) <= 1e-12 * size).all()
    return size


def assert_optimal(net, target, prices, compare=True, peer_tol=1e-4):
    ipm, newton = (solve_subproblems(net, target, prices, solver=s) for s in ("ipm", "newton"))
    assert ipm.ok.all() and newton.ok.all()
    assert_allclose(ipm.power, newton.power, rtol=1e-8)
    size = assert_valid(ipm, net, target, prices)
    if compare:
        peer = reference.solve_subproblems(net, target, prices)
        solved = peer.status == Status.OPTIMAL
        assert solved.mean() >= 0.5
        assert (abs(ipm.value - peer.value) <= peer_tol * size)[solved].all()
        assert (ipm.value <= peer.value + 1e-6 * size)[solved].all()
        # Newton's steps would mend whatever the interior-point method left, so try it without.
        bare = solve_subproblems(net, target, prices, polish=False)
        provable = 1e-8 * bare.power.sum(-1) >= 1e-11 * size  # Else rounding may blur its proof.
        assert bare.ok[provable].all() and (bare.iterations > 0)[bare.power.any(-1)].all()
        assert_valid(bare, net, target, prices)
        assert (abs(bare.value - peer.value) <= peer_tol * size)[solved].all()
        assert (bare.value <= ipm.value + 2e-8 * size).all()
    return ipm


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(
    ("cells", "users"),
    [(1, 1), (1, 40), (2, 1), (4, 10)]
    + [pytest.param(*size, marks=slow) for size in [(16, 10), (64, 1), (64, 4), (4, 40)]],
)
def test_reaches_the_value_of_theorem_1(cells, users, scale):
    net = random_network(cells, users, 1, seed=1)
    # In this one case Clarabel stops 1.2e-4 above our point, which is checked to be feasible.
    peer_tol = 1e-3 if (cells, users, scale) == (64, 4, 1e6) else 1e-4
    assert_optimal(net, 0.3, scale * optimal_prices(net, 0.3), peer_tol=peer_tol)


@pytest.mark.parametrize("precoder", ["mr", "zf"])
def test_reaches_it_with_every_option_at_once(precoder):
    net, target = cases.irregular(3, drops=2, precoder=precoder)
    assert_optimal(net, target, optimal_prices(net, target))


def test_reaches_it_with_the_budget_binding():
    net = random_network(4, 5, 2, seed=2)
    prices = optimal_prices(net, 1.0)
    budget = 1.5 * fastpc.min_power(net, 1.0).power.sum(-1)
    found = assert_optimal(cases.rebuilt(net, max_power_w=budget), 1.0, 1e3 * prices)
    assert np.isclose(found.power.sum(-1), budget, rtol=1e-9).any()


@pytest.mark.parametrize(
    ("cells", "users", "drops"), [(4, 10, 200), (5, 1, 200), pytest.param(64, 40, 3, marks=slow)]
)
def test_the_solvers_agree_at_wild_prices(cells, users, drops):
    net, rng = random_network(cells, users, drops, seed=3), np.random.default_rng(3)
    prices = optimal_prices(net, 0.2)
    for scale in SCALES:
        assert_optimal(net, 0.2, scale * prices, compare=False)
    wild = 10 ** rng.uniform(-6, 6, prices.shape) * (rng.random(prices.shape) < 0.8)
    assert_optimal(net, 0.2, wild * prices, compare=False)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("tol", [1e-1, 1e-4, 1e-8])
def test_without_polish_it_is_an_epsilon_solution(tol, scale):
    net = random_network(drops=50, seed=4)
    prices = scale * optimal_prices(net, 0.5)
    bare = solve_subproblems(net, 0.5, prices, tol=tol, polish=False)
    best = solve_subproblems(net, 0.5, prices, solver="newton")
    size = assert_valid(bare, net, 0.5, prices)
    assert bare.ok.all() if scale <= 1 else bare.ok.mean() > 0.9
    assert (bare.value <= best.value + tol * best.power.sum(-1) + 1e-13 * size)[bare.ok].all()


def test_a_short_predictor_does_not_stall_a_large_cell():
    net = random_network(64, 40, 1, seed=0)
    prices = optimal_prices(net, 0.3)
    wild = prices * 10 ** np.random.default_rng(0).uniform(-6, 6, prices.shape)
    for given in prices, wild:
        assert solve_subproblems(net, 0.3, given, tol=1e-4, polish=False).ok.all()


def test_at_the_optimal_prices_the_values_add_up_to_the_least_power():
    net = random_network(drops=20, seed=5)
    prices = fastpc.min_power_dual(net, 0.5, tol=1e-7).prices
    found, best = solve_subproblems(net, 0.5, prices), fastpc.min_power(net, 0.5)
    assert_allclose(found.value.sum(-1), best.total_power, rtol=1e-6)
    assert_allclose(found.power, best.power, rtol=1e-5)


@pytest.mark.parametrize("solver", ["ipm", "newton"])
def test_a_bs_reads_only_its_own_gains_and_prices(solver):
    net, rng = random_network(drops=3, seed=6), np.random.default_rng(6)
    prices, cell = optimal_prices(net, 0.5), np.arange(4)
    noise = rng.uniform(0.5, 2, prices.shape)
    other = cases.rebuilt(net, np.where(cell == 1, net.beta, net.beta * noise))
    other_prices = np.where((cell == 1) | (cell == 1)[:, None, None], prices, prices * noise)
    a = solve_subproblems(net, 0.5, prices, solver=solver)
    b = solve_subproblems(
        other, np.where(cell == 1, 0.5, 0.7)[:, None], other_prices, solver=solver
    )
    assert_array_equal(a.power[:, 1], b.power[:, 1])
    assert_array_equal(a.exact[..., 1], b.exact[..., 1])
    assert (a.power[:, 0] != b.power[:, 0]).all()


def test_an_infeasible_bs_leaves_the_others_alone():
    net = random_network(drops=1, seed=7)[0]
    found = solve_subproblems(net, np.array([[0.5], [20], [0.5], [0.5]]), 1e-4)
    assert found.status.tolist() == [Status.OPTIMAL, Status.INFEASIBLE] + [Status.OPTIMAL] * 2
    assert np.isnan(found.power[1]).all()
    assert_array_equal(found.power[2], solve_subproblems(net, 0.5, 1e-4).power[2])


@pytest.mark.parametrize(
    ("prices", "options", "message"),
    [
        (-1.0, {}, "prices.*negative"),
        (np.ones((2, 2)), {}, "prices has shape"),
        (0.0, {"solver": "cvx"}, "solver"),
        (0.0, {"tol": 0}, "tol"),
    ],
)
def test_bad_input_is_named(prices, options, message):
    with pytest.raises(ValueError, match=message):
        solve_subproblems(random_network(2, 2, 1), 0.5, prices, **options)
