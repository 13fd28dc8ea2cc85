"""Networks from lists of users and from positions."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import Network
from tests import naive

pytestmark = pytest.mark.filterwarnings("error")
SERVING = np.array([2, 0, 2, 1, 2, 0])
GAIN = 10 ** np.random.default_rng(0).uniform(-14, -12.5, (4, 6, 3))
GAIN[:, np.arange(6), SERVING] *= 300


def build(gain=GAIN, serving=None, **options):
    return Network.from_users(gain, serving, antennas=50, **options)


def test_users_take_places_and_pilots_in_the_order_of_the_list():
    net = build()
    assert net.user_index[0].tolist() == [[1, 5, -1], [3, -1, -1], [0, 2, 4]]
    assert net.to_users(net.pilots)[0].tolist() == [0, 0, 1, 0, 2, 1]
    assert net.pilot_length == 3
    assert_array_equal(net.serving, np.tile(SERVING, (4, 1)))
    for bs in range(3):
        assert_array_equal(net.to_users(net.beta[..., bs]), GAIN[..., bs])


def test_results_map_back_to_the_callers_order():
    targets, order = np.linspace(0.2, 1.2, 6), [3, 5, 0, 1, 4, 2]
    pilots, watts = np.array([3, 1, 0, 1, 2, 0]), np.linspace(0.1, 0.2, 6)
    net = build(pilots=pilots, pilot_power_w=watts, target_se=targets)
    result = fastpc.min_power(net, net.target_se)
    assert_array_equal(net.to_cells(targets), net.target_se)
    assert_allclose(result.user_se, np.tile(targets, (4, 1)))
    assert_allclose(net[1].to_users(naive.se(net[1], result.power[1])).astype(float), targets)
    mixed = build(GAIN[:, order], pilots=pilots[order], pilot_power_w=watts[order])
    again = fastpc.min_power(mixed, mixed.to_cells(targets[order]))
    assert_allclose(again.user_power, result.user_power[:, order], rtol=1e-12)
    assert_array_equal(result.to_frame().power_w, result.user_power.ravel())


def test_each_drop_has_its_own_association_and_users():
    serving, active = np.array([SERVING, SERVING[::-1]] * 2), np.ones((4, 6), bool)
    gain, active[2, 4] = GAIN.copy(), False
    gain[1::2], gain[2, 4] = GAIN[1::2, ::-1], np.nan
    net = build(gain, serving, active=active, pilot_length=4)
    assert_array_equal(net.serving, np.where(active, serving, -1))
    power = fastpc.min_power(net, 0.01).user_power
    assert_array_equal(np.isnan(power), ~active)
    for d in range(4):
        alone = build(gain[d, active[d]], serving[d, active[d]], pilot_length=4)
        assert_allclose(power[d, active[d]], fastpc.min_power(alone, 0.01).user_power, rtol=1e-12)


def test_labels_and_order_survive_indexing_pickling_and_coefficients():
    gain = np.stack([GAIN, GAIN[:, ::-1]])
    net = build(gain, user_labels=list("abcdef"), cell_labels=["n", "s", "w"])
    whole = fastpc.min_power(net, 0.5)
    for index in 1, (1, 2), (slice(None), 0), np.eye(2, 4, dtype=bool), slice(0):
        for part in whole[index], pickle.loads(pickle.dumps(whole))[index]:
            assert_array_equal(part.user_power, whole.user_power[index])
            assert part.to_frame().user.tolist() == list("abcdef") * int(np.prod(part.shape))
    dense = fastpc.min_power(net.coefficients()[1, 2], 0.5)
    assert dense.ok
    assert_allclose(dense.user_power, whole.user_power[1, 2], rtol=1e-10)
    assert dense.to_frame().cell.tolist() == list("nwswnw")


def test_a_plain_network_lists_its_places():
    net = fastpc.random_network(2, 3, 2, seed=0)
    assert_array_equal(net.to_users(net.beta[..., 0]), net.beta[..., 0].reshape(2, 6))
    assert (net.target_se, net.drop_labels) == (None, None)


def test_units_missing_links_and_the_callers_array():
    loss = -10 * np.log10(GAIN)
    loss[1, 0, 0] = loss[3, 1, 2] = np.nan
    kept = loss.copy()
    net = build(loss, unit="loss_db")
    assert_array_equal(loss, kept)
    assert_allclose(net.beta, build(np.where(np.isnan(loss), 0, GAIN)).beta, rtol=1e-13)


def test_edges():
    assert build(GAIN[:0]).shape == (0,)
    assert build([[1e-10]]).beta.tolist() == [[[1e-10]]]
    gain = GAIN.copy()
    gain[1, 3] = 0
    assert fastpc.min_power(build(gain), 0.1).ok.tolist() == [True, False, True, True]
    with pytest.raises(ValueError, match="transposed"):
        build(GAIN.reshape(-1, 3).T)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gain": 10 * np.log10(GAIN)}, r"gain\[0, 0, 0\].*look like dB"),
        ({"gain": GAIN[0, 0]}, r"\[\.\.\., user, bs\]"),
        ({"gain": GAIN[0].T, "serving": SERVING}, "serving has shape"),
        ({"gain": np.where(GAIN > 1e-12, np.nan, GAIN), "serving": SERVING}, "home link"),
        ({"serving": SERVING + 1}, r"serving\[0, 0\] is 3.*MATLAB"),
        ({"serving": SERVING - 0.5}, "serving"),
        ({"pilots": [0, 0, 1, 0, 1, 1]}, "user 2 of drop 0 and user 4 of drop 0"),
        ({"pilot_length": 2}, "pilot_length is 2"),
        ({"target_se": [1, 1, 1, np.nan, 1, 1]}, "target_se is nan for user 3"),
        ({"user_labels": list("abcdea")}, "'a' more than once"),
        ({"cell_labels": [1, 2]}, "3 labels"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        build(**options)


def test_positions():
    sites = np.array([[0.0, 0, 25], [400, 0, 25]])
    users = np.random.default_rng(1).uniform(0, [400, 100, 2], (3, 5, 3))
    net = Network.from_positions(sites, users, lambda d: 35 + 37.6 * np.log10(d), antennas=50)
    distance = np.linalg.norm(users[:, :, None] - sites, axis=-1)
    assert_allclose(net.beta, build(10**-3.5 * distance**-3.76).beta, rtol=1e-12)
    assert_array_equal(net[2].to_users(net[2].user_positions_m[..., 0]), users[2, :, 0])
    assert_array_equal(net[2].bs_positions_m, sites)
    plane = Network.from_positions(np.array([0j]), np.array([30 + 40j]), lambda d: d, antennas=2)
    assert_allclose(plane.beta, 1e-5)


@pytest.mark.parametrize(
    ("users", "path_loss", "message"),
    [
        ([[0, 0]], lambda d: 35 + 37.6 * np.log10(d), r"at 0 m \(user 0, BS 0\)"),
        ([[50, 0]], lambda d: -35 - 37.6 * np.log10(d), "cannot be negative"),
        ([[50, 0]], lambda d: d**-3.76, "look linear"),
        ([[50, 0]], lambda d: 100, "a loss for each distance"),
        ([[50, 0, 1]], lambda d: d, "same number of coordinates"),
        ([[50, np.nan]], lambda d: d, r"user_positions_m\[0, 1\]"),
        ([50, 0], lambda d: d, "user_positions_m has shape"),
    ],
)
def test_bad_positions(users, path_loss, message):
    with pytest.raises(ValueError, match=message):
        Network.from_positions([[0, 0], [100, 0]], users, path_loss, antennas=50)
