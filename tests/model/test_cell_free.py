import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import fastpc
from fastpc import CellFree, random_cell_free
from tests import naive_cell_free as naive

BETA = np.full((3, 2), 1e-10)
PINNED = [1.112269793274209e-12, 1.1735735299652767e-12]  # Seeded drops stay the same.


def as_moments(net):
    """Return a batch of MR networks as general moments."""
    b, Q = (np.float64(x) for x in zip(*map(naive.terms, net), strict=True))
    limits = {"prelog": net.prelog, "max_power_w": net.max_power_w, "serving": net.serving}
    return CellFree.from_moments(b, Q, **limits)


@pytest.mark.parametrize("name", ["mr_16x8", "mr_40x10"])
@pytest.mark.parametrize("who", ["all", "cluster"])
def test_it_matches_the_book_and_the_stored_optima(data, name, who):
    book = loadmat(data / "cell_free" / f"{name}.mat", squeeze_me=True)
    options = {key: book[key] for key in ("antennas", "pilot_length", "coherence")}
    serving = "all" if who == "all" else "clusters"
    net = CellFree(1e3 * book["gain"].T, normalized=True, serving=serving, **options)
    assert_array_equal(net.pilots, book["pilot"])
    assert_array_equal(net.serving, True if who == "all" else book["serve"].T)
    assert_allclose(net.gamma, 1e3 * book["book_gamma"].T, 1e-10)
    assert_allclose(net.se(book[f"dl_{who}_mw"].T / 1e3), book[f"book_dl_{who}_se"], 1e-10)
    plain = net.replace(link="uplink", weighting="equal")
    assert_allclose(plain.se(0.1), book[f"book_ul_{who}_plain_se"], 1e-10)
    gain = net.replace(link="uplink").se(0.1) / book[f"book_ul_{who}_lsfd_se"] - 1
    assert gain.min() > -1e-10 and gain.max() < (1e-10 if who == "all" else 0.01)
    assert_allclose(fastpc.fractional_power(net).power, book[f"dl_{who}_mw"].T / 1e3, 1e-10)
    assert_optima(net, book, f"own_dl_{who}")


def test_moments_match_the_book_and_the_stored_optima(data):
    book = loadmat(data / "cell_free" / "mmse_16x8.mat", squeeze_me=True)
    b, Q = book["dl_local_signal"].T, book["dl_local_moment"]
    Q[range(8), range(8)] -= b[:, :, None] * b[:, None, :]
    limits = {"prelog": 0.98, "max_power_w": 0.2, "serving": book["serve"].T}
    net = CellFree.from_moments(b * 1e3**0.5, Q * 1e3, **limits)
    for power, se in zip(book["book_dl_local_rule_mw"], book["book_dl_local_rule_se"], strict=True):
        assert_allclose(net.se(power.T / 1e3), se, 1e-10)
    assert_optima(net, book, "own_dl_local")


def assert_optima(net, book, name):
    fair = fastpc.max_min_se(net)
    assert_allclose(net.sinr(fair.power).min(), book[f"{name}_maxmin_sinr"], 1e-6)
    least = fastpc.min_power(net, net.prelog * np.log2(1 + book[f"{name}_minpower_target_sinr"]))
    assert_allclose(least.total_power, book[f"{name}_minpower_mw"].sum() / 1e3, 1e-6)
    assert fair.status == least.status == fastpc.Status.OPTIMAL


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_sinrs_match_a_simulation_of_the_channel(link):
    rng, n, N = np.random.default_rng(0), 60_000, 3
    beta, pilots, pilot_w = 10 ** rng.uniform(0, 1.5, (3, 4)), np.array([0, 1, 0]), [0.1, 0.2, 0.05]
    options = {"weighting": "equal", "link": link} if link == "uplink" else {}
    net = CellFree(
        beta, antennas=N, pilots=pilots, pilot_power_w=pilot_w, normalized=True, **options
    )

    def normals(*shape):
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5

    h = normals(n, 3, 4, N) * np.sqrt(beta)[..., None]
    sent = (pilots == np.arange(2)[:, None]) * np.sqrt(2 * np.array(pilot_w))
    heard = (np.einsum("pk,nklm->nplm", sent, h) + normals(n, 2, 4, N))[:, pilots]
    w = heard / np.sqrt(np.mean(abs(heard) ** 2, (0, 3)) * N)[..., None]
    power = rng.uniform(0.05, 0.2, net.power_shape)
    x = np.sqrt(power if link == "downlink" else N * net.gamma)
    through = np.einsum("nklm,ntlm,tl->nkt", h.conj(), w, x, optimize=True)
    signal, total = abs(np.diag(through.mean(0))) ** 2, np.mean(abs(through) ** 2, 0)
    if link == "downlink":
        expected = signal / (1 + total.sum(1) - signal)
    else:
        expected = power * signal / ((x**2).sum(1) + power @ total - power * signal)
    assert_allclose(net.sinr(power), expected, 0.03)


