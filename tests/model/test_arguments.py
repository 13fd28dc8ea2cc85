"""No argument is ignored or changed in silence, and a slip of unit gets a warning."""

import inspect
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc import CellFree, Coefficients, Network, Status
from fastpc.model.records import fields_of

pytestmark = pytest.mark.filterwarnings("error")
GAIN = np.array([[1e-10, 2e-12], [3e-12, 8e-11], [4e-11, 1e-12], [1e-12, 5e-11]])
BETA = GAIN[[0, 2, 1, 3]].reshape(2, 2, 2)
SITES, USERS = [[0, 0], [500, 0]], [[80, 20], [390, -50], [-60, 0], [560, 30]]
SAMPLES = np.random.default_rng(0).normal(size=(9, 2, 2, 2, 3)) * 1e-5
MR, AP_SAMPLES = np.einsum("nlklm->nlkm", SAMPLES), SAMPLES.reshape(9, 4, 2, 3)
TERMS = {"prelog": 0.9, "max_power_w": 1.0}


def loss(distance):
    return 35.3 + 37.6 * np.log10(distance)


# Each way to make a model: the function, what it needs, and the class whose options it takes.
MAKERS = {
    "Network": (Network, {"beta": BETA, "antennas": 8}, Network),
    "from_users": (Network.from_users, {"gain": GAIN, "antennas": 8}, Network),
    "from_positions": (
        Network.from_positions,
        {"bs_positions_m": SITES, "user_positions_m": USERS, "path_loss_db": loss, "antennas": 8},
        Network,
    ),
    "random_network": (
        fastpc.random_network,
        {"cells": 2, "users_per_cell": 2, "drops": 3, "seed": 1},
        Network,
    ),
    "CellFree": (CellFree, {"beta": GAIN, "antennas": 8}, CellFree),
    "CellFree.from_positions": (
        CellFree.from_positions,
        {"aps_m": SITES, "users_m": USERS, "path_loss_db": loss, "antennas": 8},
        CellFree,
    ),
    "random_cell_free": (
        fastpc.random_cell_free,
        {"aps": 2, "users": 4, "drops": 3, "seed": 1},
        CellFree,
    ),
    "from_moments": (
        CellFree.from_moments,
        {"signal": np.ones((4, 2)), "moments": np.ones((4, 4, 2, 2)), **TERMS},
        CellFree,
    ),
    "CellFree.from_channels": (
        CellFree.from_channels,
        {"channels": AP_SAMPLES, "precoders": AP_SAMPLES, "noise_dbm": -94, **TERMS},
        CellFree,
    ),
    "Coefficients": (
        Coefficients,
        {"signal": np.ones((2, 2)), "interference": np.ones((2, 2, 2, 2)), **TERMS},
        Coefficients,
    ),
    "from_channels": (
        Coefficients.from_channels,
        {"channels": SAMPLES, "precoders": MR, "noise_dbm": -94, **TERMS},
        Coefficients,
    ),
}
# A value for each option that is not its default. Where models differ in its shape, one for each.
OTHER = {
    "check_units": [False],
    **dict.fromkeys(
        ["antennas", "pilot_length", "layers", "user_count", "height_m", "shadowing_db"], (12,)
    ),
    **dict.fromkeys(["pilot_power_w", "max_power_w", "max_user_power_w", "prelog"], (0.3,)),
    **dict.fromkeys(["target_se", "target_mbps", "angles_rad", "elevations_rad"], (0.7,)),
    **dict.fromkeys(["noise_dbm", "noise_ul_dbm"], (-90,)),
    **dict.fromkeys(["wrap_m", "side_m", "cell_side_m", "coherence"], (700,)),
    **dict.fromkeys(["path_loss_at_1km_db", "path_loss_at_1m_db", "min_distance_m"], (120,)),
    **dict.fromkeys(["cell_labels", "ap_labels", "budget_labels"], (["a", "b"],)),
    **dict.fromkeys(["bs_positions_m", "ap_positions_m"], ([[5, 5], [400, 9]],)),
    **dict.fromkeys(["first_drop", "pilot_reuse", "path_loss_exponent"], (2,)),
    "active": [[[1, 0], [1, 1]], [1, 1, 1, 0]],
    "association": ["none"],
    "bandwidth_hz": [2e7],
    "budget_shares": [np.ones((1, 2, 2))],
    "drop_labels": [7],
    "independent_aps": [False],
    "layout": ["hex"],
    "link": ["uplink"],
    "normalized": ["mw"],
    "pilots": [[[1, 0], [0, 1]], [1, 0, 0, 1]],
    "precoder": ["mr"],
    "serving": [[1, 0, 0, 1], np.tri(4, 2)],
    "unit": ["db"],
    "user_index": [[[3, 2], [1, 0]]],
    "user_labels": [[*"abcd"]],
    "user_positions_m": [np.reshape(USERS, (2, 2, 2)) + 1, np.add(USERS, 1)],
    "weighting": ["equal"],
}
DATA = {"beta", "signal", "interference", "signal_halves", "interference_halves", "progress"}


