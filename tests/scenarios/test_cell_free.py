"""Correlated cell-free networks against plain NumPy, at their extremes, and with bad input."""

import pickle
import subprocess
import sys
import threading
import time

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import fastpc
from benchmarks.peers import correlated_cell_free as plain
from benchmarks.peers.correlated import rician
from fastpc import CellFree, Status, correlated_coefficients, ergodic_se, local_scattering
from fastpc.model.local_terms import LocalTerms
from fastpc.scenarios import cell_free_terms

CENTRAL = "mmse", "p-mmse", "p-rzf"
SCHEMES = *CENTRAL, *plain.LOCAL
DESIGN = np.array([0.1, 0.003, 0.05, 0.02, 0.2])
SERVING = [[1, 1, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 1, 1, 0], [1, 1, 0, 0, 0], [0, 0, 0, 1, 0]]


@pytest.fixture(autouse=True, scope="module")
def no_idle_blas_threads():
    with threadpool_limits(1, "blas"):
        yield


def uneven(antennas=3, drops=None, **options):
    """Mixed pilots and powers, users who share their APs or no AP, and an AP that serves nobody."""
    net = fastpc.random_cell_free(5, 5, drops or 1, seed=3, side_m=250)
    settings = {"pilots": [0, 1, 0, 3, 0], "serving": SERVING, "pilot_length": 4}
    settings["pilot_power_w"] = [0.01, 0.1, 0.03, 0.002, 0.05]
    return (net if drops else net[0]).replace(antennas=antennas, **settings | options)


def fading_of(net, kind):
    """Return the options for some fading, and its matrices and waves."""
    N = net.antennas
    if kind == "own":
        root = np.random.default_rng(2).normal(size=(5, 5, N, max(N - 1, 1), 2)) @ [1, 1j]
        root *= np.sqrt(N) / np.linalg.norm(root, axis=(2, 3), keepdims=True)
        return {"correlation": root @ root.conj().mT}, (root @ root.conj().mT, None)
    tilt = {"elevation_rad": net.elevations_rad, "elevation_spread_deg": 4}
    R = local_scattering(N, net.angles_rad, 25, **tilt)
    options = {"angular_spread_deg": 25, "elevation_spread_deg": 4}
    if kind == "rayleigh":
        return options, (R, None)
    factor = np.random.default_rng(2).choice([0, 0.3, 2, 20], (5, 5))
    elevations = 3 * net.elevations_rad
    R = local_scattering(N, net.angles_rad, 25, **tilt | {"elevation_rad": elevations})
    options |= {"rician_factor": factor, "elevations_rad": elevations}
    return options, rician(R, factor, net.angles_rad, elevations)


def flat(model):
    names = ("mean", "variance") if isinstance(model, CellFree) else ("signal", "interference")
    return np.concatenate([getattr(model, name).ravel() for name in names])


def assert_same_mean(ours, theirs):
    """Compare batches of runs, or a batch and an exact answer, to five standard errors."""
    ours, theirs = np.array(ours), np.array(theirs)
    error = np.sqrt(sum(x.var(0, ddof=1) / len(x) for x in (ours, theirs) if len(x) > 1))
    size = abs(theirs.mean(0))
    assert (abs(ours.mean(0) - theirs.mean(0)) <= 5 * error + 1e-6 * size).all()
    assert np.median(error[error > 0] / size[error > 0]) < 0.03


def draws(net, law, runs=25):
    rng, (R, waves) = np.random.default_rng(1), law
    return [plain.Channels(net, R, 500, rng, waves=waves) for _ in range(runs)]


CASES = [
    (3, "rayleigh", "average"),
    (2, "own", "each"),
    (1, "rayleigh", "average"),
    (7, "own", "average"),
    (4, "rician", "average"),
    (1, "rician", "each"),
]


