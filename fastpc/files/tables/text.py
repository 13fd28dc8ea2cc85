"""From a table's bytes to its columns of text: the encoding, the header and the rows."""

import codecs
import csv
import io
import itertools
import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ...inputs.cautions import warn
from .names import role, squash

SEPARATOR = "\0"  # Joins a column's fields, which would take far more memory as separate strings.
_DELIMITERS = ",", ";", "\t", "|", " "
_PREAMBLE = 200  # Lines that are searched for the header.
_CHUNK = 256  # Rows. With many more alive at once, the garbage collector takes most of the time.
_END = "\uffff"  # A line added to the file. Only a quote that is never closed can hide it.
_UNITS = re.compile("|db|dbm|linear|lin|w|m|km|(bits?|b)(per|p)?s(per)?hz")
_NUMERIC = re.compile(r"\W{0,4}\d[\d.,]*(e\W?\d+)?\W{0,4}(db)?", re.IGNORECASE)
# A whole row in one field, as a spreadsheet saves a table that it did not split into columns.
_ONE_FIELD = re.compile(r'^"((?:[^"]|"")*)"(?=\s*$)')
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Column(NamedTuple):
    name: str
    chunks: list[str]  # Runs of fields, joined by SEPARATOR.

    def fields(self) -> Iterator[str]:
        return itertools.chain.from_iterable(chunk.split(SEPARATOR) for chunk in self.chunks)


class Table(NamedTuple):
    columns: list[Column]
    lines: Array  # The line on which each row starts, as an editor counts.
    header_line: int
    delimiter: str


def read_table(data: bytes) -> Table:
    """Return the rows under the header."""
    encoding = _encoding(data)

    def text(wrapped: bool = False) -> Iterator[str]:
        lines = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
        return (_ONE_FIELD.sub(_unquote, line) for line in lines) if wrapped else lines

    wrapped = all(map(_ONE_FIELD.match, filter(str.strip, itertools.islice(text(), _PREAMBLE))))
    start, delimiter, names = _find_header(list(itertools.islice(text(wrapped), _PREAMBLE)))
    rows = _rows(itertools.islice(text(wrapped), start, None), start, delimiter)
    _, header = next(rows)
    columns = [Column(name, []) for name in names]
    width = max(n for n, name in enumerate(names) if name) + 1
    key = next(n for n, name in enumerate(names) if role(name) in ("user", "cell"))
    lines = array("q")
    chunk: list[list[str]] = []
    doubtful: list[int] = []
    footer, repeated = None, header[key]

    def flush() -> None:
        for column, fields in zip(columns[:width], zip(*chunk, strict=False), strict=False):
            column.chunks.append(SEPARATOR.join(fields))
        chunk.clear()

    for line, row in rows:
        whole = len(row) == width and (row[-1] or (width > 1 and row[1]))
        usual = whole and row[key].strip() and row[key] != repeated
        if not usual or footer or not lines or row[0][:2] == "# ":
            filled = [field.strip(" \t\xa0\x1a\ufeff") for field in row]
            count = sum(map(bool, filled))
            if not count or _is_header(filled, names):
                continue
            if _is_comment(filled, width, key):
                doubtful += [line] * (len(row) >= width and _count_numbers(row) > 0)
                continue
            if not lines and all(_UNITS.fullmatch(squash(field)) for field in filled):
                for n, unit in enumerate(filled[:width]):
                    columns[n] = Column(f"{names[n]} {unit}".strip(), [])
                continue
            if count == 1 and re.search(r"[^\W\d]\W* \S|[^\W\d]:", "".join(filled)):
                footer = footer or (line, row)  # A remark, if no data follows it.
                doubtful += [line] * bool(lines and line == lines[-1] + 1)
                continue
            if footer and lines:
                raise ValueError(f"line {footer[0]} has text between the rows: {footer[1][0]!r}")
            footer, row = None, _fit(row, names[:width], len(names), line, delimiter)
        lines.append(line)
        chunk.append(row)
        if len(chunk) == _CHUNK:
            flush()
    flush()
    if not lines:
        raise ValueError(f"the table has no rows under its header on line {start + 1}")
    if doubtful:
        more = f" and {len(doubtful) - 1} more" * (len(doubtful) > 1)
        warn(f"skipped line {doubtful[0]}{more} as a remark, though it may be meant as a row")
    return Table(columns[:width], np.asarray(lines), start + 1, delimiter)


def _unquote(match: re.Match[str]) -> str:
    return match[1].replace('""', '"')


