"""Files that stay lists of links, and the coordinates of sites."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import fastpc
from fastpc.files.tables import text
from tests.city_tables import RADIO, export, with_every_pair

pytestmark = pytest.mark.filterwarnings("error")
LINKS, SITES = export(30, load=4, links=5)
GAIN_DB = scipy.sparse.csr_array([[-100.0, 0, -120], [0, -104, 0], [-115, -99, 0], [0, -130, -101]])
GAINS = np.where(GAIN_DB.toarray(), 10 ** (GAIN_DB.toarray() / 10), 0)


def is_links(net):
    return net._own is not net


def load(source, **options):
    return fastpc.load(source, **{"sites": SITES} | RADIO | options)


def assert_alike(ours, theirs):
    """Compare what each user and BS has, and a plan."""
    assert_array_equal(ours.cell_labels, theirs.cell_labels)
    assert_array_equal(ours.bs_positions_m, theirs.bs_positions_m)
    assert (ours.layers, ours.pilot_length) == (theirs.layers, theirs.pilot_length)
    assert_allclose(ours.beta[ours.active], theirs.beta[theirs.active], rtol=1e-13)
    assert_array_equal(ours.pilots[ours.active], theirs.pilots[theirs.active])
    for per in "user", "bs":
        frames = (fastpc.equal_power(net).to_frame(per) for net in (ours, theirs))
        pd.testing.assert_frame_equal(*frames, rtol=1e-9)


TABLES = {
    "as exported": (LINKS, {}),
    "layers": (LINKS, {"layers": 4}),
    "shuffled": (LINKS.sample(frac=1, random_state=1), {}),
    "no cells": (LINKS.drop(columns="Serving cell"), {"serving": "strongest"}),
    "numbered": (LINKS.assign(User=900 - LINKS["User"].str[2:].astype(int)), {"link": "uplink"}),
    "blanks": (LINKS.assign(**{"Gain (dB)": LINKS["Gain (dB)"].mask(LINKS.index % 5 == 3)}), {}),
    "codes": (LINKS, {"missing": [LINKS["Gain (dB)"].min()]}),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_long_table_of_few_pairs_is_links_and_reads_as_the_dense_one(name, unpadded):
    table, options = TABLES[name]
    with unpadded():
        net = load(table, **options)
    dense = load(with_every_pair(table), **options)
    assert is_links(net) and not is_links(dense)
    assert_alike(net, dense)


def test_a_quarter_of_the_pairs_or_a_column_of_drops_is_dense():
    rows = [(n, n, -100 - n) for n in range(5)]
    for count in 4, 5:
        table = pd.DataFrame(rows[:count], columns=["user", "bs", "gain_db"])
        assert is_links(fastpc.load(table, antennas=4, serving="strongest")) == (count == 5)
    assert load(LINKS.assign(drop="noon")).shape == (1,)
    many = pd.DataFrame({"drop": "noon", "user": range(1100), "bs": range(1100), "gain_db": -99})
    net = fastpc.load(many, antennas=4, serving="strongest")
    assert is_links(net) and set(fastpc.equal_power(net).to_frame()["drop"]) == {"noon"}


def test_the_limit_on_a_table_goes_by_its_links(table):
    path = table("cell,user,bs,gain_db\n" + "".join(f"{n},0,{n},-100\n" for n in range(20_000)))
    assert fastpc.load(path, antennas=4, max_bytes=10**6).cells == 20_000


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.concat([LINKS, LINKS[7:8]]), f"row {len(LINKS)} repeats the user and BS of row 7"),
        (LINKS.drop(10), "row 10: the home link of user UE2, to BS .*, is missing"),
        (LINKS.assign(**{"Gain (dB)": -230 - LINKS["Gain (dB)"]}), "losses taken for gains"),
    ],
)
def test_links_are_refused_as_dense_gains_are(table, message):
    with pytest.raises(ValueError, match=message):
        load(table.reset_index(drop=True))


@pytest.mark.parametrize("block", [50, 400])
def test_odd_lines_are_found_between_blocks_of_plain_ones(table, monkeypatch, block):
    monkeypatch.setattr(text, "_BLOCK", block)
    lines = LINKS.to_csv(index=False).splitlines()
    for at, line in (300, lines[0]), (200, ""), (100, "# 1,2,3,4,5"), (50, ",,,,"):
        lines.insert(at, line)
    assert_alike(load(table("\n".join(lines))), load(LINKS))
    lines[400] = lines[400].rpartition(",-")[0]
    with pytest.raises(ValueError, match="line 401 has 3 fields"):
        load(table("\n".join(lines)))


def write_v73(path, matrix):
    matrix = matrix.tocsc()
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        group = file.create_group("g")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=matrix.shape[0])
        group.update(data=matrix.data, ir=np.uint64(matrix.indices), jc=np.uint64(matrix.indptr))


def write_octave(path, matrix):
    entries = scipy.sparse.find(matrix)
    head = "# name: g\n# type: sparse matrix\n# rows: {}\n# columns: {}\n".format(*matrix.shape)
    rows = (f"{i + 1} {j + 1} {x}\n" for i, j, x in zip(*entries, strict=True))
    path.write_text(head + "".join(rows))


WRITERS = {
    "csr.npz": scipy.sparse.save_npz,
    "coo.npz": lambda path, g: scipy.sparse.save_npz(path, scipy.sparse.coo_matrix(g)),
    "v4.mat": lambda path, g: scipy.io.savemat(path, {"g": g}, format="4"),
    "v7.mat": lambda path, g: scipy.io.savemat(path, {"g": g}, do_compression=True),
    "v73.mat": write_v73,
    "octave.mat": write_octave,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_sparse_matrix_is_links_and_an_absent_entry_no_path(tmp_path, name, unpadded):
    path, options = tmp_path / name, {"unit": "db", "antennas": 8}
    for axes, matrix in ("bs user", GAIN_DB.T), ("user bs", GAIN_DB):
        WRITERS[name](path, matrix)
        with unpadded():
            nets = [fastpc.load(source, axes=axes, **options) for source in (path, matrix)]
        for net in nets:
            assert is_links(net)
            assert_alike(net, fastpc.Network.from_users(GAINS, antennas=8))
    assert_allclose(fastpc.load(path, axes="user ap", cell_free=True, **options).beta, GAINS)
    with pytest.raises(ValueError, match="axes='user bs'"):
        fastpc.load(path, **options)
    WRITERS[name](path, -100 * scipy.sparse.eye_array(20_000).tocsr())
    assert fastpc.load(path, axes="user bs", **options).cells == 20_000
    with pytest.raises(ValueError, match="20000 APs would take .* above the limit"):
        fastpc.load(path, axes="user ap", cell_free=True, **options)


def test_a_sparse_matrix_with_an_index_out_of_range_is_refused(tmp_path):
    parts = {"data": [1e-9], "indices": [7], "indptr": [0, 1, 1]}
    np.savez(tmp_path / "g.npz", format="csc", shape=[2, 2], **parts)
    with pytest.raises(ValueError, match="damaged"):
        fastpc.load(tmp_path / "g.npz", axes="user bs", unit="linear", antennas=4)


def networks():
    yield load(LINKS.sample(frac=1, random_state=1), layers=4)
    gains = scipy.sparse.csr_array(np.pad(GAINS, [(0, 1), (1, 0)]))  # A user and a BS have no link.
    net = fastpc.Network.from_users(gains, [1, 2, 2, 1, 3], antennas=8, cell_labels=[*"dbca"])
    yield net.replace(max_power_w=[1, 2, 3, 4], link="downlink", target_se=0.1)
    yield net.replace(active=[0, 1, 1, 1, 1], link="uplink", user_labels=[*"vzxyw"])


@pytest.mark.parametrize("suffix", ["npz", "mat", "csv", "tsv", "xlsx", "parquet"])
def test_links_save_and_load_as_links(tmp_path, suffix, unpadded):
    for net in networks():
        with unpadded():
            net.save(path := tmp_path / f"net.{suffix}")
            again, other = fastpc.load(path), fastpc.load(path, layers=1, noise_dbm=-90)
        assert is_links(again) and is_links(other)
        assert_alike(again, net)
        assert_alike(other, net.replace(layers=1, noise_dbm=-90))


@pytest.mark.parametrize("suffix", ["npz", "csv"])
def test_a_dense_network_keeps_its_layers_and_sites(tmp_path, suffix):
    (net := load(with_every_pair(LINKS), layers=4)).save(path := tmp_path / f"net.{suffix}")
    again = fastpc.load(path)
    assert not is_links(again) and again.time_share.min() < 1
    assert_alike(again, net)
    moved = fastpc.load(path, sites=SITES[["Sector"]].assign(x_m=0, y_m=range(30)))
    assert_array_equal(moved.bs_positions_m, net.bs_positions_m)


def positions(cell_free=False, **columns):
    sites = pd.DataFrame({"Site": ["B", "A"]} | columns)
    users = pd.DataFrame({"user": ["al"], "A (dB)": [-100], "B (dB)": [-110]})
    rule = {"cell_free": True} if cell_free else {"serving": "strongest"}
    net = fastpc.load(users, sites=sites, antennas=4, **rule)
    return net.ap_positions_m if cell_free else net.bs_positions_m


def test_sites_give_their_coordinates_in_metres():
    expected = [[0, 250], [500, 0]]
    assert_array_equal(positions(Northing=[0, 250], Easting=[500, 0]), expected)
    assert_array_equal(positions(True, **{"X (km)": [0.5, 0], "Y (km)": [0, 0.25]}), expected)
    for east in [18.02, 18.0], [-179.99, 179.99]:  # A degree of latitude is 111.2 km.
        a, b = positions(Latitude=[60.01, 60.0], Longitude=east)
        assert_allclose(b - a, [1112, 1112], rtol=1e-3)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": [18.1, 18.2], "y": [59.3, 59.3]}, r"within 0.1 m.*columns={'x': 'x_km', 'y'"),
        ({"x": [0, None], "y": [0, 500]}, "row 1: column 'x' must hold a coordinate"),
        ({"lat": [59, 118], "lon": [18, 59]}, "row 1: column 'lat' must hold .* within ±90"),
    ],
)
def test_doubtful_coordinates_are_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        positions(**columns)


def test_columns_says_what_coordinates_are_or_skips_them():
    sites = SITES.rename(columns={"X (m)": "x", "Y (m)": "y"})
    in_km = load(LINKS, sites=sites, columns={"x": "x_km", "y": "y_km"}).bs_positions_m
    assert_array_equal(in_km, 1000 * load(LINKS).bs_positions_m)
    assert load(LINKS, sites=sites, columns={"x": None}).bs_positions_m is None