@pytest.mark.parametrize("precoder", CENTRAL)
@pytest.mark.parametrize(("N", "kind", "normalization"), CASES)
def test_a_centralized_scheme_matches_a_simulation(precoder, N, kind, normalization):
    net = uneven(N)
    options, law = fading_of(net, kind)
    options |= {"realizations": 500, "normalization": normalization, "design_power_w": DESIGN}
    ours = [correlated_coefficients(net, precoder, seed=n, **options) for n in range(25)]
    theirs = [
        plain.centralized(x, precoder, DESIGN, normalization == "each") for x in draws(net, law)
    ]
    assert_same_mean(
        [np.append(flat(terms), terms.budget_shares) for terms in ours],
        [np.concatenate([part.ravel() for part in parts]) for parts in theirs],
    )
    up = correlated_coefficients(net.replace(link="uplink"), precoder, **options)
    assert_array_equal(up.interference[0, :, 0], ours[0].interference[0, :, 0].T)
    assert_array_equal(up.max_user_power_w, [net.pilot_power_w])


@pytest.mark.parametrize("precoder", plain.LOCAL)
@pytest.mark.parametrize(("N", "kind", "normalization"), CASES)
def test_a_local_scheme_matches_a_simulation(precoder, N, kind, normalization):
    net = uneven(N)
    options, law = fading_of(net, kind)
    options |= {"realizations": 500, "normalization": normalization, "design_power_w": DESIGN}
    theirs = [plain.local(x, precoder, DESIGN, normalization == "each") for x in draws(net, law)]
    theirs = [np.stack([mean.real, mean.imag, variance], -1) for mean, variance, _ in theirs]
    shared = (net.pilots[:, None] == net.pilots)[..., None, None]
    kept = np.broadcast_to(
        shared & [True, kind == "own" and N > 1, False] | [False, False, True], (5, 5, 5, 3)
    )
    kept = kept & ~(np.eye(5, dtype=bool)[..., None, None] & [False, True, False])

    def ours(**more):
        terms = correlated_coefficients(net, precoder, **options | more)
        return np.stack([terms.mean[..., 0], terms.mean[..., -1], terms.variance], -1)[kept]

    assert_same_mean([ours(seed=n) for n in range(25)], [x[kept] for x in theirs])
    if normalization == "average" and (N == 1 or precoder == "mr"):
        assert_same_mean([ours(realizations=None)], [x[kept] for x in theirs])


@pytest.mark.parametrize("precoder", [*CENTRAL, "mr"])
@pytest.mark.parametrize("kind", ["rayleigh", "own", "rician"])
def test_the_ergodic_se_matches_a_simulation(precoder, kind):
    net = uneven()
    options, law = fading_of(net, kind)
    ours = [ergodic_se(net, precoder, DESIGN, seed=n, **options) for n in range(25)]
    theirs = [plain.ergodic_nats(x, precoder, DESIGN) for x in draws(net, law)]
    assert_same_mean(ours, np.array(theirs) * net.prelog / np.log(2))


def test_the_ergodic_se_takes_a_solvers_powers():
    net = uneven(drops=2, link="uplink")
    terms = correlated_coefficients(net, "mmse")
    result = fastpc.min_power(terms, np.array([0.01, 90.0])[:, None, None])
    se = ergodic_se(net, "mmse", result.power)
    assert (se[0] > 0.009).all() and np.isnan(se[1]).all()
    assert_array_equal(ergodic_se(net, "p-rzf", [0.1, 0, 0.1, 0, 0.1]) > 0, [[1, 0, 1, 0, 1]] * 2)


@pytest.mark.parametrize(
    "link", [{}, {"link": "uplink"}, {"link": "uplink", "weighting": "equal"}], ids=str
)
def test_the_identity_gives_the_closed_form_of_mr(link):
    net = uneven(4, **link)
    terms = correlated_coefficients(net, "mr", correlation=np.eye(4), realizations=None)
    power = np.random.default_rng(0).uniform(0, 0.02, net.power_shape)
    assert_allclose(terms.sinr(power.reshape(terms.power_shape)).ravel(), net.sinr(power), 1e-11)
    assert_allclose(fastpc.max_min_se(terms).objective, fastpc.max_min_se(net).objective, 2e-8)


