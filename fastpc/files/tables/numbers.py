"""Columns of numbers, however they were typed."""

import re
import unicodedata
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from fastpc_kernels.runtime import Array

from .names import squash

UNCOMPUTED = "#UNCOMPUTED!"
_MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "n.a.", "null", "none", "-", "--", "\\n"}
_DASHES = re.compile("[\u2212\u2010-\u2014]")
_NUMBER = re.compile(r"([+-]?) ?(\d[\d.,' ]*|[.,]\d+|inf|infinity)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*((?!\1)[.,]\d*)?")
_TWO_WAYS = r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE])"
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


def thousands_mark(columns: list[pd.Series], decimal: str | None) -> str:
    """For columns that may reach 1000, return the mark that groups digits in 1,234 or 1.234."""
    texts = [column for column in columns if column.dtype.kind == "O"]
    text = " ".join(field for column in texts for field in column if isinstance(field, str))
    marks = {decimal} if decimal else set(map("".join, _DECIMAL.findall(text)))
    if len(marks) == 1:
        return "," if marks == {"."} else "."
    for column in texts if "," in text or columns[0].attrs.get("semicolons") else []:
        if len(unclear := column[column.astype(str).str.contains(_TWO_WAYS, na=False)]):
            raise ValueError(
                f"{where(unclear, 0)}: {str(unclear.iloc[0]).strip()!r} could have a decimal mark "
                "or a thousands separator. Pass decimal=',' or decimal='.'"
            )
    return ""


def read_numbers(column: pd.Series, suffix: str = "", thousands: str = "") -> Array:
    """Return a column's values, with NaN for a blank. Each may end in `suffix`, its unit."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    fields = column.to_numpy(object, na_value="nan").tolist()
    text = "\0".join(map(str, fields))
    if "_" not in text and not (thousands and thousands in text):
        with suppress(ValueError):
            return np.array(text.replace(",", ".").replace("\u2212", "-").split("\0"), float)
    values = [f if type(f) is float else _number(str(f), suffix, thousands) for f in fields]
    if None in values:
        shown = str(fields[row := values.index(None)]).strip()[:40]
        cause = "; for values in dB pass unit='db' or 'loss_db'" * ("db" in shown.lower())
        cause += ": its formula has no value until a spreadsheet saves it" * (shown == UNCOMPUTED)
        raise ValueError(
            f"{where(column, row)}: {shown!r} in column {column.name!r} is not a number{cause}"
        )
    return np.array(values)


def read_watts(column: pd.Series, decimal: str | None) -> Array:
    """Return a column of powers, whose name ends in their unit, in watts."""
    unit = re.findall("(db[mw]|mw|w)(?:atts?)?$", squash(column.name))[0]
    values = read_numbers(column, unit, thousands_mark([column], decimal) if unit == "mw" else "")
    values = 10 ** (values / 10) if unit.startswith("db") else values
    return values / 1000 if "m" in unit else values


def _number(field: str, suffix: str, thousands: str) -> float | None:
    text = tidy(field).lower().replace("∞", "inf").replace("\u2019", "'")
    if text in _MISSING or text[1:] == "nan":
        return np.nan
    if negative := re.fullmatch(r"\((\d.*)\)|(\d.*)-", text):  # As accounting formats have it.
        text = f"-{negative[1] or negative[2]}"
    if not (match := _NUMBER.fullmatch(text.removesuffix(suffix).rstrip())):
        return None
    sign, digits, exponent = match.groups("")
    if grouped := _GROUPED.fullmatch(digits):
        mark = grouped[1]
        if grouped[2] or mark in ("'", " ", thousands) or digits.count(mark) > 1:
            digits = digits.replace(mark, "")
    with suppress(ValueError):
        return float(sign + digits.replace(",", ".") + exponent)
    return None
