"""Writing tables as the sheets of a workbook, for people to read."""

from typing import Any, BinaryIO

import numpy as np
import openpyxl
import pandas as pd
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

_MOST_ROWS, _MOST_COLUMNS = 2**20 - 1, 2**14  # Of a sheet, below its header.
_LONGEST_NUMBER = 10**15  # A spreadsheet loses the last digits of a longer one.
_SHARES = "budget_used", "share"


def write_sheets(frames: dict[str, pd.DataFrame], file: BinaryIO) -> None:
    """Write each table under one header row. Only the format of a cell rounds its number."""
    for frame in frames.values():
        _require_room(frame)
    book, bold = openpyxl.Workbook(write_only=True), openpyxl.styles.Font(bold=True)
    columns = {title: [_values(frame[name]) for name in frame] for title, frame in frames.items()}
    for title, frame in frames.items():
        sheet, letter = book.create_sheet(title), openpyxl.utils.get_column_letter
        for n, (name, values) in enumerate(zip(frame, columns[title], strict=True), 1):
            longest = max(len(text) for text in [name, *values] if isinstance(text, str))
            sheet.column_dimensions[letter(n)].width = min(max(longest + 4, 12), 50)
        sheet.freeze_panes = "A2"
        sheet.auto_filter.ref = f"A1:{letter(frame.shape[1])}{len(frame) + 1}"
        header = [_cell(sheet, name, "@") for name in frame]
        for cell in header:
            cell.font = bold
        sheet.append(header)
        formats = [_format(frame[name]) for name in frame]
        for row in zip(*columns[title], strict=True):
            sheet.append([_cell(sheet, *each) for each in zip(row, formats, strict=True)])
    book.save(file)


def _require_room(frame: pd.DataFrame) -> None:
    rows, columns = frame.shape
    if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
        raise ValueError(
            f"the table has {rows} rows and {columns} columns, but a sheet holds {_MOST_ROWS} and "
            f"{_MOST_COLUMNS}: save it as .csv"
        )


def _values(column: pd.Series) -> list[Any]:
    """Return a column's cells, with None for a blank and for a number that is not finite."""
    if column.dtype.kind == "f":
        return np.where(np.isfinite(column), column.to_numpy(object), np.array(None)).tolist()
    values = column.astype(object).where(column.notna(), None).tolist()
    if any(type(value) is int and abs(value) >= _LONGEST_NUMBER for value in values):
        return [None if value is None else str(value) for value in values]
    for text in column.name, *values:
        if isinstance(text, str) and ILLEGAL_CHARACTERS_RE.search(text):
            raise ValueError(f"a sheet cannot hold the control character in {text!r}: use .csv")
    return values


def _format(column: pd.Series) -> str:
    """Return a format that shows three digits or more of the column's typical number."""
    if column.dtype.kind != "f":
        return "General" if column.dtype.kind == "b" else "0"
    if column.name in _SHARES:
        return "0.00%"
    sizes = column[np.isfinite(column) & (column != 0)].abs()
    decimals = 2 - int(np.floor(np.log10(sizes.median()))) if len(sizes) else 1
    return "0.00E+00" if decimals > 6 else "0." + "0" * max(decimals, 1)


def _cell(sheet: Any, value: Any, number_format: str) -> Any:
    cell = WriteOnlyCell(sheet, value)
    if isinstance(value, str):  # Otherwise "=A1" would be a formula, and "#N/A" an error.
        cell.data_type, number_format = "s", "@"
    cell.number_format = number_format
    return cell