@pytest.mark.parametrize("precoder", plain.LOCAL)
def test_optimal_weights_beat_the_others_and_partial_ones_of_all_neighbours_are_optimal(precoder):
    for serving in SERVING, "all":
        net = uneven(link="uplink", serving=serving)
        best, partial, equal = (
            correlated_coefficients(net, precoder, weighting=each, design_power_w=DESIGN)
            for each in ("optimal", "partial", "equal")
        )
        for other in partial, equal:
            assert (other.sinr(DESIGN[None])[0] <= best.sinr(DESIGN) * (1 + 1e-12)).all()
    assert_allclose(partial.sinr(DESIGN[None])[0], best.sinr(DESIGN), 1e-10)


@pytest.mark.parametrize("precoder", SCHEMES)
def test_each_ap_has_its_own_antennas(precoder):
    """User 4 has AP 3 alone, so the other APs' antennas do not reach its vector."""

    def signals(antennas):
        net = uneven(antennas)
        runs = (correlated_coefficients(net, precoder, rician_factor=1, seed=n) for n in range(20))
        local = precoder in plain.LOCAL
        return [x.variance[:, 4, 3] if local else x.interference[0, :, 0, 4] for x in runs]

    assert_same_mean(signals([5, 1, 4, 2, 3]), signals(2))


@pytest.mark.parametrize("precoder", SCHEMES)
@pytest.mark.parametrize("spread", [0.0, 1e-4, 10.0, 1e4])
def test_extremes_give_finite_terms(precoder, spread):
    rng = np.random.default_rng(4)
    beta = 10 ** rng.uniform(-16, -4, (12, 5, 5)) * np.logspace(-4, 4, 12)[:, None, None]
    beta[0, 0], beta[1, :, 1], beta[2] = 0.0, 1e-300, 0.0
    angles = rng.uniform(-4, 4, beta.shape)
    angles[3::2] = np.pi / 2
    factors = rng.choice([0, 1e-300, 1, 1e9, 1e300, np.inf], beta.shape)
    lonely = np.array(SERVING) * [[1], [1], [1], [1], [0]]
    for N, link, serving in (1, "downlink", lonely), (3, "uplink", lonely), (9, "downlink", "all"):
        net = CellFree(
            beta, antennas=N, angles_rad=angles, link=link, serving=serving, pilot_length=2
        )
        choices = [{}, {"normalization": "each"}, {"rician_factor": factors}]
        choices += [{"rician_factor": factors, "realizations": None}] * (precoder == "mr")
        choices += [{"realizations": None}] * (precoder in plain.LOCAL[-1 if N > 1 else 0 :])
        if link == "uplink" and precoder in plain.LOCAL:
            choices += [{"weighting": "partial"}, {"weighting": "equal"}]
        for options in choices:
            options = {"realizations": 8, "angular_spread_deg": spread} | options
            terms = correlated_coefficients(net, precoder, **options)
            se = fastpc.equal_power(terms).se.reshape(12, 5)
            assert np.isfinite(flat(terms)).all() and np.isfinite(se).all()
            assert getattr(terms, "variance", flat(terms)).min() >= 0
            assert (se[3:, :4] > 0).all() and not se[0, 0] and not se[2].any()
        if precoder not in ("l-mmse", "lp-mmse"):
            se = ergodic_se(net, precoder, 0.1, realizations=8, angular_spread_deg=spread)
            assert np.isfinite(se).all() and se.min() >= 0


