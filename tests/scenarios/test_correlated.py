"""Correlated fading against plain NumPy and Lemma 1, at its extremes, and with bad input."""

import pickle
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from threadpoolctl import threadpool_info, threadpool_limits

import fastpc
from benchmarks.peers import correlated as plain
from fastpc import Coefficients, Network, correlated_coefficients, local_scattering

PRECODERS = ["mr", "zf", "rzf", "s-mmse", "m-mmse"]
CLOSED = {"realizations": None, "normalization": "average"}


@pytest.fixture(autouse=True, scope="module")
def no_idle_blas_threads():
    with threadpool_limits(1, "blas"):
        yield


def uneven(antennas, seed=0, **options):
    """One drop with empty places, mixed pilots and powers, and another noise on each link."""
    net = fastpc.random_network(3, 3, 1, seed=seed, cell_side_m=150.0)[0]
    settings = {
        "active": [[1, 1, 1], [0, 1, 0], [1, 0, 1]],
        "pilots": [[0, 1, 3], [0, 1, 0], [2, 0, 0]],
        "pilot_power_w": np.random.default_rng(seed).uniform(0.001, 0.02, (3, 3)),
        "noise_ul_dbm": -91.0,
        "precoder": "mr",
    }
    return net.replace(antennas=antennas, **settings | options)


def flat(terms):
    signal, F = (terms.signal, terms.interference) if isinstance(terms, Coefficients) else terms
    return np.concatenate([signal.ravel(), F.ravel()])


def assert_same_mean(ours, theirs):
    """Compare batches of runs, or a batch and an exact answer, to five standard errors."""
    ours, theirs = (np.array([flat(run) for run in runs]) for runs in (ours, theirs))
    error = np.sqrt(sum(x.var(0, ddof=1) / len(x) for x in (ours, theirs) if len(x) > 1))
    assert (abs(ours.mean(0) - theirs.mean(0)) <= 5 * error + 1e-9 * theirs.mean(0)).all()
    assert np.median(error[error > 0] / theirs.mean(0)[error > 0]) < 0.02


def any_matrices(M, seed):
    root = np.random.default_rng(seed).normal(size=(3, 3, 3, M, M - 2, 2)) @ [1, 1j]
    R = root @ root.conj().swapaxes(-1, -2)
    return R * M / np.trace(R, axis1=-2, axis2=-1).real[..., None, None]


@pytest.mark.parametrize("model", ["gaussian", "laplace", "uniform"])
@pytest.mark.parametrize("spread", [0.01, 7.0, 200.0])
def test_scattering_matches_quadrature(model, spread):
    s, angle = np.radians(spread), -2.2
    law = {
        "gaussian": (stats.norm(0, s), 9 * s),
        "laplace": (stats.laplace(0, s / 2**0.5), 25 * s),
        "uniform": (stats.uniform(-(3**0.5) * s, 12**0.5 * s), 3**0.5 * s),
    }
    density, reach = law[model]
    x = np.linspace(0, reach * (1 - 1e-14), 2**14 + 1)
    w = 2 * np.pi * 0.7 * np.arange(6)[:, None]
    both = np.exp(1j * w * np.sin(angle + x)) + np.exp(1j * w * np.sin(angle - x))
    R = local_scattering(6, angle, spread, model=model, spacing=0.7)
    assert_allclose(R[0], integrate.romb(both * density.pdf(x), x[1]), atol=1e-10)
    assert_array_equal(R, R.conj().T)
    assert_array_equal(R[1:, 1:], R[:-1, :-1])


def test_scattering_broadcasts_and_keeps_its_accuracy_on_a_long_array():
    angles = np.array([[0.3], [1.5]])
    R = local_scattering(400, angles, [0.0, 1e-12, 5.0], model="laplace")
    assert R.shape == (2, 3, 400, 400)
    assert_allclose(R[:, :2], plain.small_angle(400, angles + np.zeros(2), 0.0), atol=1e-11)
    R = local_scattering(9, angles, 5.0, model="small_angle")
    assert_allclose(R, plain.small_angle(9, angles, 5.0), atol=1e-14)


SETTINGS = [
    (7, False, "downlink", "each"),  # M-MMSE solves by antennas,
    (6, True, "uplink", "each"),
    (19, False, "uplink", "average"),  # and here by users.
    (18, True, "downlink", "average"),
]


