"""What one piece of data holds: a summary of it, and the values inside it by name."""

import contextlib
import copyreg
import enum
import functools
import hashlib
import random
import sys
import weakref
from collections.abc import Callable, MappingView
from pathlib import PurePath
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from .ownership import package

# What these packages make are tools, such as a log, a lock or a progress bar, and never settings.
_TOOLS = {"concurrent", "distributed", "io", "itertools", "logging", "matplotlib", "os", "queue"}
_TOOLS |= {"multiprocessing", "rich", "tempfile", "thread", "threading", "tqdm"}
_SIMPLE = {type(None), bool, int, float, complex, str, bytes, range, slice, type(...)}
_LEAST_SYSTEM_SEED = 2**100  # NumPy draws 128 bits for a generator that is given no seed.
MOST_ENTRIES = 100  # A larger container is one part.
HOLDERS: dict[type, tuple[str, ...]] = {
    functools.partial: ("func", "args", "keywords"),
    functools.partialmethod: ("func", "args", "keywords"),
    functools.cached_property: ("func",),
    functools.singledispatchmethod: ("func",),
    property: ("fget", "fset"),
    classmethod: ("__func__",),
    staticmethod: ("__func__",),
}


class Contents(NamedTuple):
    """`kind` is "value", "container" (its size or keys) or "stream" (a generator's state)."""

    summary: str
    inside: dict[str, Any] = {}  # noqa: RUF012
    kind: str = "value"
    shown: str = ""  # For messages. Never the user's text, which might be a password.


class Keys(tuple[str, ...]):
    """The names of what a dict or an object holds."""


def contents(value: Any, own: bool, digest: Callable[[Any], str]) -> Contents:
    """Take any value apart but code. `own` says that its class is the user's."""
    kind = type(value)
    if (
        isinstance(value, np.generic)
        and type(value.item()) in _SIMPLE
        and value.dtype.kind in "biufU"
    ):
        value, kind = value.item(), type(value.item())
    if kind in _SIMPLE:
        return Contents(repr(value), shown="" if kind in (str, bytes) else repr(value)[:40])
    if kind in (list, tuple) or (isinstance(value, MappingView) and not own):
        return _sequence(list(value))
    if kind in (set, frozenset, Keys):
        items = value if kind is Keys else sorted(map(digest, list(value)))
        return Contents(repr(items), kind="container")
    if kind is dict and len(value) > MOST_ENTRIES and _is_literal(value):
        return Contents(repr(value), kind="container")
    if kind in (dict, MappingProxyType) or (kind is np.lib.npyio.NpzFile and value.zip):
        return Contents("dict", _entries(list(value.items()), digest), "container")
    if isinstance(value, np.ndarray | np.generic | memoryview):
        return _array(value)
    if isinstance(value, enum.Enum):
        return Contents(f"member {value.name}", {".value": value.value}, shown=str(value.name))
    if isinstance(value, PurePath):
        return Contents(f"path {value.as_posix()}")
    if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
        return _generator(value, digest)
    if isinstance(value, weakref.ref):
        return Contents("reference", {"()": value()})
    if kind in HOLDERS:
        return Contents(kind.__name__, {f".{name}": getattr(value, name) for name in HOLDERS[kind]})
    if (pd := sys.modules.get("pandas")) and isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        return Contents(digest(_table(value, pd)), kind="container")
    if package(kind) in _TOOLS and not own:
        return Contents("a tool")
    return _instance(value, own, digest)


def _sequence(items: list[Any]) -> Contents:
    if len(items) > 16 and _is_literal(items):
        return Contents(repr(items), kind="container")
    inside = {f"[{n}]": item for n, item in enumerate(items)}
    return Contents(f"{len(items)} items", inside, "container", f"{len(items)} long")


def _is_literal(value: Any, depth: int = 4) -> bool:
    """Say whether `repr` tells all of a value, which is far quicker than taking it apart."""
    if depth and type(value) in (list, tuple, dict):
        items = [*value, *value.values()] if type(value) is dict else value
        return _SIMPLE.issuperset(map(type, items)) or all(_is_literal(x, depth - 1) for x in items)
    return type(value) in _SIMPLE


