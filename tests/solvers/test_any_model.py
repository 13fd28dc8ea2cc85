"""The distributed methods on the uplink, with caps, and on `Coefficients`."""

from functools import partial

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Status, min_power, min_power_dual, min_power_exchange, random_network
from tests.cases import model

slow = pytest.mark.slow
METHODS = {
    "basic": fastpc.min_power_basic,
    "dual": min_power_dual,
    "dual by Newton": partial(min_power_dual, solver="newton"),
    "exchange": min_power_exchange,
    "clusters": partial(min_power_exchange, clusters=[0, 1, 0, 2]),
    "frugal": partial(min_power_exchange, headroom=0.02),
}
every_method = pytest.mark.parametrize("solve", METHODS.values(), ids=METHODS)


def assert_right_at_each_load(solve, net):
    edge = fastpc.max_min_se(net).objective[:, None, None]
    for load in 0.5, 0.9, 1.1:
        result, best = solve(net, load * edge), min_power(net, load * edge)
        assert best.ok.all() if load < 1 else not best.ok.any()
        infeasible = result.status == Status.INFEASIBLE
        right, wrong = (result.ok, infeasible)[:: 1 if load < 1 else -1]
        assert right.mean() >= 0.99 and not wrong.any()
        proved = result.status == Status.OPTIMAL
        assert_allclose(result.total_power[proved], best.total_power[proved], rtol=1e-4)
        if load < 1:
            assert fastpc.evaluate(net[right], result.power[right], load * edge[right]).ok.all()


@every_method
@pytest.mark.parametrize("kind", ["uplink", "capped", "dense"])
@pytest.mark.parametrize(("drops", "users"), [(100, 5), pytest.param(2000, 10, marks=slow)])
def test_the_verdict_is_right_at_each_load(solve, kind, drops, users):
    assert_right_at_each_load(solve, model(kind, drops, users=users))


@pytest.mark.parametrize("solve", [min_power_dual, min_power_exchange])
@pytest.mark.parametrize("reuse", [1, 2])
def test_it_is_right_on_the_textbooks_coefficients(solve, reuse, data):
    book = scipy.io.loadmat(data / f"correlated/book_correlated_L4_K3_M16_seed2_reuse{reuse}.mat")
    net = fastpc.Coefficients.from_textbook(
        book["signal"], book["interference"], prelog=0.97, max_power_w=0.3, drop_axes="last"
    )
    assert_right_at_each_load(solve, net)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("precoder", ["rzf", "m-mmse"])
@pytest.mark.parametrize("size", [(4, 3, 6), pytest.param((4, 10, 200), marks=slow)], ids=str)
def test_it_is_right_under_correlated_fading(precoder, link, size):
    net = random_network(*size, seed=4, antennas=32, link=link)
    net = fastpc.correlated_coefficients(net, precoder, realizations=50)
    for solve in min_power_dual, min_power_exchange:
        assert_right_at_each_load(solve, net)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize(
    "solve",
    [
        partial(min_power_dual, step_w=1e-4),
        partial(min_power_dual, step_w=1e-2, solver="newton"),
        partial(min_power_exchange, accelerate=False),
        partial(min_power_exchange, accelerate=False, clusters=[0, 0, 1, 1]),
        partial(min_power_exchange, headroom=0.05),
    ],
)
def test_a_network_and_its_coefficients_take_the_same_rounds(solve, link):
    net = random_network(4, 3, 10, seed=2, link=link)
    a, b = (
        solve(m, 1.0, tol=0, max_iterations=5, history="full") for m in (net, net.coefficients())
    )
    assert_allclose(a.history.power, b.history.power, rtol=1e-6)


def test_messages_are_counted_for_what_each_model_sends():
    L, K = 4, 3
    down = random_network(L, K, 5, seed=3)
    up, dense = down.replace(link="uplink"), down.coefficients()
    block, pairs = L * K * K + K, L * (L - 1)  # What a BS of `dense` knows, with its signals.
    assert (min_power(dense, 0.5).exchanged == L * (block + 2 * K)).all()
    assert (fastpc.min_power_basic(dense, 0.5).exchanged == pairs * (block + K)).all()
    assert (
        fastpc.min_power_basic(up, 0.5).exchanged == fastpc.complexity.exchanged("basic", L, K)
    ).all()

    def overhead(solve, net, **options):
        (count,) = set(solve(net, 0.5, tol=0, max_iterations=3, **options).overhead)
        return count

    gains = pairs * 2 * K  # Each victim's BS sends beta and gamma, once.
    assert overhead(min_power_exchange, up) == overhead(min_power_exchange, down) + gains
    assert overhead(min_power_exchange, dense) == overhead(min_power_exchange, down)
    worst_cap = 3 * (L - 1)
    assert overhead(min_power_dual, up) == overhead(min_power_dual, down) + gains + worst_cap
    joined = min_power_exchange(dense, 0.5, clusters=[0, 0, 1, 2], tol=0, max_iterations=3)
    assert_array_equal(joined.exchanged - joined.overhead, 2 * (block + 2 * K) + 3 * 2 * L * K)


@pytest.mark.parametrize(
    "solve",
    [*METHODS.values(), partial(fastpc.solve_subproblems, prices=0.0)],
    ids=[*METHODS, "one"],
)
def test_shares_are_refused_by_name(solve):
    net = model("dense", 1).replace(budget_shares=np.ones((1, 1, 4, 5)), max_power_w=1.0)
    with pytest.raises(ValueError, match="budget_shares"):
        solve(net, 0.5)
