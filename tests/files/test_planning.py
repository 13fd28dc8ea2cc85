"""What a planner's tables add to the gains: rates, caps, and a row per BS."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

import fastpc
from tests import city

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
        ("TARGET_MBPS", [10, 50], "target_mbps", [10, 50]),
        ("Target (Mb/s)", ["10 Mb/s", "50Mbps"], "target_mbps", [10, 50]),
        ("Target (MB/s)", [5, 2], "target_mbps", [40, 16]),
        ("Rate (kBps)", [500, 250], "target_mbps", [4, 2]),
        ("demand_kbytes_per_s", [500, 250], "target_mbps", [4, 2]),
        ("Target (MiB/s)", [1, 2], "target_mbps", [8.388608, 16.777216]),
        ("Target (bit/s)", [5e6, 2e6], "target_mbps", [5, 2]),
        ("min_rate_bps", [5e6, 2e6], "target_mbps", [5, 2]),
        ("Target [Gbit/s]", [0.005, 0.002], "target_mbps", [5, 2]),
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
        ({"Target (Mbit/s)": 5}, {}, "need the bandwidth, such as bandwidth_hz="),
        ({"TARGET (MB/S)": 5}, {"bandwidth_hz": 1e6}, "could be in bits or in bytes"),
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
    with pytest.raises(ValueError, match="does not keep: .*columns={'Weight': None}.*solver"):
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
        (SITES.assign(Noise=-90), {}, "sites, the header: the columns 'Noise' were not understood"),
        (SITES, {"antennas": 8}, "antennas was passed, but column 'Antennas' of sites"),
    ],
)
def test_sites_that_do_not_fit(sites, options, message):
    with pytest.raises(ValueError, match=message):
        fastpc.load(USERS, sites=sites, **options)


@pytest.mark.parametrize(
    ("sites", "options"),
    [
        (SITES, {"link": "uplink"}),
        (SITES.assign(tx_power_w=40), {}),
        (SITES.assign(Vendor="Acme", Azimuth=120, PCI=[7, 9], **{"Mast (m)": 30}), {}),
        (pd.concat([SITES, SITES[:1].assign(Sector="W")]), {}),
        (pd.concat([SITES, pd.DataFrame({"Sector": ["Total"], "Power (W)": 90})]), {}),
    ],
)
def test_what_sites_holds_in_vain_is_passed_over(sites, options):
    assert fastpc.load(USERS, sites=sites, **options).antennas.tolist() == [64, 32]


def test_a_transmit_power_that_may_be_the_budget_is_asked_about():
    sites = pd.DataFrame({"Sector": ["N", "S"], "Transmit power (dBm)": [20, 30]})
    with pytest.raises(ValueError, match="If it is the budget, pass columns=.*'max_power_w'"):
        fastpc.load(USERS, sites=sites, antennas=8)
    net = fastpc.load(USERS, sites=sites, antennas=8, columns={sites.columns[1]: "max_power_w"})
    assert_allclose(net.max_power_w, [0.1, 1])


def coded(first, second):
    names = {"N (dB)": f"{first} (dB)", "S (dB)": f"{second} (dB)"}
    return USERS.assign(cell=[first, second]).rename(columns=names)


@pytest.mark.parametrize(
    "keys",
    [
        {"Cell ID": ["C01", "C02"], "Sector": [2, 1]},
        {"Site": "Hill", "Sector": [1, 1], "Cell name": ["C01", "C02"]},
        {"Sector": [2, 1], "Name": ["c01", "c02"]},
        {"Sector": [2, 1], "Code": ["C01", "C02"]},
    ],
)
def test_the_key_of_sites_is_the_column_with_the_names_of_the_bss(keys):
    sites = pd.DataFrame(keys | {"Power (W)": [10, 20]})
    for rows in sites, sites[::-1]:
        net = fastpc.load(coded("C01", "C02"), sites=rows, antennas=8)
        assert net.max_power_w.tolist() == [10, 20]


def test_a_key_that_is_in_doubt_is_not_settled_by_bare_numbers():
    sites = pd.DataFrame({"Cell ID": ["C01", "C02"], "Sector": [2, 1], "Power (W)": [10, 20]})
    with pytest.raises(ValueError, match="no row for BS 'C2X'"):
        fastpc.load(coded("C01", "C2X"), sites=sites, antennas=8)
    with pytest.raises(ValueError, match="'Cell ID' and 'Sector' of sites could both name"):
        fastpc.load(coded(1, 2), sites=sites, antennas=8)
    net = fastpc.load(coded(1, 2), sites=sites, antennas=8, columns={"Sector": "bs"})
    assert net.max_power_w.tolist() == [20, 10]


def test_the_header_of_sites_is_found_as_that_of_users_is(table):
    sites = table("Sector;Power (mW)\nN;30 000\nS;15 000\n")
    assert fastpc.load(USERS, sites=sites, antennas=8).max_power_w.tolist() == [30, 15]
    with pytest.raises(ValueError, match="no rows under its header on line 1"):
        fastpc.load(USERS, sites=table("Sector,Antennas,Power (W)\n"))
    with pytest.raises(ValueError, match="the file is empty"):
        fastpc.load(USERS, sites=table(""))


@pytest.mark.parametrize("sectors", [120, pytest.param(1000, marks=pytest.mark.slow)])
def test_the_fewer_links_are_listed_the_more_users_fall_short(sectors):
    """With -s, this prints the figures of docs/planning.md."""
    shares = []
    for seed in range(3 if sectors > 120 else 1):
        gains = city.draw(sectors, links=sectors, seed=seed)[0].toarray()
        rank = np.argsort(np.argsort(-gains))
        for links in 10, 16, 32:
            listed = fastpc.Network.from_users(
                csr_array(gains * (rank < links)), max_power_w=200, **city.RADIO
            )
            target = 0.9 * fastpc.max_min_se(listed).objective
            pilots, power = listed.to_users(listed.pilots), fastpc.min_power(listed, target).power
            whole = fastpc.Network.from_users(csr_array(gains), pilots=pilots, **city.RADIO)
            short = 1 - whole.se(power)[whole.active] / target
            shares.append((short > 0.05).mean())
            print(f"{seed=} {links=}: {shares[-1]:.1%} over 5% short, worst {short.max():.1%}")
    ten, sixteen, thirty_two = np.reshape(shares, (-1, 3)).mean(0)
    assert ten > 1.5 * sixteen > 4 * thirty_two
