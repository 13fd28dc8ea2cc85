"""Columns of numbers, however they were typed."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from fastpc_kernels.runtime import Array

from .text import SEPARATOR, Column, Table

_MISSING = {"", "nan", "na", "n/a", "#n/a", "<na>", "n.a.", "null", "none", "-", "--", "\\n"}
_DASHES = "\u2212\u2010\u2011\u2012\u2013\u2014"
_NUMBER = re.compile(r"([+-]?) ?(\d[\d.,' ]*|[.,]\d+|inf|infinity)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*((?!\1)[.,]\d*)?")
_TWO_WAYS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}([.,])\d{3}(?![\d.,eE])")
_SURE = {
    mark: re.compile(
        rf"(?:(?<![\d.,])0|\d{{4}})[{mark}]\d|[{mark}](?:\d\d?|\d{{4,}})(?!\d)|[{mark}]\d+[eE]"
    )
    for mark in ".,"
}


def tidy(field: str) -> str:
    """Return a field with plain spaces, digits and minus signs, and no spreadsheet quoting."""
    text = unicodedata.normalize("NFKC", field).strip().strip("\u200b\u200e\u200f\ufeff")
    return _plain_minus(text.removeprefix("'").removeprefix("=").strip('"').strip())


def _plain_minus(text: str) -> str:
    for dash in _DASHES:
        text = text.replace(dash, "-")
    return text


def thousands_mark(table: Table, columns: Sequence[Column], decimal: str | None) -> str:
    """For columns that may reach 1000, return the mark that groups digits in 1,234 or 1.234."""
    if decimal is not None:
        return "," if decimal == "." else "."
    chunks = [chunk for column in columns for chunk in column.chunks]
    if table.delimiter != ";" and not any("," in chunk for chunk in chunks):
        return ""
    sure = [mark for mark, pattern in _SURE.items() if any(map(pattern.search, chunks))]
    if len(sure) == 1:
        return "," if sure == ["."] else "."
    for column in columns:
        for line, field in zip(table.lines, column.fields(), strict=True):
            if _TWO_WAYS.search(field):
                raise ValueError(
                    f"line {line}: {field.strip()!r} could have a decimal mark or a thousands "
                    "separator. Pass decimal=',' or decimal='.'"
                )
    return ""


def read_numbers(table: Table, column: Column, suffix: str = "", thousands: str = "") -> Array:
    """Return a column's values, with NaN for a blank. Each may end in `suffix`, its unit."""
    values, start = np.empty(len(table.lines)), 0
    for chunk in column.chunks:
        count = chunk.count(SEPARATOR) + 1
        part, lines = values[start : start + count], table.lines[start : start + count]
        start += count
        if "_" not in chunk and not (thousands and thousands in chunk):
            try:
                fields = _plain_minus(chunk).replace(",", ".").split(SEPARATOR)
                part[:] = [float(field or "nan") for field in fields]
                continue
            except ValueError:
                pass
        for n, field in enumerate(chunk.split(SEPARATOR)):
            if (value := _number(field, suffix, thousands)) is None:
                shown = field.strip()[:40]
                cause = "; for values in dB pass unit='db' or 'loss_db'" * ("db" in shown.lower())
                raise ValueError(
                    f"line {lines[n]}: {shown!r} in column {column.name!r} is not a number{cause}"
                )
            part[n] = value
    return values


def _number(field: str, suffix: str, thousands: str) -> float | None:
    text = tidy(field).lower().replace("∞", "inf").replace("\u2019", "'")
    if text in _MISSING or text[1:] == "nan":
        return math.nan
    if negative := re.fullmatch(r"\((\d.*)\)|(\d.*)-", text):  # As accounting formats have it.
        text = f"-{negative[1] or negative[2]}"
    if not (match := _NUMBER.fullmatch(text.removesuffix(suffix).rstrip())):
        return None
    sign, digits, exponent = match.groups("")
    if grouped := _GROUPED.fullmatch(digits):
        mark = grouped[1]
        if grouped[2] or mark in ("'", " ", thousands) or digits.count(mark) > 1:
            digits = digits.replace(mark, "")
    try:
        return float(sign + digits.replace(",", ".") + exponent)
    except ValueError:
        return None
