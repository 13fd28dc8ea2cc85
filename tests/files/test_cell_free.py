"""Cell-free networks in files, in tables and on the command line."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import fastpc
from fastpc.cli import main

NET = fastpc.random_cell_free(5, 3, 2, seed=1, pilot_length=None, side_m=300)
DB = np.array([[-90, -101, -110], [-112, -95, -99]])
WIDE = "user,N (dB),S (dB),W (dB)\nzoe,-90,-101,-110\nal,-112,-95,-99\n"
LONG = (
    "UE;Access point;Path loss (dB)\nzoe;N;90\nzoe;S;101\nzoe;W;110\nal;N;112\nal;W;99\nal;S;95\n"
)
pytestmark = pytest.mark.filterwarnings("error")


def load(path, **options):
    return fastpc.load(path, **{"cell_free": True, "antennas": 4} | options)


@pytest.mark.parametrize("text", [WIDE, LONG])
def test_a_table_keeps_its_labels_and_order(table, text):
    net = load(table(text), link="uplink", weighting="equal", serving="clusters", pilot_length=1)
    assert_allclose(net.beta, 10 ** (DB / 10), 1e-14)
    assert (net.user_labels.tolist(), net.ap_labels.tolist()) == (["zoe", "al"], ["N", "S", "W"])
    assert (net.weighting, net.serving.tolist()) == ("equal", [[1, 0, 0], [0, 1, 1]])


def test_arrays_are_read_by_their_axes(tmp_path, table):
    savemat(tmp_path / "g.mat", {"beta": NET.beta.T, "L": 5})
    assert_array_equal(load(tmp_path / "g.mat", axes="ap user drop").beta, NET.beta)
    with pytest.raises(ValueError, match="such as axes='ap user drop'"):
        load(tmp_path / "g.mat")
    np.save(tmp_path / "g.npy", DB)
    for source in tmp_path / "g.npy", table("-90,-101,-110\n-112,-95,-99\n"), pd.DataFrame(DB):
        with pytest.raises(ValueError, match="axes='user (ap|bs)' or axes='(ap|bs) user'"):
            load(source, unit="db")
        assert_allclose(load(source, unit="db", axes="user ap").beta, 10 ** (DB / 10), 1e-14)
        assert load(source, unit="db", axes="APs, users").beta.shape == (3, 2)


def test_columns_per_user_sites_and_received_powers(table):
    sites = table("AP,Antennas,Power (W),Tx power (dBm)\nW,8,1,20\nN,2,3,10\nS,4,2,0\n", "s.csv")
    text = "user,N (dBm),S (dBm),W (dBm),pilot,target\nzoe,-80,-101,,1,0.5\nal,-102,-95,-79,1,1\n"
    net = fastpc.load(table(text), cell_free=True, sites=sites)
    assert_allclose(net.beta, 10 ** (DB / 10) * [[1, 1, 0], [1, 1, 1]], 1e-12)
    assert (net.antennas.tolist(), net.max_power_w.tolist()) == ([2, 4, 8], [3, 2, 1])
    assert (net.pilots.tolist(), net.target_se.tolist()) == ([0, 0], [0.5, 1])


@pytest.mark.parametrize("suffix", ["csv", "npz", "mat"])
def test_what_was_saved_comes_back(tmp_path, suffix):
    labels = {"user_labels": ["=z", "é", "a"], "ap_labels": ["-n", "s", "w", "ø", "c"]}
    mask = NET.beta > np.median(NET.beta)
    net = NET.replace(serving=mask, pilots=[2, 1, 2], pilot_length=3, target_se=[1, 2, 3], **labels)
    net.save(path := tmp_path / f"n.{suffix}")
    again = load(path)
    for name in "beta", "serving", "pilots", "target_se", *labels:
        assert_array_equal(getattr(again, name), getattr(net, name))
    assert_array_equal(again.se(0.01), net.se(0.01))
    assert fastpc.load(path, link="uplink", weighting="equal", serving="all").serving.all()


def test_a_frame_has_a_row_per_user_and_a_column_per_ap():
    result = fastpc.min_power(NET.replace(bandwidth_hz=2e7), [[0.5], [50]])
    frame = result.to_frame()
    assert list(frame)[:4] == ["drop", "user", "power_w", "se"]
    assert frame.status.tolist() == ["optimal"] * 3 + ["infeasible"] * 3
    assert_array_equal(frame.filter(regex="power_w_"), result.power.reshape(6, 5))
    assert_array_equal(frame.power_w, result.power.sum(-1).ravel())
    assert_allclose(frame.rate_mbps[:3], 10)
    up = fastpc.max_min_se(NET[0].replace(link="uplink"))
    assert list(up.to_frame()) == ["user", "power_w", "se", "status"]
    assert_array_equal(up.to_frame().power_w, up.power)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (WIDE, {"antennas": None}, "antennas per AP"),
        (WIDE, {"precoder": "zf"}, "precoder cannot be set for a cell-free network"),
        (
            WIDE,
            {"cell_free": False, "weighting": "equal", "serving": "strongest"},
            "cell_free=True",
        ),
        (WIDE + "bo,NaN,NaN,NaN\n", {}, "user bo on line 4, to AP N is missing, like every"),
        (WIDE + "al,-1,-2,-3\n", {}, "line 4 repeats the user of line 3"),
        ("ap,1,2\n1,-90,-99\n2,-98,-91\n", {"unit": "db"}, "lists APs, but none is called user"),
        (",zoe,al\nAP 1,-90,-99\nAP 2,-98,-91\n", {"unit": "db"}, "rows are named as APs"),
        ("user,cell,A (dB),B (dB)\nal,A,-90,-99\n", {}, "has no cells"),
        ("drop,user,A (dB)\nx,1,-90\nx,2,-91\ny,1,-92\n", {}, "drop y has 1 of the 2 users"),
        ("user,ap,gain_db,serving\n1,1,-90,1\n1,2,-91,2\n", {}, "line 3: 'serving' must be 1 or 0"),
        ("user,ap,gain_db,serving\n1,1,-90,1\n", {"serving": "all"}, "serving is given already"),
        ("user,A (dB),target\nal,-90,-1\n", {}, "target_se is -1 for user al on line 2"),
        ("-90,-91\n-92,-93\n", {"axes": "cell user bs"}, "only user, ap and drop"),
        ("-90,-91\n-92,-93\n", {"axes": "user ap"}, "line 1: column 1 is -90: the unit is not"),
    ],
)
def test_bad_files_are_named(table, text, options, message):
    with pytest.raises(ValueError, match=message):
        load(table(text), **options)


def test_saved_kinds_that_do_not_fit_are_refused(tmp_path):
    fastpc.Network([[[1e-10]]], antennas=4).save(tmp_path / "n.npz")
    with pytest.raises(ValueError, match="saved a cellular network"):
        load(tmp_path / "n.npz")
    moments = fastpc.CellFree.from_moments([[1.0]], [[[[1.0]]]], prelog=1, max_power_w=1)
    with pytest.raises(ValueError, match="Moments have no table of gains"):
        moments.save(tmp_path / "m.csv")


def test_the_command_line(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = table("user,N (dB),S (dB),W (dB),weight\nzoe,-90,-101,-110,2\nal,-112,-95,-99,1\n")

    def solve(line, file="gains.csv --cell-free --antennas 4"):
        return main(["solve", *shlex.split(f"{file} {line}")]), *capsys.readouterr()

    fair = fastpc.max_min_se(load(path, columns={"weight": None}), [2, 1])
    status, out, _ = solve("--method max_min --out p.csv --plot p.svg")
    assert status == 0 and "1 drop, 3 APs, 2 users" in out and "max_min_se: 1 optimal" in out
    assert_allclose(pd.read_csv("p.csv")[["power_w_N", "power_w_S", "power_w_W"]], fair.power)
    table(WIDE)
    assert f"at most {10 * fair.objective:.4g}% of each" in solve("--se [20,10] --out r.mat")[1]
    report = json.loads(solve("--json", "r.mat")[1])
    assert (report["aps"], report["users_per_drop"], report["status"]) == (3, 2, ["infeasible"])
    assert "uplink" in solve("--link uplink --weighting equal --serving clusters --se 1")[1]
    for line in "--se 1 --method dual", "--se 1 --assign-pilots", "--se 1 --method diagnose":
        status, _, err = solve(line)
        assert status == 2 and "does not take a CellFree" in err