@pytest.mark.parametrize("precoder", SCHEMES)
@pytest.mark.parametrize(("spread", "factor"), [(0.0, 0), (15.0, 0), (15.0, 100)])
def test_single_precision_changes_next_to_nothing_up_to_its_limit(
    precoder, spread, factor, monkeypatch
):
    net = fastpc.random_cell_free(16, 8, 6, seed=5, side_m=400, pilot_length=2, serving="clusters")
    loudest = (0.1 * net.antennas * net.beta.sum(2)).max(1)[:, None, None]
    net = net.replace(beta=net.beta / loudest * 0.999 * cell_free_terms._LOUDEST, normalized=True)

    def se():
        fading = {"angular_spread_deg": spread, "rician_factor": factor}
        terms = correlated_coefficients(net, precoder, realizations=40, **fading)
        return fastpc.equal_power(terms).se

    single = se()
    monkeypatch.setattr(cell_free_terms, "_LOUDEST", 0.0)
    assert 0 < abs(single - se()).max() < 0.01  # The error of 40 realizations is about 0.1.


@pytest.mark.parametrize("precoder", ["p-mmse", "lp-mmse"])
def test_a_drop_depends_on_itself_and_the_seed_alone(precoder):
    net = fastpc.random_cell_free(12, 7, 6, seed=2, side_m=400, pilot_length=3, serving="clusters")
    whole = correlated_coefficients(net, precoder, realizations=150)
    grid = correlated_coefficients(net[np.array([[5, 1], [0, 3]])], precoder, realizations=150)
    assert_array_equal(flat(grid[0, 0]), flat(whole[5]))
    for threads in 1, numba.get_num_threads():
        numba.set_num_threads(threads)
        alone = correlated_coefficients(net[2], precoder, realizations=150)
        assert_array_equal(flat(alone), flat(whole[2]))
    other = correlated_coefficients(net, precoder, realizations=150, seed=1)
    assert (fastpc.equal_power(other).se != fastpc.equal_power(whole).se).all()
    assert correlated_coefficients(net[:0], precoder).shape == (0,)


@pytest.mark.parametrize("precoder", ["p-rzf", "lp-mmse"])
def test_the_result_keeps_limits_and_labels_and_can_be_saved(precoder, tmp_path):
    names = {"ap_labels": list("abcde"), "user_labels": list("vwxyz"), "bandwidth_hz": 1e6}
    budgets = [[0.1, 0.2, 0.3, 0.4, 0.5]] * 2
    net = uneven(drops=2, max_power_w=budgets, target_se=[0.01, 0.02, 0.03, 0.04, 0.05], **names)
    terms = correlated_coefficients(net, precoder)
    assert terms.station_labels.tolist() == list("abcde") and terms.prelog == net.prelog
    assert_array_equal(terms.max_power_w, budgets)
    result = fastpc.min_power(terms)
    assert result.to_frame()["user"].drop_duplicates().tolist() == list("vwxyz")
    assert_allclose(result.se.reshape(2, 5), net.target_se, 1e-6)
    copies = [pickle.loads(pickle.dumps(result))]
    for name in "r.npz", "r.mat":
        result.save(tmp_path / name)
        copies.append(fastpc.load(tmp_path / name))
    for copy in copies:
        assert type(copy.network) is type(terms)
        assert_array_equal(fastpc.min_power(copy.network[1]).power, result.power[1])


def test_local_terms_refuse_changes_that_would_outdate_them():
    terms = correlated_coefficients(uneven(), "lp-mmse")
    for name, value in ("antennas", 2), ("pilot_power_w", 1), ("serving", "all"):
        with pytest.raises(ValueError, match=f"{name} .*call correlated_coefficients again"):
            terms.replace(**{name: value})
    up = correlated_coefficients(uneven(link="uplink"), "lp-mmse")
    assert_array_equal(terms.replace(link="uplink").se(0.1), up.se(0.1))
    with pytest.raises(TypeError, match="a CellFree of gains"):
        correlated_coefficients(terms, "mr")


@pytest.mark.parametrize("precoder", ["p-mmse", "lp-mmse"])
def test_an_ap_with_no_budget_is_off(precoder):
    terms = correlated_coefficients(uneven(max_power_w=[0, 1, 1, 1, 1]), precoder)
    result = fastpc.max_min_se(terms)
    assert result.status == Status.OPTIMAL and result.objective > 0


