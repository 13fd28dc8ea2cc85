"""A line of sight against published SINRs, and in its limits."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from benchmarks.peers.correlated import rician
from fastpc import CellFree, Network, correlated_coefficients, ergodic_se, local_scattering

SETTINGS = "antennas", "pilot_length", "coherence", "pilot_power_w"
CELLS = fastpc.random_network(3, 2, 2, seed=1, antennas=8, cell_side_m=150)
APS = fastpc.random_cell_free(6, 4, 2, seed=1, side_m=250, pilot_length=2, serving="clusters")
SCHEMES = [(CELLS, p) for p in ("mr", "s-mmse", "m-mmse")] + [(APS, "lp-mmse"), (APS, "p-mmse")]


def published(data, kind):
    """Return the network, the options of its fading, and all that the file has of it."""
    stored = scipy.io.loadmat(data / "rician/rician.mat", squeeze_me=True)
    found = {k.removeprefix(f"{kind}_"): v for k, v in stored.items() if k.startswith(f"{kind}_")}
    users = (3, 2) if kind == "cell" else (6,)
    for name in "beta", "rician_factor", "angles_rad", "pilots", "power_w":
        found[name] = found[name].reshape(users + found[name].shape[1:])
    options = {name: found[name] for name in (*SETTINGS, "beta", "pilots", "angles_rad")}
    net = (Network if kind == "cell" else CellFree)(link="uplink", normalized=True, **options)
    fading = {name: found[name] for name in ("rician_factor", "angular_spread_deg")}
    return net, fading | {"elevation_spread_deg": 0, "normalization": "average"}, found


@pytest.mark.parametrize("kind", ["cell", "cf"])
def test_the_closed_form_of_mr_gives_the_published_sinrs(data, kind):
    net, fading, found = published(data, kind)
    sinr = correlated_coefficients(net, "mr", **fading).sinr(found["pilot_power_w"])
    assert_allclose(sinr.ravel(), found["sinr_mr_exact"], 1e-6)


@pytest.mark.parametrize(
    ("kind", "precoder"),
    [("cell", "mr"), ("cell", "m-mmse"), ("cf", "mr"), ("cf", "l-mmse"), ("cf", "mmse")],
)
def test_the_simulation_gives_the_published_sinrs(data, kind, precoder):
    net, fading, found = published(data, kind)
    terms = correlated_coefficients(net, precoder, realizations=100_000, **fading)
    sinr = terms.sinr(found["power_w"].reshape(terms.power_shape))
    assert_allclose(sinr.ravel(), found[f"sinr_{precoder.replace('-', '_')}"], 0.02)


def test_a_pure_wave_comes_from_where_scattering_with_no_spread_does():
    """MR on two known waves has gains that do not fade."""
    angles = np.array([0.4, -0.9]).reshape(1, 2, 1)
    R, waves = rician(local_scattering(5, angles, 0.0), np.inf, angles)
    outer = waves[..., None] * waves[..., None, :].conj()
    assert_allclose(outer, local_scattering(5, angles, 0.0), atol=1e-14)
    net = Network([[[3.0], [2.0]]], antennas=5, normalized=True, angles_rad=angles)
    leak = abs(waves[0, 0, 0] @ waves[0, 1, 0].conj()) ** 2 / 5
    for options in {}, {"normalization": "average"}:
        terms = correlated_coefficients(net, "mr", rician_factor=np.inf, **options)
        assert_allclose(terms.signal, [[15, 10]], 1e-12)
        assert_allclose(terms.interference[0, :, 0], [[0, 3 * leak], [2 * leak, 0]], atol=1e-12)
    assert not R.any()


@pytest.mark.parametrize(("net", "precoder"), SCHEMES)
def test_a_drop_with_a_factor_of_0_has_rayleigh_fading_whatever_the_others_have(net, precoder):
    def se(drops, **options):
        return fastpc.equal_power(correlated_coefficients(drops, precoder, **options)).se

    mixed = se(net, rician_factor=np.reshape([-0.0, 5.0], (2,) + (1,) * (net.beta.ndim - 1)))
    assert_array_equal(mixed[0], se(net[0]))
    assert_array_equal(mixed[1], se(net[1], rician_factor=5))
    assert_allclose(se(net, rician_factor=1e-14), se(net), 1e-4)
    assert (mixed[1] != se(net[1])).all()


def test_the_ergodic_se_of_one_pure_wave_is_that_of_a_fixed_channel():
    net = CellFree([[30.0, 20.0]], antennas=[2, 3], normalized=True, angles_rad=0.3)
    se = ergodic_se(net, "mmse", 0.1, rician_factor=np.inf, realizations=21)
    assert_allclose(se, net.prelog * np.log2(1 + 0.1 * (2 * 30 + 3 * 20)), 1e-6)
