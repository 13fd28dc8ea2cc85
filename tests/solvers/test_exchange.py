import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastpc import Status, complexity, min_power, min_power_exchange, random_network
from tests import cases, naive


@pytest.mark.parametrize("labels", [[0, 1, 2, 3], ["b", "a", "b", "c"]])
def test_plain_rounds_are_block_jacobi_steps(labels):
    net = random_network(4, 3, 1, seed=1)[0]
    result = min_power_exchange(
        net, 1.0, clusters=labels, accelerate=False, tol=0, max_iterations=5, history="full"
    )
    _, signal, F = naive.coefficients(net)
    need, F = (2 ** (1 / net.prelog) - 1) / signal.ravel(), F.reshape(12, 12)
    inside, power = np.equal.outer(*[np.repeat(labels, 3)] * 2), np.zeros(12)
    for n in range(5):
        matrix = np.eye(12) - need[:, None] * F * inside
        power = np.linalg.solve(matrix, need * (1 + (F * ~inside) @ power))
        assert_allclose(result.history.power[n].ravel(), power, rtol=1e-11)


def test_one_cluster_is_the_centralized_solve():
    net = random_network(drops=50, seed=2)
    ours, central = min_power_exchange(net, 1.5, clusters=[7] * 4), min_power(net, 1.5)
    assert_allclose(ours.power, central.power, rtol=1e-11)
    for name in "status", "iterations", "exchanged", "overhead":
        assert_array_equal(getattr(ours, name), getattr(central, name))


def test_acceleration_saves_rounds_and_its_messages_count():
    net = random_network(drops=30, seed=3)
    target = 0.9 * naive.highest_common_se(net, 20)
    fast, plain = (min_power_exchange(net, target, accelerate=a) for a in (True, False))
    assert np.median(fast.iterations) < np.median(plain.iterations) / 3
    for result in fast, plain:
        assert_array_equal(result.exchanged - result.overhead, 10 * 4 * 3 * result.iterations)
    assert_array_equal(plain.overhead, 5 * 3 * plain.iterations)
    assert (fast.overhead > 5 * 3 * fast.iterations).all()


def test_frugal_messages_are_the_promises_that_would_break():
    net = random_network(4, 3, 1, seed=4)[0]
    result = min_power_exchange(net, 1.0, headroom=0.05, history="full")
    promise, values, masks = np.full((4, 3, 4), 0.01 / 3), 0, 0
    for power in result.history.power[: result.iterations]:
        caused = net.interference_caused(power)
        broken = caused > promise
        promise = np.where(broken, 1.05 * caused, promise)
        values, masks = values + broken.sum(), masks + broken.any(1).sum()
    assert not broken.any() and result.status == Status.FEASIBLE
    assert (result.exchanged, result.overhead) == (values + masks, masks)


@pytest.mark.parametrize(
    ("cells", "drops"), [(4, 1000), (16, 200), pytest.param(64, 1000, marks=pytest.mark.slow)]
)
def test_frugal_mode_sends_little_for_little_power(cells, drops):
    net = random_network(cells, 10, drops, seed=0)
    frugal, best = min_power_exchange(net, 0.5, headroom=0.02), min_power(net, 0.5)
    assert_array_equal(frugal.ok, best.ok)
    assert (frugal.shortfall[best.ok] <= 1e-9).all()
    assert np.median(frugal.exchanged[best.ok]) <= 0.4 * complexity.exchanged(
        "centralized", cells, 10
    )
    assert np.nanmedian(frugal.total_power / best.total_power) <= 1.01


def test_promises_that_break_a_budget_give_way_to_exact_reports():
    net = random_network(drops=20, seed=5)
    tight = cases.rebuilt(net, max_power_w=1.001 * min_power(net, 0.5).power.sum(-1))
    result = min_power_exchange(tight, 0.5, headroom=0.2)
    assert (result.status == Status.OPTIMAL).all()
    assert cases.assert_honest(result, 0.5, 1e-4).all()


@pytest.mark.parametrize(
    "options", [{"clusters": [0, 1]}, {"clusters": [0, 1, np.nan, 2]}, {"headroom": -0.1}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        min_power_exchange(random_network(drops=1), 0.5, **options)