@pytest.mark.parametrize(
    ("precoder", "M", "own", "link", "normalization"),
    [
        pytest.param(p, M, *rest, marks=[pytest.mark.slow] * (M > 7 and p != "m-mmse"))
        for p in PRECODERS
        for M, *rest in SETTINGS
    ],
)
def test_terms_match_a_simulation_of_every_channel(precoder, M, own, link, normalization):
    net, rng = uneven(M, link=link), np.random.default_rng(1)
    R = any_matrices(M, 2) if own else local_scattering(M, net.angles_rad, 40.0, model="laplace")
    fading = {"correlation": R} if own else {"angular_spread_deg": 40, "spread_model": "laplace"}
    options = fading | {"realizations": 301, "normalization": normalization}
    each = normalization == "each"
    assert_same_mean(
        [correlated_coefficients(net, precoder, seed=n, **options) for n in range(30)],
        [plain.terms(net, lambda i: R[:, :, i], precoder, 301, rng, each) for _ in range(30)],
    )


FACTORS = np.random.default_rng(2).choice([0, 0.3, 2, 20], (3, 3, 3))


@pytest.mark.parametrize(
    ("precoder", "M", "link", "normalization"),
    [(p, 7, "downlink", "each") for p in PRECODERS] + [("m-mmse", 19, "uplink", "average")],
)
def test_a_line_of_sight_matches_a_simulation_of_every_channel(precoder, M, link, normalization):
    net, rng = uneven(M, link=link), np.random.default_rng(1)
    R, waves = plain.rician(local_scattering(M, net.angles_rad, 25.0), FACTORS, net.angles_rad)
    options = {"angular_spread_deg": 25, "realizations": 301, "normalization": normalization}
    given = net, lambda i: R[:, :, i], precoder, 301, rng, normalization == "each"
    assert_same_mean(
        [
            correlated_coefficients(net, precoder, rician_factor=FACTORS, seed=n, **options)
            for n in range(30)
        ],
        [plain.terms(*given, waves=waves) for _ in range(30)],
    )


@pytest.mark.parametrize(
    "fading",
    [{}, {"correlation": any_matrices(6, 3)}, {"rician_factor": FACTORS}],
    ids=["rayleigh", "own", "rician"],
)
def test_simulated_mr_converges_to_the_closed_form(fading):
    net = uneven(6)
    options = fading | {"realizations": 500, "normalization": "average"}
    runs = [correlated_coefficients(net, "mr", seed=n, **options) for n in range(40)]
    assert_same_mean(runs, [correlated_coefficients(net, "mr", **fading, **CLOSED)])


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("precoder", ["mr", "zf"])
def test_the_identity_gives_lemma_1(precoder, link):
    net = uneven(12, link=link, precoder=precoder)
    options = {"correlation": np.eye(12), "normalization": "average"}
    runs = [correlated_coefficients(net, precoder, seed=n, **options) for n in range(40)]
    assert_same_mean(runs, [net.coefficients()])
    if precoder == "mr":
        exact = correlated_coefficients(net, "mr", realizations=None, **options)
        assert_allclose(flat(exact), flat(net.coefficients()), rtol=1e-12)


@pytest.mark.parametrize("precoder", ["rzf", "m-mmse"])
def test_precoders_are_made_for_the_design_power(precoder):
    """Twice the pilot length at half the pilot power gives the same estimates."""
    net = uneven(6, pilot_length=4)
    longer = net.replace(pilot_length=8, pilot_power_w=net.pilot_power_w / 2)

    def runs(net, **options):
        return [correlated_coefficients(net, precoder, seed=n, **options) for n in range(30)]

    assert_same_mean(runs(longer, design_power_w=net.pilot_power_w), expected := runs(net))
    with pytest.raises(AssertionError):
        assert_same_mean(runs(longer), expected)


def test_the_error_falls_as_the_root_of_the_realizations():
    def error(count):
        runs = (correlated_coefficients(net, "rzf", realizations=count, seed=n) for n in range(60))
        return np.sqrt(np.var([terms.se(0.1) for terms in runs], 0).mean())

    net = uneven(6)
    assert error(25) / error(400) == pytest.approx(4, rel=0.25)


def test_gains_over_the_noise_give_the_same_terms():
    net = uneven(5)
    over = net.replace(beta=net.beta * 10**12.6, normalized=True)
    assert_allclose(*(flat(correlated_coefficients(x, "mr", **CLOSED)) for x in (net, over)), 1e-10)