@pytest.mark.parametrize("precoder", ["mmse", "l-mmse"])
def test_progress_counts_drops_and_ctrl_c_stops_within_one(precoder):
    net, seen = uneven(drops=3), []
    correlated_coefficients(net, precoder, progress=lambda *counts: seen.append(counts))
    assert seen == sorted(seen) and seen[-1] == (3, 3)

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        correlated_coefficients(net[0], precoder, realizations=10**10, progress=interrupt)
    deadline = time.monotonic() + 20
    while any(thread.name == "fastpc" for thread in threading.enumerate()):
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precoder": "m-mmse"}, "precoder is 'm-mmse', which is for a Network"),
        ({"net": CellFree(uneven().beta, antennas=4)}, "no angles_rad"),
        ({"realizations": None}, "closed form"),
        ({"realizations": None, "net": uneven(1), "rician_factor": 1}, "no rician_factor"),
        ({"weighting": "partial"}, "only a local scheme in a CellFree's uplink"),
        ({"weighting": "best"}, "weighting is 'best'"),
        ({"design_power_w": -10}, "design_power_w is -10"),
        ({"design_power_w": [1, 2]}, "design_power_w has shape"),
        ({"elevations_rad": np.zeros(3)}, "elevations_rad has shape"),
        ({"elevation_spread_deg": -1}, "elevation_spread_deg is -1"),
        ({"correlation": np.eye(3), "elevations_rad": 0.1}, "pass only one"),
        ({"net": uneven(10**6)}, "GB of memory"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        correlated_coefficients(**{"net": uneven(), "precoder": "lp-mmse"} | options)


def test_the_ergodic_se_refuses_by_name():
    with pytest.raises(TypeError, match="does not take a Network"):
        ergodic_se(fastpc.random_network(drops=1), "mr", 0.1)
    for precoder, power, message in ("lp-mmse", 0.1, "precoder is"), ("mr", -3, "power is -3"):
        with pytest.raises(ValueError, match=message):
            ergodic_se(uneven(), precoder, power)


def study(net):
    return {"se": fastpc.max_min_se(correlated_coefficients(net, "lp-mmse")).objective}


def test_it_runs_in_a_campaign(tmp_path):
    scenario, drops = {"aps": 6, "users": 3}, {"drops": 5, "seed": 3}
    options = {"generator": fastpc.random_cell_free, "chunk_size": 2, "out": tmp_path / "run"}
    frame = fastpc.campaign(study, scenario=scenario, **options, **drops)
    assert_array_equal(frame["se"], study(fastpc.random_cell_free(**scenario, **drops))["se"])


@pytest.mark.slow
@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_max_min_is_proved_at_the_books_size(link):
    unproved = 0
    for seed in range(40):
        net = fastpc.random_cell_free(drops=50, seed=seed, serving="clusters", link=link)
        terms = correlated_coefficients(net, "lp-mmse", angular_spread_deg=15)
        unproved += (fastpc.max_min_se(terms).status != Status.OPTIMAL).sum()
    print(f"{link}: {unproved} of 2000 unproved")
    assert unproved <= 2


@pytest.mark.slow
@pytest.mark.parametrize("precoder", ["p-mmse", "lp-mmse"])
def test_memory_stays_small_and_does_not_grow(precoder, memory_env, peak_bytes):
    code = f"""
import fastpc
for aps, N, count in (2, 4, 1), (100, 4, 200), (400, 1, 200), (100, 4, 3200), (400, 1, 3200):
    net = fastpc.random_cell_free(aps, 40, 1, seed=0, antennas=N, serving="clusters")
    fastpc.correlated_coefficients(net, "{precoder}", realizations=count)
    print({peak_bytes})
"""
    correlated_coefficients(uneven(), "mr")  # Compiling must not count.
    base, _, few, _, many = map(
        int, subprocess.check_output([sys.executable, "-c", code], env=memory_env).split()
    )
    print(f"{precoder}: {(few - base) / 1e6:.0f} and {(many - base) / 1e6:.0f} MB")
    assert many < min(base + 100e6, few + 10e6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("precoder", ["lp-mmse", "p-mmse"])
def test_an_ap_is_not_switched_where_the_terms_cannot_follow(precoder):
    net = fastpc.random_cell_free(5, 4, 1, seed=1, pilot_length=2, side_m=200)[0]
    without = correlated_coefficients(net.replace(max_power_w={3: 0}), precoder, realizations=16)
    if precoder == "p-mmse":
        with pytest.raises(ValueError, match="switches off budget 0.*terms again"):
            without.replace(max_power_w={0: 0})
    else:
        without.replace(max_power_w={0: 0}).replace(max_power_w={0: 1})
    with pytest.raises(ValueError, match="switches on (AP|budget) 3"):
        without.replace(max_power_w=0.2)


def test_local_terms_that_score_several_powers_are_saved_whole(tmp_path):
    net = fastpc.random_cell_free(5, 4, 1, seed=1, pilot_length=2, side_m=200)[0]
    terms = correlated_coefficients(net, "lp-mmse", realizations=16)
    scored = fastpc.evaluate(terms, np.full((3, 4, 5), 0.01))
    scored.save(tmp_path / "scored.npz")
    for again in fastpc.load(tmp_path / "scored.npz"), pickle.loads(pickle.dumps(scored)):
        assert_array_equal(again.network.se(again.power), scored.se)


def test_local_terms_take_memory_for_the_served_pairs_alone():
    net = fastpc.random_cell_free(200, 80, 1, seed=1, side_m=1400, serving="clusters")
    terms = correlated_coefficients(net, "lp-mmse", realizations=8)
    dense = terms.mean.nbytes + terms.variance.nbytes
    assert len(pickle.dumps(terms)) < dense / 4  # With both halves.
    assert_array_equal(terms.variance.any(1), net.serving)
    power = fastpc.fractional_power(net).power[0]
    expected = plain.downlink_sinr(terms.mean[0, ..., 0], terms.variance[0], power)
    assert_allclose(terms.sinr(power)[0], expected, 1e-10)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_fewer_pairs_than_have_terms_may_serve(link):
    fewer = np.array(SERVING) * [1, 0, 1, 1, 1]
    every, some = (
        correlated_coefficients(uneven(serving=x, link=link), "mr") for x in ("all", fewer)
    )
    narrowed = every.replace(serving=fewer)
    assert_allclose(*(fastpc.max_min_se(x).objective for x in (narrowed, some)), 2e-8)
    assert_array_equal(narrowed.variance, every.variance)


def test_terms_that_do_not_fit_their_pairs_are_refused():
    state = correlated_coefficients(uneven(), "lp-mmse", realizations=8).__getstate__()
    for name, cut in ("pair_mean", np.s_[1:]), ("pair_mean", np.s_[:, 1:]), ("pairs", np.s_[1:]):
        arguments = state["arguments"] | {name: state["arguments"][name][cut]}
        with pytest.raises(ValueError, match=f"{name} has shape"):
            LocalTerms(**arguments)


@pytest.mark.slow
def test_a_thousand_aps_take_under_300_mb(memory_env, peak_bytes):
    code = f"""
import fastpc
for aps, users in (9, 4), (1000, 400):
    net = fastpc.random_cell_free(aps, users, 1, seed=1, side_m=100 * aps**0.5, serving="clusters")
    assert fastpc.max_min_se(fastpc.correlated_coefficients(net, "lp-mmse")).status == 0
    print({peak_bytes})
"""
    fastpc.max_min_se(correlated_coefficients(uneven(), "mr"))  # Compiling must not count.
    base, peak = map(
        int, subprocess.check_output([sys.executable, "-c", code], env=memory_env).split()
    )
    print(f"{(peak - base) / 1e6:.0f} MB")
    assert peak - base < 300e6