def test_many_users_on_a_pilot_and_antennas_per_ap_match_the_dense_form():
    net = random_cell_free(6, 14, 2, seed=1, pilot_length=1, antennas=[1, 2, 4, 8, 64, 3])
    power = fastpc.fractional_power(net).power
    assert_allclose(net.sinr(power)[0], np.float64(naive.sinr(net[0], power[0])), 1e-12)
    assert_allclose(*(fastpc.max_min_se(x).objective for x in (net, as_moments(net))), 2e-8)
    up = net[0].replace(link="uplink")
    assert_allclose(up.sinr(0.1), np.float64(naive.sinr(up, np.full(14, 0.1))), 1e-12)


def test_random_drops_follow_the_books_scenario_and_their_number_alone():
    net = random_cell_free(drops=20, seed=3)
    assert (net.beta.shape, net.antennas, net.pilot_length) == ((20, 40, 100), 4, 10)
    apart = abs(net.user_positions_m[:, :, None] - net.ap_positions_m[:, None])
    distance = np.sqrt((np.minimum(apart, 1000 - apart) ** 2).sum(-1) + 100)
    shadow = 10 * np.log10(net.beta) + 30.5 + 36.7 * np.log10(distance)
    assert abs(shadow.mean()) < 0.05 and abs(shadow.std() - 4) < 0.05
    assert abs(net.ap_positions_m.mean() - 500) < 15 and abs(net.ap_positions_m.std() - 289) < 10
    assert_array_equal(random_cell_free(drops=2, first_drop=7, seed=3).beta, net.beta[7:9])
    assert_allclose(random_cell_free(2, 1, 1, seed=1).beta.ravel(), PINNED, 1e-12)


@pytest.mark.parametrize("kind", ["clusters", "uplink", "moments"])
def test_indexing_pickling_and_saving_keep_every_drop_as_it_was(kind, tmp_path):
    rng = np.random.default_rng(0)
    net = random_cell_free(5, 4, 4, seed=1, pilot_length=2, serving="clusters")
    if kind == "uplink":
        caps, labels = rng.uniform(0.1, 0.2, (4, 4)), list("abcd")
        net = net.replace(
            link="uplink", max_user_power_w=caps, user_labels=labels, pilots=[0, 1] * 2
        )
    elif kind == "moments":
        net = as_moments(net.replace(max_power_w=rng.uniform(0.1, 0.2, (4, 5))))
    targets = fastpc.max_min_se(net).objective[:, None] * rng.uniform(0.5, 0.9, (4, 4))
    targets[1] = 50
    result = fastpc.min_power(net, targets)
    assert result.ok.tolist() == [True, False, True, True] and np.isnan(result.se[1]).all()
    assert result.power.shape == ((4, 4) if kind == "uplink" else (4, 4, 5))
    for index in 2, slice(1, 3), result.ok, (None, slice(2)):
        assert_array_equal(fastpc.min_power(net[index], targets[index]).power, result.power[index])
        assert_array_equal(result[index].shortfall, result.shortfall[index])
    copies = [pickle.loads(pickle.dumps(result)), copy.deepcopy(result)]
    for suffix in "npz", "mat":
        result.save(tmp_path / f"r.{suffix}")
        copies.append(fastpc.load(tmp_path / f"r.{suffix}"))
    for again in copies:
        assert isinstance(again.network, CellFree) and repr(again.network) == repr(net)
        assert_array_equal(fastpc.min_power(again.network, again.target_se).power, again.power)
        assert_array_equal(again.se, result.se)
        assert_array_equal(again.network.user_labels, net.user_labels)
    assert np.load(tmp_path / "r.npz")["fastpc_format"] == (3 if hasattr(net, "beta") else 2)
    assert fastpc.max_sum_se(net[:0]).se.shape == (0, 4)


