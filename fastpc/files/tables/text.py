"""From text to a DataFrame. pandas reads the rows, once each odd line has been looked at here.

Alone it would pad a short row without a word, and count rows where an editor counts lines.
"""

import csv
import io
import re
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...inputs.gains import PER_USER
from ...inputs.memory import require_memory
from ..dialect import Dialect
from ..names import LABELS, UNIT, squash, words
from .header import NUMERIC, Role, count_numbers, find_header, rows

# A whole row in one field, as a spreadsheet saves a table that it did not split into columns.
_ONE_FIELD = re.compile(r'^"((?:[^"\n]|"")*)"(?=[ \t]*$)', re.MULTILINE)
# From pandas 3.1, every number is rounded correctly without being asked.
_EXACT = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
# Where pandas keeps its text in Arrow, it reads that several times as fast as Python's.
_IN_ARROW = getattr(pd.Index([""]).dtype, "storage", None) == "pyarrow"
_BLOCK = 2**18  # So many characters are looked at together.
_OPTIONAL = "remark", "weights", *PER_USER
_MOST_LEFT_OUT = 100  # Optional fields at the end of a row.


def read_text(text: str, matrix: bool, dialect: Dialect, word: str = "line") -> pd.DataFrame:
    """Return the rows under the header. Without one, the columns are a RangeIndex."""
    if all(map(_ONE_FIELD.match, filter(str.strip, text[:20000].split("\n")[:-1] or [text]))):
        text = _ONE_FIELD.sub(lambda match: match[1].replace('""', '"'), text)
    start, end, sep, names = find_header(text, matrix, dialect.role)
    header = f"{word} {text.count(chr(10), 0, start) + 1}"
    skipped: list[int] = []
    runs = list(_sound_rows(text, start, end, sep, names, word, dialect.role, skipped))
    del text
    body, spans = b"".join(run for run, _ in runs), [span for _, span in runs]
    del runs
    if not spans:
        raise ValueError(f"the table has no rows under its header on {header}")
    lines, used = np.concatenate([np.arange(*span) for span in spans]), range(_width(names))
    require_memory("the table", 2.0 * len(body) + 16.0 * len(lines) * len(used))
    table = _parse(body, sep, names[: len(used)], dialect)
    table.columns = pd.Index(names[: len(used)]) if end > start else pd.RangeIndex(len(used))
    table.index = pd.Index(lines, name=word)
    table.attrs = {"header": header, "semicolons": sep == ";"}
    if skipped:
        more = f" and {len(skipped) - 1} more" if len(skipped) > 1 else ""
        table.attrs["notes"] = [f"skipped remarks on {word} {skipped[0]}{more}"]
    return table


def _parse(body: bytes, sep: str, names: list[str], dialect: Dialect) -> pd.DataFrame:
    """Return the table of whole rows, in which labels stay text."""
    # Whether 1.234 is a thousand may depend on the other numbers, so those files stay text.
    commas = sep == ";" or dialect.decimal == "," or (b'"' if sep == "," else b",") in body
    texts = [n for n, name in enumerate(names) if commas or dialect.role(name) in LABELS]
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        table = pd.read_csv(
            io.BytesIO(body),
            sep=sep,
            header=None,
            usecols=range(len(names)),
            dtype=dict.fromkeys(texts, "large_string[pyarrow]" if _IN_ARROW else object),
            keep_default_na=False,
            na_values=[""],
            skipinitialspace=b" " in body,
            skip_blank_lines=False,
            **_EXACT,
        )
    return table.astype(dict.fromkeys(texts, "str")) if _IN_ARROW and texts else table


def _width(names: list[str]) -> int:
    """A spreadsheet pads the header with blanks if some row has a note at its side."""
    return max(n for n, name in enumerate(names) if name) + 1


