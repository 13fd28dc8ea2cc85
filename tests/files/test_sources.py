"""Where a table may come from: frames, open and compressed files, workbooks, Parquet, matrices."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastpc

pytestmark = pytest.mark.filterwarnings("error")
GAINS = np.array([[-101.5, -125.2], [-98.25, -131.7], [-119.5, -108.1], [-122.7, -99.5]])
USERS, CELLS = ["zoë", "NA", "007", "mia"], ["North", "North", "South", "South"]
WIDE = pd.DataFrame(GAINS, columns=["North (dB)", "South (dB)"]).assign(user=USERS, cell=CELLS)
LONG = pd.DataFrame(
    {
        "cell": np.repeat(CELLS, 2),
        "user": np.repeat(USERS, 2),
        "bs": ["North", "South"] * 4,
        "gain_db": GAINS.ravel(),
    }
)
TEXT = LONG.to_csv(index=False, lineterminator="\n")


def check(source, labels=USERS, **options):
    net = fastpc.load(source, antennas=64, **options)
    assert net.user_labels.ravel().tolist() == labels
    assert_allclose(10 * np.log10(net.beta).reshape(4, 2), GAINS)


def test_data_frames_and_open_files(table):
    pivot = LONG.pivot_table(["gain_db"], ["cell", "user"], "bs", sort=False)
    padded = pd.concat([LONG, LONG[:1].where(LONG[:1].isna())])
    for frame in LONG, WIDE, pivot, padded, LONG.convert_dtypes(), LONG.astype("category"):
        before = frame.copy()
        check(frame)
        pd.testing.assert_frame_equal(frame, before)
    check(WIDE.set_index("user"))
    check(WIDE.set_index("user", drop=False))
    check(WIDE.set_index("user").rename_axis(None))
    check(pivot["gain_db"], unit="db")
    check(pd.DataFrame(GAINS), [0, 1, 2, 3], axes="user bs", unit="db")
    check(io.StringIO(TEXT))
    with open(table(TEXT), "rb") as binary, open(table(TEXT), encoding="utf-8") as text:
        for file in binary, text:
            check(file)
            assert not file.closed


def test_faults_in_a_data_frame_name_the_row():
    with pytest.raises(ValueError, match="the DataFrame: row 8 repeats the user and BS of row 2"):
        check(pd.concat([LONG, LONG[2:3]]))
    with pytest.raises(ValueError, match="row 0: 'True' in column 'gain_db' is not a number"):
        check(LONG.assign(gain_db=True))
    with pytest.raises(ValueError, match="no rows"):
        check(LONG[:0])
    with pytest.raises(TypeError, match="an array or a pandas DataFrame, not dict"):
        check({"gains": GAINS})


def zipped(data, *more):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in "plan/", "plan/gains.csv", "__MACOSX/._gains.csv", *more:
            archive.writestr(name, data)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files(table, pack):
    check(table(pack(TEXT.encode("utf-16"))))
    with pytest.raises(ValueError, match="the unpacked file.* above the limit of 5,000"):
        check(table(pack(TEXT.encode() + b"\n" * 10**5)), max_bytes=5000)
    with pytest.raises(ValueError, match="damaged or cut short"):
        check(table(pack(TEXT.encode())[:-12]))


def test_an_archive_of_several_files(table):
    with pytest.raises(ValueError, match="holds 2 files"):
        check(table(zipped(TEXT, "other.csv")))


@pytest.mark.parametrize(
    "text",
    [
        "-101.5,-125.2\r\n-98.25,-131.7\r\n-119.5,-108.1\r\n-122.7,-99.5",
        "Run 2;\n-101,5;-125,2\n-98,25;-131,7\n\n-119,5;-108,1\n-122,7;-99,5\n",
        "# gains dB\n -1.015e+02  -1.252e+02\n -98.25 -131.7\n-119.5 -108.1 \n-122.7 -99.5\n",
        "-101.5\t-125.2\t\n-98.25\t-131.7\t\n-119.5\t-108.1\t\n-122.7\t-99.5\t\n",
        pd.DataFrame(GAINS).to_csv(lineterminator="\n"),
    ],
)
def test_a_matrix_with_no_header(table, text):
    check(table(text), [0, 1, 2, 3], axes="user bs", unit="db")


def test_a_matrix_keeps_the_guards_of_a_table(table):
    check(
        table("\n".join(",".join(map(str, row)) for row in GAINS.T)),
        [0, 1, 2, 3],
        axes="bs user",
        unit="db",
    )
    for text, message in [
        ("-101,-125\n\n-119\n", "line 3 has 1 fields"),
        ("-1o1,-125\n-119,-108\n", "line 1: '-1o1' in column 1 is not a number"),
        ("#REF!,-125\n-119,-108\n", "line 1: '#REF!' in column 1 is not a number"),
        ("-101,-125\n-119,108\n", "line 2: column 2 is 108"),
    ]:
        with pytest.raises(ValueError, match=message):
            check(table(text), axes="user bs", unit="db")


def test_workbooks(tmp_path):
    pytest.importorskip("openpyxl")
    path = tmp_path / "plan.xlsx"
    pivot = LONG.pivot_table(["gain_db"], ["cell", "user"], "bs", sort=False)
    for frame in LONG, WIDE, LONG.set_index(["cell", "user"]), pivot:  # An index merges cells.
        frame.to_excel(path, startrow=2, startcol=1)
        check(path)
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame([["Plan 7", "draft"]]).to_excel(book, sheet_name="Cover", header=False)
        book.book.create_sheet("Empty")
        WIDE.to_excel(book, sheet_name="Now")
        LONG.assign(gain_db=[-100, "x"] * 4).to_excel(book, sheet_name="Old", startrow=3)
    check(path, variable="Now")
    with pytest.raises(ValueError, match=r"sheets \['Now', 'Old'\] .* variable='Now'"):
        check(path)
    with pytest.raises(ValueError, match="row 6: 'x' in column 'gain_db'"):
        check(path, variable="Old")
    with pytest.raises(ValueError, match="the unpacked workbook would take"):
        check(path, max_bytes=path.stat().st_size)


def test_a_hidden_sheet_is_no_rival_and_a_unit_may_be_merged_over_the_bss(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Terminal", "Serving cell", "Path loss (dB)"])
    book.active.append([None, None, "North", "South"])
    for user, cell, row in zip(USERS, CELLS, GAINS, strict=True):
        book.active.append([user, cell, *-row])
    for cells in "A1:A2", "B1:B2", "C1:D1":
        book.active.merge_cells(cells)
    book.copy_worksheet(book.active).sheet_state = "hidden"
    book.save(tmp_path / "plan.xlsx")
    check(tmp_path / "plan.xlsx")


def test_a_formula_without_its_value_is_no_blank(tmp_path):
    pytest.importorskip("openpyxl")
    path = tmp_path / "plan.xlsx"
    WIDE.assign(max_user_power_w="=2*3").to_excel(path, index=False)
    with pytest.raises(ValueError, match=r"row 2: .*'max_user_power_w'.*formula has no value"):
        check(path)
    WIDE.assign(note="=2*3").to_excel(path, index=False)
    check(path)


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    path = tmp_path / "plan.parquet"
    for frame in LONG, WIDE.set_index("user"):
        frame.to_parquet(path)
        check(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="damaged or cut short"):
        check(path)
    pd.DataFrame({"gain_db": np.zeros(10**5)}).to_parquet(path)
    with pytest.raises(ValueError, match="800,000 bytes, above the limit"):
        check(path, max_bytes=10**4)


def test_a_missing_extra_is_named(table, monkeypatch):
    for module, content, extra in [
        ("openpyxl", zipped(b"", "[Content_Types].xml"), "excel"),
        ("pyarrow.parquet", b"PAR1", "parquet"),
    ]:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=rf'pip install "fastpc\[{extra}\]"'):
            check(table(content))
