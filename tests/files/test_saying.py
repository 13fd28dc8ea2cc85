"""Saying what a file means, and the signs that it was misread."""

import io
import re
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose

import fastpc
from fastpc.cli import main

pytestmark = pytest.mark.filterwarnings("error")
PLAN = "User,Cell,North (dB),South (dB)\nann,North,-101,-125\nbob,South,-119,-108\n"
DB = np.array([[-101, -125], [-119, -108]])


@pytest.fixture
def load(table):
    def run(source, **options):
        source = table(source) if isinstance(source, str | bytes) else source
        return fastpc.load(source, **{"antennas": 64} | options)

    return run


def decibels(net):
    return 10 * np.log10(net.beta.reshape(-1, net.beta.shape[-1]))


def test_columns_give_roles_and_units(load):
    text = "Time\tCellId\tIMSI\tavg\tw\tp\tqos\n" + "".join(
        f"0\t{bs}\t{user}\t{-DB[user, bs]}\t2\t200\t{500 + user}\n" for user, bs in np.ndindex(2, 2)
    )
    with pytest.raises(ValueError, match="not understood: 'IMSI', 'avg'.*columns="):
        load(text)
    roles = {"imsi": "user", "CellId": "bs", "avg": "loss_db", "w": None, "Time": None}
    roles |= {"p": "Pilot power (mW)", "qos": "Target (kbit/s)"}
    net = load(text, columns=roles, bandwidth_hz=1e6)
    assert_allclose(decibels(net), DB)
    assert_allclose([net.pilot_power_w, net.target_mbps], [[[0.2], [0.2]], [[0.5], [0.501]]])


def test_a_headers_own_unit_outranks_its_roles(load):
    frame = pd.read_csv(io.StringIO(PLAN)).assign(**{"Peak (dBm)": 30, "Narrow": 2})
    net = load(frame, columns={"Peak (dBm)": "max_user_power_w", "Narrow": "pilot_power_w"})
    assert_allclose([net.max_user_power_w, net.pilot_power_w], [[[1], [1]], [[2], [2]]])


