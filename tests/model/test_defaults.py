"""The defaults answer the question that was asked, and a slip of unit is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import CellFree, Coefficients, Network

pytestmark = pytest.mark.filterwarnings("error")
NET = fastpc.random_network(drops=20, seed=3, antennas=64)
TERMS, NOISE_W = NET.coefficients(), 10**-12.6
UNEVEN_DB = np.random.default_rng(1).uniform(-125, -95, (12, 9, 3))


def cells(beta=NET.beta, **options):
    return Network(beta, antennas=64, **options)


def terms(factor, max_power_w):
    scaled = factor * TERMS.signal, factor * TERMS.interference
    return Coefficients(*scaled, prelog=0.9, max_power_w=max_power_w)


def copies(net, folder):
    for name in "net.npz", "net.mat":
        net.save(folder / name)
        yield fastpc.load(folder / name)
    yield pickle.loads(pickle.dumps(net))


@pytest.mark.parametrize(("model", "usual"), [(NET, -96), (fastpc.random_cell_free(4, 3, 2), -94)])
def test_the_default_noise_follows_the_bandwidth_and_a_given_one_stays(model, usual, tmp_path):
    wide = model.replace(bandwidth_hz=200e6)
    for net in wide, *copies(wide, tmp_path):
        assert net.noise_dbm == usual + 10 and net.replace(bandwidth_hz=2e6).noise_dbm == usual - 10
        assert_array_equal(net.se(0.01), model.replace(noise_dbm=usual + 10).se(0.01))
    assert model.replace(noise_dbm=usual).replace(bandwidth_hz=40e6).noise_dbm == usual
    with pytest.raises(ValueError, match="pass the noise_dbm in that band"):
        model.replace(bandwidth_hz=15e3, check_units=False)


@pytest.mark.parametrize("link", ["downlink", "uplink"])
def test_each_drop_has_its_own_pilot_length(link, tmp_path):
    def build(gain_db):
        return Network.from_users(gain_db, unit="db", antennas=32, link=link)

    batch, alone = build(UNEVEN_DB), list(map(build, UNEVEN_DB))
    lengths = [net.pilot_length for net in alone]
    assert batch.pilot_length.shape == batch.prelog.shape == (12, 1, 1)
    for net in batch, batch.replace(active=batch.user_index < 2), *copies(batch, tmp_path):
        assert net.pilot_length.ravel().tolist() == lengths
    assert [net.pilot_length for net in batch] == lengths and type(batch[0].prelog) is float
    for solve in (
        fastpc.max_min_se,
        lambda net: fastpc.min_power(net, 0.2),
        lambda net: fastpc.max_min_se(fastpc.assign_pilots(net)),
        lambda net: fastpc.max_min_se(
            fastpc.correlated_coefficients(net, "mr", angles_rad=0.3, normalization="average")
        ),
    ):
        assert_allclose(solve(batch).objective, [solve(net).objective for net in alone], 1e-7)


def test_a_cell_free_drop_has_its_own_pilot_length():
    gains = fastpc.random_cell_free(6, 5, 3, seed=1).beta
    batch = CellFree(gains, antennas=4, pilot_length=[[2], [5], [3]])
    for d, length in enumerate([2, 5, 3]):
        alone = CellFree(gains[d], antennas=4, pilot_length=length)
        assert_array_equal(batch.pilots[d], alone.pilots)
        assert_array_equal(batch.se(0.01)[d], alone.se(0.01))
    with pytest.raises(ValueError, match="all users of a drop have the same"):
        batch.replace(pilot_length=[2, 3, 3, 3, 3])


def test_a_greedy_loop_lengthens_the_pilots_as_it_needs():
    net, places = cells(NET.beta[0], active=False), np.arange(10)[None]
    for k, length in (4, 5), (1, 5), (8, 9):
        net = net.replace(active=places == k)
        assert net.pilot_length == length


SLIPS = {
    "normalized=True": lambda: cells(NET.beta**0.1),
    "leave normalized out": lambda: cells(normalized=True),
    "lost its sign": lambda: cells(noise_dbm=96),
    "noise_ul_dbm lost its sign": lambda: cells(noise_ul_dbm=96),
    "in watts\\? In dBm, that is -96.0": lambda: cells(noise_dbm=NOISE_W),
    "per hertz": lambda: cells(noise_dbm=-174),
    "in dBW": lambda: cells(noise_dbm=-126).replace(bandwidth_hz=20e6),
    "in MHz": lambda: cells(noise_dbm=-96, bandwidth_hz=20),
    "narrower than any": lambda: TERMS.replace(bandwidth_hz=20),
    "pilot_power_w is 23 W": lambda: cells(pilot_power_w=23),
    "pilot_power_w is 200 W": lambda: fastpc.random_network(drops=1, pilot_power_w=200),
    "max_user_power_w is 200 W": lambda: cells(link="uplink", max_user_power_w=200),
    "divided by the noise": lambda: terms(NOISE_W, 40),
    "lack the path loss": lambda: terms(1 / NOISE_W, 40),
    "counted from 1": lambda: NET.replace(pilots=np.arange(1, 11)[None]),
    "kilometres": lambda: fastpc.random_cell_free(side_m=0.5),
    "too faint": lambda: NET.replace(beta=1e-12 * NET.beta),
}


@pytest.mark.parametrize("cause", SLIPS)
def test_a_slip_is_refused_with_its_cause(cause):
    with pytest.raises(ValueError, match=f"{cause}.*check_units=False"):
        SLIPS[cause]()


def test_odd_but_real_radios_and_sweeps_pass():
    cells(NET.beta / 100, link="uplink", pilot_power_w=20)
    cells(bandwidth_hz=100, noise_dbm=-150, max_power_w=1e9)
    cells(NET.beta / NOISE_W / 1e6, noise_dbm=30, pilot_power_w=1e6)
    terms(NOISE_W, 40 / NOISE_W)
    for level in range(-200, 0, 20):
        assert NET.replace(noise_dbm=level).replace(beta=2 * NET.beta).noise_dbm == level
    assert NET.replace(pilot_power_w=1e9).replace(active=np.arange(10)[None] > 0).prelog == 0.95


def test_the_confirmation_is_kept(tmp_path):
    odd = cells(noise_dbm=96, check_units=False)
    for net in odd[0], odd.coefficients(), *copies(odd, tmp_path):
        assert not net.check_units
    assert odd.replace(angles_rad=90).angles_rad.max() == 90


def test_a_series_is_matched_or_refused():
    net = Network.from_users(UNEVEN_DB[0, :3], unit="db", antennas=64)
    targets = pd.Series([0.5, 0.1, 0.3]).sort_values()
    assert_allclose(fastpc.min_power(net, targets).user_se, [0.5, 0.1, 0.3])
    assert_array_equal(net.to_users(net.to_cells(targets)), [0.5, 0.1, 0.3])
    for bs in 0, 1:
        assert net.replace(max_power_w=pd.Series({bs: 0.0})).max_power_w.sum() == 80
    with pytest.raises(ValueError, match="DataFrame with labels"):
        fastpc.min_power(NET, pd.DataFrame(np.ones((4, 10)), index=[*"NESW"]))


def test_a_user_is_switched_on_and_given_a_target_at_once():
    names = {"user_labels": [*"xyz"], "target_se": 1}
    off = Network.from_users(UNEVEN_DB[0, :3], unit="db", antennas=64, **names)
    back = off.replace(active={"x": False}).replace(active={"x": True}, target_se={"x": 3})
    assert back.to_users(back.target_se).tolist() == [3, 1, 1]


def test_mr_has_its_closed_form_by_default():
    net = fastpc.random_cell_free(6, 4, 2, seed=1, pilot_length=2, side_m=300)
    exact = fastpc.correlated_coefficients(net, "mr", realizations=None)
    assert_array_equal(fastpc.correlated_coefficients(net, "mr").se(0.01), exact.se(0.01))


def test_a_matrix_kept_to_four_decimals_is_mended():
    net = fastpc.random_network(2, 2, 1, seed=1, antennas=16)
    exact = fastpc.local_scattering(16, net.angles_rad, 10)
    found = [
        fastpc.correlated_coefficients(net, "mr", correlation=R, normalization="average").se(1.0)
        for R in (exact, exact.round(4))
    ]
    assert_allclose(*found, rtol=1e-2)
