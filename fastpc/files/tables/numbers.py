"""The one parser for the numbers in a table, however they were typed."""

import re
import unicodedata
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from .repeats import factorized, first_rows

UNCOMPUTED = "#UNCOMPUTED!"
_MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "n.a.", "null", "none", "-", "--", "\\n"}
_DASHES = re.compile("[\u2212\u2010-\u2014]")
_NUMBER = re.compile(r"([+-]?) ?(\d[\d.,' ]*|[.,]\d+|inf|infinity)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*((?!\1)[.,]\d*)?")
_TWO_WAYS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE])")
_DECIMAL = re.compile(
    r"(?:(?<![\d.,])0|\d{4})([.,])(?=\d)|([.,])(?=(?:\d\d?|\d{4,})(?!\d)|\d+[eE])"
)


def where(column: pd.Series, row: Any) -> str:
    """Return where a row came from, such as "line 7"."""
    return f"{column.index.name} {column.index[row]}"


def tidy(field: str) -> str:
    """Return a field with plain spaces, digits and minus signs, and no spreadsheet quoting."""
    text = unicodedata.normalize("NFKC", field).strip().strip("\u200b\u200e\u200f\ufeff")
    return _DASHES.sub("-", text.removeprefix("'").removeprefix("=").strip('"').strip())


class Numbers:
    """Reads the columns of one table. What 1,234 means is settled by all of them together."""

    def __init__(self, columns: list[pd.Series], decimal: str | None) -> None:
        self._columns, self._decimal = columns, decimal

    def read(self, column: pd.Series, suffix: str = "", *, large: bool = True) -> Array:
        """Return a column's values, with NaN for a blank.

        Each may end in its unit, which `suffix` matches. Only a `large` quantity reaches 1000, so
        any other has no mark between thousands.
        """
        return read_numbers(column, suffix, self._thousands(column) if large else "")

    @cached_property
    def _typed(self) -> str:
        return " ".join(map(_typed, self._columns))

    @cached_property
    def _marks(self) -> set[str]:
        return (
            {self._decimal} if self._decimal else set(map("".join, _DECIMAL.findall(self._typed)))
        )

    def _thousands(self, column: pd.Series) -> str:
        if not _TWO_WAYS.search(_typed(column)):
            return ""
        if len(self._marks) == 1:
            return "," if self._marks == {"."} else "."
        if "," not in self._typed and not column.attrs.get("semicolons"):
            return ""
        row = next(n for n, f in enumerate(column) if isinstance(f, str) and _TWO_WAYS.search(f))
        raise ValueError(
            f"{where(column, row)}: {column.iloc[row].strip()!r} could have a decimal mark or a "
            "thousands separator. Pass decimal=',' or decimal='.'"
        )


def _typed(column: pd.Series) -> str:
    """Return the fields that are text."""
    if column.dtype.kind in "fiub":
        return ""
    return " ".join(field for field in column.unique().tolist() if isinstance(field, str))


def read_numbers(column: pd.Series, suffix: str = "", thousands: str = "") -> Array:
    """Do the work of `Numbers.read`, once the mark between thousands is known."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    if column.dtype != object:  # Its fields are of one type, so those that are equal read alike.
        codes = factorized(column)[0]
        distinct = column.iloc[first_rows(codes)].astype(object)
        return np.append(read_numbers(distinct, suffix, thousands), np.nan)[codes]
    fields = column.to_numpy(object, na_value="nan").tolist()
    text = "\0".join(map(str, fields))
    if "_" not in text and not (thousands and thousands in text):
        with suppress(ValueError):
            return np.array(text.replace(",", ".").replace("\u2212", "-").split("\0"), float)
    values = [f if type(f) is float else _number(str(f), suffix, thousands) for f in fields]
    if None not in values:
        return np.array(values)
    shown, cause = str(fields[row := values.index(None)]).strip()[:40], ""
    if shown == UNCOMPUTED:
        cause = ": its formula has no value until a spreadsheet saves it"
    elif "db" in shown.lower():
        cause = "; for values in dB pass unit='db' or 'loss_db'"
    raise ValueError(
        f"{where(column, row)}: {shown!r} in column {column.name!r} is not a number{cause}"
    )


def _number(field: str, suffix: str, thousands: str) -> float | None:
    text = tidy(field).lower().replace("∞", "inf").replace("\u2019", "'")
    if text in _MISSING or text[1:] == "nan":
        return np.nan
    if negative := re.fullmatch(r"\((\d.*)\)|(\d.*)-", text):  # As accounting formats have it.
        text = f"-{negative[1] or negative[2]}"
    if not (match := _NUMBER.fullmatch(re.sub(f"({suffix})$", "", text).rstrip())):
        return None
    sign, digits, exponent = match.groups("")
    if grouped := _GROUPED.fullmatch(digits):
        mark = grouped[1]
        if grouped[2] or mark in ("'", " ", thousands) or digits.count(mark) > 1:
            digits = digits.replace(mark, "")
    with suppress(ValueError):
        return float(sign + digits.replace(",", ".") + exponent)
    return None