@pytest.mark.parametrize("precoder", PRECODERS)
def test_each_bs_has_its_own_antennas(precoder):
    mixed = correlated_coefficients(uneven([4, 12, 5]), precoder, realizations=9)
    for i, M in enumerate([4, 12, 5]):
        same = correlated_coefficients(uneven(M), precoder, realizations=9)
        assert_array_equal(mixed.interference[:, :, i], same.interference[:, :, i])


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize("spread", [0.0, 1e-4, 10.0, 1e4])
def test_extremes_give_finite_terms(precoder, spread):
    rng = np.random.default_rng(4)
    beta = 10 ** rng.uniform(-16, -4, (12, 3, 2, 3)) * np.logspace(-4, 4, 12)[:, None, None, None]
    beta[0, 0, 0], beta[1, :, :, 1], beta[2] = 0.0, 1e-300, 0.0
    angles = rng.uniform(-4, 4, beta.shape)
    angles[3::2] = np.pi / 2
    factors = rng.choice([0, 1e-300, 1, 1e9, 1e300, np.inf], beta.shape)
    for M in [3, 24] if precoder == "zf" else [1, 3, 24]:
        net = Network(beta, antennas=M, precoder="mr", angles_rad=angles)
        choices = [{}, {"normalization": "average"}, {"rician_factor": factors}]
        for options in choices + [CLOSED, CLOSED | choices[2]] * (precoder == "mr"):
            options = {"realizations": 8, "angular_spread_deg": spread} | options
            terms = correlated_coefficients(net, precoder, **options)
            assert np.isfinite(flat(terms)).all() and flat(terms).min() >= 0
            assert (terms.signal[3:] > 0).all()
            # No precoder collects more than all the antennas' gain, give or take 8 samples' luck.
            assert (terms.signal <= 5 * M * np.einsum("dlkl->dlk", beta) * 10**12.6).all()


def test_a_drop_depends_on_itself_and_the_seed_alone():
    net = fastpc.random_network(4, 3, 6, seed=2, antennas=40, pilot_reuse=2)
    whole = correlated_coefficients(net, "m-mmse", realizations=40)
    grid = correlated_coefficients(net[np.array([[5, 1], [0, 3]])], "m-mmse", realizations=40)
    assert_array_equal(flat(grid[0, 0]), flat(whole[5]))

    def alone(d):
        numba.set_num_threads(1)
        return flat(correlated_coefficients(net[d], "m-mmse", realizations=40))

    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(list(pool.map(alone, range(6))), [flat(drop) for drop in whole])
    other = correlated_coefficients(net, "m-mmse", realizations=40, seed=1)
    assert (other.signal != whole.signal).all()
    assert correlated_coefficients(net[:0], "rzf").interference.shape == (0, 4, 3, 4, 3)


def test_blas_gets_its_threads_back():
    def threads():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    correlated_coefficients(uneven(4), "rzf")
    with threadpool_limits(2, "blas"):
        before = threads()
        correlated_coefficients(uneven(4), "rzf")
        assert threads() == before


def test_the_result_keeps_limits_labels_and_empty_places():
    names = {"cell_labels": ["a", "b", "c"], "user_labels": list("rstuvwxyz"), "target_se": 0.1}
    net = uneven(6, link="uplink", bandwidth_hz=1e6, **names)
    terms = correlated_coefficients(net, "RZF")
    for name in [*names, "active", "max_user_power_w", "max_power_w", "prelog", "bandwidth_hz"]:
        assert_array_equal(getattr(terms, name), getattr(net, name))
    assert_array_equal(terms.signal > 0, net.active)


def test_empty_places_may_hold_anything():
    net, R = uneven(5), any_matrices(5, 0)
    hole = np.where(net.active[..., None], 1.0, np.nan)
    holed = net.replace(beta=net.beta * hole, angles_rad=net.angles_rad * hole)
    assert_array_equal(*(flat(correlated_coefficients(x, "m-mmse")) for x in (net, holed)))
    factors = FACTORS, FACTORS * hole
    assert_array_equal(
        *(flat(correlated_coefficients(net, "zf", rician_factor=x)) for x in factors)
    )
    both = R, R * hole[..., None, None]
    assert_array_equal(*(flat(correlated_coefficients(net, "zf", correlation=x)) for x in both))