def options_of(function, given, kind):
    named = inspect.signature(function).parameters.values()
    own = {each.name for each in named if each.kind != each.VAR_KEYWORD} - given.keys()
    return sorted((own | fields_of(kind).keys() - given.keys()) - DATA)


def assert_used_refused_or_warned_of(make, name, plain):
    for value in OTHER[name]:
        with warnings.catch_warnings(record=True, action="always") as said:
            try:
                changed = pickle.dumps(make(**{name: value})) != pickle.dumps(plain)
            except (ValueError, TypeError) as error:
                assert "multiple values" not in str(error)
                changed = name in str(error) or name == "unit"
        assert changed or any(name in str(each.message) for each in said), (name, value)


@pytest.mark.parametrize("maker", MAKERS)
def test_every_option_of_every_maker_counts(maker):
    function, given, kind = MAKERS[maker]
    plain = function(**given)
    assert pickle.dumps(function(**given)) == pickle.dumps(plain.replace()) == pickle.dumps(plain)
    for name in options_of(function, given, kind):
        assert_used_refused_or_warned_of(lambda **more: function(**given, **more), name, plain)
    for name in sorted(fields_of(kind).keys() - DATA):
        assert_used_refused_or_warned_of(plain.replace, name, plain)


def test_targets_in_mbps_stay_rates():
    net = Network(BETA, antennas=8, bandwidth_hz=4e6, target_mbps=2)
    assert (net.target_se == 0.5).all() and (net.replace(bandwidth_hz=1e6).target_se == 2).all()
    assert net.replace(target_se=1).replace(bandwidth_hz=1e6).target_se.max() == 1


def test_a_function_with_targets_takes_the_networks():
    net = Network(BETA, antennas=8, target_se=0.5)
    for solve in fastpc.min_power, fastpc.min_power_dual, fastpc.min_power_exchange, fastpc.admit:
        assert_array_equal(solve(net).power, solve(net, 0.5).power)
    assert not fastpc.evaluate(net, 0.0).ok and fastpc.evaluate(net, 0.0, 0).ok
    assert fastpc.equal_power(net).target_se is None
    with pytest.raises(TypeError, match="the network has no targets"):
        fastpc.min_power(net.replace(target_se=None))


def test_replace_invents_no_users():
    listed = Network.from_users(GAIN[:3], antennas=8)
    assert listed.replace(active=True).active.sum() == 3
    blanked = Network(BETA * [[[1], [0]], [[1], [1]]], antennas=8, active=[[1, 0], [1, 0]])
    assert blanked.replace(active=None).active.tolist() == [[1, 0], [1, 1]]


def test_a_station_with_no_budget_is_passed_by():
    assert Network.from_users(GAIN, antennas=8, max_power_w=[0, 1]).serving.tolist() == [1] * 4
    free = CellFree(GAIN, antennas=8, serving="clusters", pilot_length=1, max_power_w=[0, 1])
    assert free.serving[:, 1].all() and fastpc.max_min_se(free).objective > 0


