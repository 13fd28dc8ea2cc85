"""Whose a folder is: what its manifest records of a campaign, and how another differs from it."""

import contextlib
import copy
import functools
import platform
import re
from typing import Any

import numpy as np

from .chunks import Chunk, Job
from .survey import Part, survey

Parts = dict[str, dict[str, Part]]  # By the argument of `campaign`, and then by name.
_ARGUMENTS = "study", "reduce", "grid", "scenario", "seed", "drops"
_MOST_CHANGES_TOLD = 5


class Identity:
    """The parts of a campaign as it was first run, less those that its study itself changes.

    Parts are compared where both sides have them. A part that only one side has lies inside
    another, such as a dict's keys or a function's code, which then differs.
    """

    def __init__(self, job: Job, drops: int, manifest: dict[str, Any] | None = None) -> None:
        self._job, self._drops = job, drops
        self._python = manifest["python"] if manifest else platform.python_version()
        self._working: dict[str, list[str]] = {"study": [], "reduce": []}  # Logs and caches.
        if manifest:
            self._working = {key: list(manifest["changed_by_study"][key]) for key in self._working}
            stored = {key: manifest["parts"][key].items() for key in _ARGUMENTS}
            self._first = {key: {n: Part(**p) for n, p in stored[key]} for key in stored}
        else:
            self._first = copy.deepcopy(self._now)

    @functools.cached_property
    def _now(self) -> Parts:
        return self._survey()

    def manifest(self) -> dict[str, Any]:
        """Return what a folder stores."""
        parts = {k: {n: p._asdict() for n, p in parts.items()} for k, parts in self._first.items()}
        head = {"seed": self._job.seed, "drops": self._drops, "python": self._python}
        return head | {"changed_by_study": self._working, "parts": parts}

    def watch(self) -> bool:
        """Set aside the parts that changed while the study ran. Say whether there were any."""
        before, self._now, found = self._now, self._survey(), False
        for key, working in self._working.items():
            first, now = self._first[key], self._now[key]
            for name in _differing(before[key], now):
                if name in first and now[name].kind == "stream":  # It may start, or carry on.
                    first[name].digests[1:], found = now[name].digests, True
                elif name in first and now[name].kind != "alias":
                    working.append(name)
                    found = True
                    del first[name]
        return found

    def difference(self) -> str:
        """Say how this campaign differs from the first. The text is empty if it does not."""
        changes = self._changes()
        if changes and all(key in self._working and _may_be_a_cache(*x) for key, _, *x in changes):
            # A cache that was full from the start was never seen to change. One drop shows it.
            with contextlib.suppress(Exception):
                for point in range(len(self._job.points)):
                    self._job.run(Chunk(point, 0, 1))
            self.watch()
            changes = self._changes()
        if not changes:
            return ""
        told = [self._tell(*change[1:]) for change in changes[:_MOST_CHANGES_TOLD]]
        told += [f"and {len(changes) - len(told)} more"] * (len(changes) > len(told))
        keys = " and ".join(dict.fromkeys(change[0] for change in changes))
        return f"another {keys}: {'; '.join(dict.fromkeys(told))}"

    def _survey(self) -> Parts:
        job = self._job
        grid = {key: [point[key] for point in job.points] for key in job.points[0]}
        options = _plain([grid, job.setting, job.seed, self._drops])
        values = zip(_ARGUMENTS, [job.study, job.reduce, *options], strict=True)
        return {key: survey(key, x, {*self._working.get(key, ())}) for key, x in values}

    def _changes(self) -> list[tuple[str, str, Part, Part]]:
        return [
            (key, name, first[name], self._now[key][name])
            for key, first in self._first.items()
            for name in _outermost(_differing(first, self._now[key]))
        ]

    def _tell(self, name: str, then: Part, now: Part) -> str:
        name = re.sub(r"^<(\w+)>|\.__func__|\.__wrapped__| \(reach\)$", r"\1", name)
        kinds, minor = {then.kind, now.kind}, self._python.rpartition(".")[0]
        if then.shown and now.shown and then.shown != now.shown:
            return f"{name} was {then.shown} and is now {now.shown}"
        if "bytecode" in kinds and not platform.python_version().startswith(f"{minor}."):
            return f"{name} has changed, or else, having no source to compare, needs Python {minor}"
        if kinds <= {"code", "bytecode"}:
            return f"the code of {name} has changed"
        return f"{name} has changed"


def _differing(then: dict[str, Part], now: dict[str, Part]) -> list[str]:
    """Return the names of the parts that differ."""
    common = sorted(then.keys() & now.keys())
    return [name for name in common if set(then[name].digests).isdisjoint(now[name].digests)]


def _outermost(listed: list[str]) -> list[str]:
    names = set(listed)
    return [
        name
        for name in listed
        if not any(name[:n] in names for n, sign in enumerate(name) if sign in ".[")
    ]


def _may_be_a_cache(then: Part, now: Part) -> bool:
    return any(part.kind == "container" or part.shown == "None" for part in (then, now))


def _plain(option: Any) -> Any:
    """Return an option so that other ways to write it, as 100.0 or an array, are equal."""
    if isinstance(option, np.ndarray | np.generic):
        option = option.tolist()
    if isinstance(option, list | tuple | range):
        return [_plain(item) for item in option]
    if isinstance(option, dict):
        return {key: _plain(option[key]) for key in sorted(option, key=repr)}
    return int(option) if isinstance(option, float) and option.is_integer() else option
