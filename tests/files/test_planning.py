"""What a planner's tables add to the gains: rates, caps, and a row per BS."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastpc

pytestmark = pytest.mark.filterwarnings("error")
USERS = pd.DataFrame(
    {"user": ["zoe", "bo"], "cell": ["N", "S"], "N (dB)": [-101, -119], "S (dB)": [-125, -108]}
)
SITES = pd.DataFrame({"Sector": ["s", "N"], "Antennas": [32, 64], "Power (W)": [10, 80]})


@pytest.mark.parametrize(
    ("name", "values", "field", "expected"),
    [
        ("Target (Mbit/s)", [10, 50], "target_se", [0.5, 2.5]),
        ("min_rate_kbps", ["10 000", "500"], "target_se", [0.5, 0.025]),
        ("Max power (W)", [2, None], "max_user_power_w", [2, np.inf]),
        ("Cap (dBm)", [20, 30], "max_user_power_w", [0.1, 1]),
        ("Pilot power (mW)", [100, 200], "pilot_power_w", [0.1, 0.2]),
    ],
)
def test_columns_with_units(name, values, field, expected):
    net = fastpc.load(USERS.assign(**{name: values}), antennas=8, bandwidth_hz=20e6)
    assert_allclose(net.to_users(getattr(net, field)), expected)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"Target (Mbit/s)": 5, "SE": 1}, {"bandwidth_hz": 1e6}, "target_se is given already"),
        ({"Max power (W)": 5}, {"max_user_power_w": 1}, "max_user_power_w is given already"),
        ({"Max power (W)": [1, -1]}, {}, "max_user_power_w is -1 for user bo on row 1"),
        ({"Max power (W)": [1, None]}, {"link": "uplink"}, "row 1: .* is blank"),
        ({"Max power (mW)": ["1,000", "5"]}, {}, "could have a decimal mark"),
    ],
)
def test_columns_that_cannot_be_used(columns, options, message):
    with pytest.raises(ValueError, match=message):
        fastpc.load(USERS.assign(**columns), antennas=8, **options)


def test_a_column_of_weights_is_not_dropped_silently():
    with pytest.warns(UserWarning, match="keeps no weights"):
        fastpc.load(USERS.assign(Weight=2), antennas=8)


def test_the_new_options_pass_through_lists_and_positions():
    options = {"link": "uplink", "antennas": [8, 16], "max_user_power_w": [1, 2, 3]}
    places = [[490, 0], [10, 0], [480, 0]]
    for net in [
        fastpc.Network.from_users([[1e-13, 1e-9], [1e-9, 1e-13], [1e-13, 1e-9]], **options),
        fastpc.Network.from_positions([[0, 0], [500, 0]], places, lambda d: 90 + d / 9, **options),
    ]:
        assert (net.link, net.antennas.tolist()) == ("uplink", [8, 16])
        assert net.to_users(net.max_user_power_w).tolist() == [1, 2, 3]


def test_sites_are_matched_by_label(table, tmp_path):
    fastpc.load(USERS, antennas=8).save(tmp_path / "n.npz")
    text = "Sites, May\nSite;Sector;No. of antennas;Max power (dBm)\nx;S;32;40\nx;N;64;49,0309\n"
    for users in USERS, tmp_path / "n.npz":
        for sites in SITES, SITES.set_index("Sector"), table(text.replace("Site;", "Note;")):
            net = fastpc.load(users, sites=sites)
            assert_allclose([net.antennas, net.max_power_w], [[64, 32], [80, 10]], rtol=1e-5)
    with pytest.warns(UserWarning, match="ignored the columns 'Site'"):
        assert fastpc.load(USERS, sites=table(text)).antennas.tolist() == [64, 32]


@pytest.mark.parametrize("name", ["Power", "Power (W)"])
def test_a_row_of_units_may_repeat_the_header(table, name):
    sites = table(f"Sector,Antennas,{name}\n,-,W\nN,64,80\nS,32,10\n")
    assert fastpc.load(USERS, sites=sites).max_power_w.tolist() == [80, 10]


def test_sites_name_the_bss_of_an_array(tmp_path):
    np.save(tmp_path / "g.npy", [[1e-9, 1e-13], [1e-13, 1e-9]])
    net = fastpc.load(tmp_path / "g.npy", axes="user bs", sites=SITES)
    assert (net.cell_labels.tolist(), net.antennas.tolist()) == (["s", "N"], [32, 64])
    with pytest.raises(ValueError, match="sites has 1 rows, but there are 2 BSs"):
        fastpc.load(tmp_path / "g.npy", axes="user bs", sites=SITES[:1])


def test_sites_with_the_transmit_power_in_the_same_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path := tmp_path / "plan.xlsx") as book:
        SITES.assign(**{"Tx power (dBm)": [10, 20]}).to_excel(book, sheet_name="Sites")
        USERS.rename(columns=lambda name: name.replace("dB", "dBm")).to_excel(
            book, sheet_name="Users"
        )
    net = fastpc.load(path, sites=path)
    assert_allclose(10 * np.log10(net.beta[:, 0]), [[-121, -135], [-139, -118]])


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (SITES[:1], {}, "no row for BS 'N'"),
        (SITES.assign(Sector="N"), {}, "row 1 repeats the BS N"),
        (SITES.assign(Antennas=[32, None]), {}, "row 1: column 'Antennas' must hold a whole"),
        (SITES[["Sector"]], {}, "sites needs a column of names"),
        (SITES, {"antennas": 8}, "antennas was passed, but column 'Antennas' of sites"),
    ],
)
def test_sites_that_do_not_fit(sites, options, message):
    with pytest.raises(ValueError, match=message):
        fastpc.load(USERS, sites=sites, **options)


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (SITES, {"link": "uplink"}, "the uplink has no budgets"),
        (SITES.assign(tx_power_w=40), {}, "it is for received powers"),
        (pd.concat([SITES, SITES[:1].assign(Sector="W")]), {}, "no gains for 1 of the sites"),
    ],
)
def test_what_sites_holds_in_vain_is_named(sites, options, message):
    with pytest.warns(UserWarning, match=message):
        assert fastpc.load(USERS, sites=sites, **options).antennas.tolist() == [64, 32]


def test_rates_without_a_bandwidth_are_ignored_with_a_warning():
    with pytest.warns(UserWarning, match="need the bandwidth, such as bandwidth_hz="):
        net = fastpc.load(USERS.assign(**{"Target (Mbit/s)": 5}), antennas=8)
    assert net.target_se is None
