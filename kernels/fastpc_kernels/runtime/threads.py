"""Running a kernel on every thread of a `prange`.

Each kernel is compiled once, as a task. With one thread its entry point runs the task itself, and
with more it hands the task's address to the one parallel loop. So both run the same machine code,
with the same rounding.
"""

import multiprocessing
import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from .arena import close_arena, open_arena
from .cache import Cache
from .checked import CHECKED, checked_kernel
from .codegen import emits
from .queue import END, FAILED, THREADS
from .steps import Policy, Step

_OPTIONS = {"nogil": True, "no_cfunc_wrapper": True}
_TASK = ir.FunctionType(ir.VoidType(), [cgutils.intp_t])
_LOOP = (types.intp,) * 3

# The workqueue layer aborts when two Python threads enter it, and OpenMP kills a forked child
# that does. So one caller at a time gets the pool, and a child finds it taken for good.
_pool = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _pool.acquire(blocking=False))


class Kernel:
    """A function of a queue and more, which allocates its workspace and then claims drops."""

    def __init__(self, func: Callable[..., None]) -> None:
        self._func, self.__doc__ = checked_kernel(func) if CHECKED else func, func.__doc__

        def start(loop: int, args: Any) -> None:
            """Only compiled: run the task here if `loop` is 0, and else through that address."""

        def entry(loop: int, *args: Any) -> None:
            start(loop, args)

        emit_start(start, Step(func, Policy(allocates=True)))
        entry.__qualname__ = f"{func.__module__}.{func.__name__}"  # It names the machine code.
        self._entry = _cached(numba.njit(entry, _nrt=False, **_OPTIONS), func)

    def run(self, queue: Any, *args: Any) -> None:
        """Run on the queue's threads if the pool is free, and on this thread otherwise.

        One drop lends them to its `shared` steps, through the members of its first argument.
        """
        if numba.config.DISABLE_JIT or CHECKED:
            with np.errstate(all="ignore"):
                self._func(queue, *args)
        elif queue[THREADS] > 1 and _pool.acquire(blocking=False):
            try:
                if queue[END] == 1 and hasattr(args[0], "loop"):
                    lent = args[0]._replace(loop=_loop_address(), threads=int(queue[THREADS]))
                    self._entry(0, queue, lent, *args[1:])
                else:
                    self._entry(_loop_address(), queue, *args)
            finally:
                _pool.release()
        else:
            self._entry(0, queue, *args)
        if queue[FAILED]:
            raise MemoryError(f"{self._func.__name__} could not allocate its workspace")


def thread_count() -> int:
    """Return how many threads a kernel could use now."""
    if numba.config.NUMBA_NUM_THREADS == 1 or _pool.locked():
        return 1
    _start_threads()
    return numba.get_num_threads()


@cache
def _start_threads() -> None:
    """Start Numba's threads, and undo its side effect of fixing multiprocessing's start method."""
    unset = multiprocessing.get_start_method(allow_none=True) is None
    numba.get_num_threads()
    if unset:
        multiprocessing.set_start_method(None, force=True)


def _cached(dispatcher: Any, func: Callable[..., Any]) -> Any:
    if not numba.config.DISABLE_JIT and func.__module__.startswith("fastpc_kernels."):
        dispatcher._cache = Cache(func)
    return dispatcher


def _invoke(task: int, state: int) -> None:
    """Only compiled: call the task at this address."""


def _each_thread(threads: int, task: int, state: int) -> None:
    for _ in numba.prange(threads):
        _invoke(task, state)


_loop = _cached(numba.njit(_each_thread, parallel=True, **_OPTIONS), _each_thread)


@cache
def _loop_address() -> int:
    _start_threads()
    _loop.compile(_LOOP)
    compiled = _loop.overloads[_LOOP]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@emits(_invoke, lambda task, state: types.none(types.intp, types.intp))
def _emit_invoke(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.call(builder.inttoptr(values[0], _TASK.as_pointer()), [values[1]])
    return context.get_dummy_value()


def emit_start(start: Callable[..., None], body: Step) -> None:
    """Compile start(loop, args) as a call of the body: here, or on each thread of the loop."""

    @emits(start, lambda loop, args: body.signature(*args) and types.none(types.intp, args))
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds, intp = signature.args[1], cgutils.intp_t
        state = cgutils.alloca_once_value(builder, values[1])

        def slot(inside: Any, args: Any, at: int) -> Any:
            queue = context.make_array(kinds[0])(context, inside, inside.extract_value(args, 0))
            return cgutils.gep(inside, queue.data, at)

        task = ir.Function(builder.module, _TASK, builder.module.get_unique_name("task"))
        task.linkage = "internal"
        task.attributes.add("noinline")
        inside = ir.IRBuilder(task.append_basic_block())
        args = inside.load(inside.inttoptr(task.args[0], state.type))
        unpacked = cgutils.unpack_tuple(inside, args, len(kinds))
        open_arena(inside)
        status, _ = body.call(context, inside, body.signature(*kinds), unpacked)
        close_arena(inside)
        with inside.if_then(status.is_error):
            inside.store(ir.IntType(64)(1), slot(inside, args, FAILED))
        inside.ret_void()

        address = builder.ptrtoint(state, intp)
        with builder.if_else(builder.icmp_signed("==", values[0], intp(0))) as (alone, shared):
            with alone:
                builder.call(task, [address])
            with shared:
                kind = context.call_conv.get_function_type(types.none, _LOOP)
                loop = builder.inttoptr(values[0], kind.as_pointer())
                threads = builder.load(slot(builder, values[1], THREADS))
                given = threads, builder.ptrtoint(task, intp), address
                context.call_conv.call_function(builder, loop, types.none, _LOOP, given)
        return context.get_dummy_value()
