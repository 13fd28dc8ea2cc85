"""Arrays of gains in other programs' files."""

import gzip
import itertools
import pickle
import struct
import sys
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import fastpc

pytestmark = pytest.mark.filterwarnings("error")
BETA = fastpc.random_network(3, 2, 5, seed=1).beta
SQUARE = fastpc.random_network(4, 4, 2, seed=1).beta
ORDER = "drop cell user bs"


def hdf5(*arguments, **options):
    return pytest.importorskip("h5py").File(*arguments, **options)


def write_v73(path, variables):
    """Write arrays as MATLAB's -v7.3 does: behind its header, with the axes reversed."""
    with hdf5(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            dataset = file.create_dataset(name, data=array.T, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_hdf5(path, variables):
    with hdf5(path, "w") as file:
        for name, array in variables.items():
            file.create_dataset(name, data=array, fletcher32=True)


WRITERS = {
    "v5.mat": scipy.io.savemat,
    "v7.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73.mat": write_v73,
    "plain.h5": write_hdf5,
    "one.npy": lambda path, variables: np.save(path, *variables.values()),
    "zip.npz": lambda path, variables: np.savez_compressed(path, **variables),
}


@pytest.fixture
def write(tmp_path):
    def write(kind, **variables):
        WRITERS[kind](tmp_path / kind, variables)
        return tmp_path / kind

    return write


def load(path, axes=ORDER, **options):
    return fastpc.load(path, axes=axes, **{"antennas": 100, "unit": "linear"} | options)


@pytest.mark.parametrize("kind", WRITERS)
def test_every_order_of_the_axes(write, kind):
    for order in itertools.permutations(range(4)):
        axes = " ".join(ORDER.split()[n] for n in order)
        assert_array_equal(load(write(kind, g=BETA.transpose(order)), axes).beta, BETA)


@pytest.mark.parametrize(("unit", "sign"), [("db", 1), ("loss_db", -1), ("dB", 1)])
def test_decibels(write, unit, sign):
    beta = BETA.copy()
    beta[0, 0, 0, 1] = 0
    with np.errstate(divide="ignore"):
        path = write("one.npy", g=sign * 10 * np.log10(beta))
    assert_allclose(load(path, unit=unit).beta, beta, rtol=1e-13)


def test_gains_over_the_noise_give_the_same_powers(write):
    path = write("one.npy", g=10 * np.log10(BETA) + 126)
    plain = fastpc.min_power(fastpc.Network(BETA, antennas=100), 0.5)
    over = fastpc.min_power(load(path, unit="db", normalized=True), 0.5)
    assert plain.ok.any()
    assert_allclose(over.power, plain.power, rtol=1e-9)


@pytest.mark.parametrize("kind", ["v7.mat", "v73.mat"])
def test_trailing_axes_that_matlab_drops(write, kind):
    one_drop = load(write(kind, g=BETA[0]), "cell user bs drop")
    assert_array_equal(one_drop.beta, BETA[:1])
    assert_array_equal(load(write(kind, g=BETA[0, :, 0]), "cell bs user").beta, BETA[0, :, :1])
    assert_array_equal(
        load(write(kind, g=BETA[0, 0, :, :1]), "user cell bs").beta, BETA[0, :1, :, :1]
    )


def test_other_formats_keep_every_axis(write):
    with pytest.raises(ValueError, match=r"shape \(3, 2, 3\).*names 4 axes"):
        load(write("one.npy", g=BETA[0]), "cell user bs drop")


def test_several_drop_axes_and_a_list_of_users(write):
    grid = BETA[:4].reshape(2, 2, 3, 2, 3)
    path = write("v7.mat", g=grid.transpose(0, 3, 2, 4, 1))
    assert_array_equal(load(path, "Drops, users, cells, BS, drops").beta, grid)
    users = BETA.reshape(5, 6, 3)
    assert_array_equal(load(write("v73.mat", g=users.T), "bs user drop").beta, BETA)
    scipy.io.savemat(path, {"g": scipy.sparse.csc_array(users[0])}, format="4")
    assert_array_equal(load(path, "user bs").beta, BETA[0])
    path = write("v7.mat", g=scipy.sparse.csc_array(users[0]))
    assert load(path, "user bs", serving=[0, 0, 0, 1, 2, 2]).active.sum(-1).tolist() == [3, 1, 2]


@pytest.mark.parametrize("kind", WRITERS)
def test_axes_are_asked_for(write, kind):
    with pytest.raises(ValueError, match=rf"{kind}: .*\(2, 3, 3\).*axes='user cell bs'.*unit="):
        fastpc.load(write(kind, g=BETA[0].transpose(1, 0, 2)))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (BETA, {"axes": "drop user cell bs"}, "2 cells and 3 BSs"),
        (BETA, {"axes": "drop cell cell bs"}, "once each"),
        (BETA, {"unit": "dbm"}, "unit is 'dbm'"),
        (BETA, {"unit": "db"}, "look linear"),
        (BETA, {"unit": "loss_db"}, "look linear"),
        (BETA, {"unit": "db", "normalized": True}, "look linear"),
        (BETA, {"unit": None, "normalized": True}, "unit is not stated"),
        (BETA, {"antennas": None}, "antennas=100"),
        (BETA, {"prelog": 0.9}, "prelog is for signal"),
        (BETA, {"variable": "h"}, r"holds g \(5, 3, 2, 3\)"),
        (1 / BETA, {"unit": "loss_db"}, "too large for dB"),
        (10 * np.log10(BETA), {}, r"g\(1, 1, 1, 1\) is -.*look like dB"),
        (10 * np.log10(BETA), {"unit": None}, "unit is not stated"),
        (10 * np.log10(BETA), {"unit": "loss_db"}, "unit='db'"),
        (-10 * np.log10(BETA), {"unit": "db"}, "unit='loss_db'"),
        (-10 * np.log10(BETA), {}, "unit='loss_db'"),
        (np.where(BETA > 1e-14, 10 * np.log10(BETA), 0), {"unit": "db"}, "no loss at all"),
        (np.where(BETA == BETA[1, 2, 0, 1], np.nan, BETA), {}, r"g\(2, 3, 1, 2\) is NaN"),
        (BETA * 1j, {}, "complex"),
    ],
)
def test_slips_are_refused(write, values, options, message):
    with pytest.raises(ValueError, match=message):
        load(write("v7.mat", g=values), **options)


