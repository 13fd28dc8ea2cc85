"""Writing tables as the sheets of a workbook, for people to read."""

import io
import re
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import xlsxwriter

from ..inputs.memory import require_memory

_MOST_ROWS, _MOST_COLUMNS = 2**20 - 1, 2**14  # Of a sheet, below its header.
_MANY_COLUMNS = 100  # A wider table has a column for each AP, and is mostly zeros.
_LONGEST_NUMBER = 10**15  # A spreadsheet loses the last digits of a longer one.
_SHARES = "budget_used", "share", "time_share"
# Text that would not come back as it is: what XML forbids, escapes that overlap or that openpyxl
# takes for its own, what XlsxWriter takes for markup, and more than a cell holds.
_UNWRITABLE = re.compile(
    r"[\0-\x08\x0b-\x1f\ufffe\uffff]|x005F_|(?:_x[\dA-Fa-f]{4}){2}_|^<r>.*</r>$|^.{16384}",
    re.DOTALL,
)


def write_sheets(frames: dict[str, pd.DataFrame], file: BinaryIO) -> None:
    """Write each table under one header row. Only the format of a cell rounds its number."""
    for frame in frames.values():
        _require_room(frame)
    packed = io.BytesIO()  # XlsxWriter would hide the cause of a failure to write a file.
    book = xlsxwriter.Workbook(packed, {"in_memory": True, "use_zip64": True})
    for title, frame in frames.items():
        fill = _fill_summary if title == "Summary" else _fill
        fill(book, book.add_worksheet(title), frame)
    book.close()
    file.write(packed.getbuffer())


def _require_room(frame: pd.DataFrame) -> None:
    rows, columns = frame.shape
    if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
        raise ValueError(
            f"the table has {rows} rows and {columns} columns, but a sheet holds {_MOST_ROWS} and "
            f"{_MOST_COLUMNS}: save it as .csv"
        )
    require_memory("the workbook", 300.0 * frame.size)


def _fill(book: Any, sheet: Any, frame: pd.DataFrame) -> None:
    bold = book.add_format({"bold": True, "num_format": "@"})
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
    for n, (name, column) in enumerate(frame.items()):
        shown = column.notna().to_numpy()
        if frame.shape[1] > _MANY_COLUMNS and name.startswith("power_w_"):
            shown = shown & (column.to_numpy() != 0)
        values = _values(column[shown])
        texts = {name, *(value for value in values if type(value) is str)}
        _require_writable(texts)
        style = book.add_format({"num_format": _format(column, values)})
        sheet.set_column(n, n, min(max(max(map(len, texts)) + 4, 12), 50), style)
        sheet.write_string(0, n, name, bold)
        write = _writers(sheet)
        for row, value in zip((np.flatnonzero(shown) + 1).tolist(), values, strict=True):
            write.get(type(value), sheet.write_number)(row, n, value, style)


def _fill_summary(book: Any, sheet: Any, frame: pd.DataFrame) -> None:
    """Write rows of a name and a value, to fit one page. One with no value is a heading."""
    _require_writable(cell for cell in frame.to_numpy().flat if type(cell) is str)
    plain = {"align": "left", "valign": "top", "text_wrap": True}
    heading = book.add_format({"bold": True, "bg_color": "#DDE6F0"})
    sheet.set_column(0, 0, 52, book.add_format(plain))
    sheet.set_column(1, 1, 80, book.add_format(plain))
    sheet.fit_to_pages(1, 0)
    sheet.write_row(0, 0, frame.columns, book.add_format({"bold": True, "font_size": 14}))
    for row, (name, value) in enumerate(frame.to_numpy().tolist(), 1):
        if value is None:
            sheet.write_row(row, 0, [name, None], heading)
            continue
        sheet.write_string(row, 0, name)
        digits = (
            _format(pd.Series([value]), [value])
            if type(value) is float and value % 1
            else "General"
        )
        write = _writers(sheet).get(type(value), sheet.write_number)
        write(row, 1, value, book.add_format(plain | {"num_format": digits}))


def _writers(sheet: Any) -> dict[type, Any]:
    """The plain `write` would make "=A1" a formula, and an address a link."""
    return {str: sheet.write_string, bool: sheet.write_boolean}


def _require_writable(texts: Iterable[str]) -> None:
    if bad := next(filter(_UNWRITABLE.search, texts), None):
        raise ValueError(f"a sheet cannot hold the text {bad[:200]!r}: save it as .csv")


def _values(column: pd.Series) -> list[Any]:
    """Return a column's cells, with text for a number that a sheet lacks."""
    values = column.tolist()
    if column.dtype.kind == "f":
        for at in np.flatnonzero(np.isinf(column.to_numpy())):
            values[at] = str(values[at])
    elif any(type(value) is int and abs(value) >= _LONGEST_NUMBER for value in values):
        return list(map(str, values))
    return values


def _format(column: pd.Series, values: list[Any]) -> str:
    """Return a format that shows three digits or more of the column's typical number."""
    if column.dtype.kind != "f":
        return {str: "@", int: "0"}.get(type(values[0]), "General") if values else "General"
    if column.name in _SHARES:
        return "0.00%"
    sizes = np.abs(column.to_numpy())
    sizes = sizes[np.isfinite(sizes) & (sizes != 0)]
    decimals = 2 - int(np.floor(np.log10(np.median(sizes)))) if len(sizes) else 1
    return "0.00E+00" if decimals > 6 else "0." + "0" * max(decimals, 1)
