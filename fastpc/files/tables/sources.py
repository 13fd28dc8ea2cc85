"""From a DataFrame, a workbook, a Parquet file or text, to the DataFrame that the rest reads."""

import re
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO

import pandas as pd

from ...inputs.cautions import warn
from ..limit import require_within
from ..stores import damage, optional
from .header import find_header
from .names import squash
from .numbers import UNCOMPUTED
from .text import decode, read_text

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")


def read_table(
    source: Any, max_bytes: int, matrix: bool, sheet: str | None, fits: Callable[[Any], bool]
) -> pd.DataFrame:
    """Return a table. Of a workbook, that is `sheet` if there is one, or the first that `fits`."""
    if isinstance(source, pd.DataFrame):
        return _flatten(source)
    require_within("the table", source.seek(0, 2), max_bytes)
    source.seek(0)
    start = source.read(4)
    source.seek(0)
    if start == b"PAR1":
        return _flatten(_read_parquet(source, max_bytes))
    if start != b"PK\x03\x04":
        return read_text(decode(source.read()), matrix)
    texts = _read_sheets(source, max_bytes)
    headers = {}
    for name in texts:
        with suppress(ValueError):
            headers[name] = find_header(texts[name], matrix)[-1]
    likely = [name for name in headers if fits(headers[name])] or [*headers] or [*texts][:1]
    name = sheet if sheet is not None and sheet in texts else likely[0]
    if len(likely) > 1 and name != sheet:
        warn(f"read the sheet {name!r}, not {likely[1:]}. To choose, pass variable={likely[1]!r}")
    table = read_text(texts[name], matrix, "row")
    table.attrs["sheet"] = name
    return table


def without_totals(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out a last row that sums up the others."""
    for n, field in enumerate(table.iloc[-1, :3]):
        total = re.fullmatch("(grand)?totals?|sum|average|mean", squash(str(field)))
        if total and (table.iloc[:, n] == field).sum() == 1 < len(table):
            warn(f"skipped {table.index.name} {table.index[-1]}, which is called {field!r}")
            return table.iloc[:-1]
    return table


def _flatten(frame: pd.DataFrame) -> pd.DataFrame:
    """Make the index into columns, and each column's name into text."""
    names, filled = frame.columns, frame.notna().any(axis=1).to_numpy()
    if not filled.any():
        raise ValueError("the table has no rows")
    if not isinstance(names, pd.RangeIndex) or frame.index.names != [None]:
        levels = names if names.nlevels > 1 else zip(names, strict=True)  # ("gain_db", "North")
        frame = frame.set_axis([" ".join(map(str, name[::-1])).strip() for name in levels], axis=1)
        if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
            keys = pd.DataFrame(frame.index.tolist(), frame.index)
            keys.columns = [str(name or "") for name in frame.index.names]
            frame = pd.concat([keys.drop(columns=frame.columns, errors="ignore"), frame], axis=1)
    table = frame.set_axis(pd.RangeIndex(len(frame), name="row"))[filled]
    table.attrs = {"header": "the header"}
    return table


def _read_parquet(file: BinaryIO, max_bytes: int) -> pd.DataFrame:
    parquet = optional("pyarrow.parquet", "a Parquet file", "fastpc[parquet]")
    with damage():
        about = parquet.read_metadata(file)
        size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        require_within("the table", max(size, 8 * about.num_rows * about.num_columns), max_bytes)
        return pd.read_parquet(file, engine="pyarrow", read_dictionary=about.schema.names)


def _read_sheets(file: BinaryIO, max_bytes: int) -> dict[str, str]:
    """Return each sheet as text with a line per row, since it has the titles and notes of one."""
    openpyxl = optional("openpyxl", "a workbook", "fastpc[excel]")
    texts = {}
    with damage(), warnings.catch_warnings(action="ignore"):  # About styles that it leaves out.
        archive = zipfile.ZipFile(file)
        size = sum(member.file_size for member in archive.infolist())
        require_within("the unpacked workbook", size, max_bytes)
        sheets = openpyxl.load_workbook(file, data_only=True).worksheets
        if any(_FORMULA.search(archive.read(name)) for name in archive.namelist()):
            _mark_uncomputed(sheets, openpyxl.load_workbook(file).worksheets)
        for sheet in sorted(sheets, key=lambda sheet: sheet.sheet_state != "visible"):
            require_within(sheet.title, 200 * sheet.max_row * sheet.max_column, max_bytes)
            grid = pd.DataFrame(sheet.values, dtype=object)
            for merged in sheet.merged_cells.ranges:  # A label stands for each row that it spans.
                left, top, _, bottom = merged.bounds
                grid.iloc[top:bottom, left - 1] = grid.iloc[top - 1, left - 1]
            grid = grid.loc[:, grid.notna().any().cummax()].map(_one_line, na_action="ignore")
            texts[sheet.title] = grid.to_csv(header=False, index=False, lineterminator="\n") or "\n"
    return texts


def _mark_uncomputed(values: list[Any], formulas: list[Any]) -> None:
    """A program may write a formula without its value, which would then pass for a blank."""
    for sheet, typed in zip(values, formulas, strict=True):
        for cell in (cell for row in typed.rows for cell in row if cell.data_type == "f"):
            stored = sheet[cell.coordinate]
            if stored.value is None and stored.data_type == "n":
                stored.value = UNCOMPUTED


def _one_line(value: Any) -> str:
    return re.sub("[\r\n]+", " ", str(value))
