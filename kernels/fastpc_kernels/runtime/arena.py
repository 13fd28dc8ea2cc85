"""Where a kernel's workspace comes from: a list of blocks, freed when its thread is done.

So nothing counts references, which for a workspace of many arrays would be most of the code. Each
block starts with the address of the one before, and an allocator is passed the head of the list.
"""

import sys
from typing import Any

from llvmlite import ir
from numba.core import cgutils, errors

from .checked import CHECKED

_BYTES, _ALIGNMENT = cgutils.voidptr_t, 64
_PAGE, _WORTH_HUGE_PAGES, _MADV_HUGEPAGE = 2**16, 2**22, 14  # No page is larger than the first.


def open_arena(builder: Any) -> None:
    """Emit an empty list, from which this function and the allocators that it calls allocate."""
    builder.function.arena = builder.bitcast(
        cgutils.alloca_once_value(builder, _BYTES(None)), _BYTES
    )


def arena_of(builder: Any) -> Any:
    """Return the address of the head of the list."""
    if CHECKED:  # Numba's own functions have no place for the list, so nothing is freed.
        open_arena(builder)
    if not hasattr(builder.function, "arena"):
        raise errors.TypingError("only a kernel or an allocator can allocate")
    return builder.function.arena


def allocate(context: Any, builder: Any, size: Any) -> Any:
    """Emit the address of so many bytes, aligned, or a return with a MemoryError."""
    head = _link(builder, arena_of(builder))
    malloc = _declared(builder, "PyMem_RawMalloc", _BYTES, size.type)
    malloc.return_value.add_attribute("noalias")
    block = builder.call(malloc, [builder.add(size, size.type(8 + _ALIGNMENT))])
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, block)):
        context.call_conv.return_exc(builder)
    if sys.platform == "linux":
        _ask_for_huge_pages(builder, block, size)
    builder.store(builder.load(head), _link(builder, block))
    builder.store(block, head)
    free = builder.gep(block, [size.type(8)])
    padding = builder.neg(builder.ptrtoint(free, size.type))
    return builder.gep(free, [builder.and_(padding, size.type(_ALIGNMENT - 1))])


def close_arena(builder: Any) -> None:
    """Emit the loop that frees every block."""
    head = _link(builder, arena_of(builder))
    test, body, done = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    with builder.goto_block(test):
        block = builder.load(head)
        builder.cbranch(cgutils.is_null(builder, block), done, body)
    with builder.goto_block(body):
        builder.store(builder.load(_link(builder, block)), head)
        builder.call(_declared(builder, "PyMem_RawFree", ir.VoidType(), _BYTES), [block])
        builder.branch(test)
    builder.position_at_end(done)


def _ask_for_huge_pages(builder: Any, block: Any, size: Any) -> None:
    """Do as NumPy does for its large arrays. It spares most page faults and misses of the TLB."""
    number = size.type
    with cgutils.if_unlikely(builder, builder.icmp_signed(">=", size, number(_WORTH_HUGE_PAGES))):
        start = builder.add(builder.ptrtoint(block, number), number(_PAGE))
        arguments = builder.and_(start, number(-_PAGE)), builder.sub(size, number(_PAGE))
        advise = _declared(builder, "madvise", cgutils.int32_t, number, number, cgutils.int32_t)
        builder.call(advise, [*arguments, cgutils.int32_t(_MADV_HUGEPAGE)])


def _link(builder: Any, address: Any) -> Any:
    return builder.bitcast(address, _BYTES.as_pointer())


def _declared(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    return cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, arguments), name)
