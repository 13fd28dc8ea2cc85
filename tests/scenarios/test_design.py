"""Precoders that are made for a result's powers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import CellFree, correlated_coefficients, max_min_se
from fastpc.scenarios.design import design_powers
from tests import naive_cell_free as naive

CELLS = fastpc.random_network(3, 3, 4, seed=1, antennas=12, cell_side_m=150, max_power_w=0.3)
APS = fastpc.random_cell_free(12, 6, 4, seed=1, side_m=350, pilot_length=2, serving="clusters")


def fresh_max_min(net, precoder, realizations, **fading):
    """Return the mean least SE on fresh samples, before and after one redesign."""
    design, means = None, []
    for _ in range(2):
        options = fading | {"design_power_w": design}
        design = max_min_se(correlated_coefficients(net, precoder, **options))
        fresh = correlated_coefficients(net, precoder, seed=1, realizations=realizations, **options)
        means.append(fresh.se(design.power).reshape(len(net), -1).min(1).mean())
    return means


@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize(("net", "precoder"), [(CELLS, "m-mmse"), (APS, "lp-mmse"), (APS, "mmse")])
def test_a_redesign_raises_the_least_se(net, precoder, link):
    before, after = fresh_max_min(net.replace(link=link), precoder, 2000)
    assert after > before


@pytest.mark.slow
@pytest.mark.parametrize("link", ["downlink", "uplink"])
@pytest.mark.parametrize("precoder", ["lp-mmse", "p-mmse", "m-mmse"])
def test_a_redesign_gains_in_the_textbooks_scenarios(precoder, link):
    if precoder != "m-mmse":
        net = fastpc.random_cell_free(100, 40, 12, seed=1, serving="clusters", link=link)
        before, after = fresh_max_min(net, precoder, 2000, angular_spread_deg=15)
    else:
        layout = {"cell_side_m": 250, "shadowing_db": 10, "association": "redraw_all"}
        radio = {"antennas": 100, "pilot_power_w": 0.1, "max_power_w": 1.0, "noise_dbm": -94}
        net = fastpc.random_network(16, 10, 12, seed=1, pilot_reuse=2, **layout, **radio)
        before, after = fresh_max_min(net.replace(link=link), precoder, 500)
    print(f"{precoder}, {link}: {before:.2f} to {after:.2f} bit/s/Hz, {after / before - 1:+.1%}")
    assert after > (1.0 if precoder == "p-mmse" else 1.06) * before


def test_a_cellular_downlink_gives_the_uplink_powers_with_the_same_sinrs():
    net = CELLS.replace(noise_ul_dbm=-99, active=[[1, 1, 1], [0, 1, 0], [1, 0, 1]])
    for model in net, correlated_coefficients(net, "rzf", realizations=20):
        result = fastpc.max_product_sinr(model)
        q, terms = design_powers(net, result), net.coefficients() if model is net else model
        transposed = np.einsum("dlkit->ditlk", terms.interference) * 10**0.3
        up = fastpc.Coefficients(terms.signal * 10**0.3, transposed, prelog=1, max_power_w=1)
        assert_allclose(up.sinr(q * net.active), model.sinr(result.power), 1e-9)


@pytest.mark.parametrize("kind", ["gains", "terms", "moments", "channels"])
def test_a_cell_free_downlink_gives_the_uplink_powers_with_the_same_sinrs(kind):
    net = model = APS[1]
    if kind != "gains":
        model = correlated_coefficients(net, "lp-mmse", realizations=20)
    if kind == "moments":
        terms = (x.astype(float) for x in naive.terms(model))
        model = CellFree.from_moments(*terms, prelog=1, max_power_w=0.2, serving=net.serving)
    if kind == "channels":
        h = np.random.default_rng(0).normal(size=(40, 6, 12, 2, 2)) @ [1, 1j]
        h *= np.sqrt(net.beta)[..., None]
        options = {"noise_dbm": -94, "prelog": 1, "max_power_w": 0.2, "serving": net.serving}
        model = CellFree.from_channels(h, h, **options)
    result = max_min_se(model)
    (b, Q), q = naive.terms(model), design_powers(net, result)
    y = np.sqrt(result.power / result.user_power[:, None])
    sinr = q * (b * y).sum(1) ** 2 / (1 + np.einsum("tl,ktlm,tm,k->t", y, Q, y, q))
    assert_allclose(sinr.astype(float), model.sinr(result.power), 1e-9)
    assert_allclose(q.sum(), result.total_power)


@pytest.mark.parametrize("precoder", ["lp-mmse", "p-mmse"])
def test_an_uplink_gives_its_own_powers(precoder):
    up = APS.replace(link="uplink")
    result = max_min_se(correlated_coefficients(up, precoder, realizations=20))
    ses = [
        correlated_coefficients(up, precoder, design_power_w=x).se(result.power)
        for x in (result, result.power)
    ]
    assert_array_equal(*ses)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_users_and_drops_with_no_power_still_get_vectors(link):
    net = CELLS.replace(link=link)
    targets = np.array([0.2, 99, 0.2, 0.2])[:, None, None] * [0, 1, 1]
    result = fastpc.min_power(net, targets)
    design = design_powers(net, result)
    assert_array_equal(design[1], net.pilot_power_w[1])
    assert_array_equal(design[0, :, 0], 1e-6 * net.pilot_power_w[0, :, 0])
    assert_array_equal(design_powers(net[2], result[2]), design[2])
    assert (correlated_coefficients(net, "m-mmse", design_power_w=result).signal > 0).all()


@pytest.mark.parametrize(
    ("net", "solved", "message"),
    [
        (CELLS, CELLS.replace(link="uplink"), "for the uplink, but net is the downlink"),
        (CELLS, CELLS[:2], "for 2 drops.*but net has 4 drops"),
        (CELLS, CELLS[::-1], "other drops.*in beta"),
        (CELLS, APS, "for 4 drops, 12 APs"),
        (APS, CELLS, "for 4 drops, 3 cells"),
        (APS.replace(user_labels=[*"abcdef"]), APS.replace(user_labels=[*"fedcba"]), "user_labels"),
    ],
)
def test_a_result_for_other_drops_or_the_other_link_is_refused(net, solved, message):
    with pytest.raises(ValueError, match=f"design_power_w is a result.*{message}"):
        correlated_coefficients(net, "mr", design_power_w=fastpc.equal_power(solved))
