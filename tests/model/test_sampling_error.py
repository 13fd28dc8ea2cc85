"""A result on sampled terms knows its error, and what its powers should give."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from benchmarks.peers import correlated_cell_free as plain
from fastpc import CellFree, Coefficients, correlated_coefficients, max_min_se

pytestmark = pytest.mark.filterwarnings("error")
WEIGHTS = np.array([[2.0, 0.0, 1.0]])


def cells(drops, **options):
    return fastpc.random_network(4, 3, drops, seed=1, antennas=16, pilot_reuse=2, **options)


def aps(drops, **options):
    return fastpc.random_cell_free(16, 8, drops, seed=1, pilot_length=4, side_m=400, **options)


@cache
def sampled():
    net = cells(3, max_power_w=1, active=np.arange(12).reshape(4, 3) != 5, target_se=0.2)
    return correlated_coefficients(net, "rzf", realizations=20)


def assert_honest(result, truth, label):
    """Compare with the SEs that the powers give on the true terms."""
    true_se = truth.se(result.power).reshape(len(truth), -1)
    given = true_se.min(1).mean()
    claimed, expected = (
        x.mean() / given - 1 for x in (result.objective, result.expected_objective)
    )
    error = np.sqrt(np.mean((result.se.reshape(true_se.shape) - true_se) ** 2))
    ratio = np.sqrt(np.mean(result.se_error**2)) / error
    print(f"{label}: objective {claimed:+.2%}, expected {expected:+.2%}, error ratio {ratio:.2f}")
    assert abs(expected) < min(0.01, claimed) and 1 / 1.5 < ratio < 1.5


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize(
    ("maker", "precoder", "options"),
    [
        (cells, "mr", {"normalization": "average"}),
        (aps, "mr", {"rician_factor": 2}),
        pytest.param(aps, "mr", {"weighting": "equal"}, marks=pytest.mark.slow),
        pytest.param(cells, "rzf", {}, marks=pytest.mark.slow),
        pytest.param(cells, "m-mmse", {"rician_factor": 2}, marks=pytest.mark.slow),
        pytest.param(aps, "l-mmse", {}, marks=pytest.mark.slow),
        pytest.param(aps, "mmse", {"rician_factor": 10}, marks=pytest.mark.slow),
    ],
)
def test_the_estimates_are_near_the_truth(maker, precoder, options, link):
    net = maker(150, link=link)
    options = {} if link == "downlink" and "weighting" in options else options
    result = max_min_se(correlated_coefficients(net, precoder, realizations=200, **options))
    many = None if precoder == "mr" else 10_000
    truth = correlated_coefficients(net, precoder, realizations=many, seed=1, **options)
    assert_honest(result, truth, f"{maker.__name__}, {precoder}, {link}")


@pytest.mark.slow
@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("precoder", ["mr", "l-mmse"])
def test_the_estimates_from_channels_are_near_the_truth(precoder, link):
    net, rng, samples = aps(150, link=link), np.random.default_rng(0), []
    for drop in net:
        tilt = {"elevation_rad": drop.elevations_rad, "elevation_spread_deg": 10}
        drawn = plain.Channels(
            drop, fastpc.local_scattering(4, drop.angles_rad, 10, **tilt), 200, rng
        )
        v = H = drawn.estimates.transpose(3, 0, 2, 1)
        if precoder == "l-mmse":
            v = np.linalg.solve(np.eye(4) + 0.1 * (H @ H.conj().mT + drawn.errors.sum(1)), H)
        samples.append([drawn.h.transpose(3, 1, 0, 2), v.transpose(0, 3, 1, 2)])
    names = "prelog", "link", "max_power_w", "max_user_power_w"
    options = {name: getattr(net, name) for name in names}
    terms = CellFree.from_channels(*np.swapaxes(samples, 0, 1), noise_dbm=30, **options)
    truth = correlated_coefficients(
        net, precoder, realizations=None if precoder == "mr" else 10_000
    )
    assert_honest(max_min_se(terms), truth, f"from_channels, {precoder}, {link}")


@pytest.mark.parametrize("precoder", ["rzf", "lp-mmse", "p-mmse"])
def test_the_halves_add_up_to_the_whole(precoder):
    net = cells(1) if precoder == "rzf" else aps(1)
    terms = correlated_coefficients(net, precoder, realizations=300)
    name = "pair_variance" if precoder == "lp-mmse" else "interference"
    whole, halves = getattr(terms, name), getattr(terms, f"{name}_halves")
    apart, off = np.abs(halves[:, 0] - halves[:, 1]), np.abs(halves.mean(1) - whole)
    assert np.median(off / whole) < 0.1 * np.median(apart / whole) < 0.02
    if precoder == "rzf":  # Twice the realizations start with the same draws.
        shorter = correlated_coefficients(net, precoder, realizations=100)
        longer = correlated_coefficients(net, precoder, realizations=200)
        assert_allclose(longer.interference_halves[:, 0], shorter.interference, 1e-10)
        assert_allclose(longer.signal_halves[:, 0], shorter.signal, 1e-10)


def least(se, net):
    return (se / np.where(WEIGHTS, WEIGHTS, np.nan))[:, net.active[0] & (WEIGHTS > 0)].min(1)


CALLS = {  # Each solver, and its objective as a function of a model and the powers.
    "min_power": ({}, lambda net, p: p.sum((1, 2))),
    "min_power_exchange": ({}, lambda net, p: p.sum((1, 2))),
    "admit": ({"target_se": 2.0}, lambda net, p: p.sum((1, 2))),
    "evaluate": ({"power": 0.1}, lambda net, p: p.sum((1, 2))),
    "equal_power": ({}, lambda net, p: net.se(p).sum((1, 2))),
    "fractional_power": ({}, lambda net, p: net.se(p).sum((1, 2))),
    "max_min_se": ({"weights": WEIGHTS}, lambda net, p: least(net.se(p), net)),
    "max_sum_se": ({"weights": WEIGHTS}, lambda net, p: (WEIGHTS * net.se(p)).sum((1, 2))),
    "max_fair_se": ({"alpha": 2}, lambda net, p: 11 / (1 / net.se(p)[:, net.active[0]]).sum(1)),
    "max_product_sinr": ({}, lambda net, p: net.sinr(p)[:, net.active[0]].prod(1) ** (1 / 11)),
    "max_energy_efficiency": (
        {"fixed_power_w": [1, 2, 3], "efficiency": 0.5},
        lambda net, p: net.se(p).sum((1, 2)) / ([1, 2, 3] + 2 * p.sum((1, 2))),
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_every_solver_gives_the_mean_of_its_objective_on_the_halves(name):
    net, (options, objective) = sampled(), CALLS[name]
    result = getattr(fastpc, name)(net, **options)
    halves = [
        net.replace(signal=net.signal_halves[:, n], interference=net.interference_halves[:, n])
        for n in (0, 1)
    ]
    assert_allclose(objective(net, result.power), result.objective, 1e-7)
    expected = np.mean([objective(half, result.power) for half in halves], 0)
    assert_allclose(result.expected_objective, expected, 1e-10)
    errors = (halves[0].se(result.power) - halves[1].se(result.power)) / 2
    assert_allclose(result.se_error, np.sqrt((errors**2).sum((1, 2)) / 11), 1e-10)
    exact = getattr(fastpc, name)(halves[0], **options)
    assert_array_equal(exact.se_error, np.zeros(3))
    assert_array_equal(exact.expected_objective, exact.objective)
    assert "estimates" not in repr(exact) and "se_error" not in exact.to_frame()


@pytest.mark.parametrize("name", ["max_min_se", "max_product_sinr"])
def test_the_reference_gives_the_same_estimates(name):
    ours, theirs = (getattr(x, name)(sampled()[0]) for x in (fastpc, fastpc.reference))
    assert_allclose(theirs.expected_objective, ours.expected_objective, 1e-3)


@pytest.mark.parametrize("solver", [max_min_se, fastpc.min_power])
def test_the_estimates_go_through_indexing_files_and_tables(solver, tmp_path):
    result = solver(sampled())
    copies = [pickle.loads(pickle.dumps(result)), result[...]]
    for file in "r.npz", "r.mat":
        result.save(tmp_path / file)
        copies.append(fastpc.load(tmp_path / file))
    result.save(tmp_path / "r.csv")
    tables = pd.read_csv(tmp_path / "r.csv"), result.to_frame("bs")
    assert np.load(tmp_path / "r.npz")["fastpc_format"] == 4
    for name in "se_error", "expected_objective":
        values = getattr(result, name)
        for copy in copies:
            assert_array_equal(getattr(copy, name), values)
            assert getattr(copy[1], name) == values[1] == getattr(solver(sampled()[1]), name)
        assert_array_equal(np.load(tmp_path / "r.npz")[name], values)
        for table in tables:
            assert_allclose(table[name], values[table["drop"]])
        assert f"{name} {values[1]:.4g}" in repr(result[1])
    assert "the terms are estimates" in repr(result)


def test_many_powers_for_each_drop_have_their_own_errors():
    power = np.array([0.01, 0.1]).reshape(2, 1, 1, 1)
    errors = fastpc.evaluate(sampled(), power).se_error
    assert_array_equal(errors, [fastpc.evaluate(sampled(), x).se_error for x in power.ravel()])


def test_an_error_that_cannot_be_known_is_nan():
    result = fastpc.min_power(sampled(), np.array([0.2, 99, 0.2])[:, None, None])
    assert_array_equal(np.isnan(result.se_error), [False, True, False])
    for net, precoder in (cells(2), "rzf"), (aps(2), "lp-mmse"), (aps(2), "p-mmse"):
        single = fastpc.equal_power(correlated_coefficients(net, precoder, realizations=1))
        assert np.isnan([single.se_error, single.expected_objective]).all()


def test_other_settings_keep_the_halves_and_other_terms_drop_them():
    net = sampled()
    assert (max_min_se(net.replace(max_power_w=2, active=[[1, 1, 0]])).se_error > 0).all()
    assert net.replace(signal=2 * net.signal).signal_halves is None
    given = {"signal_halves": net.signal_halves, "prelog": 1, "max_power_w": 1}
    per_mw = Coefficients(net.signal, net.interference, normalized="mw", **given)
    assert_allclose(per_mw.signal_halves, 1000 * net.signal_halves)
    with pytest.raises(ValueError, match=r"signal_halves has shape \(3, 4, 3\)"):
        Coefficients(net.signal, net.interference, **given | {"signal_halves": net.signal})