def test_a_misspelt_option_is_named(write):
    with pytest.raises(TypeError, match="no option 'antenna'"):
        load(write("one.npy", g=BETA), antenna=3)


@pytest.mark.parametrize(
    ("values", "axes", "options", "message"),
    [
        (BETA, "drop bs user cell", {}, "cell and bs look swapped"),
        (SQUARE, "drop user cell bs", {}, "cell and user look swapped"),
        (BETA / BETA.max() / 2 + 0.1, ORDER, {}, "normalized=True, or normalized='mw'"),
        (BETA, ORDER, {"normalized": True}, "do not look divided"),
        (-np.log10(BETA), ORDER, {"unit": "db", "normalized": True}, "losses taken for gains"),
        (np.where(BETA == BETA.min(), 1, BETA), ORDER, {}, r"code for no path.*missing=\["),
    ],
)
def test_a_likely_misreading_is_refused_until_confirmed(write, values, axes, options, message):
    path = write("one.npy", g=values)
    with pytest.raises(ValueError, match=f"{message}.*check_units=False"):
        load(path, axes, **options)
    assert load(path, axes, check_units=False, **options).beta.size == values.size


def test_linear_losses_are_offered_as_such(write):
    path = write("one.npy", g=1 / BETA)
    for unit in "linear", "loss_db":
        with pytest.raises(ValueError, match="unit='loss_linear', which takes 1 / loss"):
            load(path, unit=unit)
    assert_allclose(load(path, unit="loss_linear").beta, BETA, rtol=1e-15)
    with pytest.raises(ValueError, match="a linear path loss cannot be under 1"):
        load(BETA, unit="loss_linear")


def test_a_list_of_users_that_looks_transposed_must_be_confirmed():
    gains = BETA.reshape(30, 3).T
    for build in fastpc.Network.from_users, lambda x, **more: load(x, "user bs", **more):
        with pytest.raises(ValueError, match="3 users and 30 BSs.*serving='strongest'"):
            build(gains, antennas=8)
        assert build(gains, antennas=8, serving="strongest").cells == 30


