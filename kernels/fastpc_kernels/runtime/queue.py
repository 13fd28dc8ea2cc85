"""Sharing a batch of drops between threads.

A kernel allocates its workspace, and then loops `for d in claim(queue, grain)`. Threads take drops
as they come free, so a few slow drops leave no thread idle. A kernel returns nothing and never
raises, since `prange` would lose the exception.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model

from .codegen import emits

# A queue holds the first drop that nobody has taken, the numbers of drops and of threads, and
# whether a thread found no memory for its workspace.
NEXT, END, THREADS, FAILED = 0, 1, 2, 3


def new_queue(drops: int, threads: int) -> Any:
    """Return a queue of the drops 0 to drops - 1. Setting `queue[END] = 0` cancels it."""
    return np.array((0, drops, threads, 0), np.int64)


def claim(queue: Any, grain: int) -> Iterator[int]:
    """Yield this thread's drops, taken from the queue in runs of `grain`."""
    while queue[NEXT] < queue[END]:
        first = int(queue[NEXT])
        queue[NEXT] += grain
        yield from range(first, min(first + grain, queue[END]))


def cancelled(queue: Any) -> bool:
    """Tell whether the caller gave up. A loop that can run for seconds on one drop checks it."""
    return bool(queue[END] == 0)


class Claims(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("Claims", types.int64)


@register_model(Claims)
class _ClaimsModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        counter = types.EphemeralPointer(types.int64)
        members = [
            ("queue", types.CPointer(types.int64)),
            *((n, types.int64) for n in ("grain", "stride")),
        ]
        super().__init__(manager, kind, [*members, ("drop", counter), ("stop", counter)])


def _end(builder: Any, queue: Any) -> Any:
    return builder.load_atomic(cgutils.gep(builder, queue, END), "monotonic", 8)


@emits(claim, lambda queue, grain: Claims()(queue, types.int64))
def _emit_claim(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    queue = context.make_array(signature.args[0])(context, builder, values[0]).data
    return emit_claims(context, builder, queue, values[1], values[1].type(1))


def emit_claims(context: Any, builder: Any, queue: Any, grain: Any, stride: Any) -> Any:
    """Emit an iterator that takes runs of `grain` drops, and yields every `stride`-th of them."""
    claims = context.make_helper(builder, Claims())
    claims.queue, claims.grain, claims.stride = queue, grain, stride
    claims.drop = cgutils.alloca_once_value(builder, grain.type(0))
    claims.stop = cgutils.alloca_once_value(builder, grain.type(0))
    return claims._getvalue()


@lower_builtin("iternext", Claims)
@iternext_impl(RefType.UNTRACKED)
def _emit_next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    claims = context.make_helper(builder, signature.args[0], values[0])
    run_is_over = builder.icmp_signed("==", builder.load(claims.drop), builder.load(claims.stop))
    with builder.if_then(run_is_over):
        first = builder.atomic_rmw("add", claims.queue, claims.grain, "monotonic")
        builder.store(first, claims.drop)
        builder.store(builder.add(first, claims.grain), claims.stop)
    drop = builder.load(claims.drop)
    builder.store(builder.add(drop, claims.stride, flags=["nsw"]), claims.drop)
    result.set_valid(builder.icmp_unsigned("<", drop, _end(builder, claims.queue)))
    result.yield_(drop)


@emits(cancelled, lambda queue: types.boolean(queue))
def _emit_cancelled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    end = _end(builder, context.make_array(signature.args[0])(context, builder, values[0]).data)
    return builder.icmp_signed("==", end, end.type(0))
