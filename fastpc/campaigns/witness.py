"""The witness: some of a study's own results, by which a folder recognises it.

A drop's result depends on that drop alone, so a study is the same if it gives the same results.
"""

import time
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime import Array

from ..solvers.table import observer
from .chunks import Chunk, Columns, Job

_MOST_ROWS, _MOST_BYTES = 1000, 2**20
_DRAWN_ROWS = 4
# More calls are kept than compared, since one that fills a cache moves the rest along.
_CALLS_KEPT, _CALLS_COMPARED = 8, 4
_TOLERANCE = 1e-6


class Witness(NamedTuple):
    """What a study gave for the first drops of a chunk. None is what is not known."""

    chunk: Chunk
    seconds: float  # Per drop, or 0.
    generator: Columns | None  # The SINRs of the first drops at one power.
    study: Columns | None  # Before `reduce`.
    solvers: Columns | None  # The objectives of the first calls, named as "0 min_power".
    reduce: Columns | None  # What it made of those rows.


class Difference(NamedTuple):
    part: str  # "generator", "study" or "reduce".
    what: str
    how: str


def run_with_witness(job: Job, chunk: Chunk) -> tuple[Columns, Witness]:
    """Run a chunk once, and return the rows to keep and its witness."""
    columns, found = _observe(job, chunk)
    kept, reduced = job.reduced(chunk.point, columns), None
    assert found.study is not None
    if len(found.study["drop"]) == chunk.size:
        reduced = kept
    else:
        with suppress(Exception):  # It may need a whole chunk.
            reduced = job.reduced(chunk.point, found.study)
    return kept, found._replace(reduce=reduced)


def of_stored_rows(job: Job, chunk: Chunk, columns: Columns) -> Witness:
    """Return what a finished chunk shows of its study, for a point that has no witness."""
    if job.reduce is None:
        return Witness(chunk, 0.0, None, columns, None, None)
    return Witness(chunk, 0.0, None, None, None, columns)


def compare(job: Job, witness: Witness, seconds: float) -> Difference | None:
    """Try the study for about so long, and return a difference.

    What differs between two new runs, such as a timing, is passed over.
    """
    whole, unstable = witness.chunk, set[str]()
    if witness.study is None:
        first, second = job.run(whole), job.run(whole)
        return _compare_columns("study or reduce", witness.reduce, first, second, unstable)
    few = whole._replace(stop=whole.start + 1)
    try:
        each = witness.seconds or _observe(job, few)[1].seconds
        count = int(np.clip(seconds / (2 * each + 1e-9), 1, len(witness.study["drop"])))
        few = whole._replace(stop=whole.start + count)
        found = _compare_study(job, witness, few, unstable)
    except Exception:  # A study may need a whole batch.
        if few == whole:
            raise
        found = Difference("study", "", "")
    if found and few != whole:  # Or it may depend on its batch.
        found = _compare_study(job, witness, whole, unstable)
    if not found and witness.reduce is not None:
        first, second = (job.reduced(whole.point, witness.study) for _ in range(2))
        found = _compare_columns("reduce", witness.reduce, first, second, unstable)
    return found


def _observe(job: Job, chunk: Chunk) -> tuple[Columns, Witness]:
    """Return the study's columns, and their witness but for `reduce`."""
    objectives: Columns = {}

    def listen(solver: str, objective: Any) -> None:
        if len(objectives) < _CALLS_KEPT:
            objectives[f"{len(objectives)} {solver}"] = np.ravel(objective)[:_MOST_ROWS].copy()

    start, net = time.perf_counter(), job.draw(chunk)
    listening = observer.set(listen)
    try:
        columns = job.studied(chunk, net)
    finally:
        observer.reset(listening)
    seconds = (time.perf_counter() - start) / chunk.size
    row_bytes = sum(values.nbytes for values in columns.values()) // chunk.size
    rows = min(_MOST_ROWS, max(1, _MOST_BYTES // row_bytes))
    first = {name: values[:rows].copy() for name, values in columns.items()}
    drawn = {"SINR": (net[:_DRAWN_ROWS] if net.shape else net).sinr(0.01)}
    return columns, Witness(chunk, seconds, drawn, first, objectives, None)


def _compare_study(job: Job, then: Witness, chunk: Chunk, unstable: set[str]) -> Difference | None:
    first, second = _observe(job, chunk)[1], _observe(job, chunk)[1]
    found = [
        _compare_columns("generator", then.generator, first.generator, second.generator, unstable),
        _compare_columns("study", then.study, first.study, second.study, unstable),
    ]
    for name, values in list((second.solvers or {}).items())[:_CALLS_COMPARED]:
        solver = name.partition(" ")[2]
        what = f"the objective of {solver}"
        if _nearest_call(first.solvers, solver, values):
            unstable.add(what)
        elif what not in unstable and (how := _nearest_call(then.solvers, solver, values)):
            found.append(Difference("study", what, how))
    return next(filter(None, found), None)


def _nearest_call(calls: Columns | None, solver: str, values: Array) -> str:
    """Return "" if some call of this solver had these objectives, and otherwise how they differ."""
    if calls is None:
        return ""
    ways = [_how(old, values) for name, old in calls.items() if name.partition(" ")[2] == solver]
    return "" if "" in ways else next(iter(ways), "is new")


def _compare_columns(
    part: str, then: Columns | None, first: Any, second: Any, unstable: set[str]
) -> Difference | None:
    """Compare two new runs with each other, and what they agree on with the old one."""
    if then is None:
        return None
    found = None
    for name in dict.fromkeys([*then, *first, *second]):
        what = f"the drops' {name}" if part == "generator" else f"column {name!r}"
        whole = "reduce" in part  # The others may have run on fewer drops.
        if _how(first.get(name), second.get(name), whole):
            unstable.add(what)
        elif what not in unstable and (how := _how(then.get(name), second.get(name), whole)):
            found = found or Difference(part, what, how)
    return found


def _how(then: Array | None, now: Array | None, whole: bool = False) -> str:
    """Say how two arrays differ in the rows that both have, or return "" if they do not."""
    if then is None or now is None:
        return "" if then is now else "is new" if then is None else "is gone"
    if not whole:
        then, now = then[: len(now)], now[: len(then)]
    if then.shape != now.shape:
        return f"had shape {then.shape} and now has {now.shape}"
    if not {then.dtype.kind, now.dtype.kind} <= set("biufc"):
        differ = then.astype(str) != now.astype(str)
    elif {then.dtype.kind, now.dtype.kind} <= set("biu"):
        differ = then != now
    else:
        differ = ~np.isclose(now, then, _TOLERANCE, 0.0, equal_nan=True)
    if not differ.any():
        return ""
    old, new = then[differ][0], now[differ][0]
    if {then.dtype.kind, now.dtype.kind} <= set("iuf") and old and np.isfinite([old, new]).all():
        return f"was {old:.8g} and is now {new:.8g}, a relative difference of {new / old - 1:.2g}"
    return f"was {old} and is now {new}"
