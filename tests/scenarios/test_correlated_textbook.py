"""Correlated fading against the outputs of the code of "Massive MIMO Networks"."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat

from fastpc import Coefficients, Network, correlated_coefficients, local_scattering

SCHEMES = ["mr", "rzf", "m-mmse", "zf", "s-mmse"]


def read(data, name):
    return loadmat(data / "correlated" / f"book_{name}.mat", squeeze_me=True)


@pytest.fixture(params=[1, 2])
def book(data, request):
    return read(data, f"correlated_L4_K3_M16_seed2_reuse{request.param}")


def network(book, **options):
    K = int(book["K"])
    return Network(
        10 ** (book["channelGaindB"].transpose(1, 0, 2) / 10),
        angles_rad=book["theta"].transpose(1, 0, 2),
        antennas=book["M"],
        pilots=K * (book["pilotPattern"][:, None] - 1) + np.arange(K),
        pilot_power_w=book["p"] / 1000,
        noise_dbm=book["noiseVariancedBm"],
        **options,
    )


def converted(signal, interference):
    return signal.T * 1000, interference.T * 1000


def test_correlation_matrices(data):
    book = read(data, "local_scattering")
    accuracy = {"gaussian": 1e-7, "laplace": 1e-7, "uniform": 1e-13, "small_angle": 1e-13}
    cases = zip(*(book[name] for name in ("M", "theta", "ASDdeg", "antennaSpacing")), strict=True)
    for n, (M, angle, spread, spacing) in enumerate(cases):
        for m, (model, atol) in enumerate(accuracy.items()):
            R = local_scattering(M, angle, spread, model=model, spacing=spacing)
            assert_allclose(R[0], book["firstRow"][: int(M), n, m], rtol=0, atol=atol)


def test_closed_form_mr(book):
    options = {"spread_model": "small_angle", "realizations": None, "normalization": "average"}
    terms = correlated_coefficients(network(book), "mr", **options)
    signal, interference = converted(book["closed_signal"], book["closed_interference"])
    assert_allclose(terms.signal, signal, rtol=1e-11)
    assert_allclose(terms.interference, interference, rtol=1e-11)
    uplink = correlated_coefficients(network(book, link="uplink"), "mr", **options)
    assert_allclose(uplink.se(0.1), book["closed_SE_UL"].T, rtol=1e-11)


def test_frozen_realizations(book):
    h, estimates = (book[name].transpose(1, 3, 2, 4, 0) for name in ("sample_H", "sample_Hhat"))
    G = np.einsum("nlklm->nlmk", estimates)
    rzf = G @ np.linalg.inv(G.conj().mT @ G + np.eye(3) / book["p"])
    options = {"noise_dbm": 0.0, "prelog": book["prelogFactor"], "max_user_power_w": 0.1}
    for n, w in enumerate([G.mT, rzf.mT]):
        unit = w / np.linalg.norm(w, axis=-1, keepdims=True)
        terms = Coefficients.from_channels(h, unit, **options)
        signal, F = converted(book["sample_signal"][..., n], book["sample_interference"][..., n])
        assert_allclose(terms.signal, signal, rtol=1e-12)
        assert_allclose(terms.interference, F, rtol=1e-11)
    uplink = Coefficients.from_channels(h, rzf.mT, link="uplink", **options)
    assert_allclose(uplink.se(0.1), book["sample_SE_UL_UatF"][..., 1].T, rtol=1e-11)


@pytest.mark.parametrize("n", range(5), ids=SCHEMES)
def test_simulated_terms_are_within_five_standard_errors(book, n):
    options = {"spread_model": "small_angle", "realizations": 40_000}
    terms = correlated_coefficients(network(book), SCHEMES[n], **options)
    ours = {"SE_DL": terms.se(0.1)}
    if n < 3:
        ours |= {"signal": terms.signal / 1000, "interference": terms.interference / 1000}
    for name, value in ours.items():
        assert (abs(value.T - book[name][..., n]) <= 5 * book[f"{name}_std"][..., n]).all(), name


@pytest.mark.parametrize("n", range(5), ids=SCHEMES)
def test_the_full_size_drop(data, n):
    book = read(data, "fullsize_L16_K10_M100_seed3_reuse2")
    options = {"spread_model": "small_angle", "realizations": 50}
    terms = correlated_coefficients(network(book), SCHEMES[n], **options)
    assert terms.se(0.1).sum() == pytest.approx(book["SE_DL"][..., n].sum(), rel=0.02)
