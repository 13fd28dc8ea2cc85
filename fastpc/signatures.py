"""What `help` shows of the public calls: every option by name, and no annotations.

NumPy's `ArrayLike` alone would fill four lines. The source keeps its annotations for type checkers.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from inspect import Parameter
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def options_of(function: Callable[..., Any]) -> dict[str, Parameter]:
    """Return the keyword-only parameters of a function, by name."""
    parameters = inspect.signature(function).parameters
    return {name: each for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY}


def passes_on(
    *callees: Callable[..., Any], without: str = "", defaults: bool = True
) -> Callable[[Function], Function]:
    """Show, in the signature of a function with `**`, the options that it hands to these.

    `defaults=False` shows None for each, where the default depends on the callee.
    """

    def show(function: Function) -> Function:
        *own, rest = inspect.signature(function).parameters.values()
        shown = {each.name: each for each in own}
        for callee in callees:
            for name, each in options_of(callee).items():
                if name not in without.split():
                    shown.setdefault(name, each if defaults else each.replace(default=None))
        function.__signature__ = inspect.Signature([*shown.values(), rest])  # type: ignore[attr-defined]
        return function

    return show


def shorten(module: Mapping[str, Any]) -> None:
    """Take the annotations out of the signatures of what a module's `__all__` names."""
    for function in {each for name in module["__all__"] for each in _functions(module[name])}:
        given = inspect.signature(function).parameters.values()
        bare = [each.replace(annotation=Parameter.empty) for each in given]
        function.__signature__ = inspect.Signature(bare)


def _functions(item: Any) -> Iterable[Any]:
    """Return a function itself, or the constructor and public methods that fastpc gave a class."""
    members = [item]
    if inspect.isclass(item):
        ours = [vars(base) for base in item.__mro__ if base.__module__.startswith("fastpc.")]
        members = [v for each in ours for k, v in each.items() if k[0] != "_" or k == "__init__"]
    return filter(inspect.isfunction, (getattr(each, "__func__", each) for each in members))
