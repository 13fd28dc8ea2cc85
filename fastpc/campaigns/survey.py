"""Everything that a study can read, as named parts with digests that last between processes.

The survey starts at a function and follows what its code reads, through the user's own functions,
classes and modules. A library's function or class counts by its name alone. Output folders store
the parts, so a change to their names or digests needs a new folder format.
"""

import dataclasses
import hashlib
import inspect
from collections import deque
from collections.abc import Collection, Iterable
from types import BuiltinMethodType, FunctionType, MethodType, MethodWrapperType, ModuleType
from typing import Any, NamedTuple

from ..inputs.cautions import warn
from . import reads
from .bytecode import listing
from .contents import HOLDERS, MOST_ENTRIES, Contents, Keys, contents
from .ownership import Ownership, package
from .source import syntax


class Part(NamedTuple):
    """One piece of a study. Two are the same if they share a digest.

    `kind` is one of those of `Contents`, or "code", or "bytecode" for code without source, or
    "alias" for an object whose parts stand under another name.
    """

    kind: str
    shown: str
    digests: list[str]


class _Members(NamedTuple):
    of: type


def survey(name: str, value: Any, skipped: Collection[str] = ()) -> dict[str, Part]:
    """Return the parts of a value by their names, but for the skipped ones and what they hold."""
    return _Survey(Ownership(value)).run(f"<{name}>", value, skipped)


