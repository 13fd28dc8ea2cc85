"""The conventions of "Massive MIMO Networks", against SEs that the book's own code computed."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import fastpc

pytestmark = pytest.mark.filterwarnings("error")
BUDGET = {"prelog": 0.9, "max_power_w": 1.0}


@pytest.fixture(params=[1, 4])
def book(request, data):
    path = data / f"book_L16_K10_seed1_reuse{request.param}.mat"
    return path, scipy.io.loadmat(path, squeeze_me=True)


def test_both_forms_give_the_books_se(book):
    path, values = book
    net = fastpc.load(
        path,
        variable="channelGaindB",
        antennas=values["M"],
        precoder="mr",
        pilots="pilotPattern",
        pilot_power_w=0.1,
        max_power_w=1,
        noise_dbm=values["noiseVariancedBm"],
    )
    dense = fastpc.load(path, variable="signal", prelog=values["prelogFactor"], max_power_w=1)
    for model in net, dense:
        assert_allclose(model.se(values["rhoUneven"].T / 1000), values["SE_uneven"].T, atol=1e-12)


def test_the_files_own_settings_apply_and_passed_options_win(book):
    path, values = book
    with pytest.raises(ValueError, match="variable='channelGaindB'.*variable='signal'"):
        fastpc.load(path, antennas=100)
    net = fastpc.load(path, variable="channelGaindB", precoder="mr")
    for model in net, fastpc.load(path, variable="signal"):
        assert_allclose(model.se(values["rhoUneven"].T / 1000), values["SE_uneven"].T, atol=1e-12)
        assert (model.max_power_w == 1).all()
    assert fastpc.load(path, variable="signal", prelog=0.5).prelog == 0.5
    with pytest.raises(ValueError, match="not antennas"):
        fastpc.load(path, variable="signal", antennas=100, **BUDGET)


def test_settings_beside_the_gains(tmp_path):
    gains = 10 * np.log10(fastpc.random_network(4, 2, 1, seed=1).beta[0].swapaxes(0, 1))
    book = {"channelGaindB": gains, "M": 50, "p": 100, "Pmax": 1000, "tau_c": 100, "tau_p": 4}
    book |= {"noiseVariancedBm": -94, "f": 2, "pilotPattern": [1, 2, 2, 1]}

    def load(variables, **options):
        scipy.io.savemat(tmp_path / "b.mat", variables)
        return fastpc.load(tmp_path / "b.mat", **options)

    for net in load(book), load({"run": book, "M": 7}, variable="run.channelGaindB"):
        assert (net.antennas, net.noise_dbm, net.prelog) == (50, -94, 0.96)
        assert (net.pilot_power_w == 0.1).all() and (net.max_power_w == 1).all()
        assert net.pilots.tolist() == [[0, 1], [2, 3], [2, 3], [0, 1]]
    own = load(book, antennas=9, pilots=[[0, 1]], link="uplink")
    assert (own.antennas, own.pilot_length, own.max_power_w) == (9, 2, None)
    with pytest.raises(ValueError, match="M is not one number, so pass the antennas"):
        load(book | {"M": [10, 20, 30, 40]})
    del book["pilotPattern"]
    with pytest.raises(ValueError, match="reuse factor f is 2, but there is no pilotPattern"):
        load(book)
    assert load(book, pilot_length=2).prelog == 0.98


def test_gains_need_no_axes_or_unit(data):
    path = data / "book_L16_K10_seed1_gains.mat"
    decibels = scipy.io.loadmat(path)["channelGaindB"]
    net = fastpc.load(path, antennas=100)
    assert_allclose(net.beta, 10 ** (decibels.transpose(1, 0, 2) / 10), rtol=1e-13)
    with pytest.raises(ValueError, match="cell and bs look swapped"):
        fastpc.load(path, antennas=100, axes="user bs cell")


@pytest.mark.parametrize(("K", "L", "drops"), [(2, 3, ()), (3, 1, ()), (1, 1, ()), (2, 2, (2,))])
def test_source_first_and_per_milliwatt(tmp_path, K, L, drops):
    rng = np.random.default_rng(0)
    a, b, milliwatts = (rng.random(n + drops) for n in ((K, L), (K, L, K, L), (K, L)))
    sinr = a * milliwatts / (1 + np.einsum("ti...,tikl...->kl...", milliwatts, b))
    trimmed = b.reshape(b.shape[: 4 - (L == 1) - (K == 1)] + drops)
    scipy.io.savemat(tmp_path / "c.mat", {"signal": a, "interference": trimmed})
    dense = fastpc.load(tmp_path / "c.mat", **BUDGET)
    assert_allclose(dense.sinr(milliwatts.T / 1000), sinr.T, rtol=1e-13)


def test_drops_at_either_end():
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 3, 4)), rng.random((2, 3, 2, 3, 4))
    last = fastpc.Coefficients.from_textbook(a, b, **BUDGET)
    first = fastpc.Coefficients.from_textbook(np.moveaxis(a, 2, 0), np.moveaxis(b, 4, 0), **BUDGET)
    assert_array_equal(last.interference, 1000 * b.T)
    assert_array_equal(first.interference, last.interference)
    with pytest.raises(ValueError, match="drop_axes"):
        fastpc.Coefficients.from_textbook(a[..., :2], b[..., :2], **BUDGET)
    with pytest.raises(ValueError, match="K x L x K x L"):
        fastpc.Coefficients.from_textbook(a[..., 0].T, b[..., 0], **BUDGET)
    with pytest.raises(TypeError, match="prelog"):
        fastpc.Coefficients.from_textbook(a, b, max_power_w=1)


def test_named_pairs_and_pairs_from_numpy(tmp_path):
    a, b = np.ones((2, 3)), np.ones((2, 3, 2, 3))
    pairs = {"signal_MR": a, "interference_MR": b, "signal_RZF": 2 * a, "interf_RZF": b}
    scipy.io.savemat(tmp_path / "c.mat", pairs)
    assert (fastpc.load(tmp_path / "c.mat", variable="signal_RZF", **BUDGET).signal == 2000).all()
    capped = fastpc.load(tmp_path / "c.mat", variable="interf_RZF", prelog=1, max_user_power_w=2)
    assert capped.max_power_w is None and (capped.max_user_power_w == 2).all()
    np.savez(tmp_path / "c.npz", signal=a, interference=b)
    with pytest.raises(ValueError, match="per milliwatt.*normalized='mw'"):
        fastpc.load(tmp_path / "c.npz", **BUDGET)
    assert (fastpc.load(tmp_path / "c.npz", normalized="mw", **BUDGET).signal == 1000).all()
    with pytest.raises(ValueError, match="need prelog and max_power_w"):
        fastpc.load(tmp_path / "c.npz", normalized="mw")