def test_fixed_aps_keep_the_users_and_the_shadowing():
    drawn = fastpc.random_cell_free(3, 4, 2, seed=1)
    again = fastpc.random_cell_free(users=4, drops=2, seed=1, ap_positions_m=drawn.ap_positions_m)
    assert_array_equal(again.beta, drawn.beta)
    sites = np.array([[100, 200, 5], [900, 700, 30]])
    fixed = fastpc.random_cell_free(2, 4, 2, seed=1, shadowing_db=0, ap_positions_m=sites)
    places = np.pad(fixed.user_positions_m, [(0, 0), (0, 0), (0, 1)])
    law = CellFree.from_positions(
        sites, places, lambda d: 30.5 + 36.7 * np.log10(d), wrap_m=1000, antennas=4
    )
    for name in "beta", "angles_rad", "elevations_rad":
        assert_allclose(getattr(fixed, name), getattr(law, name), 1e-11)


def test_coefficients_keep_the_link():
    up = fastpc.random_network(3, 2, 2, seed=1, link="uplink")
    assert up.coefficients().link == "uplink"
    assert (fastpc.min_power_exchange(up.coefficients(), 0.5).overhead > 0).all()


def test_a_user_past_its_ceiling_is_told_so():
    net = Network([[[1e-15]]], antennas=64)
    why = fastpc.diagnose(net, 1.0)
    assert "ceiling" in repr(why) and "interference" not in repr(why) and why.past_ceiling.all()
    assert_allclose(why.ceiling_se, net.se(1e12), 1e-6)
    assert fastpc.admit(net, 1.0).to_frame().reason.tolist() == ["ceiling"]
    assert (
        fastpc.min_power(net.replace(max_power_w=np.inf), 0.99 * why.ceiling_se).status
        == Status.OPTIMAL
    )


FREE = CellFree(np.stack([GAIN] * 4), antennas=4, serving=np.tri(4, 2))
ONE_EACH = fastpc.random_network(2, 1, 1, seed=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Network(BETA, antennas=8, bandwidth_hz=20), "bandwidth_hz.*MHz"),
        (
            lambda: Network(BETA, antennas=8, bandwidth_hz=1e8, noise_dbm=-126),
            "noise_dbm.*thermal floor",
        ),
        (
            lambda: Network.from_users([[-7, -31], [-25, -14]], unit="db", antennas=8),
            "over the noise",
        ),
        (lambda: CellFree(GAIN, antennas=4, pilot_power_w=3e11), "pilot_power_w.*over the noise"),
        (lambda: ONE_EACH.replace(angles_rad=[[[30, 140]], [[-45, 170]]]), "angles_rad.*degrees"),
        (lambda: fastpc.local_scattering(4, 30, 10), "angle_rad.*degrees"),
        (lambda: CellFree(GAIN[:3], antennas=4, pilots=[1, 2, 1]), "counted from 1"),
        (
            lambda: Network.from_positions(
                np.divide(SITES, 1e3), [[0.2, 0.3], [0.4, -0.3]], loss, antennas=8
            ),
            "kilometres or degrees",
        ),
        (lambda: fastpc.evaluate(FREE, np.full((4, 2), 0.01)), "leaves out"),
        (lambda: fastpc.min_power(FREE, [0.1, 0.2, 0.3, 0.4]), "as many of each"),
    ],
)
def test_a_likely_slip_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_sound_input_is_silent():
    fastpc.random_network(drops=50, cell_side_m=100, min_distance_m=10, seed=1, max_power_w=1200)
    fastpc.random_cell_free(drops=5, side_m=50, height_m=3, seed=1, bandwidth_hz=2e7)
    Network(1e12 * BETA, antennas=8, normalized=True, pilot_power_w=200, max_power_w=4e4)
    CellFree(GAIN[:3], antennas=4, pilots=[1, 2, 1], pilot_length=3, angles_rad=2 * np.pi)


@pytest.mark.parametrize("generator", [fastpc.random_network, fastpc.random_cell_free])
def test_a_wrap_that_the_drawn_gains_ignore_is_refused(generator):
    with pytest.raises(ValueError, match="wrap_m cannot be given"):
        generator(4, 2, 1, wrap_m=[[0, 0]])


def test_channels_take_their_scale_from_the_noise_alone():
    h, w = np.ones((2, 1, 1, 1, 2)), np.ones((2, 1, 1, 2))
    with pytest.raises(TypeError, match="no option 'normalized'"):
        fastpc.Coefficients.from_channels(h, w, noise_dbm=30, prelog=1, normalized="mw")