def _sound_rows(
    text: str,
    start: int,
    at: int,
    sep: str,
    names: list[str],
    word: str,
    role: Role,
    skipped: list[int],
) -> Iterator[tuple[bytes, tuple[int, int]]]:
    """Yield runs of whole rows, each with its range of lines. A row of units goes into `names`.

    The lines of remarks that are as wide as a row, or that follow one, go into `skipped`.
    """
    width, header, s = _width(names), [name.casefold() for name in names], re.escape(sep)
    field, gap, indent = f'(?:[^{s}"\n]*| *"[^"\n]*")', s, ""
    if sep == " ":
        field, gap, indent = '(?:[^ "\n]+|"[^"\n]*")', " +", " *"
    repeat = f"|(?i:{re.escape(text[start:at])})" if at > start else ""
    plain = rf'(?![ \ufeff"]*[#%`]{repeat})(?=.*{s}[-−–"( ]*\d){indent}'
    odd = re.compile(rf"\n(?!{plain}{field}(?:{gap}{field}){{{width - 1}}}{s}*\n)")
    key = next((n for n, name in enumerate(names) if role(name) in ("user", "cell")), 0)
    blank = re.compile(rf"[ \t{s}\n]*\n")
    line, last, footer = text.count("\n", 0, at) + 1, 0, ""
    text, at = ("\n" + text, 1) if at == 0 else (text, at)
    looked_to = at
    while at < len(text):
        if at >= looked_to:
            looked_to = text.index("\n", min(at + _BLOCK, len(text) - 1)) + 1
            if count := _count_if_plain(block := text[at:looked_to].encode(), sep, names[:width]):
                if footer and last:
                    raise ValueError(footer)
                yield block, (line, line + count)
                at, line, last, footer = looked_to, line + count, line + count - 1, ""
                continue
        end = next(odd.finditer(text, at - 1, looked_to)).end()
        run, first = text[at:end], line
        if not run and (empty := blank.match(text, at)):
            end = empty.end()
        elif not run:
            where = f"{word} {line}"
            row, end = next(rows(text, at, sep), ([], 0))
            if not end:
                raise ValueError(f"{where} opens a quote that is never closed, or an endless field")
            filled = [field.strip(" \t\xa0\x1a\ufeff") for field in row]
            if not any(filled) or [f.casefold() for f in filled[:width]] == header[:width]:
                pass  # Files that were joined repeat the header.
            elif _is_comment(filled, width, key, sep, word == "row"):
                if len(row) >= width and count_numbers(row) > 0:
                    skipped.append(line)
            elif not last and all(UNIT.fullmatch(squash(field)) for field in filled):
                names[: len(row)] = map(_with_unit, names, filled)
            elif _is_prose(filled, text[text.rfind("\n", 0, at - 1) + 1 : at] if last else "", sep):
                footer = footer or f"{where} has text between the rows: {''.join(filled)!r}"
                if 0 < last == line - 1:
                    skipped.append(line)
            else:
                fields = _fit(row, names[:width], len(header), where, sep, role)
                csv.writer(written := io.StringIO(), delimiter=sep).writerow(fields)
                run = written.getvalue()
        line, single, at = line + text.count("\n", at, end), run[-2:] == "\r\n", end
        if run:
            if footer and last:
                raise ValueError(footer)
            footer, last = "", first if single else line - 1
            yield run.encode(), (first, last + 1)


def _count_if_plain(block: bytes, sep: str, names: list[str]) -> int:
    """Return how many lines a block has if none can be odd, or else 0. The pattern takes longer.

    Each must have a field for each name, no mark of a comment, no quotes around a separator, and
    a number in the same column, whose name is none.
    """
    if sep == " " or any(mark in block for mark in b"#%`"):
        return 0
    codes = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero((is_end := codes == ord("\n")) | (codes == ord(sep)))
    count, width = np.count_nonzero(is_end), len(names)
    if len(ends) != count * width or not is_end[ends[width - 1 :: width]].all():
        return 0
    if b'"' in block:
        fields = np.searchsorted(ends, np.flatnonzero(codes == ord('"')))
        if not np.array_equal(fields[::2], fields[1::2]):
            return 0
    for n in (n for n in range(1, width)[-8:][::-1] if names[n][:1].isalpha()):
        first = ends[n - 1 :: width] + 1
        if (codes[first + (codes[first] == ord("-"))] - ord("0") < 10).all():
            return int(count)
    return 0


def _with_unit(name: str, unit: str) -> str:
    said = words(name)[-len(words(unit)) :] == words(unit)
    return name if said or not words(unit) else f"{name} ({unit.strip('()[]')})".lstrip()


def _is_prose(row: list[str], above: str, sep: str) -> bool:
    """Tell whether a row is one field of words, and not a name like that in the line above."""
    text, previous = "".join(row), above.partition(sep)[0]
    is_next = re.sub(r"\d+", "0", text) == re.sub(r"\d+", "0", previous)
    return sum(map(bool, row)) == 1 and bool(re.search(r"[^\W\d](\W* \S|:)", text)) and not is_next


def _is_comment(row: list[str], width: int, key: int, sep: str, in_sheet: bool) -> bool:
    if in_sheet and row[key : key + 1] != [""] and count_numbers(row) > 0:
        return False  # Nobody comments out a row of a sheet, so the mark is part of a label.
    marked, unkeyed = row[0].startswith(("#", "%", "```")), len(row) < width or not row[key]
    return row[0][:2] == "# " or (marked and (unkeyed or (sep == " " and len(row[0]) == 1)))


def _fit(
    row: list[str], names: list[str], room: int, where: str, sep: str, role: Role
) -> list[str]:
    """Return a row with a field for each name, if that can be done without a guess."""
    if "".join(row[room:]).strip() or any(map(NUMERIC.fullmatch, row[len(names) :])):
        cause = "is a name missing from the header?"
        if sep == ",":
            cause += " With decimal commas, separate the fields by semicolons"
    elif len(lacking := names[len(row) :]) > _MOST_LEFT_OUT or {*map(role, lacking)} - {*_OPTIONAL}:
        cause = "is the file cut short? Keep an empty field for each missing value"
    else:
        return (row + [""] * len(names))[: len(names)]
    raise ValueError(f"{where} has {len(row)} fields, but the table has {len(names)}: {cause}")
