"""The settings that a folder compares by value: seed, drops, grid and scenario."""

import hashlib
import numbers
from typing import Any

import numpy as np

from .chunks import Job

_LONGEST = 200  # A longer value is kept as a digest.
_OPAQUE = "an object"  # Such as a function. It is compared through the results.


def describe(job: Job, drops: int) -> dict[str, Any]:
    """Return the settings as a manifest keeps them. The grid's order numbers its points."""
    return {
        "seed": job.seed,
        "drops": drops,
        "grid": [[key, _text(values)] for key, values in job.grid.items()],
        "scenario": [[key, _text(job.scenario[key])] for key in sorted(job.scenario)],
    }


def difference(manifest: dict[str, Any], job: Job, drops: int) -> str:
    """Say how a campaign's settings differ from a manifest's, or return "" if they do not."""
    now = describe(job, drops)
    for name in "seed", "drops":
        if manifest[name] != now[name]:
            return f"another {name}: it was {manifest[name]} and is now {now[name]}"
    for name in "grid", "scenario":
        if manifest["format"] < 3:
            same = _same_in_format_1 if manifest["format"] == 1 else _same_in_format_2
            if not same(manifest, job, name):
                return f"another {name}"
        elif manifest[name] != now[name]:
            return f"another {name}: it was {_shown(manifest[name])} and is now {_shown(now[name])}"
    return ""


def _shown(pairs: list[list[str]]) -> str:
    return "{" + ", ".join(f"{key!r}: {text}" for key, text in pairs) + "}"


def _plain(value: Any) -> Any:
    """Return an option so that all ways to write it, such as 100.0 or an array, are equal."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(value[key]) for key in sorted(value, key=repr)}
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if value is None or isinstance(value, numbers.Number | str) else _OPAQUE


def _text(value: Any) -> str:
    text = repr(_plain(_without_pandas(value)))
    return text if len(text) <= _LONGEST else f"<{_digest(text)}>"


def _without_pandas(value: Any) -> Any:
    """Return a Series or a DataFrame by its entries. Formats 1 and 2 had each as an object."""
    if isinstance(value, list):
        return list(map(_without_pandas, value))
    return value.to_dict() if type(value).__name__ in ("Series", "DataFrame") else value


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def _same_in_format_1(manifest: dict[str, Any], job: Job, name: str) -> bool:
    """It has one digest of all the points, and one of the scenario."""

    def spelled(value: Any) -> Any:
        if isinstance(value, dict):
            return sorted(repr((key, spelled(item))) for key, item in value.items())
        return list(map(spelled, value)) if isinstance(value, list) else value

    text = repr(spelled(_plain(job.points if name == "grid" else job.scenario)))
    return _OPAQUE in text or manifest[name] == _digest(text)


def _same_in_format_2(manifest: dict[str, Any], job: Job, name: str) -> bool:
    """It has a digest of the keys, and of each list's length and entries, by their paths."""
    parts, options = manifest["parts"][name], _plain(getattr(job, name))

    def same(path: str, value: Any) -> bool:
        if path not in parts or isinstance(value, dict) or value == _OPAQUE:
            return True
        if not isinstance(value, list):
            return _digest(repr(value)) in parts[path]["digests"]
        if not parts[path]["shown"]:  # A long list has one digest.
            return _OPAQUE in repr(value) or _digest(repr(value)) in parts[path]["digests"]
        entries = (same(f"{path}[{n}]", item) for n, item in enumerate(value))
        return parts[path]["shown"] == f"{len(value)} long" and all(entries)

    keys = [f"[{key!r}]" for key in options]
    if f"<{name}>['generator']" in parts:  # The scenario had any generator but the default.
        keys = sorted([*keys, "['generator']"])
    if _digest(repr(tuple(keys))) not in parts[f"<{name}>.keys()"]["digests"]:
        return False
    return all(same(f"<{name}>[{key!r}]", value) for key, value in options.items())
