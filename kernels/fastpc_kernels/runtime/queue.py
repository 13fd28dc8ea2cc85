"""Sharing a batch of drops between threads.

A driver is a `kernel` whose first argument is a queue. It allocates its workspace, and then loops
`for d in claim(queue, grain)`. Threads take drops as they come free, so a few slow drops leave no
thread idle. A driver returns nothing and never raises, since `prange` would lose the exception.
"""

import os
import threading
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import prange
from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from .codegen import emits
from .jit import Array, kernel

# A queue holds the first drop that nobody has taken, and the numbers of drops and of threads.
NEXT, END, THREADS = 0, 1, 2

# The workqueue layer aborts when two Python threads enter it, and OpenMP kills a forked child
# that does. So one caller at a time gets the pool, and a child finds it taken for good.
_pool = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _pool.acquire(blocking=False))
_addresses: dict[Any, int] = {}
_TASK = ir.FunctionType(ir.VoidType(), [cgutils.intp_t])


def run_drops(driver: Any, threads: int, *args: Any) -> None:
    """Run `driver(*args)` on the thread pool if it is free, and on this thread otherwise."""
    if numba.config.DISABLE_JIT:
        with np.errstate(all="ignore"):
            driver(*args)
    elif threads > 1 and _pool.acquire(blocking=False):
        try:
            _fan_out(threads, _address(driver, args), args)
        finally:
            _pool.release()
    else:
        driver(*args)


def thread_count() -> int:
    """Return how many threads `run_drops` could use now."""
    return 1 if numba.config.NUMBA_NUM_THREADS == 1 or _pool.locked() else numba.get_num_threads()


def new_queue(drops: int, threads: int) -> Array:
    """Return a queue of the drops 0 to drops - 1. Setting `queue[END] = 0` cancels it."""
    return np.array((0, drops, threads), np.int64)


def claim(queue: Array, grain: int) -> Iterator[int]:
    """Yield this thread's drops, taken from the queue in runs of `grain`."""
    while queue[NEXT] < queue[END]:
        first = int(queue[NEXT])
        queue[NEXT] += grain
        yield from range(first, min(first + grain, queue[END]))


def cancelled(queue: Array) -> bool:
    """Tell whether the caller gave up. A loop that can run for seconds on one drop checks it."""
    return bool(queue[END] == 0)


def _each_thread(threads: int, address: int, args: Any) -> None:
    task, state = _bind(address, args)  # prange cannot carry tuples of arrays into its body.
    for _ in prange(threads):
        _invoke(task, state)


# The wrapper calls the driver by address. Both paths thus run the same machine code, with the same
# rounding, and no driver is optimised twice.
_fan_out = kernel(_each_thread, parallel=True)


def _address(driver: Any, args: tuple[Any, ...]) -> int:
    key = driver, _layout(args)
    if key not in _addresses:
        signature = tuple(numba.typeof(arg) for arg in args)
        driver.compile(signature)
        compiled = driver.overloads[signature]
        _addresses[key] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return _addresses[key]


def _layout(value: Any) -> Any:
    """Return a key that determines `numba.typeof(value)`, in a tenth of the time."""
    if isinstance(value, np.ndarray):
        return value.ndim, value.dtype, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(_layout, value)
    return type(value)


@intrinsic
def _bind(typing_context: Any, address: Any, args: Any) -> Any:
    """Return the addresses of a `_TASK` that calls the driver, and of the state that it needs."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        state = cgutils.alloca_once_value(builder, cgutils.pack_struct(builder, values))
        task = ir.Function(builder.module, _TASK, builder.module.get_unique_name("task"))
        task.linkage = "internal"
        body = ir.IRBuilder(task.append_basic_block())
        stored = body.load(body.inttoptr(task.args[0], state.type))
        driver_type = context.call_conv.get_function_type(types.none, args.types)
        driver = body.inttoptr(body.extract_value(stored, 0), driver_type.as_pointer())
        unpacked = cgutils.unpack_tuple(body, body.extract_value(stored, 1), len(args))
        context.call_conv.call_function(body, driver, types.none, args.types, unpacked)
        body.ret_void()
        return cgutils.pack_array(
            builder, [builder.ptrtoint(p, cgutils.intp_t) for p in (task, state)]
        )

    return types.UniTuple(types.intp, 2)(address, args), emit


@intrinsic
def _invoke(typing_context: Any, task: Any, state: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.call(builder.inttoptr(values[0], _TASK.as_pointer()), [values[1]])
        return context.get_dummy_value()

    return types.none(task, state), emit


class _Claims(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("Claims", types.int64)


@register_model(_Claims)
class _ClaimsModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        counter = types.EphemeralPointer(types.int64)
        members = [("queue", types.CPointer(types.int64)), ("grain", types.int64)]
        super().__init__(manager, kind, [*members, ("drop", counter), ("stop", counter)])


def _end(builder: Any, queue: Any) -> Any:
    return builder.load_atomic(cgutils.gep(builder, queue, END), "monotonic", 8)


@emits(claim, lambda queue, grain: _Claims()(queue, types.int64))
def _emit_claim(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    claims = context.make_helper(builder, signature.return_type)
    claims.queue = context.make_array(signature.args[0])(context, builder, values[0]).data
    claims.grain = values[1]
    claims.drop = cgutils.alloca_once_value(builder, values[1].type(0))
    claims.stop = cgutils.alloca_once_value(builder, values[1].type(0))
    return claims._getvalue()


@lower_builtin("iternext", _Claims)
@iternext_impl(RefType.UNTRACKED)
def _emit_next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    claims = context.make_helper(builder, signature.args[0], values[0])
    run_is_over = builder.icmp_signed("==", builder.load(claims.drop), builder.load(claims.stop))
    with builder.if_then(run_is_over):
        first = builder.atomic_rmw("add", claims.queue, claims.grain, "monotonic")
        builder.store(first, claims.drop)
        builder.store(builder.add(first, claims.grain), claims.stop)
    drop = builder.load(claims.drop)
    builder.store(builder.add(drop, drop.type(1), flags=["nsw"]), claims.drop)
    result.set_valid(builder.icmp_unsigned("<", drop, _end(builder, claims.queue)))
    result.yield_(drop)


@emits(cancelled, lambda queue: types.boolean(queue))
def _emit_cancelled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    end = _end(builder, context.make_array(signature.args[0])(context, builder, values[0]).data)
    return builder.icmp_signed("==", end, end.type(0))
