"""From a DataFrame, a workbook, a Parquet file or text, to the DataFrame that the rest reads."""

from collections.abc import Callable
from typing import Any, BinaryIO

import pandas as pd

from ...inputs.labelled import labels_of
from ...inputs.optional import optional
from ..dialect import Dialect
from ..limit import require_few, require_memory, require_within
from ..stores import damage
from .decoding import decode
from .text import read_text
from .workbooks import read_workbook


def read_table(
    source: Any,
    max_bytes: int,
    matrix: bool,
    sheet: str | None,
    fits: Callable[[list[str]], bool],
    dialect: Dialect,
    advice: str = "",
) -> pd.DataFrame:
    """Return a table. Of a workbook, that is `sheet` if there is one, or the one that `fits`.

    `advice` says what to do if several do, where no option can name a sheet.
    """
    if isinstance(source, pd.DataFrame):
        return _flatten(source, dialect)
    require_within("the table", source.seek(0, 2), max_bytes)
    source.seek(0)
    start = source.read(4)
    source.seek(0)
    if start == b"PAR1":
        table = _flatten(_read_parquet(source, max_bytes), dialect)
        table.attrs["typed"] = True
        return table
    if start == b"PK\x03\x04":
        return read_workbook(source, max_bytes, matrix, sheet, fits, dialect, advice)
    return read_text(decode(source, dialect.encoding), matrix, dialect)


def _flatten(frame: pd.DataFrame, dialect: Dialect) -> pd.DataFrame:
    """Make the index into columns, and each column's name into text."""
    require_few("columns", frame.shape[1])
    names, filled = frame.columns, frame.notna().any(axis=1).to_numpy()
    if not filled.any():
        raise ValueError("the table has no rows")
    named = any(dialect.said(str(name)) is not None for name in names)
    attrs: dict[str, Any] = {"header": "the header"}
    counts_rows = frame.index.names == [None] and frame.index.equals(pd.RangeIndex(len(frame)))
    if not named and isinstance(names, pd.RangeIndex) and frame.index.names == [None]:
        attrs["labels"] = None if counts_rows else labels_of(frame.index[filled]), labels_of(names)
        frame = frame.set_axis(pd.RangeIndex(len(names)), axis=1)
    else:
        levels = names if names.nlevels > 1 else zip(names, strict=True)  # ("gain_db", "North")
        frame = frame.set_axis([" ".join(map(str, name[::-1])).strip() for name in levels], axis=1)
        if not counts_rows:
            keys = pd.DataFrame(frame.index.tolist(), frame.index)
            keys.columns = [str(name or "") for name in frame.index.names]
            frame = pd.concat([keys.drop(columns=frame.columns, errors="ignore"), frame], axis=1)
    table = frame.set_axis(pd.RangeIndex(len(frame), name="row"))[filled]
    table.attrs = attrs
    return table


def _read_parquet(file: BinaryIO, max_bytes: int) -> pd.DataFrame:
    parquet = optional("pyarrow.parquet", "a Parquet file", "fastpc[parquet]")
    with damage():
        about = parquet.read_metadata(file)
        require_few("columns", about.num_columns)
        groups = list(map(about.row_group, range(about.num_row_groups)))
        values = sum(g.column(n).num_values for g in groups for n in range(g.num_columns))
        size = max(sum(group.total_byte_size for group in groups), 8 * values)
        require_within("the table", size, max_bytes)
        require_memory("the table", 3 * size)
        return pd.read_parquet(file, engine="pyarrow", read_dictionary=about.schema.names)
