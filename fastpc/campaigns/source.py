"""A function's syntax tree, which is the same on every version of Python."""

import __future__

import ast
import contextlib
import copy
import functools
import inspect
import sys
import textwrap
import warnings
from collections.abc import Iterator
from types import CodeType
from typing import Any

from .bytecode import listing

_FUNCTIONS = ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda
_REMARKS = {"annotation", "returns", "type_comment", "kind", "is_lazy"}


@functools.lru_cache(maxsize=1024)
def syntax(code: CodeType) -> str | None:
    """Return a function's parameters and body as text, or None if its source is not to be had.

    A file may have been edited since it was imported, so source counts only if it compiles to
    the code that is running.
    """
    with warnings.catch_warnings(action="ignore"):
        for text in _texts(code):
            nodes = [n for n in _functions(text) if getattr(n, "name", "<lambda>") == code.co_name]
            for node in map(
                _bare, sorted(nodes, key=lambda n: abs(n.lineno - code.co_firstlineno))
            ):
                with contextlib.suppress(SyntaxError):
                    if listing(_compile(node, code)) == listing(code):
                        return repr(_plain(node))
    return None


def _texts(code: CodeType) -> Iterator[str]:
    with contextlib.suppress(OSError, SyntaxError, ValueError):
        yield "".join(inspect.findsource(code)[0])  # A file, or a notebook's cell.
    if code.co_filename == "<string>":  # Perhaps from `python -c`.
        yield from map(textwrap.dedent, sys.orig_argv)


@functools.lru_cache(maxsize=16)
def _functions(text: str) -> list[Any]:
    try:
        return [node for node in ast.walk(ast.parse(text)) if isinstance(node, _FUNCTIONS)]
    except (SyntaxError, ValueError):
        return []


def _bare(node: Any) -> Any:
    """Return a function without what runs where it is defined: its decorators and defaults."""
    node, node.args = copy.copy(node), copy.copy(node.args)
    node.args.defaults, node.args.kw_defaults = [], [None] * len(node.args.kwonlyargs)
    if not isinstance(node, ast.Lambda):
        node.name, node.decorator_list, node.type_params = "<bare>", [], []
    return node


def _compile(node: Any, like: CodeType) -> CodeType:
    """Compile a function inside another, which supplies the free variables that `like` has."""
    module: Any = ast.parse(f"def outer({', '.join(like.co_freevars)}): pass")
    module.body[0].body = [ast.Expr(node) if isinstance(node, ast.Lambda) else node]
    flags = like.co_flags & __future__.annotations.compiler_flag
    code = compile(ast.fix_missing_locations(module), "", "exec", flags, dont_inherit=True)
    for name in "outer", getattr(node, "name", "<lambda>"):
        code = next(inner for inner in code.co_consts if getattr(inner, "co_name", "") == name)
    return code


def _plain(node: Any) -> Any:
    """Return a tree as lists. Empty fields are left out, since each Python adds some."""
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if isinstance(node, list):
        return [_plain(item) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return node
    fields = {name: _plain(value) for name, value in ast.iter_fields(node) if name not in _REMARKS}
    if isinstance(node, ast.JoinedStr):
        fields["values"] = [piece for piece in fields["values"] if piece != "''"]
    return [type(node).__name__, *sorted(x for x in fields.items() if x[1] not in (None, []))]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