def test_matrices_in_single_precision_are_mended_and_never_written_to():
    net = uneven(8)
    R = local_scattering(8, net.angles_rad, 1.0)
    rounded = R.astype(np.complex64).astype(complex)
    kept = rounded.copy()
    expected = flat(correlated_coefficients(net, "mr", angular_spread_deg=1.0, **CLOSED))
    for given, rtol in (R, 1e-8), (np.asfortranarray(R), 1e-8), (rounded, 1e-2):
        terms = correlated_coefficients(net, "mr", correlation=given, **CLOSED)
        assert_allclose(flat(terms), expected, rtol)
    assert_array_equal(rounded, kept)


@pytest.mark.parametrize("precoder", ["rzf", "s-mmse", "m-mmse"])
@pytest.mark.parametrize("spread", [0.0, 10.0])
@pytest.mark.parametrize("own", [False, True], ids=["real", "complex"])
def test_single_precision_for_faint_users_changes_next_to_nothing(
    precoder, spread, own, monkeypatch
):
    net = fastpc.random_network(9, 3, 1, seed=0, antennas=24, cell_side_m=150)
    fading = {"angular_spread_deg": spread}
    if own:
        fading = {"correlation": local_scattering(24, net.angles_rad, spread)}
    mixed = correlated_coefficients(net, precoder, realizations=5, **fading)
    monkeypatch.setattr("fastpc.scenarios.cellular_terms._FAINT", 0.0)
    double = correlated_coefficients(net, precoder, realizations=5, **fading)
    assert (mixed.interference != double.interference).any()
    assert_allclose(flat(mixed), flat(double), rtol=1e-4, atol=1e-4 / 0.2)  # Per 0.2 W of pilot.


