"""The one compile policy: `kernel` for what Python calls, `step` for what kernels call.

docs/kernels.md describes the dialect in which they are written.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from numpy.typing import NDArray

from .checked import CHECKED
from .steps import Policy, Step, register
from .threads import Kernel, emit_start

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(func: Callable[..., None]) -> Kernel:
    """Mark a function whose first argument is a queue of drops. Python calls its `run`."""
    return Kernel(func)


def step(func: Function) -> Function:
    """Mark a function that kernels call. It cannot allocate."""
    return _marked(func, Policy())


def inline(func: Function) -> Function:
    """Mark a `step` that is so small, or so hot, that it belongs inside its callers."""
    return _marked(func, Policy(inline=True))


def in_order(func: Function) -> Function:
    """Mark an `inline` step whose arithmetic must not be reordered."""
    return _marked(func, Policy(inline=True, reorders=False))


def not_inlined(func: Function) -> Function:
    """Mark a `step` that runs long enough to be worth a call. LLVM is slow on huge functions."""
    return _marked(func, Policy(not_inlined=True))


def wide_loops(func: Function) -> Function:
    """Mark a `not_inlined` step whose long loops fill AVX-512's registers. LLVM would use half."""
    return _marked(func, Policy(not_inlined=True, wide=True))


def shared(func: Callable[..., None]) -> Callable[[int, Any], None]:
    """Mark a step that threads share, within one drop. Call it as step(loop, (queue, ...)).

    Each thread runs it, and claims its work from the queue. If `loop` is 0, this thread does all.
    """
    body = step(func)

    def start(loop: int, args: Any) -> None:
        body(*args)

    if CHECKED:
        return step(start)
    emit_start(start, _STEPS[func])
    return start


def allocator(func: Function) -> Function:
    """Mark a function that builds a workspace. It lasts until the kernel ends."""
    return _marked(func, Policy(allocates=True))


def by_type(cases: dict[type, Callable[..., Any]]) -> Callable[..., Any]:
    """Return a function that calls the step for the type of its first argument.

    A key is a named tuple, `int` for one drop's index, or `tuple` for an index in each lane.
    """

    def call(*args: Any) -> Any:
        return cases[type(args[0]) if isinstance(args[0], tuple) else int](*args)

    def choose(first: Any, *_: Any) -> Step:
        plain = tuple if hasattr(first, "count") else int
        return _STEPS[cases[getattr(first, "instance_class", plain)]]

    register(call, choose)
    return call


_STEPS: dict[Callable[..., Any], Step] = {}


def _marked(func: Function, policy: Policy) -> Function:
    _STEPS[func] = Step(func, policy)
    register(func, lambda *_: _STEPS[func])
    return func
