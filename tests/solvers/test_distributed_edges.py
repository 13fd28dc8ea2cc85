"""Verdicts where rounding, overflow or the lack of a limit could fake one, or withhold one."""

from decimal import Decimal, localcontext
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Status, min_power, min_power_dual, min_power_exchange, random_network

METHODS = {
    "dual": min_power_dual,
    "exchange": min_power_exchange,
    "plain exchange": partial(min_power_exchange, accelerate=False),
    "frugal": partial(min_power_exchange, headroom=0.02),
}
every_method = pytest.mark.parametrize("solve", METHODS.values(), ids=METHODS)


@every_method
@pytest.mark.parametrize("options", [{}, {"association": "none"}, {"max_power_w": 1e200}])
def test_with_no_budget_every_infeasible_drop_is_proved_so(solve, options):
    net = random_network(drops=300, seed=1, **{"max_power_w": np.inf} | options)
    for se in 2.0, 3.0:
        result, best = solve(net, se), min_power(net, se)
        assert_array_equal(result.status == Status.INFEASIBLE, best.status == Status.INFEASIBLE)
        assert np.isfinite(result.power[result.ok]).all() and not best.ok.all()


def test_a_runaway_in_one_part_of_a_network_is_found():
    F = np.zeros((4, 1, 4, 1))
    F[0, 0, 1], F[1, 0, 0], F[2, 0, 3], F[3, 0, 2], F[0, 0, 2] = 1.2, 1.0, 0.999, 0.999, 0.1
    net = fastpc.Coefficients(np.ones((4, 1)), F, prelog=1, max_power_w=np.inf)
    result = min_power_dual(net, 1.0)
    assert result.status == Status.INFEASIBLE and result.iterations < 40


def test_the_search_for_a_runaway_is_overhead_only_where_it_is_needed():
    net = random_network(drops=200, seed=2)
    free = net.replace(max_power_w=np.inf)
    assert np.mean(min_power_dual(free, 0.5).overhead <= min_power_dual(net, 0.5).overhead) > 0.95
    result = min_power_dual(free, 3.0)
    table_1 = fastpc.complexity.exchanged("dual", 4, 10, result.iterations)
    assert_array_equal(result.exchanged - result.overhead, table_1)


def test_one_drop_without_a_budget_changes_no_bit_of_the_others():
    net, budgets = random_network(drops=200, seed=3), np.full((200, 4), 40.0)
    budgets[0] = np.inf
    a, b = min_power_dual(net, 1.3), min_power_dual(net.replace(max_power_w=budgets), 1.3)
    for name in "power", "prices", "bound", "exchanged":
        assert_array_equal(getattr(a, name)[1:], getattr(b, name)[1:])


@pytest.mark.parametrize("cells", [1, 2])
@pytest.mark.parametrize(
    "solve", [*METHODS.values(), partial(fastpc.solve_subproblems, prices=0.0)]
)
def test_a_feasible_drop_at_the_infinite_power_edge_is_not_called_infeasible(solve, cells):
    """The SINR target is 3, and a user hears f from itself, or from the other cell."""
    f = np.arange(1, 200) / 10
    signal = np.nextafter(3 * f, np.inf)
    assert all(3 * Fraction(x) < Fraction(y) for x, y in zip(f, signal, strict=True))
    F = f[:, None, None, None, None] * np.eye(cells)[::-1, None, :, None]
    net = fastpc.Coefficients(
        np.repeat(signal, cells).reshape(-1, cells, 1), F, prelog=1, max_power_w=np.inf
    )
    assert not (solve(net, 2.0).status == Status.INFEASIBLE).any()
    if cells == 1:
        assert (solve(net, 2.0 + 1e-9).status == Status.INFEASIBLE).all()
        assert (solve(net.replace(max_power_w=1e6), 2.0).status == Status.INFEASIBLE).all()


def test_a_cluster_at_its_own_edge_is_not_called_infeasible():
    f = np.arange(1, 200) / 10
    F = f[:, None, None, None, None] * np.eye(2)[::-1, None, :, None]
    signal = np.repeat(np.nextafter(3 * f, np.inf), 2).reshape(-1, 2, 1)
    net = fastpc.Coefficients(signal, F, prelog=1, max_power_w=np.inf)
    solve = partial(min_power_exchange, net, clusters=[0, 0], max_iterations=20)
    assert (solve(2.0).status == Status.ITERATION_LIMIT).all()
    assert (solve(2.0 + 1e-9).status == Status.INFEASIBLE).all()


@pytest.mark.parametrize("general", [False, True])
def test_a_subproblem_near_its_cells_edge_is_optimal_only_if_it_is_accurate(general):
    beta, antennas = 1e10, 100
    net = fastpc.Network(
        [[[beta]]], antennas=antennas, precoder="mr", normalized=True, pilot_power_w=1.0
    )
    edge = float(fastpc.max_min_se(net).objective)
    for below in 1e-3, 1e-5, 1e-6, 1e-8, 1e-9, 1e-10, 0:
        se = edge * (1 - below)
        found = fastpc.solve_subproblems(net.coefficients() if general else net, se, 0.0)
        with localcontext(prec=60):
            b, xi = Decimal(beta), 2 ** (Decimal(se) * 200 / 199) - 1
            exact = float(xi / (antennas * b * b / (b + 1) - xi * b))
        assert found.ok[0] or below < 1e-5
        assert found.status[0] != Status.INFEASIBLE
        assert not found.ok[0] or found.value[0] == pytest.approx(exact, rel=1e-8)


@every_method
def test_a_subnormal_target_is_met_but_not_proved_best(solve):
    net = random_network(drops=12, users_per_cell=3, seed=2)
    for target in 1e-320, np.where(np.arange(3) == 0, 1e-320, 0.5)[None]:
        result = solve(net, target)
        assert (result.status == Status.FEASIBLE).all() and (result.power > 0).all()
        assert np.isnan(result.bound).all()
    tiny = np.where(np.arange(3) == 0, 1e-200, 0.5)[None]
    assert solve(net, tiny).ok.all()
    assert_allclose(solve(net, tiny).power, min_power(net, tiny).power, rtol=0.1)


def test_a_subproblem_with_a_subnormal_target_is_inaccurate():
    target = np.where(np.arange(4) == 0, 1e-320, 0.5)[:, None]
    found = fastpc.solve_subproblems(random_network(drops=1, seed=2)[0], target, 0.0)
    assert found.status.tolist() == [Status.INACCURATE] + [Status.OPTIMAL] * 3