def test_empty_places_may_hold_anything(write):
    active, gains = np.array([[1, 1], [1, 0], [1, 1]]), 10 * np.log10(BETA)
    gains[:, 1, 1] = np.nan, 0, 99
    net = load(write("one.npy", g=gains), unit="db", active=active)
    assert_allclose(net.beta, BETA * active[..., None], rtol=1e-13)


@pytest.mark.parametrize("kind", ["v7.mat", "v73.mat", "plain.h5", "zip.npz"])
def test_choosing_a_variable(write, kind):
    path = write(kind, M=np.array([[100.0]]), g=BETA, places=np.ones((3, 2)))
    assert_array_equal(load(path).beta, BETA)
    path = write(kind, a=BETA, b=BETA / 2)
    with pytest.raises(ValueError, match=r"a \(5, 3, 2, 3\), b .*variable='a'"):
        load(path)
    assert_array_equal(load(path, variable="b").beta, BETA / 2)


def test_fields_of_structs_and_groups(write):
    path = write("v7.mat", sim={"note": "text", "out": {"gain": BETA}})
    assert_array_equal(load(path).beta, BETA)
    assert_array_equal(load(path, variable="sim.out.gain").beta, BETA)
    with pytest.raises(ValueError, match="struct.*sim/out/gain"):
        load(path, variable="sim")


def test_datasets_in_groups(write):
    path = write("plain.h5", **{"run/gain": BETA, "other/gain": BETA / 2})
    assert_array_equal(load(path, variable="/run/gain").beta, BETA)


@pytest.mark.parametrize("form", ["-v6", "-v7", "-hdf5", "-text", "-text -zip"])
def test_files_that_octave_wrote(octave, tmp_path, form):
    if form == "-hdf5":
        pytest.importorskip("h5py")
    octave(
        "g = -100 - reshape(1:18, 2, 3, 3); note = 'x'; c = {1, 'a'}; s.h = int16(g);"
        "m = g(:, :, 1);"
        "cells = arrayfun(@(n) m - n, 0:11, 'UniformOutput', false); runs = struct('gain', cells);"
        f"save {form} a.mat g note c; save {form} b.mat note c s m cells runs"
    )
    g = -100 - np.arange(1, 19).reshape(2, 3, 3, order="F")
    for name, variable in ("a.mat", None), ("b.mat", "s.h"):
        net = load(tmp_path / name, "user cell bs", unit="db", variable=variable)
        assert_allclose(10 * np.log10(net.beta), g.transpose(1, 0, 2))
    for variable, drops in ("m", 1), ("cells", 12), ("runs.gain", 12):
        net = load(tmp_path / "b.mat", "user bs drop", unit="db", variable=variable)
        expected = g[..., 0] - np.arange(drops)[:, None, None]
        assert_allclose(10 * np.log10(net.beta[:, 0]), expected)


def test_octaves_text_format(tmp_path):
    text = (
        "# Created by Octave\n# name: f\n# type: function handle\n@<anonymous>\n@(x) x + a\n"
        "# length: 1\n# name: a\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n\n\n"
        "# name: G\n# type: global matrix\n# rows: 2\n# columns: 2\n -101.5 -Inf\n -119.5 -108\n"
    )
    expected = 10 ** np.array([[-10.15, -np.inf], [-11.95, -10.8]])
    for end in "\r\n", " \t\n":
        (path := tmp_path / "g.mat").write_bytes(text.replace("\n", end).encode())
        assert_allclose(load(path, "user bs", unit="db", variable="G").beta[:, 0], expected)
        assert_allclose(load(path, "user bs", unit="db").beta[:, 0], expected)
    for cut in 2, 13:
        path.write_text(text[:-cut])
        with pytest.raises(ValueError, match="cut short"):
            load(path, "user bs", unit="db")


def cells_of(matrices):
    cells = np.empty((1, len(matrices)), object)
    for n, matrix in enumerate(matrices):
        cells[0, n] = matrix
    return cells


