import pickle

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Coefficients, Network
from tests import cases, naive

BETA = fastpc.random_network(2, 3, 4, seed=1).beta


@pytest.mark.parametrize("precoder", ["mr", "zf"])
@pytest.mark.parametrize("seed", range(3))
def test_kernels_match_the_formulas_term_by_term(precoder, seed):
    net, _ = cases.irregular(seed, precoder=precoder)
    power = np.random.default_rng(seed).random(net.user_shape) * net.active
    dense, caused = net.coefficients(), net.interference_caused(power)
    for d in range(len(net)):
        gamma, signal, F = naive.coefficients(net[d])
        assert_allclose(net.gamma[d], gamma, rtol=1e-13)
        assert_allclose(dense.signal[d], signal, rtol=1e-13)
        assert_allclose(dense.interference[d], F, rtol=1e-13)
        assert_allclose(net.sinr(power)[d], naive.sinr(net[d], power[d]), rtol=1e-13)
        assert_allclose(dense.se(power)[d], naive.se(net[d], power[d]), rtol=1e-13)
        others = 1 - np.eye(net.cells)[:, None]
        assert_allclose(caused[d], np.einsum("lkit,it->lki", F, power[d]) * others, rtol=1e-13)


def test_the_zf_leak_has_no_cancellation():
    net = Network(
        np.full((1, 1, 1), 1e14), antennas=8, pilot_power_w=1, normalized=True, check_units=False
    )
    assert_allclose(net.coefficients().interference, 1e14 / (1e14 + 1), rtol=1e-14)


@pytest.mark.parametrize("precoder", ["mr", "zf"])
@pytest.mark.parametrize("pilots", [[[0, 1], [0, 1]], [[0, 1], [2, 0]]])
def test_lemma_1_matches_a_monte_carlo_of_the_channel(precoder, pilots):
    rng, pilots = np.random.default_rng(7), np.array(pilots)
    L, K, M, runs, tau = 2, 2, 10, 40_000, pilots.max() + 1
    beta = rng.uniform(0.1, 0.5, (L, K, L)) + np.eye(L)[:, None]
    pilot_power, power = rng.uniform(0.5, 2, (2, L, K))

    def gaussian(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    h = gaussian(runs, L, K, L, M) * np.sqrt(beta)[..., None]
    sent = np.sqrt(pilot_power)[..., None] * np.fft.fft(np.eye(tau))[pilots]
    received = np.einsum("rlkim,lks->rims", h, sent.conj()) + gaussian(runs, L, M, tau)
    despread = np.einsum("rims,lks->rlkim", received, sent)
    # The linear MMSE estimate, with its gain fitted to the samples.
    fit = (h * despread.conj()).mean((0, -1)) / (abs(despread) ** 2).mean((0, -1))
    estimate = fit[..., None] * despread
    w = np.einsum("rlklm->rlkm", estimate)
    if precoder == "zf":
        w = np.linalg.pinv(w.conj()).swapaxes(-1, -2)
    w = w / np.sqrt((abs(w) ** 2).sum(-1).mean(0))[..., None]
    gain = np.einsum("rlkim,ritm->rlkit", h.conj(), w)
    wanted = power * abs(np.einsum("rlklk->rlk", gain).mean(0)) ** 2
    everything = np.einsum("lkit,it->lk", (abs(gain) ** 2).mean(0), power)

    net = Network(
        beta,
        antennas=M,
        precoder=precoder,
        pilot_power_w=pilot_power,
        pilots=pilots,
        normalized=True,
    )
    assert_allclose(net.gamma, (abs(estimate) ** 2).mean((0, -1)), rtol=0.04)
    assert_allclose(net.sinr(power), wanted / (everything - wanted + 1), rtol=0.02)


@pytest.mark.parametrize("reuse", [1, 4])
def test_lemma_1_matches_the_textbook(data, reuse):
    book = scipy.io.loadmat(data / f"book_L16_K10_seed1_reuse{reuse}.mat")
    net = Network(
        10 ** (book["channelGaindB"].transpose(1, 0, 2) / 10),
        antennas=book["M"],
        precoder="mr",
        pilot_power_w=book["p"] / 1000,
        noise_dbm=book["noiseVariancedBm"],
        pilots=10 * (book["pilotPattern"] - 1) + np.arange(10),
    )
    for power, se in ("rhoEqual", "SE_closedform"), ("rhoUneven", "SE_uneven"):
        assert_allclose(net.se(book[power].T / 1000), book[se].T, rtol=1e-10)


def changed(index, value):
    beta = BETA.copy()
    beta[index] = value
    return beta


@pytest.mark.parametrize(
    ("beta", "options", "message"),
    [
        (10 * np.log10(BETA), {}, r"beta\[0, 0, 0, 0\].*look like dB"),
        (changed((2, 1, 0, 1), 3.0), {}, r"beta\[2, 1, 0, 1\].*normalized"),
        (changed((1, 0, 2, 1), np.nan), {}, r"beta\[1, 0, 2, 1\].*NaN"),
        (changed((1, 0, 2, 1), np.inf), {"normalized": True}, r"beta\[1, 0, 2, 1\].*finite"),
        (BETA + 0j, {}, "beta is complex"),
        (BETA[0].transpose(1, 0, 2), {}, r"beta has shape \(3, 2, 2\)"),
        ([[[1e-9]], [[1e-9, 1e-9]]], {}, "beta is ragged"),
        ("gains.mat", {}, "beta must hold real numbers"),
        (BETA, {"antennas": 3}, "antennas is 3.*ZF"),
        (BETA, {"antennas": 64.5}, "antennas.*whole"),
        (BETA, {"coherence": 3}, "coherence is 3.*pilot"),
        (BETA, {"precoder": "mmse"}, "precoder.*'mr', 'zf'"),
        (BETA, {"max_power_w": -1}, "max_power_w.*negative"),
        (BETA, {"max_power_w": np.ones(2)}, "max_power_w has shape"),
        (BETA, {"pilot_power_w": np.ones(3)}, "pilot_power_w has shape"),
        (BETA, {"pilot_power_w": 0}, "pilot_power_w.*positive"),
        (BETA, {"noise_dbm": np.nan}, "noise_dbm"),
        (BETA, {"pilots": [[0, 1, 1]]}, r"pilots\[0, 0, 1\].*same pilot.*layers"),
        (BETA, {"pilots": [[0, 1, -2]]}, "pilots.*from 0"),
        (BETA, {"pilots": [[0, 1, 5]], "pilot_length": 4}, "pilot_length.*at least 6"),
        (BETA, {"active": [[1, 2, 0]]}, "active.*True or False"),
    ],
)
def test_bad_input_is_named(beta, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Network(beta, **{"antennas": 64} | options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"signal": -np.ones((2, 3))}, r"signal\[0, 0\].*dB"),
        ({"interference": np.ones((3, 2, 3, 2))}, "interference has shape"),
        ({"prelog": 0}, "prelog"),
        ({"prelog": 95}, "prelog"),
    ],
)
def test_bad_coefficients_are_named(change, message):
    good = {"signal": np.ones((2, 3)), "interference": np.ones((2, 3, 2, 3)), "prelog": 1}
    with pytest.raises(ValueError, match=message):
        Coefficients(**good | change, max_power_w=1)


