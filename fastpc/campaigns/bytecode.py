"""A function's instructions, in a form that does not depend on how one Python spells them.

Every rewrite here keeps the meaning, so equal steps are the same code on any two versions. The
converse holds within one version. Between versions it holds for calls, arithmetic and indexing,
and seldom for branches, loops or comprehensions.
"""

import dis
import functools
import inspect
import re
from collections.abc import Iterator
from types import CodeType
from typing import Any, NamedTuple, TypeAlias

# A variable and what is looked up in it: `config.targets["edge"]` is
# ("config", (".", "targets"), ("[]", "edge")).
Route: TypeAlias = tuple[Any, ...]

_IDLE = {"RESUME", "NOP", "NOT_TAKEN", "PRECALL", "PUSH_NULL", "EXTENDED_ARG", "TO_BOOL"}
_IDLE |= {"COPY_FREE_VARS", "MAKE_CELL"}
_SUBSCRIPT = ("BINARY_OP", "[]")
_KINDS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR | inspect.CO_COROUTINE
_SPELLINGS: dict[str, list[tuple[str, Any]]] = {
    "BINARY_SUBSCR": [_SUBSCRIPT],
    "BINARY_SLICE": [("BUILD_SLICE", 2), _SUBSCRIPT],
    "STORE_SLICE": [("BUILD_SLICE", 2), ("STORE_SUBSCR", None)],
}


class Step(NamedTuple):
    op: str
    arg: Any
    depth: int  # Of the stack before it, counted as if nothing jumped.


def listing(constant: Any) -> str:
    """Return code, or one of its constants, as text. Its name and its place do not count."""
    if isinstance(constant, CodeType):
        counts = constant.co_posonlyargcount, constant.co_argcount, constant.co_flags & _KINDS
        body = [(op, listing(arg)) for op, arg, _ in _steps(constant)]
        return repr((tuple(inspect.getargs(constant)), counts, body))
    if isinstance(constant, frozenset):
        return f"frozenset({sorted(map(listing, constant))})"
    return repr([*map(listing, constant)] if isinstance(constant, tuple) else constant)


def routes(code: CodeType, scope: str) -> set[Route]:
    """Return what code, or code inside it, reads from "global" or from "local" variables."""
    loads = {
        "global": ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"),
        "local": ("LOAD_FAST", "LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF"),
    }[scope]
    found = set()
    for steps in _nested(code):
        for at in (n for n, step in enumerate(steps) if step.op in loads):
            route = [steps[at].arg]
            while True:
                if steps[at + 1].op == "LOAD_ATTR":
                    route, at = [*route, (".", steps[at + 1].arg)], at + 1
                elif _is_key(steps[at + 1]) and steps[at + 2][:2] == _SUBSCRIPT:
                    route, at = [*route, ("[]", steps[at + 1].arg)], at + 2
                else:
                    break
            found.add(tuple(route))
    return found


def imports(code: CodeType) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield each module that code imports, with any leading dots, and the names taken from it."""
    for steps in _nested(code):
        for at, step in enumerate(steps):
            if step.op == "IMPORT_NAME":
                yield "." * steps[at - 2].arg + step.arg, steps[at - 1].arg or ()


def quoted_names(code: CodeType) -> set[str]:
    """Return the variables that code may name in text: to `globals()`, `eval` or pandas' `@`."""
    steps = [step for steps in _nested(code) for step in steps]
    text = " ".join(s.arg for s in steps if s.op == "LOAD_CONST" and type(s.arg) is str)
    dynamic = any(s.op == "LOAD_GLOBAL" and s.arg in ("globals", "eval", "exec") for s in steps)
    return set(re.findall(r"\w+" if dynamic else r"(?<=@)\w+", text))


def _is_key(step: Step) -> bool:
    return step.op == "LOAD_CONST" and type(step.arg) in (str, int)


