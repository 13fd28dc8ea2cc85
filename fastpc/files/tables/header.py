"""Finding a text table's header and delimiter, below any titles."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from statistics import fmean
from typing import NamedTuple

from ..limit import require_few
from ..names import UNIT, squash, stated_unit

Role = Callable[[str], str | None]

NUMERIC = re.compile(
    r"\W{0,4}\d(?:[\d.,]|[\s'’](?=\d{3}))*(e\W?\d+)?\W{0,4}(db[mw]?|m?w)?", re.IGNORECASE
)
_VALUE = re.compile(rf"{NUMERIC.pattern}|\W?(inf|nan?)", re.IGNORECASE)
_COMMENT = re.compile("[#%](?!N/A|[A-Z/0]+[!?])")  # But not a spreadsheet's error.
_LINE = re.compile(".*\n")
_PREAMBLE = re.compile("(?:.*\n){1,200}")
_TITLES = 2**20  # The header starts within so many characters, and the 200 lines above.
_ENDS, _BELOW = 50, 20  # A line is judged by so many fields at each end, and rows below it.
_KEYS, _MEASURED = ("user", "cell"), ("gain", "received power")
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
    if len(head) > _TITLES:  # Keep the line that passes the mark, and two more.
        head = head[: [*itertools.islice(_LINE.finditer(head, _TITLES), 3)][-1].end()]
    lines = [line for line in _LINE.finditer(head) if line.start() < _TITLES]
    require_few("columns", max(line[0].count(sep) + 1 for line in lines for sep in ",;\t|"))
    found, bare, first = [], [], dict[tuple[str, ...], tuple[int, int]]()
    for line, sep in itertools.product(lines, ",;\t| "):
        following = rows(head, line.start(), sep) if sep in line[0] + "," else iter([])
        row, end = next(following, ([], 0))
        if sep == " " and row[:1] == ["#"]:
            row = row[1:]
        names = [name.strip(" \t\xa0\ufeff") for name in row]
        start, end = first.setdefault((sep, *names), (line.start(), end))  # If it is repeated.
        if sep in line[0] and (score := _score(names, following, sep, role)):
            if not (matrix and _COMMENT.match(line[0]) and not score.keyed):
                found.append(_Candidate((score, -start), start, end, sep, names))
            if all(score):
                break
        elif matrix and not _COMMENT.match(line[0]) and any(names):
            share = fmean(bool(_VALUE.fullmatch(name)) for name in _ends(names))
            if share > 0.5 or (share == 0.5 and sep != " "):
                bare.append(_Candidate((-start, sep in ";\t|", share), start, start, sep, names))
    if found:
        _, start, end, sep, names = max(found, key=lambda each: each.rank)
        require_few("columns", len(names))
        second, after = next(rows(head, end, sep), ([], 0))
        if _goes_on(names, second, role):
            names = [lower.strip() or name for name, lower in zip(names, second, strict=True)]
            return start, after, sep, _with_unit_above(head[:end], sep, names, role)
        return start, end, sep, _with_unit_above(head[:start], sep, names, role)
    if not bare:
        raise ValueError(_NO_HEADER)
    _, start, end, sep, names = max(bare, key=lambda each: each.rank)
    require_few("columns", len(names))
    below = [row[: len(names)] for row, _ in rows(head, start, sep)]  # A row may end in blanks.
    width = max(n + 1 for row in [names, *below] for n, field in enumerate(row) if field.strip())
    numbered = [f"column {n + 1}" if n < width else "" for n in range(len(names))]
    return start, end, sep, numbered


def _ends(row: list[str]) -> list[str]:
    """Return the fields that are not blank, or of a long row those at its two ends."""
    filled = list(filter(None, row))
    return filled if len(filled) <= 2 * _ENDS else filled[:_ENDS] + filled[-_ENDS:]


def _score(
    names: list[str], following: Iterator[tuple[list[str], int]], sep: str, role: Role
) -> _Score | None:
    """Return None for a line that cannot be the header. A title may get a score too."""
    texts = [name for name in _ends(names) if not NUMERIC.fullmatch(name)]
    roles = set(map(role, texts)) - {None, "index", "remark"}
    keyed = not roles.isdisjoint(_KEYS)
    numbers = [name for name in _ends(names)[:_ENDS] if name not in texts]
    counting = [list(map(str, range(first, first + len(numbers)))) for first in (0, 1)]
    titled = len(texts) + len(numbers) > 1 and not all(
        UNIT.fullmatch(squash(t)) for t in _ends(names)
    )
    if not keyed and not (numbers in counting and titled):
        return None
    width, leads, fits = max(n for n, name in enumerate(names) if name) + 1, False, False
    below = (row for row, _ in following if any(row) and row[0][:2] != "# ")
    # Does data come before any other header, with a field for each name?
    for row in itertools.islice(below, _BELOW):
        some = _ends(row)
        if all(UNIT.fullmatch(squash(field)) for field in some):
            continue
        named = sum(role(field) in ("user", "cell", "bs", "gain") for field in some)
        if named > 1 and all(f.strip().isdecimal() for f in filter(NUMERIC.fullmatch, some)):
            break
        whole = 1 < width <= len(row) and not "".join(row[width:]).strip()
        if leads := count_numbers(some) + whole > 1:
            fits = whole
            break
        if not keyed:
            break
    known = len(roles | {text for text in texts if not role(text) and stated_unit(text)}) > 1
    return _Score(leads, sep != " ", known, keyed, fits or known) if keyed or fits else None


def _goes_on(names: list[str], below: list[str], role: Role) -> bool:
    """Tell whether the BSs stand on a second line, under a heading that was merged over them."""
    spans = any(not after and role(name) in _MEASURED for name, after in itertools.pairwise(names))
    if not spans or len(below) != len(names) or sum(map(bool, below)) < 2:
        return False
    keys = [field for name, field in zip(names, below, strict=True) if role(name) in _KEYS]
    return bool(keys) and not any(keys) and not any(UNIT.fullmatch(squash(x)) for x in _ends(below))


def _with_unit_above(above: str, sep: str, names: list[str], role: Role) -> list[str]:
    """Add to the BSs' names a unit that stands over them, as in a merged cell or a pivot table.

    In a pivot table of pandas the BSs have a line of their own, between that and the header.
    """
    lines = ("\n\n" + above).split("\n")[-3:-1]
    over, stations = (next(rows(f"{line}\n", 0, sep), ([], 0))[0] for line in lines)
    if not names[-1] and len(stations) == len(names) and "bs" in map(role, stations):
        unit = next((name for name in over[::-1] if role(name) in _MEASURED), "")
        return [name or f"{bs} {unit}".strip() for name, bs in zip(names, stations, strict=True)]
    unit, headed = "", []
    for name, heading in itertools.zip_longest(names, stations[: len(names)], fillvalue=""):
        if heading.strip():
            unit = heading.strip() if role(heading) in _MEASURED and stated_unit(heading) else ""
        is_bare = unit and role(name) is None and not stated_unit(name)
        headed.append(f"{name} {unit}" if is_bare else name)
    return headed
