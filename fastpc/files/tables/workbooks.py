"""A sheet of a workbook. It is read as text, since it has the titles and notes of a text file."""

import re
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from ...inputs.optional import optional
from ..dialect import Dialect
from ..limit import Refusal, require_few, require_memory, require_within
from ..stores import damage
from .header import find_header
from .numbers import UNCOMPUTED
from .text import read_text

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_RANGE = re.compile(rb"""<(?:\w+:)?(?:mergeCell|hyperlink)\s[^<>]*?\bref=["']([^"']*)""")
_NEVER_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def read_workbook(
    file: BinaryIO,
    max_bytes: int,
    matrix: bool,
    sheet: str | None,
    fits: Callable[[list[str]], bool],
    dialect: Dialect,
    advice: str,
) -> pd.DataFrame:
    """Return the table on `sheet` if there is one, and otherwise the one whose header `fits`."""
    sheets = _read_sheets(file)
    sheets = {sheet: sheets[sheet]} if sheet in sheets else sheets
    grids = {name: _grid(each, max_bytes) for name, each in sheets.items()}
    texts, headers = {name: _as_text(grid) for name, grid in grids.items()}, {}
    for name, text in texts.items():
        with suppress(ValueError):
            headers[name] = find_header(text, matrix, dialect.role)[-1]
    found = [name for name in headers if fits(headers[name])] or [*headers] or [*texts][:1]
    name, *others = [name for name in found if sheets[name].sheet_state == "visible"] or found
    if others:
        advice = advice or f"Choose one, as in variable={name!r}"
        raise ValueError(f"the sheets {[name, *others[:9]]} could each be the table. {advice}")
    table = read_text(texts[name], matrix, dialect, "row")
    _restore_cells(table, grids[name])
    table.attrs |= {"sheet": name, "typed": True}
    return table


def _read_sheets(file: BinaryIO) -> dict[str, Any]:
    openpyxl = optional("openpyxl", "a workbook", "fastpc[excel]")
    with damage(), warnings.catch_warnings(action="ignore"):  # About styles that it leaves out.
        archive, has_formulas, covered = zipfile.ZipFile(file), False, 0
        size = sum(member.file_size for member in archive.infolist())
        require_memory("the workbook", 20 * size)
        for part in map(archive.read, archive.namelist()):
            has_formulas |= bool(_FORMULA.search(part))
            for ref in _RANGE.findall(part):  # openpyxl makes an object of every cell in them.
                size = openpyxl.worksheet.cell_range.CellRange(ref.decode()).size
                covered += size["rows"] * size["columns"]
                require_few("cells in merged or linked ranges", covered)
        about = b"".join(archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml"))
        if b"purl.oclc.org/ooxml" in about:
            raise Refusal("it is a Strict Open XML workbook; save it as an ordinary .xlsx or CSV")
        sheets = openpyxl.load_workbook(file, data_only=True).worksheets
        if has_formulas:
            formulas = openpyxl.load_workbook(file).worksheets
            _mark_uncomputed(sheets, formulas, bool(_NEVER_COMPUTED.search(about)))
        if not sheets:
            raise Refusal("the workbook has no sheet of cells")
        return {sheet.title: sheet for sheet in sheets}


def _filled(sheet: Any) -> list[Any]:
    """Return the cells with a value. The public ways would make every cell up to the last one."""
    return [cell for cell in sheet._cells.values() if cell.value is not None]


def _mark_uncomputed(values: list[Any], formulas: list[Any], zero_is_none: bool) -> None:
    """A program may write a formula with no value, or with 0 and a note to compute them all."""
    for sheet, typed in zip(values, formulas, strict=True):
        for cell in _filled(typed):
            stored = sheet[cell.coordinate]
            lacking = stored.value is None or (zero_is_none and stored.value == 0)
            if cell.data_type == "f" and stored.data_type == "n" and lacking:
                stored.value = UNCOMPUTED


def _grid(sheet: Any, max_bytes: int) -> pd.DataFrame:
    cells = _filled(sheet)
    rows, columns = ([getattr(cell, axis) for cell in cells] or [1] for axis in ("row", "column"))
    require_within(sheet.title, 200 * max(rows) * max(columns), max_bytes)
    grid = np.full((max(rows), max(columns)), None)
    for cell in cells:
        grid[cell.row - 1, cell.column - 1] = cell.value
    for merged in sheet.merged_cells.ranges:  # A label stands for each row that it spans.
        left, top, _, bottom = merged.bounds
        grid[top:bottom, left - 1 : left] = grid[top - 1 : top, left - 1 : left]
    return pd.DataFrame(grid[:, min(columns) - 1 :], dtype=object)


def _as_text(grid: pd.DataFrame) -> str:
    def one_line(value: Any) -> str:
        return re.sub("(_x000D_|[\r\n])+", " ", str(value))  # The format's own spelling of CR.

    lines = grid.map(one_line, na_action="ignore")
    return lines.to_csv(header=False, index=False, lineterminator="\n") or "\n"


def _restore_cells(table: pd.DataFrame, grid: pd.DataFrame) -> None:
    """Put back the cells of columns that were read as text, since the sheet knows their types."""
    for n in range(min(table.shape[1], grid.shape[1])):
        if table.dtypes.iloc[n].kind == "O":
            cells = grid.iloc[table.index - 1, n].to_numpy()
            known = np.array([type(cell) in (str, int, float) for cell in cells])
            known &= table.iloc[:, n].notna().to_numpy()
            mixed = np.where(known, cells, table.iloc[:, n].to_numpy(object))
            table.isetitem(n, pd.Series(mixed, table.index, object))
