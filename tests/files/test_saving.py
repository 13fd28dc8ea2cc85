"""Our own files and frames."""

import csv
import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc.model import saving

pytestmark = pytest.mark.filterwarnings("error")
SAVED = Path(__file__).parents[1] / "released" / "files"
BINARY = pytest.mark.parametrize("suffix", [".npz", ".mat"])
TABLE = """\
drop,user,cell,=A1,Söder 北,target_se,pilot,pilot_power_w
mon,+zoë,Söder 北,0,8e-10,0.5,2,0.1
mon,@al📡,=A1,4e-10,1e-12,1.0,2,0.2
mon,-1,Söder 北,2e-12,5e-11,1.5,1,0.3
tue,'=b,Söder 北,3e-12,6e-11,2.0,3,0.4
"""


def labelled(folder):
    (folder / "in.csv").write_text(TABLE, encoding="utf-8")
    return fastpc.load(folder / "in.csv", antennas=64, precoder="mr", max_power_w=[[1, np.inf]])


def filled(net):
    """A result with every field, whose values no solver can change."""

    def ramp(*tail):
        return np.arange(np.prod(net.shape + tail)).reshape(net.shape + tail) / 8

    L, K = net.cells, net.users_per_cell
    return fastpc.Allocation(
        network=net,
        method="by hand",
        power=ramp(L, K) * net.active,
        status=np.array([0, 3], np.int8),
        objective=ramp() + 1,
        bound=ramp() * np.nan,
        iterations=np.array([2, 3]),
        exchanged=np.array([2**60 + 1, 5]),
        overhead=np.array([0, 1]),
        target_se=np.array([[0.5, 1.0]]),
        prices=ramp(L, K, L),
        served=ramp(L, K) > 0.3,
        reached=np.array([True, False]),
        history=fastpc.History(ramp(3), ramp(3) + 1, ramp(3) + 2, ramp(3) + 3, ramp(3, L, K)),
    )


def assert_same(ours, theirs, name=""):
    """Compare every public attribute, with its type."""
    assert type(ours) is type(theirs), name
    if dataclasses.is_dataclass(ours) or isinstance(ours, fastpc.Network | fastpc.Coefficients):
        for name in dir(ours):
            value = getattr(ours, name)
            if name[0] != "_" and not callable(value):
                assert_same(value, getattr(theirs, name), name)
    elif isinstance(ours, np.ndarray) and ours.dtype.kind == "U":
        assert (ours.shape, ours.tolist()) == (theirs.shape, theirs.tolist()), name
    else:
        assert_array_equal(ours, theirs, name, strict=True)


def networks(folder):
    drawn = fastpc.random_network(4, 3, 6, seed=1, pilot_reuse=2, noise_ul_dbm=-99.5)
    yield from (drawn, drawn[0], drawn[:0], drawn[:1], drawn[np.arange(6).reshape(2, 1, 3)])
    yield fastpc.Network([[[3.0]]], antennas=2, normalized=True, pilot_length=5, coherence=9)
    yield fastpc.Network(drawn.beta[0], antennas=9, active=[[1, 0, 1]], pilot_power_w=[[1, 2, 3]])
    yield from (net := labelled(folder), net[0], net[:0], net[[1, 1]], net.coefficients())
    yield drawn[0].coefficients()