def test_a_job_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"would need [\d,.]+ GB"):
        Network(np.broadcast_to(1e-9, (10**11, 2, 3, 2)), antennas=8)
    with pytest.raises(ValueError, match=r"would need [\d,.]+ GB"):
        fastpc.random_network(drops=10**11)
    with pytest.raises(ValueError, match=r"would need [\d,.]+ GB"):
        fastpc.min_power_dual(Network(BETA, antennas=8), 1, max_iterations=10**11, history=True)


def test_any_array_type_gives_the_same_bits():
    beta = BETA.astype(np.float32)
    expected = Network(beta.astype(float), antennas=8).se(1.0)
    strided = np.repeat(beta, 2, -1)[..., ::2]
    for given in beta, beta.tolist(), np.asfortranarray(beta), beta.astype(">f8"), strided:
        assert_array_equal(Network(given, antennas=8).se(np.ones((2, 3), int)), expected)


def test_a_network_keeps_its_own_copy_and_pickles():
    beta, budget = BETA.copy(), np.ones((4, 2))
    net = Network(beta, antennas=8, max_power_w=budget)
    beta[:], budget[:] = 0, 0
    for same in net, pickle.loads(pickle.dumps(net)):
        assert_array_equal(same.beta, BETA)
        assert_array_equal(same.max_power_w, 1)
        assert not same.beta.flags.writeable
    with pytest.raises(AttributeError, match="read-only"):
        net.antennas = 9


@pytest.mark.parametrize("index", [2, -1, slice(1, 5, 2), np.arange(6) % 2 == 0, [4, 0]])
def test_indexing_selects_drops(index):
    net, target = cases.irregular(0)
    whole, part = fastpc.min_power(net, target), fastpc.min_power(net[index], target[index])
    for name in "power", "status", "se", "shortfall", "total_power":
        assert_array_equal(getattr(whole[index], name), getattr(part, name))
        assert_array_equal(getattr(whole, name)[index], getattr(part, name))
