"""The global search: its bound is never below the truth, and it closes where the docs say."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Status, max_energy_efficiency, max_sum_se, random_network
from fastpc.engine import batching
from fastpc.reference.drops import ceilings, dense, limit_rows
from fastpc.solvers import search


def interference_channel(gains, noise):
    cross = (gains * (1 - np.eye(gains.shape[-1])))[:, :, None, :, None]
    signal = np.einsum("dii->di", gains)[..., None]
    return fastpc.Coefficients(signal / noise, cross / noise, prelog=1, max_power_w=1)


def harsh(L, K, limits, drops, rng):
    """Return drops whose gains spread over 60 dB, with strong interference and some zeros."""
    shape = drops, L, K
    level = 10 ** rng.uniform(-2, 3, (drops, 1, 1))
    signal = level * 10 ** rng.uniform(-1, 1, shape) * (rng.random(shape) > 0.03)
    F = level[..., None, None] * 10 ** rng.uniform(-2, 1, (*shape, L, K))
    F *= rng.random(F.shape) > 0.2
    options = {"max_power_w": rng.uniform(0.5, 2, (drops, L))}
    if limits in ("caps", "both"):
        options["max_user_power_w"] = rng.uniform(0.2, 1.5, shape)
    if limits == "caps":
        options["max_power_w"] = None
    if limits == "shares":
        options = {"budget_shares": rng.uniform(0.05, 1, (drops, 2, L, K)), "max_power_w": 1.0}
    return fastpc.Coefficients(signal, F, prelog=1, **options)


def best_on_a_grid(drop, weights, floors, fixed, points):
    """Score a grid, its points scaled to their tightest limit, and ever finer grids at the best."""
    (signal, F), (rows, limits), most = dense(drop), limit_rows(drop), ceilings(drop)
    axis = np.concatenate([[0], np.geomspace(1e-4, 0.1, points), np.linspace(0.15, 1, points)])
    power = np.array(list(itertools.product(axis, repeat=len(signal))))[1:] * most
    near = np.array(list(itertools.product(np.linspace(-1, 1, 5), repeat=len(signal))))
    top = -np.inf
    for width in 0.5 ** np.arange(14):
        used = (power @ rows.T / limits).max(1, keepdims=True)
        power = np.vstack([power / np.maximum(used, 1), power / used])
        se = np.log2(1 + signal * power / (1 + power @ F.T))
        values = se @ weights / (1 if fixed is None else fixed + power.sum(1))
        values[(se < floors).any(1)] = -np.inf
        top = max(top, values.max())
        power = np.minimum(power[values.argmax()] * np.exp(width * near), most)
    return top


@pytest.fixture
def from_nothing(monkeypatch):
    """Give the tree a first point with next to no power."""
    stacked = search.stacked
    monkeypatch.setattr(search, "stacked", lambda net, x: stacked(net, [1e-9 * p for p in x]))


def check_against_the_grid(L, K, limits, priced, floored, drops, points):
    rng = np.random.default_rng([L, K, len(limits), priced, floored])
    net = harsh(L, K, limits, drops, rng)
    floors = np.zeros(net.user_shape)
    if floored:
        floors = rng.random(net.user_shape) * (net.signal > 0) * (rng.random(floors.shape) < 0.7)
        floors[:, 0, 0] += 1e-3 * (net.signal[:, 0, 0] > 0)
        floors *= 0.6 * np.minimum(fastpc.diagnose(net, floors).scale, 1e3)[:, None, None]
    weights = np.ones(net.user_shape) if priced else 10 ** rng.uniform(-1, 1, net.user_shape)
    fixed = 10 ** rng.uniform(-1.5, 1, drops) if priced else [None] * drops
    results = []
    for tol, max_nodes in (1e-7, 20_000), (1e-2, 20_000), (1e-7, 3):
        options = {"target_se": floors if floored else None, "tol": tol, "max_nodes": max_nodes}
        if priced:
            result = max_energy_efficiency(net, fixed_power_w=fixed, efficiency=1, **options)
        else:
            result = max_sum_se(net, weights, **options)
        assert result.ok.all() and (result.iterations <= max_nodes).all()
        assert fastpc.evaluate(net, result.power, floors).ok.all()
        proved = result.status == Status.OPTIMAL
        assert_array_equal(proved, result.bound <= result.objective * (1 + tol))
        assert max_nodes == 3 or proved.mean() >= (0.8 if floored or limits == "shares" else 0.97)
        results.append(result)
    truth = [
        best_on_a_grid(net[d], weights[d].ravel(), floors[d].ravel(), fixed[d], points)
        for d in range(drops)
    ]
    for result in results:
        assert (result.bound >= np.maximum(truth, results[0].objective)).all()


KINDS = [(3, 1, "budgets"), (1, 3, "budgets")]
KINDS += [(2, 2, limits) for limits in ("budgets", "caps", "both", "shares")]
EVERY_KIND = [(*kind, priced, floored) for kind in KINDS for priced in (0, 1) for floored in (0, 1)]


@pytest.mark.parametrize("kind", EVERY_KIND, ids=str)
def test_no_bound_is_below_a_fine_grid(kind, from_nothing):
    check_against_the_grid(*kind, drops=30, points=3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", EVERY_KIND, ids=str)
def test_no_bound_is_below_a_finer_grid(kind, from_nothing):
    check_against_the_grid(*kind, drops=400, points=5)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("precoder", ["mr", "zf"])
def test_the_tree_finds_from_nothing_what_the_local_search_does(link, precoder, request):
    net = random_network(3, 4, 20, seed=3, link=link, precoder=precoder)
    weights = np.random.default_rng(1).uniform(0.2, 2, net.user_shape)
    solvers = (
        lambda **options: max_sum_se(net, weights, **options),
        lambda **options: max_energy_efficiency(net, fixed_power_w=100, **options),
    )
    local = [solve().objective for solve in solvers]
    request.getfixturevalue("from_nothing")
    for solve, known in zip(solvers, local, strict=True):
        result = solve(tol=1e-6)
        assert (result.status == Status.OPTIMAL).all() and (result.bound >= known).all()


@pytest.mark.parametrize("size", [2, 4, 8, 12, pytest.param(20, marks=pytest.mark.slow)])
def test_the_published_sum_rates_are_proved(data, size):
    published = np.load(data / "sumrate_global_optima.npz")
    result = max_sum_se(interference_channel(published["gains"][:, :size, :size], 0.01), tol=1e-4)
    assert (result.status == Status.OPTIMAL).all()
    assert (result.bound >= published[f"optimum_{size}"]).all()
    assert (result.objective <= published[f"optimum_{size}"] + 0.011).all()
    effort = np.load(data / "sumrate_published_effort.npz")[f"iterations_{size}"]
    assert size < 20 or result.iterations.mean() < effort.mean() / 500


def test_the_published_energy_efficiencies_are_proved(data):
    published = np.load(data / "energy_global_optima.npz")
    for size in published["sizes"]:
        net = interference_channel(published["gains"][:, :size, :size], 1.0)
        result = max_energy_efficiency(net, fixed_power_w=1, efficiency=1 / 15, tol=1e-6)
        assert (result.status == Status.OPTIMAL).all()
        assert (result.bound >= published[f"optimum_{size}"]).all()
        assert (result.objective <= published[f"optimum_{size}"] + 0.01).all()


@pytest.mark.slow
@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("precoder", ["mr", "zf"])
def test_most_drops_of_four_cells_are_proved(link, precoder):
    net = random_network(4, 10, 100, seed=0, antennas=100, link=link, precoder=precoder)
    rates = max_sum_se(net, tol=1e-6)
    energy = max_energy_efficiency(net, fixed_power_w=40, tol=1e-6)
    for result, share in (rates, 0.9), (energy, 0.95):
        assert (result.status == Status.OPTIMAL).mean() >= share


def test_a_search_that_gives_up_keeps_its_point_and_its_bound():
    net = random_network(4, 10, 3, seed=1, precoder="mr")
    local, stopped = max_sum_se(net), max_sum_se(net, tol=1e-6, max_nodes=20)
    assert (stopped.status == Status.FEASIBLE).all() and (stopped.iterations == 20).all()
    assert (stopped.objective >= local.objective * (1 - 1e-14)).all()
    assert (stopped.bound > stopped.objective).all() and np.isfinite(stopped.bound).all()
    assert_allclose(stopped.objective, stopped.se.sum((1, 2)), rtol=1e-12)
    alone = max_sum_se(net[1], tol=1e-6, max_nodes=20)
    assert (alone.bound, alone.objective) == (stopped.bound[1], stopped.objective[1])


def test_drops_with_nobody_to_serve_or_no_way_to_meet_their_floors():
    signal = np.array([[[0.0], [0.0]], [[5.0], [0.0]], [[5.0], [5.0]]])
    net = fastpc.Coefficients(signal, np.ones((3, 2, 1, 2, 1)), prelog=1, max_power_w=1)
    for options in {}, {"fixed_power_w": 1}:
        solve = max_energy_efficiency if options else max_sum_se
        result = solve(net, tol=1e-6, **options)
        assert (result.status == Status.OPTIMAL).all() and result.bound[0] == 0
        result = solve(net, target_se=0.1, tol=1e-6, **options)
        assert result.status.tolist() == [Status.INFEASIBLE, Status.INFEASIBLE, Status.OPTIMAL]
        assert np.isnan(result.bound[:2]).all()


def test_a_watched_run_reads_no_output_that_it_has_not_written(monkeypatch):
    net, allocate = fastpc.random_network(2, 2, 5, seed=1), batching._allocate
    expected = fastpc.max_sum_se(net, target_se=0.5, tol=1e-6)

    def poisoned(outputs, *sizes):
        arrays = allocate(outputs, *sizes)
        for out, array in zip(outputs, arrays, strict=True):
            if out.fill is None and array.dtype == float:
                array.view(np.uint64).fill(0x7FF0000000000001)  # A NaN that warns when it is used.
        return arrays

    monkeypatch.setattr(batching, "_allocate", poisoned)
    monkeypatch.setattr(batching, "_WORTH_WATCHING", 0)
    found = fastpc.max_sum_se(net, target_se=0.5, tol=1e-6)
    assert (found.bound == expected.bound).all() and (found.power == expected.power).all()