def test_a_matrix_per_drop(write):
    users, cells = BETA.reshape(5, 6, 3), cells_of(BETA.reshape(5, 6, 3))
    structs = np.rec.fromarrays([cells, cells_of("abcde")], names="gain,note")
    nested = cells_of([{"gain": each} for each in users])
    for value, variable in (cells, None), (cells.T, "c"), (structs, "c.gain"), (nested, None):
        net = load(write("v7.mat", c=value), "user bs drop", variable=variable)
        assert_array_equal(net.beta, BETA)
    uneven = load(write("v7.mat", c=cells_of([users[0], users[1, :4]])), "user bs drop")
    assert uneven.active.sum(-1).tolist() == [[2, 2, 2], [2, 2, 0]]
    with pytest.raises(ValueError, match="differ only in their number of users"):
        load(write("v7.mat", c=cells_of([users[0], users[1, :, :2]])), "user bs drop")
    with pytest.raises(ValueError, match="not all matrices"):
        load(write("v7.mat", c=cells_of([users[0], "text"])), "user bs drop")


def test_a_matrix_per_drop_in_v73(tmp_path):
    write_v73(path := tmp_path / "c.mat", {f"#refs#/{n}": drop for n, drop in enumerate(BETA)})
    with hdf5(path, "r+") as file:
        references = [[file[f"#refs#/{n}"].ref] for n in range(5)]
        file["c"] = file["s/gain"] = np.array(references, sys.modules["h5py"].ref_dtype)
        file["c"].attrs["MATLAB_class"] = np.bytes_("cell")
    for variable in "c", "s.gain":
        assert_array_equal(load(path, "cell user bs drop", variable=variable).beta, BETA)


def test_another_variable_that_could_be_meant_is_asked_about(write):
    losses, places = np.array([[101.5, 125.2], [119.5, 108.1]]), np.array([[80, 140], [160, 110]])
    for value, axes, name in [
        ({"loss": losses}, "user bs", "x.loss"),
        (cells_of([losses, losses]), "user bs drop", "x"),
        (cells_of([losses, losses]), "user bs", "x"),
    ]:
        path = write("v7.mat", x=value, places=places)
        with pytest.raises(ValueError, match=f"variable='places' or variable='{name}'"):
            load(path, axes, unit="loss_db")
        net = load(path, axes, unit="loss_db", variable="places")
        assert net.beta.max() == pytest.approx(1e-8)


def test_received_powers_and_maps(write):
    sent = np.array([10, 20, 30])
    path = write("one.npy", g=10 * np.log10(BETA) + sent)
    assert_allclose(load(path, unit="dbm", transmit_power_dbm=sent).beta, BETA)
    with pytest.raises(ValueError, match="Give their unit"):
        load(path, transmit_power_dbm=sent)
    grid = BETA[0].transpose(2, 0, 1).copy()  # BS, y, x.
    assert_array_equal(load(write("one.npy", g=grid), "bs user user").beta, BETA[0])
    grid[2, 1, 0] = -1
    with pytest.raises(ValueError, match=r"array\[2, 1, 0\] is -1"):
        load(write("one.npy", g=grid), "bs user user")


def test_rarer_forms_of_matlab_file(write, tmp_path):
    users, path = BETA[0].reshape(6, 3), tmp_path / "g.mat"
    plain = write("v5.mat", g=users).read_bytes()
    packer = zlib.compressobj()
    flushed = packer.compress(plain[128:]) + packer.flush(zlib.Z_SYNC_FLUSH)
    for save in [
        lambda: scipy.io.savemat(path, {"note": "text", "g": users}, format="4"),
        lambda: np.savetxt(path, users),  # save -ascii
        lambda: path.write_bytes(gzip.compress(plain)),
        lambda: path.write_bytes(plain[:128] + struct.pack("<II", 15, len(flushed)) + flushed),
    ]:
        save()
        assert_array_equal(load(path, "user bs").beta, BETA[0])


def test_hdf5_with_a_user_block_and_links(tmp_path):
    with hdf5(path := tmp_path / "g.h5", "w", userblock_size=8192) as file:
        link = sys.modules["h5py"].SoftLink
        file["runs/a/g"] = BETA
        file["latest"], file["runs/b"], file["loop"] = link("runs/b/g"), link("a"), link("loop")
    for variable in None, "latest", "runs.b.g":
        assert_array_equal(load(path, variable=variable).beta, BETA)
    with pytest.raises(ValueError, match="variable is 'loop', but"):
        load(path, variable="loop")


