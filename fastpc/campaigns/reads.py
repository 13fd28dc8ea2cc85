"""The values that a function reads from around it.

A read is followed as far as the code spells it out, so `args.target` does not depend on the rest
of `args`. Where that would run the user's code, as for a property, the whole object counts.
"""

import argparse
import contextlib
import enum
import functools
import inspect
from collections import deque
from collections.abc import Iterable, Mapping
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from . import bytecode
from .contents import Keys
from .ownership import Ownership

_ADDING = {(".", name) for name in ("append", "appendleft", "extend", "insert", "add")}
_STORED = (
    FunctionType,
    MethodType,
    MemberDescriptorType,
    staticmethod,
    classmethod,
    functools.partial,
)
_ABSENT = Keys()


def of_module(function: FunctionType, own: Ownership) -> dict[str, Any]:
    """Return the globals that a function reads, and what it imports from the user's modules."""
    code, names = function.__code__, function.__globals__
    routes = bytecode.routes(code, "global")
    routes |= {(name,) for name in bytecode.quoted_names(code) if name in names}
    wanted = {route[0] for route in routes} - {"__name__"}
    found = _follow(routes, {name: names.get(name, _ABSENT) for name in wanted}, own)
    for name, taken in bytecode.imports(code):
        for member in taken:  # It may be a module that is not yet imported.
            own.imported(name + "." * (name[-1] != ".") + member, names.get("__package__"))
        if module := own.imported(name, names.get("__package__")):
            label = f"import {name}"
            members = [(label, (".", member)) for member in taken]
            found |= _follow(members or [(label,)], {label: module}, own)
    return found


def of_definition(function: FunctionType, own: Ownership) -> dict[str, Any]:
    """Return what a function reads of its closure and its default arguments."""
    variables = defaults(function) | closure(function)
    routes = bytecode.routes(function.__code__, "local")
    unnamed = variables.keys() - {route[0] for route in routes}  # `locals()` can reach them.
    return _follow(routes | {(name,) for name in unnamed}, variables, own)


def of_self(method: MethodType, own: Ownership) -> dict[str, Any]:
    """Return what a method reads of its object. `super()` takes all of it."""
    code = method.__func__.__code__
    if not code.co_argcount or "__class__" in code.co_freevars:
        return {"self": method.__self__}
    return _follow(bytecode.routes(code, "local"), {code.co_varnames[0]: method.__self__}, own)


def defaults(function: FunctionType) -> dict[str, Any]:
    """Return the default arguments by name."""
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    positional = zip(names[::-1], (function.__defaults__ or ())[::-1], strict=False)
    return dict(positional) | (function.__kwdefaults__ or {})


def closure(function: FunctionType) -> dict[str, Any]:
    """Return the variables that a function shares with those around it."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # It is not assigned yet.
            found[name] = cell.cell_contents
    return found


def _follow(
    routes: Iterable[bytecode.Route], variables: Mapping[str, Any], own: Ownership
) -> dict[str, Any]:
    """Return the value at the end of each route from these variables, by its name."""
    found = {}
    for start, *lookups in sorted((r for r in routes if r[0] in variables), key=repr):
        name, value, whole = start, variables[start], start + "".join(map(_spell, lookups))
        while lookups and (inner := _look_up(value, lookups[0], own)) is not _ABSENT:
            name, value = name + _spell(lookups.pop(0)), inner
        if lookups and lookups[0] in _ADDING and type(value) in (list, set, deque):
            continue  # This use of a log cannot read it.
        found[name] = value
        if whole != start and not isinstance(value, ModuleType):
            found[f"{whole} (reach)"] = Keys([name])  # Another end would have another name.
    return found


def _look_up(value: Any, lookup: tuple[str, Any], own: Ownership) -> Any:
    kind, (how, key) = type(value), lookup
    if how == "[]":
        if kind in (list, tuple) and type(key) is int:
            return value[key] if -len(value) <= key < len(value) else _ABSENT
        return value.get(key, _ABSENT) if kind is dict else _ABSENT
    if isinstance(value, enum.EnumType | enum.Enum):  # Each Python keeps their attributes its way.
        return getattr(value, "__members__", {}).get(key, _ABSENT)
    plain = value in own or kind in own or kind in (argparse.Namespace, SimpleNamespace)
    if not plain or isinstance(kind.__getattribute__, FunctionType):
        return _ABSENT
    if hasattr(kind, "__getattr__"):
        return _ABSENT
    # The class is asked too, since a cached property leaves its value in the instance.
    found = [inspect.getattr_static(holder, key, _ABSENT) for holder in (value, kind)]
    if kind is not ModuleType and any(map(_is_computed, found)):
        return _ABSENT
    return _ABSENT if found[0] is _ABSENT else getattr(value, key, _ABSENT)


def _is_computed(attribute: Any) -> bool:
    return hasattr(type(attribute), "__get__") and not isinstance(attribute, _STORED)


def _spell(lookup: tuple[str, Any]) -> str:
    return f".{lookup[1]}" if lookup[0] == "." else f"[{lookup[1]!r}]"
