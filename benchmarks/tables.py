"""Write the tables of docs/performance.md from pytest-benchmark's JSON.

    python -m benchmarks.tables run.json [more.json ...]

The page says what goes where. A table follows a comment such as

    <!-- speed-ups: test_sizes test_peers.py::test_random_network -->

and takes the rows of that kind whose test's name holds one of those words. The longest word wins,
and a comment with none takes the rest. The table's heading chooses among `COLUMNS`. A row is known
by its work and size, and by any "Against". One that was not measured stays as it is. The paragraph
after the last <!-- machine --> above a table says where it was measured.
"""

import argparse
import json
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_TABLE = re.compile(r"^(<!-- ([\w-]+):(.*?)-->\n\n)((?:\|.*\n)+)", re.MULTILINE)
_MACHINE = re.compile(r"^(<!-- machine -->\n\n)(?:.+\n)+", re.MULTILINE)
Row = dict[str, Any]


def duration(seconds: float) -> str:
    """Return a time to three digits."""
    seconds = float(f"{seconds:.3g}")
    for unit, scale in ("s", 1), ("ms", 1e-3), ("µs", 1e-6):
        if seconds >= scale:
            return f"{seconds / scale:g} {unit}"
    return f"{seconds / 1e-9:g} ns"


def times(ratio: float) -> str:
    """Return a ratio to two digits, which is all that repeats between runs."""
    return f"{float(f'{ratio:.2g}'):g}×"


def _size(row: Row) -> str:
    size = row["size"]
    return ", ".join(map(str, size)) if isinstance(size, list | tuple) else str(size)


COLUMNS: dict[str, Callable[[Row], str]] = {
    "Work": lambda row: row["work"],
    "Size": _size,
    "Time": lambda row: duration(row["ours_s"]),
    "Against": lambda row: row["peer"],
    "Peer": lambda row: row["peer"],
    "Yardstick": lambda row: row["peer"],
    "Its time": lambda row: duration(row["peer_s"]),
    "Speed-up": lambda row: times(row["peer_s"] / row["ours_s"]),
    "Reads": lambda row: f"{row['ours_s'] / row['read_s']:.0f}" if row["read_s"] else "",
    "Serial share": lambda row: f"{row['peer_s'] / row['ours_s']:.1%}",
    "Multiple": lambda row: times(row["ours_s"] / row["peer_s"]),
}


def updated(page: str, run: dict[str, Any]) -> str:
    """Return the page with the rows of this run."""
    rows = [
        each["extra_info"] | {"test": each["fullname"]}
        for each in run["benchmarks"]
        if "work" in each["extra_info"]
    ]
    if any(row["short"] for row in rows):
        raise ValueError("this is a --short run, whose times mean nothing")
    tables = list(_TABLE.finditer(page))
    homes = [_home(row, tables) for row in rows]

    def rewrite(table: re.Match[str]) -> str:
        own = (row for row, home in zip(rows, homes, strict=True) if home == table.start())
        return table[1] + _merged(table[4], own)

    machines = [machine.start() for machine in _MACHINE.finditer(page)]
    is_used = iter([at in {max(m for m in machines if m < h) for h in homes} for at in machines])
    machine = _machine(run["machine_info"]) if rows else ""
    page = _TABLE.sub(rewrite, page)
    return _MACHINE.sub(lambda old: old[1] + machine if next(is_used) else old[0], page)


def _home(row: Row, tables: list[re.Match[str]]) -> int:
    """Return where the table starts that takes this row."""
    fits = [
        (len(word), table.start())
        for table in tables
        for word in table[3].split() or [""]
        if table[2] == row["table"] and word in row["test"]
    ]
    if not fits:
        raise ValueError(f"the page has no table of {row['table']} for {row['test']}")
    return max(fits)[1]


def _merged(table: str, rows: Iterable[Row]) -> str:
    heading, rule, *lines = table.splitlines()
    columns = _cells(heading)
    keys = "Work", "Size", "Against"

    def key(cells: list[str]) -> tuple[str, ...]:
        return tuple(cells[columns.index(name)] for name in keys if name in columns)

    body = {key(_cells(line)): line for line in lines}
    for row in rows:
        cells = [COLUMNS[name](row) for name in columns]
        body[key(cells)] = f"| {' | '.join(cells)} |"
    return "\n".join([heading, rule, *body.values(), ""])


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.split("|")[1:-1]]


def _machine(info: dict[str, Any]) -> str:
    cpu, packages = info["cpu"], ", ".join(f"{name} {v}" for name, v in info["packages"].items())
    wide = " with AVX-512" if "avx512f" in cpu.get("flags", []) else ""
    return (
        f"Measured on {cpu['count']} cores of {cpu.get('brand_raw', info['machine'])}{wide}, "
        f"under {info['system']} and Python {info['python_version']}, with\n{packages}.\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Write the tables of docs/performance.md.")
    parser.add_argument("runs", nargs="+", type=Path, help="files from --benchmark-json")
    page = PAGE.read_text(encoding="utf-8")
    for path in parser.parse_args().runs:
        try:
            page = updated(page, json.loads(path.read_text(encoding="utf-8")))
        except (OSError, ValueError) as error:
            parser.error(f"{path}: {error}")
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
