"""Arrays, frames and DataArrays that are in memory, and the labels that they bring."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fastpc

pytestmark = pytest.mark.filterwarnings("error")
BETA = fastpc.random_network(3, 2, 2, seed=1).beta
LABELS = {"drop": ["mon", "tue"], "cell": [*"NES"], "user": ["al", "bo"], "bs": [*"NES"]}
ARRAY = xr.DataArray(BETA, LABELS)
GAINS = pd.DataFrame([[1e-10, 2e-13], [1e-13, 3e-11]], ["inn", "mill"], ["North", "South"])
BUDGETS = pd.Series({"South": 5.0, "North": 80.0})
SITES = pd.DataFrame({"x": [0, 600], "y": [0, 100]}, ["North", "South"])
USERS = pd.DataFrame({"y": [50, 120, -40], "x": [80, 520, 450]}, [7, 5, 6])


def load(source, **options):
    return fastpc.load(source, antennas=8, **options)


def loss_db(metres):
    return 35.3 + 37.6 * np.log10(metres)


def test_an_array_takes_axes_and_a_unit_as_a_files_does():
    decibels = 10 * np.log10(BETA.T)
    before = decibels.copy()
    for source in decibels, decibels.tolist(), xr.DataArray(decibels):
        assert_allclose(load(source, axes="bs user cell drop", unit="db").beta, BETA)
        with pytest.raises(ValueError, match="does not tell which axis is which"):
            load(source, unit="db")
    assert_array_equal(decibels, before)
    with pytest.raises(ValueError, match="variable is for files"):
        load(BETA, variable="beta")


def test_dimensions_and_coordinates_give_the_axes_and_the_labels():
    for source in ARRAY, ARRAY.T, ARRAY.sel(bs=[*"SNE"]), ARRAY.rename(user="UEs", drop="run"):
        net = load(source)
        assert_array_equal(net.beta, BETA)
        assert (net.cell_labels.tolist(), net.drop_labels.tolist()) == ([*"NES"], ["mon", "tue"])
        assert (net.user_labels == ["al", "bo"]).all()
    listed = ARRAY.sel(cell="E", drop=True).rename(bs="ap").T
    for net in load(listed), load(listed, cell_free=True):
        assert net.station_labels.tolist() == [*"NES"]
        assert fastpc.equal_power(net).to_frame().user.tolist() == ["al", "bo"] * 2
    assert_array_equal(load(listed, cell_free=True).beta, BETA[:, 1])


def test_dimensions_that_contradict_are_refused():
    with pytest.raises(ValueError, match="axes calls the dimension 'cell' user"):
        load(ARRAY, axes="drop user cell bs")
    with pytest.raises(ValueError, match="cell S has no BS of that name"):
        load(ARRAY.assign_coords(bs=[*"NEW"]))
    for build in fastpc.Network.from_users, fastpc.CellFree:
        with pytest.raises(ValueError, match="transpose it"):
            build(ARRAY[0, 0].T, antennas=8)


def test_a_frame_with_numbered_columns_keeps_its_index():
    frame = pd.DataFrame([[-100, -120], [-121, -101], [-105, -110]], index=[2, 0, 1])
    for source, axes in (frame, "user bs"), (frame.T, "bs user"):
        net = load(source, axes=axes, unit="db")
        assert_allclose(fastpc.min_power(net, {0: 0.1, 1: 0.2, 2: 0.3}).user_se, [0.3, 0.1, 0.2])


@pytest.mark.parametrize("build", [fastpc.Network.from_users, fastpc.CellFree])
def test_the_labels_of_gains_are_kept_and_matched(build):
    for gains in GAINS, xr.DataArray(GAINS):
        net = build(gains, antennas=8, max_power_w=BUDGETS, target_se={"mill": 2, "inn": 1})
        assert (net.station_labels.tolist(), net.max_power_w.tolist()) == ([*GAINS], [80, 5])
        assert net.to_users(net.target_se).tolist() == [1, 2]
    assert build(ARRAY.sel(cell="E"), antennas=8).drop_labels.tolist() == ["mon", "tue"]
    assert build(GAINS, antennas=8, user_labels=[1, 2]).user_labels.ravel().tolist() == [1, 2]
    with pytest.raises(ValueError, match="user_labels has the labels .* in another order"):
        build(GAINS, antennas=8, user_labels=["mill", "inn"])


@pytest.mark.parametrize("kind", [fastpc.Network, fastpc.CellFree])
def test_positions_go_by_the_names_of_their_rows_and_columns(kind):
    plain = kind.from_positions(SITES.to_numpy(), USERS[["x", "y"]].to_numpy(), loss_db, antennas=8)
    for users in USERS, USERS.set_axis(["Northing (m)", "Easting (m)"], axis=1):
        net = kind.from_positions(SITES, users, loss_db, antennas=8, max_power_w=BUDGETS)
        assert_array_equal(net.beta, plain.beta)
        assert (net.max_power_w.tolist(), net.to_users(net.user_labels).tolist()) == (
            [80, 5],
            [7, 5, 6],
        )
    other = {"x": "u", "y": "v"}
    with pytest.raises(ValueError, match="call them x, y and z"):
        kind.from_positions(
            SITES.rename(columns=other), USERS.rename(columns=other), loss_db, antennas=8
        )
    with pytest.raises(ValueError, match="must be x, y and any z, and no others"):
        kind.from_positions(SITES.assign(id=1), USERS.assign(id=2), loss_db, antennas=8)