def test_hdf5_without_h5py(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "g.mat").write_bytes(b"MATLAB 7.3".ljust(512) + b"\x89HDF\r\n\x1a\n")
    with pytest.raises(ImportError, match="v7.3 file needs h5py.*save it with -v7"):
        load(tmp_path / "g.mat")


class Planted:
    """Creates a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_pickles_are_never_opened(write, tmp_path):
    objects = np.array([Planted(tmp_path / "ran")])
    (tmp_path / "raw.npy").write_bytes(pickle.dumps(objects))
    for path in write("one.npy", g=objects), write("zip.npz", g=objects), tmp_path / "raw.npy":
        with pytest.raises(ValueError, match="pickle"):
            load(path)
    assert not (tmp_path / "ran").exists()


def test_other_kinds_of_file_are_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "plan.ods", "w") as workbook:
        workbook.writestr("content.xml", "")
        workbook.writestr("mimetype", "")
    with pytest.raises(ValueError, match="plan.ods: .*save it as .xlsx or CSV"):
        fastpc.load(tmp_path / "plan.ods")
    with pytest.raises(FileNotFoundError, match="absent.mat"):
        load(tmp_path / "absent.mat")


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_short_is_named(write, kind):
    path = write(kind, g=BETA)
    whole = path.read_bytes()
    for length in {*range(0, len(whole), len(whole) // 60), len(whole) - 1}:
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=kind):
            load(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["v5.mat", "v7.mat", "one.npy", "zip.npz"])
def test_a_changed_byte_is_an_error_or_harmless(write, kind):
    path = write(kind, g=BETA)
    whole, refused = path.read_bytes(), 0
    checksummed = kind in ("v7.mat", "zip.npz")
    for at, mask in itertools.product(range(len(whole) if checksummed else 200), (0x04, 0xE1)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ mask]) + whole[at + 1 :])
        try:
            beta = load(path).beta
        except ValueError as error:
            refused += kind in str(error)
        else:
            assert not checksummed or np.array_equal(beta, BETA)
    assert refused > 50


def test_declared_sizes_are_refused_unread(write, tmp_path):
    shape = (2**20, 100, 100, 100)
    with open(tmp_path / "big.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "big.npz", "w") as archive:
        archive.write(tmp_path / "big.npy", "g.npy")
    small = write("v5.mat", g=BETA).read_bytes()
    lengths = struct.pack("<4i", *BETA.shape), struct.pack("<4i", *shape)
    (tmp_path / "big.mat").write_bytes(small.replace(*lengths))
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + small[136:])
    (tmp_path / "big7.mat").write_bytes(small[:128] + struct.pack("<II", 15, len(packed)) + packed)
    for name in "big.npy", "big.npz", "big.mat", "big7.mat":
        with pytest.raises(ValueError, match=f"{name}: .*above the limit of 2,147,483,648"):
            load(tmp_path / name)
    path = write("zip.npz", g=BETA)
    assert_array_equal(load(path, max_bytes=BETA.nbytes).beta, BETA)
    with pytest.raises(ValueError, match="max_bytes"):
        load(path, max_bytes=BETA.nbytes - 1)


def test_hdf5_data_that_is_not_in_the_file(tmp_path):
    BETA.tofile(tmp_path / "raw")
    with hdf5(tmp_path / "g.h5", "w") as file:
        file.create_dataset("unwritten", BETA.shape, "f8")
        file.create_dataset("outside", BETA.shape, "f8", external=str(tmp_path / "raw"))
        file.create_dataset("half", BETA.shape, "f8", chunks=(1, 3, 2, 3))[:3] = BETA[:3]
        file.create_dataset("big", (2**20, 100, 100, 100), "f8", chunks=(1, 10, 10, 10))
    for variable, message in [
        ("unwritten", "never written"),
        ("half", "never written: 2 of its 5 chunks are unallocated"),
        ("outside", "other files"),
        ("big", "above the limit"),
    ]:
        with pytest.raises(ValueError, match=message):
            load(tmp_path / "g.h5", variable=variable)