def _nested(code: CodeType) -> Iterator[list[Step]]:
    yield _steps(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@functools.lru_cache(maxsize=1024)
def _steps(code: CodeType) -> list[Step]:
    instructions, steps, depth = list(dis.get_instructions(code)), list[Step](), 0
    handlers = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    places = {each.argval for each in instructions if each.opcode in dis.hasjrel}
    places |= {offset for handler in handlers for offset in handler[:3]}
    labels = {offset: n for n, offset in enumerate(sorted(places))}
    for each in instructions:
        if each.offset in labels:
            steps.append(Step("LABEL", labels[each.offset], depth))
        for n, (op, arg) in enumerate(_respell(code, each, labels, steps)):
            shift = -1 if each.opname.startswith("STORE_FAST") else 1  # For two in one.
            _append(steps, Step(op, arg, depth + shift * n))
        depth += dis.stack_effect(each.opcode, each.arg, jump=False)
    steps += [Step("HANDLER", (*map(labels.get, h[:3]), *h[3:]), 0) for h in handlers]
    return [step for step in steps if step.op not in _IDLE]


def _respell(
    code: CodeType, each: dis.Instruction, labels: dict[int, int], before: list[Step]
) -> list[tuple[str, Any]]:
    """Return one instruction as plain operations, without the hints for the interpreter."""
    op, arg = re.sub("_BORROW|_CHECK$|_FORWARD(?=_)|_BACKWARD(?=_IF)", "", each.opname), each.argval
    if each.opcode in dis.hasjrel:
        return [(op, labels[arg])]
    if each.opcode in dis.hasconst:
        constant = ("LOAD_CONST", code.co_consts[each.arg or 0])
        after = {"RETURN_CONST": [("RETURN_VALUE", None)], "KW_NAMES": [("KW_NAMES", None)]}
        return [constant, *after.get(op, [])]
    if re.fullmatch("((LOAD|STORE)_FAST_?)+", op):
        cells, names = code.co_cellvars + code.co_freevars, arg if type(arg) is tuple else [arg]
        pairs = zip(re.findall(r"[A-Z]+_FAST", op), names, strict=True)
        return [("LOAD_CLOSURE" if o == "LOAD_FAST" and n in cells else o, n) for o, n in pairs]
    if op == "LOAD_COMMON_CONSTANT":
        with_values = {"None": None, "True": True, "False": False, "''": "", "-1": -1}
        if each.argrepr in with_values:
            return [("LOAD_CONST", with_values[each.argrepr])]
    if op == "CALL_FUNCTION_EX":  # Whether it has keywords.
        return [(op, before[-1].op != "PUSH_NULL" if arg is None else bool(arg))]
    if op in ("BINARY_OP", "LOAD_COMMON_CONSTANT"):
        return [(op, each.argrepr)]
    plain = {"LOAD_METHOD": "LOAD_ATTR", "LOAD_SMALL_INT": "LOAD_CONST"}.get(op, op)
    return [*_SPELLINGS.get(op, [(plain, arg)])]


def _append(steps: list[Step], step: Step) -> None:
    """Add a step, and join it to those before it where some Python does."""
    op, count, depth = step
    if op in ("BUILD_SLICE", "BUILD_TUPLE") and count:
        if all(each.op == "LOAD_CONST" for each in steps[-count:]):
            items = tuple(each.arg for each in steps[-count:])
            constant = slice(*items) if op == "BUILD_SLICE" else items
            step = Step("LOAD_CONST", constant, steps[-count].depth)
            del steps[-count:]
    elif op == "CALL":
        last = next(n for n in reversed(range(len(steps))) if steps[n].op not in _IDLE)
        if steps[last].op == "KW_NAMES":
            del steps[last]
            step = Step("CALL_KW", count, depth)
    elif op == "BUILD_CONST_KEY_MAP":  # Put each key before its value, unless the values branch.
        base = depth - 1 - count
        starts = {each.depth - base: n for n, each in enumerate(steps[:-1])}
        if 0 in starts and all(each.op != "LABEL" for each in steps[starts[0] :]):
            for n, key in reversed([*enumerate(steps.pop().arg)]):
                steps.insert(starts[n], Step("LOAD_CONST", key, base + n))
                steps[starts[n] + 1] = steps[starts[n] + 1]._replace(depth=base + n + 1)
            step = Step("BUILD_MAP", count, depth)
    steps.append(step)