@BINARY
def test_everything_loads_back_exactly(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    items = [filled(labelled(tmp_path))]
    for net in networks(tmp_path):
        items += [net, fastpc.min_power(net, 0.5), fastpc.min_power(net, 50)]
        if isinstance(net, fastpc.Network):
            items.append(fastpc.min_power_exchange(net, 0.5, history="full", max_iterations=4))
    for item in items:
        item.save(path, overwrite=True)
        assert_same(fastpc.load(path), item)


def specimens(folder, version):
    """What the files in released/files hold. Those files are never written again."""
    sites, users = [[0, 0], [64, 0]], [[60, 3], [3, 4], [0, 8]]
    placed = fastpc.Network.from_positions(
        sites, users, lambda d: np.full(d.shape, 1e-10), [1, 0, 0], unit="linear", antennas=8
    )
    F = np.arange(4.0).reshape(1, 2, 1, 2)
    dense = fastpc.Coefficients([[5, 6]], F, prelog=0.75, max_power_w=2)
    result = filled(labelled(folder).replace(pilot_length=3))
    if version == 1:
        return {"network": placed, "coefficients": dense, "allocation": result}
    codes, power = np.arange(8, dtype=np.int8).reshape(2, 2, 2) % 5, result.power
    per_user = {"needed_user_power_w": power, "binding_cap": power > 0.2, "share": power / 2}
    per_bs = {"needed_power_w": power.sum(-1), "binding_bs": power.sum(-1) > 0.2}
    per_drop = {"cause": np.array([4, 5], np.int8), "scale": np.array([0.5, 1.0])}
    uplink = {"link": "uplink", "antennas": [8, 16], "max_user_power_w": [[1, 2]]}
    shares = {"budget_shares": np.arange(6).reshape(3, 1, 2) / 8, "max_power_w": [1, 2, 3]}
    return {
        "network": placed.replace(bandwidth_hz=2e7, **uplink),
        "coefficients": dense.replace(max_user_power_w=0.5, **shares),
        "allocation": dataclasses.replace(result, reason=codes, interferer=codes % np.int64(3) - 1),
        "diagnosis": fastpc.Diagnosis(
            result.network, marginal_cost_w=power + 1, **per_user, **per_bs, **per_drop
        ),
    }


@BINARY
def test_files_of_every_version_still_open(tmp_path, suffix):
    for version in 1, 2:
        for name, item in specimens(tmp_path, version).items():
            assert_same(fastpc.load(SAVED / f"v{version}_{name}{suffix}"), item)


@BINARY
def test_newer_and_altered_files_are_refused(tmp_path, suffix):
    path, variables = tmp_path / f"x{suffix}", saving.flatten(fastpc.random_network(3, 2, 1))
    write = scipy.io.savemat if suffix == ".mat" else lambda path, each: np.savez(path, **each)
    for changed, message in [
        ({"fastpc_format": 99, "fastpc_layout": "?"}, "version 99.*upgrade"),
        ({"beta": variables["beta"].swapaxes(1, 2)}, "beta has shape"),
        ({"antennas": 2.5}, "antennas has values"),
        (
            {"fastpc_layout": str(variables["fastpc_layout"]).replace("float64", "U9999")},
            "the type",
        ),
        ({"beta": None}, "damaged.*beta is missing"),
    ]:
        write(path, {name: v for name, v in (variables | changed).items() if v is not None})
        with pytest.raises(ValueError, match=f"x{suffix}: .*{message}"):
            fastpc.load(path)


def test_a_file_saved_again_as_v73(tmp_path):
    h5py, net = pytest.importorskip("h5py"), labelled(tmp_path)

    def put(file, name, array):
        array = np.atleast_2d(array)
        if array.dtype.kind == "U":
            array = np.frombuffer(array.item().encode("utf-16-le"), "<u2")[None]
        kind = {"uint16": "char", "object": "cell"}.get(array.dtype.name, "double")
        if kind == "cell":
            cells = [put(file, f"#refs#/{name}{n}", text) for n, text in enumerate(array.flat)]
            array = np.array(cells, h5py.ref_dtype).reshape(array.shape)
        file[name] = (array.astype(float) if kind == "double" else array).T
        file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return file[name].ref

    with h5py.File(tmp_path / "again.mat", "w", userblock_size=512) as file:
        for name, array in saving.flatten(net).items():
            put(file, name, array.astype(object) if "labels" in name else array)
    assert_same(fastpc.load(tmp_path / "again.mat"), net)


def test_options_replace_saved_settings(tmp_path):
    net = labelled(tmp_path)
    net.save(tmp_path / "n.npz")
    again = fastpc.load(tmp_path / "n.npz", antennas=10, noise_dbm=-90)
    assert (again.antennas, again.noise_ul_dbm, again.precoder) == (10, -90, "mr")
    assert_array_equal(again.user_labels, net.user_labels)
    for options in {"unit": "db"}, {"axes": "drop user cell bs"}, {"prelog": 0.5}:
        with pytest.raises(ValueError, match=next(iter(options))):
            fastpc.load(tmp_path / "n.npz", **options)
    with pytest.raises(ValueError, match="lost its sign"):
        fastpc.load(tmp_path / "n.npz", noise_dbm=96)
    filled(net).save(tmp_path / "r.npz")
    with pytest.raises(ValueError, match="holds a result"):
        fastpc.load(tmp_path / "r.npz", antennas=10)


def test_octave_sees_the_documented_axes(tmp_path, octave):
    net = fastpc.random_network(3, 2, 5, seed=1, pilot_reuse=4)
    result, named = fastpc.min_power(net, 0.5), filled(labelled(tmp_path))
    result.save(tmp_path / "r.mat")
    named.save(tmp_path / "named.mat")
    printed = octave(
        "r = load('r.mat'); printf('%.17g ', size(r.beta), size(r.pilots), size(r.status),"
        " r.beta(5, 3, 1, 2), r.power(4, 3, 2), r.se(4, 3, 2), r.antennas / 1000);"
        "n = load('named.mat'); printf('|%s', r.axes, n.cell_labels{:}, n.user_labels{1, 2, 1});"
        "save -v7 again.mat -struct r"
    )
    numbers, *texts = printed.strip().split("|")
    values = [net.beta[4, 2, 0, 1], result.power[3, 2, 1], result.se[3, 2, 1], 0.5]
    assert list(map(float, numbers.split())) == [5, 3, 2, 3, 1, 3, 2, 5, 1, *values]
    assert texts == ["drop cell user bs", "=A1", "Söder 北", "+zoë"]
    assert_same(fastpc.load(tmp_path / "again.mat"), result)


def test_tables_of_admission_and_diagnosis(tmp_path):
    gain = [[1e-9, 1e-13], [1e-10, 1e-10], [1e-15, 1e-9], [1e-15, 0]]
    options = {"cell_labels": ["=A", "B"], "max_user_power_w": [1, 1, 1e-12, 1], "precoder": "mr"}
    net = fastpc.Network.from_users(gain, [0, 0, 1, 1], antennas=9, bandwidth_hz=2e7, **options)
    targets = net.to_cells([1, 9, 1, 1])
    fastpc.admit(net, targets).save(tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv").fillna("")
    assert table.reason.tolist() == ["", "ceiling", "cap", "no_signal"]
    assert table.interferer.tolist() == ["", "'=A", "", ""]
    assert_allclose([table.rate_mbps, table.target_mbps], [[20, 0, 0, 0], [20, 180, 20, 20]])
    why = fastpc.diagnose(net, net.to_cells([1, 0, 1, 0]))
    why.save(tmp_path / "d.csv")
    for table in why.to_frame(), pd.read_csv(tmp_path / "d.csv"):
        assert (set(table.cause), table.binding_cap.tolist()) == ({"cap"}, [0, 0, 1, 0])
        assert_allclose(table.share, net.to_users(why.share))
        assert_allclose(table.needed_power_w, why.needed_power_w[[0, 0, 1, 1]])


def test_formulas_stay_text(tmp_path):
    net = labelled(tmp_path)
    for item in net, filled(net):
        item.save(tmp_path / "out.csv", overwrite=True)
        with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        assert {row["user"] for row in rows} == {"'+zoë", "'@al📡", "'-1", "'=b"}
        assert not any(field[:1] in "=+-@" for row in rows for field in row.values() if field)
    assert filled(net).to_frame().user.tolist() == ["+zoë", "@al📡", "-1", "=b"]


def test_frames(tmp_path):
    net = fastpc.random_network(2, 3, 4, seed=1)
    result = fastpc.min_power(net, np.array([0.5, 50, 0.5, 1])[:, None, None])
    frame = result.to_frame()
    assert list(frame) == ["drop", "cell", "user", "power_w", "se", "target_se", "status"]
    assert_array_equal(frame.power_w, result.power.ravel())
    assert_array_equal(frame[["drop", "cell", "user"]].T, np.indices((4, 2, 3)).reshape(3, -1))
    assert frame.status[::6].tolist() == ["optimal", "infeasible", "optimal", "optimal"]
    assert list(result[0].to_frame())[0:2] == ["cell", "user"]
    assert list(result[np.array([[0, 1]])].to_frame())[0:2] == ["drop_0", "drop_1"]
    assert result[:0].to_frame().shape == (0, 7)
    result.save(tmp_path / "r.csv")
    assert_allclose(pd.read_csv(tmp_path / "r.csv").se, result.se.ravel(), rtol=1e-14)
    with pytest.raises(ValueError, match="table of results"):
        fastpc.load(tmp_path / "r.csv")


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"out{suffix}"
    path.write_text("old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=f"No space.*out{suffix}"):
        fastpc.random_network(drops=1).save(path, overwrite=True)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_destinations(tmp_path):
    net = fastpc.random_network(drops=1)
    with pytest.raises(ValueError, match=r"\.npz, \.mat, \.csv"):
        net.save(tmp_path / "x.ods")
    with pytest.raises(FileNotFoundError, match="no folder"):
        net.save(tmp_path / "absent" / "x.npz")
    with pytest.raises(ValueError, match="Coefficients"):
        net.coefficients().save(tmp_path / "x.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes, and restricts links")
def test_a_link_and_a_mode_survive_saving(tmp_path):
    net = fastpc.random_network(drops=1)
    (tmp_path / "real.npz").touch(0o600)
    (tmp_path / "link.NPZ").symlink_to("real.npz")
    net.save(tmp_path / "link.NPZ")
    assert_same(fastpc.load(tmp_path / "real.npz"), net)
    assert (tmp_path / "real.npz").stat().st_mode & 0o777 == 0o600


def test_importing_the_package_imports_no_reader(child_env):
    command = [sys.executable, "-c", "import sys, fastpc.cli; print(*sys.modules)"]
    modules = subprocess.check_output(command, env=child_env, text=True).split()
    assert "fastpc.files" in modules
    assert {"h5py", "pandas", "scipy.io", "matplotlib"}.isdisjoint(modules)