def _encoding(data: bytes) -> str:
    choices = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not choices and data[:400].count(0) > len(data[:400]) / 4:
        choices = ["utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"]
    for encoding in choices or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if not choices:
                continue
            text = data[: error.start].decode(encoding, "replace") + "\0"
        if (at := text.find("\0")) >= 0:
            line = len(re.findall("\r\n?|\n", text[:at])) + 1
            raise ValueError(f"line {line} is not text: the file is damaged, or is not a table")
        break
    return encoding


def _rows(lines: Iterator[str], skipped: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's first line and its fields."""
    if delimiter == " ":
        lines = (line.removeprefix("#").strip() for line in lines)
    reader = csv.reader(itertools.chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    line = skipped + 1
    try:
        for row in reader:
            if row and row[-1].endswith(_END):
                if row == [_END]:
                    return
                break
            yield line, row
            line = skipped + reader.line_num + 1
    except csv.Error:
        pass
    raise ValueError(f"line {line} opens a quote that is never closed, or has an endless field")


def _find_header(head: list[str]) -> tuple[int, str, list[str]]:
    """Return the header's line, from 0, the delimiter and the names. A title may use them too."""
    best: tuple[tuple[bool, ...], int, str, list[str]] | None = None
    for start, delimiter in itertools.product(range(len(head)), _DELIMITERS):
        if delimiter not in head[start]:
            continue
        if best is not None and all(best[0]):
            break
        rows = _rows(iter(head[start:]), start, delimiter)
        try:
            names = [name.strip(" \t\xa0\ufeff") for name in next(rows)[1]]
        except ValueError:
            continue
        roles = {role(name) for name in names} - {None, "index", "remark"}
        if roles.isdisjoint(("user", "cell")):
            continue
        leads, fits = _leads_data(rows, names)
        score = leads, delimiter != " ", len(roles) > 1, fits or len(roles) > 1
        if best is None or score > best[0]:
            best = score, start, delimiter, names
    if best is None:
        raise ValueError(
            "no header was found. A table needs a line that names its columns: "
            "cell,user,bs,gain_db for a row per link, or user,cell,bs0,bs1,... for a row per user"
        )
    _, start, delimiter, names = best
    if start and not names[-1]:  # A pandas pivot table has the BSs on the line above.
        above = head[start - 1].rstrip("\r\n").split(delimiter)
        if len(above) == len(names) and role(above[0]) == "bs":
            over = head[start - 2].rstrip("\r\n").split(delimiter)[-1] if start > 1 else ""
            over = over if role(over) == "gain" else ""
            names = [name or f"{bs} {over}".strip() for name, bs in zip(names, above, strict=True)]
    return start, delimiter, names


def _leads_data(rows: Iterator[tuple[int, list[str]]], names: list[str]) -> tuple[bool, bool]:
    """Return whether data comes before any other header, and whether it has a field per name."""
    width = max(n for n, name in enumerate(names) if name) + 1
    with suppress(ValueError):
        for _, row in rows:
            numbers = _count_numbers(row)
            named = sum(role(field) in ("user", "cell", "bs", "gain") for field in row)
            if named > 1 and all(
                field.strip().isdecimal() for field in filter(_NUMERIC.fullmatch, row)
            ):
                break
            fits = 1 < width <= len(row) and not "".join(row[width:]).strip()
            if numbers + fits > 1:
                return True, fits
    return False, False


def _count_numbers(row: list[str]) -> int:
    return sum(bool(_NUMERIC.fullmatch(field)) for field in row)


def _is_header(row: list[str], names: list[str]) -> bool:
    """Return whether the header is repeated here, as it is in files that were joined."""
    pairs = zip(row, names, strict=False)
    return len(row) >= len(names) and all(a.casefold() == b.casefold() for a, b in pairs)


def _is_comment(row: list[str], width: int, key: int) -> bool:
    marked = row[0].startswith(("#", "%", "```"))
    return row[0][:2] == "# " or (marked and (len(row) < width or not row[key]))


def _fit(row: list[str], names: list[str], room: int, line: int, delimiter: str) -> list[str]:
    """Return a row with a field for each name, if that can be done without a guess.

    A spreadsheet pads the header to `room` fields if some row has a note at its side.
    """
    optional = "remark", "pilots", "pilot_power_w", "target_se"
    if "".join(row[room:]).strip() or _count_numbers(row[len(names) :]):
        cause = "is a name missing from the header?"
        if delimiter == ",":
            cause += " With decimal commas, separate the fields by semicolons"
    elif any(role(name) not in optional for name in names[len(row) :]):
        cause = "is the file cut short? Keep an empty field for each missing value"
    else:
        return (row + [""] * len(names))[: len(names)]
    raise ValueError(f"line {line} has {len(row)} fields, but the header has {len(names)}: {cause}")
