"""A network that is saved as a table loads back as the same network."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc.model.records import fields_of

pytestmark = pytest.mark.filterwarnings("error")
NET = fastpc.random_network(4, 3, 3, seed=1, antennas=100)
FREE = fastpc.random_cell_free(5, 4, 2, seed=1, side_m=300, pilot_length=2)
LISTED = NET.beta.reshape(3, 12, 4)[:, [9, 0, 1, 3, 2]]
ODD_LABELS = ["a", "A", "# 1", "'=b", "1.0", "=3", "007", "#N/A", 'x,"y"', "_x0050_", "é\nø", "%"]
NETWORKS = {
    "drawn": NET,
    "one drop": NET[0],
    "two drop axes": NET[np.array([[0, 1], [2, 0]])],
    "settings": NET.replace(
        precoder="mr", coherence=50, noise_dbm=-85.5, noise_ul_dbm=-99, pilot_length=7
    ),
    "uplink": NET.replace(link="uplink", pilot_power_w=[[0.01, 0.1, 0.2]]),
    "limits": NET.replace(
        antennas=[8, 16, 32, 64],
        max_power_w=[[1, 2, np.inf, 0]] * np.array([[1], [2], [3]]),
        max_user_power_w=[[0.05, np.inf, 1]],
    ),
    "rates": NET.replace(bandwidth_hz=1e8, target_mbps=[[10, 20, 30]]),
    "pilots": NET.replace(pilots=[[4, 2, 1]], pilot_length=[[[5]], [[6]], [[9]]], target_se=0.5),
    "over milliwatts": fastpc.Network(NET.beta * 10**9.6, antennas=9, normalized="mw"),
    "confirmed": NET.replace(check_units=False, noise_dbm=-174),
    "angles": fastpc.Network(NET.beta, antennas=9, angles_rad=NET.angles_rad),
    "unequal loads": fastpc.Network.from_users(
        LISTED, antennas=9, user_labels=[5, 9, 3, 1, 2], cell_labels=["S9", "S2", "S3", "S1"]
    ),
    "far from home": fastpc.Network(NET.beta.swapaxes(1, 3), antennas=9, check_units=False),
    "odd labels": NET[0].replace(user_labels=ODD_LABELS, cell_labels=["1.0", "2.0", "b", "B"]),
    "cell-free": FREE,
    "clusters": FREE.replace(serving="clusters", antennas=[1, 2, 3, 4, 5], ap_labels=[*"edcba"]),
    "a mask": FREE.replace(serving=FREE.beta > np.median(FREE.beta), pilots=[0, 1, 2, 0]),
    "cell-free uplink": FREE[0].replace(link="uplink", weighting="equal", max_user_power_w=0.05),
}


def assert_same_network(ours, theirs):
    assert (type(ours), ours.shape) == (type(theirs), theirs.shape)
    for name, field in fields_of(theirs).items():
        got, wanted = getattr(ours, name), getattr(theirs, name)
        if name == "drop_labels" and wanted is None:
            continue
        if (field.axes or "").startswith("users") and np.ndim(wanted) and not field.compact:
            got, wanted = got[ours.active], wanted[theirs.active]
        if np.asarray(wanted).dtype.kind == "f":  # A workbook has 16 digits.
            assert_allclose(got, wanted, rtol=1e-13, err_msg=name)
        else:
            assert_array_equal(got, wanted, name)
    assert_allclose(ours.se(0.01), theirs.se(0.01), rtol=1e-12)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
@pytest.mark.parametrize("case", NETWORKS)
def test_every_field_comes_back(tmp_path, case, suffix):
    for _ in range(2):  # It knows its own file.
        NETWORKS[case].save(path := tmp_path / f"net.{suffix}")
    assert_same_network(fastpc.load(path), NETWORKS[case])


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("settings", {"antennas": 8, "noise_dbm": -90, "pilot_power_w": 0.1, "max_power_w": 2}),
        ("drawn", {"bandwidth_hz": 1e8, "noise_ul_dbm": -92}),
        ("drawn", {"pilots": [[5, 0, 2]]}),
        ("settings", {"pilots": [[5, 0, 2]]}),
        ("limits", {"max_power_w": {1: 7}}),
        ("cell-free", {"link": "uplink", "max_user_power_w": 0.05}),
        ("rates", {"bandwidth_hz": 1e7}),
        ("limits", {"link": "uplink"}),
        ("uplink", {"link": "downlink"}),
        ("a mask", {"serving": "clusters"}),
        ("cell-free uplink", {"link": "downlink"}),
    ],
)
def test_passed_options_act_as_in_replace(tmp_path, case, options):
    NETWORKS[case].save(path := tmp_path / "net.csv")
    assert_same_network(fastpc.load(path, **options), NETWORKS[case].replace(**options))


def test_users_who_are_left_out_take_their_pilots_with_them(tmp_path):
    (net := NET.replace(active=[[0, 1, 1], [1, 0, 1], [1, 1, 1], [0, 0, 1]])).save(
        tmp_path / "n.csv"
    )
    again = fastpc.load(tmp_path / "n.csv")
    assert_allclose(again.se(0.1)[again.active], net.se(0.1)[net.active], rtol=1e-12)


def test_a_point_of_a_sweep_loads_although_its_units_look_odd(tmp_path):
    (net := NET.replace(noise_dbm=-174)).save(tmp_path / "n.csv")
    assert_same_network(fastpc.load(tmp_path / "n.csv"), net.replace(check_units=False))


def test_a_table_that_was_edited_is_checked(tmp_path):
    NET.save(path := tmp_path / "n.csv")
    table = pd.read_csv(path)
    table.assign(noise_dbm=-90.5).sample(frac=1, random_state=0).to_csv(path, sep=";", decimal=",")
    assert_allclose(fastpc.load(path).se(0.1), NET.replace(noise_dbm=-90.5).se(0.1))
    shouted = table.rename(columns=lambda name: name.upper().replace("_", " "))
    assert_allclose(fastpc.load(shouted).se(0.1), NET.se(0.1))
    assert fastpc.load(table.drop(columns="antennas"), antennas=9).antennas == 9
    sites = pd.DataFrame({"BS": range(4), "Antennas": 7})
    assert (fastpc.load(table, sites=sites).antennas == 7).all()
    assert fastpc.load(table, sites=sites.assign(Antennas=2), precoder="mr").precoder == "mr"
    for column, values, message in [
        ("noise_dbm", 96, "lost its sign"),
        ("coherence", np.arange(len(table)), "row 1: column 'coherence' differs from row 0"),
        ("link", ["uplink", "downlink"] * 72, "row 1: column 'link' must not vary"),
        ("antennas", table.user + 8, "'antennas' differs from row 0, which is for the same BS"),
        ("wrap_m", "500 m", "must list shifts"),
    ]:
        with pytest.raises(ValueError, match=message):
            fastpc.load(table.assign(**{column: values}))


def test_a_cell_free_table_without_settings_is_not_taken_for_cells(tmp_path):
    FREE.save(path := tmp_path / "n.csv")
    table = pd.read_csv(path)[["drop", "user", "ap", "gain_linear"]]
    with pytest.raises(ValueError, match="pass cell_free=True"):
        fastpc.load(table, antennas=4)
    assert_allclose(fastpc.load(table, antennas=4, cell_free=True).beta, FREE.beta)


def test_what_a_table_cannot_hold_is_refused(tmp_path):
    for net, message in (NET[:0], "without users"), (NET.replace(user_labels=[[7]]), "a label"):
        with pytest.raises(ValueError, match=f"{message}.*save as .npz"):
            net.save(tmp_path / "n.csv")
