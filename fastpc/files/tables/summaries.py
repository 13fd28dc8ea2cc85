"""The rows at the end of a table that sum up the others."""

import re
import warnings
from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from ..dialect import Dialect
from ..names import LABELS, squash
from .numbers import read_numbers

_MOST_ROWS = 8
_STATISTICS = np.nansum, np.nanmean, np.nanmedian, np.nanmin, np.nanmax
_SAYS_SO = re.compile("(grand)?totals?|sum|average|avg|mean|median|(min|max)(imum)?")
_WORD = re.compile(r"\D{3,}")  # A summary is not numbered or lettered, as users are.
_ROUNDED, _EXACT = 1e-2, 5e-4  # At 100 dB, these are 1 dB and 0.05 dB.


def without_summaries(
    table: pd.DataFrame, dialect: Dialect, measured: Collection[str | None], by_content: bool
) -> pd.DataFrame:
    """Leave out last rows that have no serving cell, and are a statistic of those above them.

    That must hold in each column with a `measured` role. A real row can pass that test by chance,
    so one with a name needs more: a name that says so, or `by_content`, strong evidence.
    """
    roles = [dialect.role(str(name)) for name in table.columns]
    labels = table.iloc[-_MOST_ROWS:, [n for n, role in enumerate(roles) if role in LABELS]]
    keys = [role for role in roles if role in LABELS]
    rows = [
        ["" if pd.isna(x) else str(x).strip() for x in row] for row in labels.to_numpy(object)[::-1]
    ]
    needed = [n for n, role in enumerate(keys) if role != "index"]
    is_link = by_content and not {"cell", "bs"}.isdisjoint(keys)

    def is_plain(row: list[str]) -> bool:
        is_whole = all(row[n] for n in needed)
        return is_whole and (is_link or (any(row) and not any(map(_WORD.fullmatch, row))))

    count = next((n for n, row in enumerate(rows) if is_plain(row)), len(rows))
    if (count := min(count, len(table) - 1, _MOST_ROWS if keys else 2)) < 1:
        return table
    values = _numbers([table.iloc[:, n] for n, role in enumerate(roles) if role in measured])
    for first in range(count, 0, -1) if values.size else ():
        above = values[:-first]
        with warnings.catch_warnings(action="ignore"):  # A column may be all blank.
            statistics = np.array([each(above, 0) for each in _STATISTICS])
        last = zip(rows[:first], values[::-1], strict=False)
        if all(_sums_up(*row, above, statistics, needed, by_content) for row in last):
            return table.iloc[:-first]
    return table


def _numbers(columns: list[pd.Series]) -> Array:
    """Return the columns that hold numbers, side by side."""
    found = []
    for column in columns:
        with suppress(ValueError):
            found.append(read_numbers(column, "db[mw]?"))
    return np.array(found).T


def _sums_up(
    labels: list[str],
    row: Array,
    above: Array,
    statistics: Array,
    needed: list[int],
    by_content: bool,
) -> bool:
    def matches(tolerance: float) -> Array:
        near = np.isclose(row, statistics, tolerance, 0.0)
        return (near | np.isnan(row)).all(1) & near.any(1)

    if not all(labels[n] for n in needed):  # It could not be read as a row.
        return bool(matches(_ROUNDED).any())
    if len(above) > 1 and any(_SAYS_SO.fullmatch(squash(label)) for label in labels):
        return bool(matches(_ROUNDED).any())
    if not by_content or len(above) < 3 or np.isfinite(row).sum() < 2:
        return False
    if (above == row).all(1).any():
        return False
    found = matches(_EXACT)
    return bool(found.any() if any(labels) else found[:2].any())  # Chance gives no sum or mean.