def test_replace_chooses_pilots_and_clusters_again_and_forgets_the_other_link():
    net = random_cell_free(6, 8, 2, seed=1, pilot_length=2, serving="clusters", max_power_w=1.0)
    assert net.pilots.max() == 1 and not net.serving.all()
    assert net.replace(pilot_length=None).serving.all()
    assert net.replace(pilots=np.arange(8) % 3).pilot_length == 3
    up = net.replace(link="uplink", weighting="equal")
    assert up.max_power_w is None and (up.max_user_power_w == 0.1).all()
    assert (up.replace(link="downlink").max_power_w == 0.2).all()


def test_values_are_matched_by_label():
    labels = {"user_labels": list("abc"), "ap_labels": ["n", "s"]}
    net = CellFree(BETA, antennas={"s": 2, "n": 8}, max_power_w={"s": 1, "n": 2}, **labels)
    assert net.antennas.tolist() == [8, 2] and net.max_power_w.tolist() == [2, 1]
    se = fastpc.min_power(net, pd.Series({"c": 0.3, "a": 0.1, "b": 0.2})).se
    assert_allclose(se, [0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": [1e-10]}, r"beta has shape \(1,\), but must be \[..., user, ap\]"),
        ({"beta": -1e12 * BETA}, r"beta\[0, 0\] is -100: .*dB"),
        ({"beta": 1e12 * BETA}, "normalized=True"),
        ({"antennas": [4, 0]}, r"antennas\[1\] is 0"),
        ({"serving": "nearest"}, "serving is 'nearest'"),
        ({"serving": [0, 1, 0]}, "serving has shape"),
        ({"serving": np.ones((2, 3))}, "serving has shape"),
        ({"serving": np.full((3, 2), 2)}, r"serving\[0, 0\] is 2"),
        ({"pilots": [0, 0.5, 1]}, r"pilots\[1\] is 0.5"),
        ({"pilots": [0, 1, 4], "pilot_length": 3}, "must be at least 5"),
        ({"coherence": 3}, "no symbol for data"),
        ({"weighting": "equal"}, "only link='uplink'"),
        ({"max_user_power_w": 0.1}, "only with link='uplink'"),
        ({"link": "uplink", "max_power_w": 1}, "cap the users with max_user_power_w"),
        ({"max_power_w": [1, -1]}, r"max_power_w\[1\] is -1"),
        ({"pilot_power_w": [0.1, 0.1]}, "pilot_power_w has shape"),
        ({"precoder": "zf"}, "argument 'precoder'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CellFree(**{"beta": BETA, "antennas": 4} | options)


def test_bad_moments_and_powers_are_named():
    b, Q = np.ones((2, 2)), np.tile(np.eye(2), (2, 2, 1, 1))
    limits = {"prelog": 1, "max_power_w": 1}
    with pytest.raises(ValueError, match=r"it must be \(2, 2, 2, 2\)"):
        CellFree.from_moments(b, Q[0], **limits)
    with pytest.raises(ValueError, match=r"signal\[0, 0\] is -1"):
        CellFree.from_moments(-b, Q, **limits)
    with pytest.raises(ValueError, match="moments have no pilots"):
        CellFree.from_moments(b, Q, serving="clusters", **limits)
    Q[1, 0] += [[0, 2], [2, 0]]
    with pytest.raises(ValueError, match=r"moments\[1, 0\] is not positive semidefinite"):
        CellFree.from_moments(b, Q, **limits)
    net = CellFree(BETA, antennas=4)
    for power, message in ([0.1] * 3, "each user and AP"), ([[0.1, np.nan]], "NaN"), (-3, "dBm"):
        with pytest.raises(ValueError, match=message):
            net.se(power)
