"""A small file that asks for much is refused at once, in little memory."""

import gzip
import io
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import fastpc
from fastpc.files import limit

HEAD = b"user,cell,A (dB)"
PLAN = pd.DataFrame({"user": ["zoe"], "cell": ["A"], "A (dB)": [-100]})
CHILD = """
import json, resource, sys, time
import chardet, h5py, openpyxl, pandas, psutil, pyarrow.parquet, scipy.io
import fastpc, fastpc.files.tables

cap = psutil.Process().memory_info().vms + 400 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
found = {}
for name in sys.argv[1:]:
    start = time.process_time()
    try:
        fastpc.load(name, antennas=8, **{"axes": "user bs"} if "." not in name else {})
    except ValueError as error:
        found[name] = str(error)[:300], time.process_time() - start
print(json.dumps(found))
"""


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def workbook(old, new):
    PLAN.to_excel(file := io.BytesIO(), index=False)
    with zipfile.ZipFile(file) as book:
        return zipped({name: book.read(name).replace(old, new) for name in book.namelist()})


def matlab(value, old, new, padding=0):
    """Return a compressed file in which a variable has another shape, or more data."""
    scipy.io.savemat(file := io.BytesIO(), {"g": value})
    whole = file.getvalue().replace(struct.pack("<2i", *old), struct.pack("<2i", *new))
    body = whole[136:] + bytes(padding)
    packed = zlib.compress(struct.pack("<II", 14, len(body)) + body, 1)
    return whole[:128] + struct.pack("<II", 15, len(packed)) + packed


def parquet():
    pd.DataFrame({"user": np.zeros(2**24, np.int8)}).to_parquet(file := io.BytesIO())
    return file.getvalue()


FILES = {
    "commas.csv.gz": (lambda: gzip.compress(b"," * 2**24) * 8, "the limit of 67,108,864"),
    "line.csv.gz": (lambda: gzip.compress(b"," * 2**24), "8,388,608 bytes in a line"),
    "columns.csv": (lambda: HEAD + b",x" * 10**6 + b"\n", "200,000 columns"),
    "spaces.csv": (lambda: b"user cell" + b" x" * 10**6 + b"\n", "200,000 columns"),
    "blank.csv.gz": (lambda: gzip.compress(HEAD + b"\n,," * 2**22), "no rows"),
    "titles.csv": (lambda: (b"user" + b",a" * 2500 + b"\n") * 200, "no rows"),
    "short.csv": (lambda: HEAD + b",note" * 10**4 + b"\nu,A,-90" * 10**5, "has 3 fields"),
    "pairs.csv": (
        lambda: (
            b"drop,user,bs,gain_db\n"
            + b"".join(b"%d,%d,%d,-90\n" % (n % 2, n, n) for n in range(20_000))
        ),
        "by 20000 BSs would take",
    ),
    "axes.csv": (lambda: HEAD + b",drop" * 99 + b"\nu,A,-90" + b",1" * 99, "16 drop axes"),
    "members.npz": (lambda: zipped({f"{n}.npy": b"" for n in range(10_001)}), "10,000 files"),
    "packed.xlsx": (lambda: workbook(b"<sheetData>", b"<sheetData>" + b" " * 2**26), "unpacked"),
    "merged.xlsx": (
        lambda: workbook(
            b"</sheetData>",
            b'</sheetData><mergeCells><mergeCell ref="D1:XFD1048576"/></mergeCells>',
        ),
        "1,000,000 cells in merged",
    ),
    "corner.xlsx": (
        lambda: workbook(
            b"</sheetData>", b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
        ),
        "above the limit",
    ),
    "rows.parquet": (parquet, "GB of memory"),
    "padded": (lambda: matlab(np.ones((2, 3)), (2, 3), (2, 3), 2**26), "more than its shape"),
    "cells": (lambda: matlab(np.ones((1, 3), object), (1, 3), (1, 10**8)), "entries in a cell"),
}


@pytest.fixture(scope="module")
def refusals(tmp_path_factory, child_env):
    """The message and the seconds for each file, from a process with a cap on its memory."""
    if sys.platform != "linux":
        pytest.skip("needs Linux to cap the memory")
    folder = tmp_path_factory.mktemp("limits")
    for name, (content, _) in FILES.items():
        (folder / name).write_bytes(content())
    command = [sys.executable, "-c", CHILD, *FILES]
    return json.loads(subprocess.check_output(command, cwd=folder, env=child_env, timeout=120))


@pytest.mark.parametrize("name", FILES)
def test_a_file_past_a_limit_is_refused_quickly(refusals, name):
    message, seconds = refusals[name]
    assert FILES[name][1] in message and seconds < 4


def test_max_bytes_lets_a_file_unpack_to_more(table, monkeypatch):
    monkeypatch.setattr(limit, "_ANY_RATIO_BYTES", 1000)
    path = table(gzip.compress(HEAD + b"\nu,A,-90" + b"\n" * 10**6))
    with pytest.raises(ValueError, match="raise max_bytes"):
        fastpc.load(path, antennas=8)
    assert fastpc.load(path, antennas=8, max_bytes=10**7).user_count == 1


def test_groups_that_hold_each_other_are_not_followed_for_ever(tmp_path, monkeypatch):
    monkeypatch.setitem(limit.MOST, "variables", 100)
    with h5py.File(path := tmp_path / "g.h5", "w") as file:
        group = file.create_group("#refs#/a")
        for n in range(30):
            group[f"f{n}"] = group
        file["c"] = np.array([[group.ref]], h5py.ref_dtype)
        file["c"].attrs["MATLAB_class"] = np.bytes_("cell")
    with pytest.raises(ValueError, match="c is a struct"):
        fastpc.load(path, variable="c")
    with h5py.File(path, "w") as file:
        file.update({f"g{n}": 1 for n in range(101)})
    with pytest.raises(ValueError, match="more than 100 variables"):
        fastpc.load(path)


def test_counts_among_the_options():
    with pytest.raises(ValueError, match="16 drop axes"):
        fastpc.load(np.ones((2, 2)), axes="user bs" + " drop" * 99)
    with pytest.raises(ValueError, match="1001 shifts, and the limit is 1000"):
        fastpc.CellFree([[1e-9]], antennas=1, wrap_m=np.zeros((1001, 2)))