def _entries(items: list[tuple[Any, Any]], digest: Callable[[Any], str]) -> dict[str, Any]:
    """The keys count apart from the entries, so that those which a study adds hide no others."""
    entries = {f"[{repr(k) if type(k) in _SIMPLE else digest(k)}]": v for k, v in items}
    return {".keys()": Keys(entries), **entries}


def _array(value: Any) -> Contents:
    array = np.asarray(value)
    inside = {".mask": np.ma.getmaskarray(value)} if np.ma.isMaskedArray(value) else {}
    if type(value) is not np.ndarray and not inside:  # Such as a unit.
        inside = {f".{name}": item for name, item in getattr(value, "__dict__", {}).items()}
    if array.dtype.hasobject:
        return Contents(f"objects {array.shape}", inside | {".flat": array.ravel().tolist()})
    data = hashlib.sha256(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data).hexdigest()
    return Contents(f"{array.dtype.descr} {array.shape} {data}", inside)


def _table(table: Any, pd: Any) -> list[Any]:
    """Return labels and values alone, since pandas' insides hold caches and differ by version."""
    if isinstance(table, pd.DataFrame):
        return [table.columns, table.index, table.attrs, *(column for _, column in table.items())]
    labels = [table.name, table.index] if isinstance(table, pd.Series) else list(table.names)
    categories, zone = (getattr(table.dtype, name, None) for name in ("categories", "tz"))
    return [labels, np.asarray(table.values), categories, zone and str(zone)]


def _generator(generator: Any, digest: Callable[[Any], str]) -> Contents:
    if isinstance(generator, np.random.Generator):
        bits: Any = generator.bit_generator
        seed = [getattr(bits.seed_seq, name, None) for name in ("entropy", "spawn_key")]
        if isinstance(seed[0], int) and seed[0] >= _LEAST_SYSTEM_SEED:
            return Contents("unseeded")
        return Contents(digest([type(bits), seed]), {".state": digest(bits.state)})
    shared = (getattr(f, "__self__", None) for f in (random.random, np.random.random))
    if isinstance(generator, random.SystemRandom) or any(generator is each for each in shared):
        return Contents("unseeded")
    # These older kinds forget their seed.
    state = (
        generator.getstate() if isinstance(generator, random.Random) else generator.get_state(False)
    )
    return Contents(digest(state), kind="stream")


def _instance(value: Any, own: bool, digest: Callable[[Any], str]) -> Contents:
    """Take what pickling would. An object that refuses still has its attributes."""
    kind, inside = type(value), dict[str, Any]()
    reduced: Any = ()
    with contextlib.suppress(Exception):
        reducer = copyreg.dispatch_table.get(kind)
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):  # It goes by a name, as a ufunc does.
        return Contents(f"{package(kind)}.{reduced}")
    _, arguments, state, items, entries = (*reduced, *[None] * 5)[:5]
    attributes = _attributes(state)
    if attributes is None:
        inside[".state"], attributes = state, {}
    if own or not reduced:
        with contextlib.suppress(Exception):
            attributes |= _attributes(object.__getstate__(value)) or {}
    if arguments := [argument for argument in arguments or () if argument is not kind]:
        inside[".arguments()"] = arguments
    if items is not None:
        inside["[:]"] = list(items)
    if entries is not None:
        inside |= _entries(list(entries), digest)
    lazy = {n for n in attributes if isinstance(getattr(kind, n, None), functools.cached_property)}
    inside[".__dict__"] = Keys(sorted(attributes.keys() - lazy))
    inside |= {f".{name}": attributes[name] for name in sorted(attributes)}
    return Contents(f"a {kind.__name__}", inside)


def _attributes(state: Any) -> dict[str, Any] | None:
    """Return a state of `__dict__` and slots as one dict, and None for any other state."""
    halves = state if type(state) is tuple and len(state) == 2 else (state,)
    if all(x is None or (type(x) is dict and all(type(k) is str for k in x)) for x in halves):
        return {name: item for half in halves for name, item in (half or {}).copy().items()}
    return None
