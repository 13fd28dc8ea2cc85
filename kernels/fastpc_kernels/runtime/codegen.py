"""How a Python function gets a twin that emits LLVM instructions in place.

The Python body says what the function means, and runs under NUMBA_DISABLE_JIT=1. Emitting in
place compiles much faster than an overload, which is a function of its own for each signature.
"""

from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Emitter = Callable[[Any, Any, Any, Any], Any]  # (context, builder, signature, values) -> value


def emits(func: Any, typer: Callable[..., Any], *patterns: Any) -> Callable[[Emitter], Emitter]:
    """Compile calls of `func` with the decorated emitter.

    `typer` maps argument types to a signature, or to None to decline. An operator, which other
    types share, needs `patterns`: the type classes of the signatures that are ours.
    """

    class Template(AbstractTemplate):
        key = func

        def generic(self, args: Any, kws: Any) -> Any:
            return typer(*args)

    infer_global(func, types.Function(Template))
    return lower_builtin(func, *(patterns or [types.VarArg(types.Any)]))
