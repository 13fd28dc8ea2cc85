"""Finding a text table's header and delimiter, below any titles."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from statistics import fmean
from typing import NamedTuple

from ..names import UNIT, squash, stated_unit

Role = Callable[[str], str | None]

NUMERIC = re.compile(r"\W{0,4}\d[\d.,]*(e\W?\d+)?\W{0,4}(db[mw]?|m?w)?", re.IGNORECASE)
_VALUE = re.compile(rf"{NUMERIC.pattern}|\W?(inf|nan?)", re.IGNORECASE)
_COMMENT = re.compile("[#%](?!N/A|[A-Z/0]+[!?])")  # But not a spreadsheet's error.
_LINE = re.compile(".*\n")
_PREAMBLE = re.compile("(?:.*\n){1,200}")
_NO_HEADER = (
    "no header was found. A table needs a line that names its columns: cell,user,bs,gain_db for a "
    "row per link, or user,cell,bs0,bs1,... for a row per user. For a plain matrix of gains, pass "
    "axes='user bs' or axes='bs user'. For other names, pass columns={header: role}"
)


class _Score(NamedTuple):
    """How much a line looks like the header. The earlier signs count for more."""

    leads_data: bool
    delimited: bool  # By more than spaces.
    known: bool  # Two of its names have a role or a unit.
    keyed: bool  # It names the users or the cells.
    fits: bool  # The data has a field for each name, or the names are known.


class _Candidate(NamedTuple):
    rank: tuple[object, ...]
    start: int
    end: int
    sep: str
    names: list[str]


def rows(text: str, at: int, sep: str) -> Iterator[tuple[list[str], int]]:
    """Yield the fields of each row from `at`, and its end. Stop at a quote that never closes."""

    def lines() -> Iterator[str]:
        nonlocal at
        for line in _LINE.finditer(text, at):
            at = line.end()
            yield line[0].strip() if sep == " " else line[0]
        at = 0

    with suppress(csv.Error):
        yield from (
            (r, at) for r in csv.reader(lines(), delimiter=sep, skipinitialspace=True) if at
        )


def count_numbers(row: list[str]) -> int:
    return sum(bool(NUMERIC.fullmatch(field)) for field in row)


def find_header(text: str, matrix: bool, role: Role) -> tuple[int, int, str, list[str]]:
    """Return where the header starts and ends, the delimiter and the names.

    A `matrix` may have none, and then gets numbers for names.
    """
    head = next(_PREAMBLE.finditer(text))[0]
    found, bare, first = [], [], dict[tuple[str, ...], tuple[int, int]]()
    for line, sep in itertools.product(_LINE.finditer(head), ",;\t| "):
        following = rows(head, line.start(), sep) if sep in line[0] + "," else iter([])
        row, end = next(following, ([], 0))
        if sep == " " and row[:1] == ["#"]:
            row = row[1:]
        names = [name.strip(" \t\xa0\ufeff") for name in row]
        start, end = first.setdefault((sep, *names), (line.start(), end))  # If it is repeated.
        if sep in line[0] and (score := _score(names, (row for row, _ in following), sep, role)):
            if not (matrix and _COMMENT.match(line[0]) and not score.keyed):
                found.append(_Candidate((score, -start), start, end, sep, names))
            if all(score):
                break
        elif matrix and not _COMMENT.match(line[0]) and any(names):
            share = fmean(bool(_VALUE.fullmatch(name)) for name in names if name)
            if share > 0.5 or (share == 0.5 and sep != " "):
                bare.append(_Candidate((-start, sep in ";\t|", share), start, start, sep, names))
    if found:
        _, start, end, sep, names = max(found, key=lambda each: each.rank)
        return start, end, sep, _with_pivot(head[:start], sep, names, role)
    if not bare:
        raise ValueError(_NO_HEADER)
    _, start, end, sep, names = max(bare, key=lambda each: each.rank)
    below = [row[: len(names)] for row, _ in rows(head, start, sep)]  # A row may end in blanks.
    width = max(n + 1 for row in [names, *below] for n, field in enumerate(row) if field.strip())
    numbered = [f"column {n + 1}" if n < width else "" for n in range(len(names))]
    return start, end, sep, numbered


def _score(names: list[str], following: Iterator[list[str]], sep: str, role: Role) -> _Score | None:
    """Return None for a line that cannot be the header. A title may get a score too."""
    texts = [name for name in names if name and not NUMERIC.fullmatch(name)]
    roles = set(map(role, texts)) - {None, "index", "remark"}
    keyed = not roles.isdisjoint(("user", "cell"))
    numbers = [name for name in names if name and name not in texts]
    counting = [list(map(str, range(first, first + len(numbers)))) for first in (0, 1)]
    titled = len(texts) + len(numbers) > 1 and not all(UNIT.fullmatch(squash(t)) for t in names)
    if not keyed and not (numbers in counting and titled):
        return None
    width, leads, fits = max(n for n, name in enumerate(names) if name) + 1, False, False
    for row in following:  # Does data come before any other header, with a field for each name?
        if all(UNIT.fullmatch(squash(field)) for field in row) or row[0][:2] == "# ":
            continue
        named = sum(role(field) in ("user", "cell", "bs", "gain") for field in row)
        if named > 1 and all(f.strip().isdecimal() for f in filter(NUMERIC.fullmatch, row)):
            break
        whole = 1 < width <= len(row) and not "".join(row[width:]).strip()
        if leads := count_numbers(row) + whole > 1:
            fits = whole
            break
        if not keyed:
            break
    known = len(roles | {text for text in texts if not role(text) and stated_unit(text)}) > 1
    return _Score(leads, sep != " ", known, keyed, fits or known) if keyed or fits else None


def _with_pivot(above: str, sep: str, names: list[str], role: Role) -> list[str]:
    """A pandas pivot table has the BSs on the line above, and may have the unit over them."""
    over, stations = (line.split(sep) for line in ("\n\n" + above).split("\n")[-3:-1])
    if names[-1] or len(stations) != len(names) or "bs" not in map(role, stations):
        return names
    unit = next((name for name in over[::-1] if role(name) in ("gain", "received power")), "")
    return [name or f"{bs} {unit}".strip() for name, bs in zip(names, stations, strict=True)]
