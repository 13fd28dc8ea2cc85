"""Deciding whether a file that exists may be replaced, by the names that it holds."""

import csv
import os
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

_LONGEST_HEADER = 2**23  # Bytes.


def require_replaceable(
    path: str | os.PathLike[str], is_ours: Callable[[str], object], kind: str
) -> None:
    """Refuse a file with a variable, sheet or column that fastpc does not write for a `kind`."""
    target = Path(path).expanduser()
    if not target.exists() or (target.is_file() and not target.stat().st_size):
        return
    cause = "it is not a file that fastpc wrote"
    try:
        if target.is_file():
            with target.open("rb") as file, warnings.catch_warnings(action="ignore"):
                names = list(_names(file, target.suffix.lower()))
            if names and all(map(is_ours, names)):
                return
            other = next(name for name in names if not is_ours(name))
            cause = f"it holds {other[:60]!r}, which fastpc does not write for a {kind}"
    except Exception:  # Whatever its reader makes of it, it is someone else's.
        pass
    raise FileExistsError(
        f"{path} exists, and {cause}. Choose another name, or pass overwrite=True"
    )


def _names(file: BinaryIO, suffix: str) -> Iterator[str]:
    if suffix == ".npz":
        yield from (name.removesuffix(".npy") for name in zipfile.ZipFile(file).namelist())
    elif suffix == ".mat":
        import scipy.io

        yield from (name for name, *_ in scipy.io.whosmat(file))
    elif suffix == ".parquet":
        import pyarrow.parquet

        yield from pyarrow.parquet.read_schema(file).names
    elif suffix == ".xlsx":
        import openpyxl

        with closing(openpyxl.load_workbook(file, read_only=True)) as book:
            yield from book.sheetnames
            for sheet in book.worksheets:  # Notes at the side stand under a blank header.
                header = next(sheet.iter_rows(max_row=1, values_only=True), ())
                yield from ("" if name is None else str(name) for name in header)
    else:
        header = file.readline(_LONGEST_HEADER).decode("utf-8-sig")
        yield from next(csv.reader([header], delimiter="\t" if suffix == ".tsv" else ","))
