"""From a DataFrame, a workbook, a Parquet file or text, to the DataFrame that the rest reads."""

import re
from collections.abc import Callable
from typing import Any, BinaryIO

import pandas as pd

from ...inputs.optional import optional
from ...inputs.warning import warn
from ..dialect import Dialect
from ..limit import require_within
from ..names import squash
from ..stores import damage
from .text import decode, read_text
from .workbooks import read_workbook


def read_table(
    source: Any,
    max_bytes: int,
    matrix: bool,
    sheet: str | None,
    fits: Callable[[list[str]], bool],
    dialect: Dialect,
) -> pd.DataFrame:
    """Return a table. Of a workbook, that is `sheet` if there is one, or the first that `fits`."""
    if isinstance(source, pd.DataFrame):
        return _flatten(source, dialect)
    require_within("the table", source.seek(0, 2), max_bytes)
    source.seek(0)
    start = source.read(4)
    source.seek(0)
    if start == b"PAR1":
        return _flatten(_read_parquet(source, max_bytes), dialect)
    if start == b"PK\x03\x04":
        return read_workbook(source, max_bytes, matrix, sheet, fits, dialect)
    return read_text(decode(source.read(), dialect.encoding), matrix, dialect)


def without_totals(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out a last row that sums up the others."""
    for n, field in enumerate(table.iloc[-1, :3]):
        total = re.fullmatch("(grand)?totals?|sum|average|mean", squash(str(field)))
        if total and (table.iloc[:, n] == field).sum() == 1 < len(table):
            warn(f"skipped {table.index.name} {table.index[-1]}, which is called {field!r}")
            return table.iloc[:-1]
    return table


def _flatten(frame: pd.DataFrame, dialect: Dialect) -> pd.DataFrame:
    """Make the index into columns, and each column's name into text."""
    names, filled = frame.columns, frame.notna().any(axis=1).to_numpy()
    if not filled.any():
        raise ValueError("the table has no rows")
    named = any(dialect.said(str(name)) is not None for name in names)
    if named or not isinstance(names, pd.RangeIndex) or frame.index.names != [None]:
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
