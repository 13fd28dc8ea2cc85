"""The digests that folders of format 1 hold. They must stay as they are, gaps and all."""

import contextlib
import dis
import functools
import hashlib
import inspect
import numbers
from types import CodeType, FunctionType
from typing import Any

import numpy as np


def fingerprint(value: Any) -> str:
    """Return a digest of an option or a function.

    A function counts by its name, its instructions, its bound arguments, and the numbers, text,
    arrays and functions of its own module that it reads. Where it stands in its file and its
    comments do not count. Nor do lists and dicts that it reads, which may be logs or caches.
    """
    return hashlib.sha256(repr(_describe(value, frozenset())).encode()).hexdigest()[:16]


def _describe(value: Any, seen: frozenset[int]) -> Any:
    if id(value) in seen:
        return "itself"
    seen |= {id(value)}
    if isinstance(value, np.ndarray | np.generic):
        return _describe(value.tolist(), seen)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if value is None or isinstance(value, numbers.Number | str | bytes | range):
        return value
    if isinstance(value, tuple | list):
        return [_describe(item, seen) for item in value]
    if isinstance(value, frozenset | set):
        return sorted(repr(_describe(item, seen)) for item in value)
    if isinstance(value, dict):
        return sorted(repr((key, _describe(item, seen))) for key, item in value.items())
    if isinstance(value, CodeType):
        steps = dis.get_instructions(value)
        return [(step.opname, _describe(_operand(value, step), seen)) for step in steps]
    if isinstance(value, functools.partial):
        return _describe((value.func, value.args, value.keywords), seen)
    if inspect.ismethod(value):
        return _describe((value.__func__, _settings(getattr(value.__self__, "__dict__", {}))), seen)
    if isinstance(value, FunctionType) and not str(value.__module__).startswith("fastpc."):
        defaults = value.__defaults__, value.__kwdefaults__
        return _describe((value.__qualname__, value.__code__, defaults, _reads(value)), seen)
    if hasattr(value, "__wrapped__"):
        return _describe(value.__wrapped__, seen)
    if callable(value) and inspect.ismethod(value.__call__):
        return _describe(value.__call__, seen)
    return getattr(value, "__qualname__", type(value).__qualname__)


def _operand(code: CodeType, step: dis.Instruction) -> Any:
    return code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval


def _reads(function: FunctionType) -> dict[str, Any]:
    """Return the settings that a function reads from around it, and does not itself change."""
    read, written = set(), set()
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
        for step in dis.get_instructions(code):
            if step.opname == "LOAD_GLOBAL":
                read.add(step.argval)
            elif step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
                written.add(step.argval)
    found = {}
    for name in read & function.__globals__.keys():
        value = function.__globals__[name]
        if not callable(value) or getattr(value, "__module__", None) == function.__module__:
            found[name] = value
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # It is not assigned yet.
            found[name] = cell.cell_contents
    return _settings({name: value for name, value in found.items() if name not in written})


def _settings(values: dict[str, Any]) -> dict[str, Any]:
    return {name: v for name, v in values.items() if not isinstance(v, list | dict | set)}