def test_progress_counts_drops_and_ctrl_c_stops_within_one(capsys):
    net, seen = fastpc.random_network(2, 2, 3, seed=0, antennas=8), []
    correlated_coefficients(net, "rzf", progress=lambda *counts: seen.append(counts))
    assert seen == sorted(seen) and seen[-1] == (3, 3)

    correlated_coefficients(net[0], "rzf", progress=True)
    assert "/2 [00:00<?, ? BSs" in capsys.readouterr().err

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        correlated_coefficients(net[0], "m-mmse", realizations=10**10, progress=interrupt)
    deadline = time.monotonic() + 20
    while any(thread.name == "fastpc" for thread in threading.enumerate()):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def skewed():
    R = np.tile(np.eye(4), (3, 1, 1))
    R[2, 0, 1] = 0.5
    return R


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precoder": "mmse"}, "precoder is 'mmse'"),
        ({"net": uneven(3), "precoder": "zf"}, "antennas is 3, but ZF needs more"),
        ({"net": Network(uneven(4).beta, antennas=4)}, "no angles_rad"),
        ({"net": uneven(4, wrap_m=None)}, "positions come with no wrap_m"),
        ({"net": uneven(4, bs_positions_m=[np.nan, 0])}, r"bs_positions_m\[0, 0\] is nan"),
        ({"net": np.ones((1, 1, 1))}, "net must be a Network"),
        ({"realizations": None}, "closed form"),
        ({"realizations": 0}, "realizations is 0"),
        ({"normalization": "none"}, "normalization is"),
        ({"spread_model": "cauchy"}, "spread_model is"),
        ({"angular_spread_deg": -1}, "angular_spread_deg is -1"),
        ({"angular_spread_deg": [1, 2, 3]}, "angular_spread_deg has shape"),
        ({"angles_rad": np.full((3, 3, 3), np.nan)}, r"angles_rad\[0, 0, 0\] is nan"),
        ({"angles_rad": np.zeros((3, 3, 2))}, "angles_rad has shape"),
        ({"rician_factor": -3}, "rician_factor is -3.*in dB pass"),
        ({"rician_factor": np.full((3, 3, 3), np.nan)}, r"rician_factor\[0, 0, 0\] is nan"),
        ({"rician_factor": [1, 2, 3]}, "rician_factor has shape"),
        ({"rician_factor": 1, "correlation": np.eye(4)}, "rician_factor needs the angles"),
        ({"seed": -1}, "seed is -1"),
        ({"correlation": np.eye(5)}, "with 4 antennas"),
        ({"correlation": np.ones((2, 4, 4))}, "does not broadcast"),
        ({"correlation": skewed()}, r"correlation\[2\] is not Hermitian"),
        ({"correlation": np.diag([3, 1, 1, -1])}, "not positive semidefinite"),
        ({"correlation": 1e-9 * np.eye(4)}, "must have trace 4"),
        ({"correlation": np.full((4, 4), np.inf)}, "correlation holds NaN or infinity"),
        ({"correlation": np.eye(4), "angular_spread_deg": 5}, "pass only one"),
        ({"correlation": np.eye(4), "net": uneven([4, 4, 5])}, "same number of antennas"),
        ({"net": uneven(10**6)}, "GB of memory"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        correlated_coefficients(**{"net": uneven(4), "precoder": "rzf"} | options)


@pytest.mark.parametrize(("layout", "cells"), [("square", 6), ("hex", 7)])
def test_angles_come_from_the_nearest_copy_and_survive_every_copying(layout, cells, tmp_path):
    options = {"layout": layout, "shadowing_db": 0.0, "seed": 1}
    net = fastpc.random_network(cells, 2, 3, **options)
    distance = 1000 * (net.beta * 10**14.81) ** (-1 / 3.76)
    copy = (net.user_positions_m @ [1, 1j])[..., None] - distance * np.exp(1j * net.angles_rad)
    shift = copy - (net.bs_positions_m @ [1, 1j])[:, None, None]
    assert abs(shift[..., None] - net.wrap_m @ [1, 1j]).min(-1).max() < 1e-6 < abs(shift).max()
    assert_array_equal(net[1].replace(antennas=20).angles_rad, net.angles_rad[1])
    assert_array_equal(pickle.loads(pickle.dumps(net)).angles_rad, net.angles_rad)
    for name in "net.mat", "net.npz":
        for each, version in (net.replace(angles_rad=-net.angles_rad), 2), (net, 1):
            each.save(tmp_path / name)
            assert_array_equal(fastpc.load(tmp_path / name).angles_rad, each.angles_rad)
            assert name == "net.mat" or np.load(tmp_path / name)["fastpc_format"] == version
    assert net.replace(wrap_m=None).angles_rad is None  # As a file without the wrap has it.


def test_angles_from_positions_are_straight_lines():
    sites, users = [[0, 0, 30], [100, 0, 30]], [[0, 10, 1], [110, -10, 1], [10, 0, 1]]
    net = Network.from_positions(sites, users, lambda d: 60 + d, antennas=8)
    expected = np.angle([[10j, -100 + 10j], [110 - 10j, 10 - 10j], [10, -90]])
    assert_allclose([net.to_users(net.angles_rad[..., i]) for i in (0, 1)], expected.T)
    assert correlated_coefficients(net, "zf").signal[1, 1] == 0


def test_angles_follow_a_list_of_users():
    angles = np.arange(6.0).reshape(3, 2)
    net = Network.from_users(np.full((3, 2), 1e-9), [1, 0, 1], angles_rad=angles, antennas=8)
    assert_array_equal([net.to_users(net.angles_rad[..., i]) for i in (0, 1)], angles.T)


def study(net):
    return {"signal": correlated_coefficients(net, "rzf", realizations=20).signal[:, 0, 0]}


def test_it_runs_in_a_campaign(tmp_path):
    scenario, drops = {"users_per_cell": 2, "antennas": 8}, {"drops": 5, "seed": 3}
    frame = fastpc.campaign(study, scenario=scenario, chunk_size=2, out=tmp_path / "run", **drops)
    assert_array_equal(frame["signal"], study(fastpc.random_network(**scenario, **drops))["signal"])


@pytest.mark.slow
def test_memory_stays_small_and_does_not_grow_with_the_realizations(memory_env, peak_bytes):
    code = f"""
import fastpc
net = fastpc.random_network(16, 10, 1, antennas=100, pilot_reuse=2, seed=0)
for precoder, count in ("rzf", 128), ("m-mmse", 128), ("m-mmse", 1024):  # Whole blocks.
    fastpc.correlated_coefficients(net, precoder, realizations=count)
    print({peak_bytes})
"""
    correlated_coefficients(uneven(4), "mr")  # Compiling must not count.
    _, few, many = map(
        int, subprocess.check_output([sys.executable, "-c", code], env=memory_env).split()
    )
    assert many < min(500e6, few + 2e6)