def test_columns_mark_a_bs_that_would_be_passed_over_and_name_sites(load):
    frame = pd.read_csv(io.StringIO(PLAN)).assign(Floor=[-130, -131])
    sites = pd.DataFrame({"Mast": ["North", "South", "Floor"], "PA": [40, 20, 1]})
    net = load(frame, sites=sites, columns={"Floor": "gain", "Mast": "bs", "PA": "max_power_w"})
    assert dict(zip(net.cell_labels, net.max_power_w, strict=True)) == dict(sites.to_numpy())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"Usr": "user"}}, "columns names 'Usr', but the table's columns are 'User'"),
        ({"columns": {"User": "who"}}, "the role 'who': it must be one of user"),
        ({"columns": ["User"]}, "columns must be a dict"),
        ({"missing": ["none"]}, "missing must hold real numbers"),
        ({"encoding": "klingon"}, "encoding is 'klingon'"),
        ({"encoding": "utf-32"}, "encoding is 'utf-32', but"),
        ({"axes": "bs user"}, "axes says that each row is a BS, but 'User' lists users"),
    ],
)
def test_what_is_said_wrongly_is_named(load, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        load(PLAN, **options)


def test_an_encoding_can_be_named_and_utf_8_is_never_mistaken(load):
    for name, codec, said in (
        ("Łódź", "cp1250", "cp1250"),
        ("北", "utf-8", None),
        ("é", "cp1252", None),
    ):
        text = PLAN.replace("ann", name).replace("-", "−" if codec == "utf-8" else "-")
        assert load(text.encode(codec), encoding=said).user_labels[0, 0] == name


@pytest.mark.parametrize("loss", ["101", "101.5"])  # The length is odd, or even.
@pytest.mark.parametrize(("name", "codec"), [("Šťastná", "cp1250"), ("Jürgen", "cp850")])
def test_another_code_page_is_asked_for(load, name, codec, loss):
    data = PLAN.replace("ann", name).replace("101", loss + " " * ("." in loss)).encode(codec)
    with pytest.raises(ValueError, match="name its encoding"):
        load(data)
    assert load(data, encoding=codec).user_labels[0, 0] == name


def test_a_column_that_is_named_as_a_setting_sets_it(load):
    frame = pd.read_csv(io.StringIO(PLAN)).assign(**{"Noise (dBm)": -80, "Mode": "Uplink"})
    with pytest.raises(ValueError, match=r"columns={'Noise \(dBm\)': 'noise_dbm'}"):
        load(frame)
    roles = {"Noise (dBm)": "noise_dbm", "Mode": "link"}
    net = load(frame, columns=roles)
    assert (net.noise_dbm, net.link) == (-80, "uplink")
    with pytest.raises(ValueError, match="row 1: .* differs from row 0"):
        load(frame.assign(**{"Noise (dBm)": [-80, -81]}), columns=roles)


def test_codes_for_no_path(load, tmp_path):
    text = "UE,RSRP North,RSRP South\nann,-70,-95\nbob,-75,-1\ncy,-102,-80\n"
    options = {"serving": "strongest", "transmit_power_dbm": 18}
    with pytest.raises(ValueError, match="user bob on line 3, to BS South .* missing="):
        load(text.replace("-1\n", "-2\n"), **options)
    with pytest.raises(ValueError, match=r"line 3.*missing=\[-1\]"):
        load(text, **options | {"transmit_power_dbm": 46})
    with pytest.raises(ValueError, match=r"line 3.*missing=\[100\]"):
        load(text.replace("-1\n", "100\n"), **options)
    assert load(text, missing=[-1, 100], **options).serving.tolist() == [0, 0, 1]
    np.save(tmp_path / "g.npy", [[-90, 0], [-999, -95]])
    net = load(tmp_path / "g.npy", axes="user bs", unit="db", missing=[0, -999])
    assert (net.beta == 0).sum() == 2


@pytest.mark.parametrize(
    ("name", "values", "sign"),
    [("Feeder (dB)", [-33, -34], "far from the others"), ("Edge (dB)", -110, "the same value")],
)
def test_an_odd_column_is_named(load, name, values, sign):
    frame = pd.read_csv(io.StringIO(PLAN)).assign(**{name: values})
    with pytest.raises(ValueError, match=rf"{re.escape(repr(name))}.*{sign}.*columns="):
        load(frame)
    assert load(frame, columns={name: None}).cells == 2
    assert load(frame, columns={name: "gain"}).cells == 3


def test_a_user_beside_its_bs_and_a_bs_that_nobody_hears_are_no_slip(load):
    frame = pd.read_csv(io.StringIO(PLAN.replace("-101", "-44"))).assign(**{"Far (dB)": -160})
    assert_allclose(10 * np.log10(load(frame).beta[0, 0]), [-44, -125, -160])


def test_columns_that_rank_the_cells(load):
    rsrp = -np.sort(np.random.default_rng(0).integers(70, 110, (8, 3)))
    frame = pd.DataFrame(rsrp, columns=["RSRP1", "RSRP2", "RSRP3"])
    named = frame[:2].set_axis(["Top RSRP", "1st neighbour RSRP", "2nd neighbour RSRP"], axis=1)
    options = {"transmit_power_dbm": 18, "serving": "strongest"}
    for source in frame, named, frame[:2].rename(columns={"RSRP1": "Serving RSRP"}):
        with pytest.raises(ValueError, match="A column must be one BS"):
            load(source, **options)
    assert load(frame, columns={"RSRP1": "gain"}, **options).cells == 3
    assert load(frame[:2], **options).cells == 3  # So few rows fall by chance.


def test_a_table_with_a_row_per_station(load):
    gains, free = -np.arange(90.0, 96).reshape(3, 2), {"cell_free": True, "unit": "db"}
    counting = pd.DataFrame(gains).to_csv()
    headed = [
        pd.DataFrame(gains, columns=[f"{word}1", f"{word}2"]) for word in ("Var", "Column", "beta")
    ]
    for source in counting, *headed:
        with pytest.raises(ValueError, match="which way the table lies.*axes='ap user'"):
            load(source, **free)
        assert_allclose(decibels(load(source, axes="user ap", **free)), gains)
    named = pd.DataFrame(gains, columns=["zoe", "al"]).assign(AP=[*"NSW"])
    for source in counting, *headed, named:
        net = load(source, axes="ap user", **free)
        assert_allclose(decibels(net), gains.T)
    assert (net.user_labels.tolist(), net.ap_labels.tolist()) == (["zoe", "al"], [*"NSW"])
    drops = pd.concat([named.assign(drop=1), named.assign(drop=2, al=-80)])
    assert_allclose(load(drops, axes="ap user", **free).beta[1, 1], 1e-8)
    with pytest.raises(ValueError, match="line 3: 'x'"):
        load(counting.replace("-93.0", "x"), axes="ap user", **free)
    with pytest.raises(ValueError, match="a row looks like a drop"):
        load("AP1_UE1,AP1_UE2\n-90,-100\n-104,-93\n", **free)


@pytest.mark.parametrize(
    ("power", "decimal"), [('"1,200"', None), ('"1,200 W"', "."), ("1.200", ",")]
)
def test_a_thousand_watts_are_never_one(load, table, power, decimal):
    other = '"40,5"' if decimal == "," else "40.5"
    sites = table(f"Sector,Power (W)\nNorth,{power}\nSouth,{other}\n", "sites.csv")
    assert load(PLAN, sites=sites, decimal=decimal).max_power_w.tolist() == [1200, 40.5]


def test_every_column_goes_by_the_decimal_mark_of_the_whole_table(load, tmp_path):
    frame = pd.read_csv(io.StringIO(PLAN)).assign(**{"Target (kbit/s)": ["20.000", "1.500"]})
    frame["North (dB)"] = ["-101,5", "-119,5"]
    frame.to_excel(tmp_path / "text.xlsx", index=False)
    arrow = frame.convert_dtypes(dtype_backend="pyarrow")
    for source in frame, arrow, tmp_path / "text.xlsx":
        assert load(source, bandwidth_hz=1e6).target_mbps.ravel().tolist() == [20, 1.5]
    frame["Target (kbit/s)"], frame["North (dB)"] = [1.234, "1,500"], [-101.5, -119.5]
    frame.to_excel(tmp_path / "mixed.xlsx", index=False)
    with pytest.raises(ValueError, match="row 3: '1,500' could have a decimal mark"):
        load(tmp_path / "mixed.xlsx", bandwidth_hz=1e6)
    rates = load(tmp_path / "mixed.xlsx", bandwidth_hz=1e6, decimal=",").target_mbps
    assert_allclose(rates.ravel(), [1.234e-3, 1.5e-3])


def test_gains_over_the_noise_in_milliwatts(load, tmp_path):
    text, free = "user,ap,gainOverNoisedB\n1,1,4\n1,2,-7\n2,1,-18\n2,2,-1\n", {"cell_free": True}
    with pytest.raises(ValueError, match="normalized='mw'.*normalized=True"):
        load(text, **free)
    net, watts = load(text, normalized="mw", **free), load(text, normalized=True, **free)
    assert_allclose(net.se(0.1), watts.replace(beta=1000 * watts.beta).se(0.1))
    for name in "n.csv", "n.mat":
        net.save(tmp_path / name)
        assert_allclose(load(tmp_path / name, **free).se(0.1), net.se(0.1))


def test_the_cell_free_books_workspace(load, tmp_path):
    net = fastpc.random_cell_free(5, 3, 2, seed=1, pilot_length=2, serving="clusters", side_m=200)
    over_mw = 10 * np.log10(net.beta.T) + 94
    book = {"gainOverNoisedB": over_mw, "D": net.serving.T, "pilotIndex": net.pilots.T + 1}
    scipy.io.savemat(path := tmp_path / "w.mat", book | {"tau_p": 2, "p": 100, "rho_tot": 200})
    for options in {}, {"pilots": "pilotIndex", "serving": "D"}:
        again = load(path, cell_free=True, antennas=4, **options)
        assert_allclose(again.se(0.01), net.se(0.01))
    other = load(path, cell_free=True, serving="all", pilot_length=1, link="uplink")
    assert other.serving.all() and not other.pilots.any()
    with pytest.raises(ValueError, match="in milliwatts, so leave it out"):
        load(path, cell_free=True, normalized=True)
    with pytest.raises(ValueError, match="pass cell_free=True"):
        load(path)


def rewritten(frame, change):
    frame.to_excel(plain := io.BytesIO(), index=False)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return file.getvalue()


def test_workbooks_as_other_programs_write_them(load):
    frame = pd.read_csv(io.StringIO(PLAN))
    zeros = rewritten(
        frame.assign(se="=1/2"), lambda x: re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>", x)
    )
    with pytest.raises(ValueError, match="formula has no value"):
        load(zeros)
    strict = rewritten(
        frame, lambda x: x.replace(b"schemas.openxmlformats.org", b"purl.oclc.org/ooxml")
    )
    with pytest.raises(ValueError, match="Strict Open XML"):
        load(strict)
    stray = b'<row r="1048576"><c r="K1048576" s="0"/></row></sheetData>'
    for old, new in (b"h (dB)", b"h_x000D_\n(dB)"), (b"</sheetData>", stray):
        assert_allclose(decibels(load(rewritten(frame, lambda x: x.replace(old, new)))), DB)  # noqa: B023


def test_hdf5_that_is_linked_packed_or_filtered(load, tmp_path):
    h5py, path = pytest.importorskip("h5py"), tmp_path / "g.h5"
    with h5py.File(path, "w") as file:
        file["a/G"], file["packed"] = DB, DB
        file["gain"], file["packed"].attrs["scale_factor"] = file["a/G"], 0.5
        options = {"chunks": (2, 2), "compression": 32015, "allow_unknown_filter": True}
        file.create_dataset("zstd", (2, 2), float, **options).id.write_direct_chunk(
            (0, 0), bytes(9)
        )
    assert_allclose(decibels(load(path, variable="gain", axes="user bs", unit="db")), DB)
    for name, cause in ("packed", "scale_factor"), ("zstd", "filter 32015"):
        with pytest.raises(ValueError, match=cause):
            load(path, variable=name, axes="user bs", unit="db")


def test_matlab_logicals_and_ragged_cells(load, tmp_path):
    cells = np.empty(2, object)
    cells[:] = [np.full((2, 3), 1e-9), np.full((4, 3), 1e-9)]
    scipy.io.savemat(path := tmp_path / "g.mat", {"B": DB > -110, "C": cells})
    with pytest.raises(ValueError, match="B holds logical values"):
        load(path, variable="B", axes="user bs")
    with pytest.raises(ValueError, match="differ in their number of APs"):
        load(path, variable="C", axes="ap user drop", cell_free=True)


@pytest.mark.parametrize("form", ["-v7", "-hdf5", "-text"])
def test_each_of_octaves_formats_reads_alike(load, tmp_path, octave, form):
    ids = [89460000000000001, 89460000000000002]
    net = fastpc.Network.from_users(10.0 ** (DB / 10), antennas=64, user_labels=ids)
    net.save(tmp_path / "ours.mat")
    octave(
        "s.values = [-101 -125; -119 -108]; C = {s.values, zeros(0, 2)}; r = load('ours.mat');"
        f"save {form} a s C; save {form} b -struct r"
    )
    assert_allclose(
        decibels(load(tmp_path / "a", variable="s.values", axes="user bs", unit="db")), DB
    )
    assert load(tmp_path / "a", variable="C", axes="user bs drop", unit="db").active.sum() == 2
    assert load(tmp_path / "b").user_labels.ravel().tolist() == ids


@pytest.mark.parametrize("labels", [["3.0", "3.1"], ["3.0", "4.0"], ["'3.0", "=3"]])
def test_labels_that_look_like_numbers_stay_text(load, tmp_path, labels):
    load(PLAN).replace(cell_labels=labels).save(tmp_path / "n.csv")
    assert load(tmp_path / "n.csv").cell_labels.tolist() == labels


def test_rates_stay_rates(load, tmp_path):
    frame = pd.read_csv(io.StringIO(PLAN)).assign(**{"Target (Mbit/s)": [2, 4]})
    net = load(frame, bandwidth_hz=4e6)
    assert net.replace(bandwidth_hz=1e6).target_se.ravel().tolist() == [2, 4]
    for name in "n.npz", "n.csv":
        net.save(tmp_path / name)
        assert load(tmp_path / name, bandwidth_hz=1e6).target_se.ravel().tolist() == [2, 4]
        assert load(tmp_path / name).target_se.ravel().tolist() == [0.5, 1]


def test_the_flags(table, capsys):
    text = "Who;Hall;Lobby;Edge\nŁ;20;-999;9\nbo;5;30;9\n"
    line = ["solve", str(table(text.encode("cp1250"))), "--cell-free", "--antennas", "4"]
    line += ["--unit", "db", "--normalized-mw", "--encoding", "cp1250", "--method", "equal"]
    for columns in ["Who=user", "Edge=none"], ['{"Who": "user", "Edge": null}']:
        assert main([*line, "--missing", "-999", "--columns", *columns]) == 0
        out, err = capsys.readouterr()
        assert "over the noise in mW: 1 drop, 2 APs, 2 users" in out and not err
    assert main([*line, "--columns", "Who=user"]) == 2
    assert "--columns Edge=none" in capsys.readouterr().err


@pytest.mark.parametrize("names", [["S3", "S1", "S2"], [301, 17, 205], ["c", "a", "b"]])
def test_sites_name_an_arrays_stations_in_the_order_of_their_rows(names, tmp_path):
    np.save(path := tmp_path / "gains.npy", -125 + 25 * np.eye(3))
    sites = pd.DataFrame({"Sector": names, "Antennas": [256, 16, 32], "Power (W)": [3, 1, 2]})
    net = fastpc.load(path, axes="user bs", unit="db", serving="strongest", sites=sites)
    assert net.cell_labels.tolist() == names
    assert net.antennas.tolist() == [256, 16, 32] and net.max_power_w.tolist() == [3, 1, 2]


@pytest.mark.parametrize("mark", ["missing", "_FillValue"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_code_for_no_path_is_found_in_either_precision(mark, dtype, tmp_path):
    with h5py.File(path := tmp_path / "losses.h5", "w") as file:
        file["loss"] = np.array([[101, 99.9], [119, 108]], dtype)
        if mark == "_FillValue":
            file["loss"].attrs[mark] = dtype(99.9)
    options = {"missing": [99.9]} if mark == "missing" else {}
    net = fastpc.load(path, axes="user bs", unit="loss_db", antennas=8, **options)
    assert net.serving.tolist() == [0, 1] and net.beta[0, 0, 1] == 0


def test_a_list_for_columns_out_of_order_is_refused(table):
    path = table("User,Cell,S2 (dB),S1 (dB)\nann,S1,-125,-101\nbob,S2,-108,-119\n")
    with pytest.raises(ValueError, match="antennas is a list, .* from S1 to S2.*a dict by label"):
        fastpc.load(path, antennas=[16, 32])
    assert fastpc.load(path, antennas={"S2": 16, "S1": 32}).antennas.tolist() == [32, 16]
    assert fastpc.load(table(PLAN), antennas=[16, 32]).antennas.tolist() == [16, 32]


def test_a_matrix_on_another_sheet_than_was_named_is_refused(tmp_path):
    pd.DataFrame(DB).to_excel(path := tmp_path / "bare.xlsx", header=False, index=False)
    options = {"axes": "user bs", "unit": "db", "serving": "strongest", "antennas": 8}
    fastpc.load(path, variable="Sheet1", **options)
    with pytest.raises(ValueError, match="no sheet has that name: there is a matrix on 'Sheet1'"):
        fastpc.load(path, variable="After", **options)


def test_labels_in_bytes_are_text():
    frame = pd.read_csv(io.StringIO(PLAN)).assign(User=[b"ann", "böb".encode()])
    assert fastpc.load(frame, antennas=8).user_labels.tolist() == [["ann"], ["böb"]]


def test_another_librarys_frame_is_refused_by_name():
    frame = type("DataFrame", (), {"__module__": "polars"})()
    with pytest.raises(TypeError, match="a pandas DataFrame, not polars.DataFrame"):
        fastpc.load(frame, antennas=8)
