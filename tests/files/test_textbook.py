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


def test_nothing_is_chosen_or_defaulted_silently(book):
    path, values = book
    with pytest.raises(ValueError, match="variable='channelGaindB'.*variable='signal'"):
        fastpc.load(path, antennas=100)
    with pytest.raises(ValueError, match=f"need prelog,.*prelog={values['prelogFactor']:g}"):
        fastpc.load(path, variable="signal", max_power_w=1)
    with pytest.raises(ValueError, match="need max_power_w,.*max_power_w=1$"):
        fastpc.load(path, variable="interference", prelog=0.9)
    with pytest.raises(ValueError, match="not antennas"):
        fastpc.load(path, variable="signal", antennas=100, **BUDGET)
    with pytest.warns(UserWarning, match="not applied.*pilot_power_w=0.1") as caught:
        fastpc.load(path, variable="channelGaindB", antennas=100)
    assert ("pilotPattern" in str(caught[0].message)) == (values["f"] > 1)


def test_gains_need_no_axes_or_unit(data):
    path = data / "book_L16_K10_seed1_gains.mat"
    decibels = scipy.io.loadmat(path)["channelGaindB"]
    net = fastpc.load(path, antennas=100)
    assert_allclose(net.beta, 10 ** (decibels.transpose(1, 0, 2) / 10), rtol=1e-13)
    with pytest.warns(UserWarning, match="cell and bs look swapped"):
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
    with pytest.warns(UserWarning, match="per milliwatt"):
        fastpc.load(tmp_path / "c.npz", **BUDGET)