class _Survey:
    def __init__(self, own: Ownership) -> None:
        self._own = own
        self._roots: dict[str, Any] = {}  # Globals and classes, which have names of their own.
        self._labels: dict[int, tuple[str, Any]] = {}
        self._seen: dict[Any, tuple[str, Any]] = {}  # It holds each object, to reserve its id.
        self._home: dict[str, Any] | None = None  # The globals of the first function.

    def run(self, name: str, value: Any, skipped: Collection[str]) -> dict[str, Part]:
        self._roots[name], parts, done = value, dict[str, Part](), 0
        while waiting := list(self._roots.items())[done:]:
            for root, item in waiting:
                self._seen, done = {}, done + 1
                parts.update(self._walk({root: item}, skipped))
        return parts

    def _walk(self, values: dict[str, Any], skipped: Collection[str] = ()) -> dict[str, Part]:
        """Go breadth first, so that an object which a log also holds keeps its own name."""
        parts, queue = {}, deque(values.items())
        while queue:
            name, value = queue.popleft()
            kind = type(value)
            key = (id(value.__func__), id(value.__self__)) if kind is MethodType else id(value)
            if name in skipped:
                continue
            if key in self._seen:
                parts[name] = Part("alias", "", [_hash(self._seen[key][0])])
                continue
            if kind is FunctionType and value in self._own:
                parts[name], inside = self._function(value)
            else:
                try:
                    found = self._contents(value)
                except Exception as error:  # A proxy, say, may fail at any question.
                    warn(f"out: a change in {name} will not be noticed: it raised {error!r}")
                    found = Contents(kind.__name__)
                parts[name] = Part(found.kind, found.shown, [_hash(found.summary)])
                inside = found.inside
            if inside and kind is not tuple:
                self._seen[key] = name, value
            if len(inside) > MOST_ENTRIES and parts[name].kind == "container":
                parts[name] = Part("container", "", [_join(self._walk(inside))])
            else:
                queue += ((name + suffix, item) for suffix, item in inside.items())
        return parts

    def _digest(self, value: Any) -> str:
        """Return one digest of a whole value, which does not affect that of the next."""
        count = len(self._seen)
        digest = _join(self._walk({"": value}))
        while len(self._seen) > count:
            self._seen.popitem()
        return digest

    def _function(self, function: FunctionType) -> tuple[Part, dict[str, Any]]:
        code, names = function.__code__, function.__globals__
        self._home = names if self._home is None else self._home
        module = "" if names is self._home else self._label(names, names.get("__name__")) + ":"
        for name, value in reads.of_module(function, self._own).items():
            self._roots.setdefault(module + name, value)
        inside = _variables(reads.of_definition(function, self._own)) | _public(function)
        head = f"{function.__name__} {sorted(reads.defaults(function))}"
        digests = [_hash(head + text) for text in (syntax(code), listing(code)) if text]
        return Part("code" if syntax(code) else "bytecode", function.__name__, digests), inside

    def _contents(self, value: Any) -> Contents:
        kind, own = type(value), self._own
        if kind is _Members:
            return Contents("class", self._members(value.of))
        if issubclass(kind, type):
            return Contents(self._class(value) if value in own else _name(value))
        if issubclass(kind, ModuleType):
            return Contents("module", _public(value)) if value in own else Contents(value.__name__)
        if kind in (MethodType, BuiltinMethodType, MethodWrapperType):
            return self._method(value)
        if kind in own:
            found = contents(value, True, self._digest)
            return found._replace(summary=f"{self._class(kind)} {found.summary}")
        if callable(value) and not isinstance(value, tuple(HOLDERS)):
            if (inner := _wrapped(value)) is not None:
                library = inspect.isroutine(inner) and not self._wraps_own(inner)
                if library and not inspect.ismethod(inner):  # Its decorators come and go.
                    return self._contents(inner)
                overloads = vars(value).get("registry")  # Those of `functools.singledispatch`.
                return Contents("wrapper", {".__wrapped__": inner, ".registry": overloads})
            if kind is FunctionType and "<locals>" in value.__qualname__:  # Made from arguments.
                return Contents(_name(value), _variables(reads.closure(value)))
            if inspect.isroutine(value) and hasattr(value, "__name__"):
                return Contents(_name(value))
        return contents(value, False, self._digest)

    def _method(self, method: Any) -> Contents:
        function, holder = getattr(method, "__func__", None), method.__self__
        if type(function) is FunctionType and function in self._own:
            read = _variables(reads.of_self(method, self._own))
            return Contents("method", {".__func__": function} | read)
        if holder is None or isinstance(holder, ModuleType):
            return Contents(_name(method))
        inside = {".__self__": holder, ".__func__": self._wraps_own(function) and function}
        return Contents(f"method {getattr(method, '__name__', '')}", inside)

    def _wraps_own(self, value: Any) -> bool:
        """Say whether a value is the user's function, perhaps under decorators."""
        if isinstance(value, staticmethod | classmethod):
            value = value.__func__
        if type(value) in self._own or (type(value) is FunctionType and value in self._own):
            return callable(value)
        return _wrapped(value) is not None and self._wraps_own(_wrapped(value))

    def _class(self, kind: type) -> str:
        label = self._label(kind, f"class {kind.__name__}")
        self._roots.setdefault(label, _Members(kind))
        return label

    def _members(self, kind: type) -> dict[str, Any]:
        """Return what the user wrote in a class, without what each Python adds to it."""
        members: dict[str, Any] = {"__bases__": kind.__bases__, "__class__": type(kind)}
        for name, value in vars(kind).items():
            special = name == "_abc_impl" or name[0] == name[-1] == "_"
            if not special or (self._wraps_own(value) and not name.startswith("__annotate")):
                members[name] = value
        for table in "__dataclass_fields__", "__pydantic_fields__":
            members[table] = Keys(vars(kind).get(table, ()))
            for name, field in vars(kind).get(table, {}).items():
                given = field.default, field.default_factory
                members[f"{name} (default)"] = [x for x in given if x is not dataclasses.MISSING]
        return _attributes((members | getattr(kind, "_member_map_", {})).items())

    def _label(self, item: Any, name: Any) -> str:
        """Return a name that no other class or module in this survey has."""
        if id(item) not in self._labels:
            taken = sum(label.partition(" #")[0] == str(name) for label, _ in self._labels.values())
            self._labels[id(item)] = f"{name} #{taken + 1}" if taken else str(name), item
        return self._labels[id(item)][0]


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def _join(parts: dict[str, Part]) -> str:
    return _hash(repr([(name, part.digests[0]) for name, part in parts.items()]))


def _name(item: Any) -> str:
    return f"{package(item)}.{item.__name__}"


def _variables(values: dict[str, Any]) -> dict[str, Any]:
    return {f" > {name}": value for name, value in values.items()}


def _attributes(items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found = {f".{name}": value for name, value in sorted(items, key=lambda item: item[0])}
    return {".__dict__": Keys(found), **found}


def _public(item: Any) -> dict[str, Any]:
    return _attributes(x for x in list(vars(item).items()) if not x[0].startswith("__"))


def _wrapped(value: Any) -> Any:
    """Return what a decorator, such as `functools.cache` or `numba.njit`, was given, or None."""
    return getattr(value, "__dict__", {}).get("__wrapped__")
