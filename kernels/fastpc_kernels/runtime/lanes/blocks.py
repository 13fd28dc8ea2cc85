"""Copying whole drops between a batch and a table, by transposing square blocks in registers.

That takes a third of an instruction per number, where `gather` and `scatter` take two.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from ..codegen import emits
from .tables import Index, Table, gather, lane_pointers, scatter
from .values import assemble, real_like


def gather_drop(array: Any, d: Index, out: Table) -> None:
    """Copy drop d of a float array into a table of the drop's size."""
    for n, at in enumerate(np.ndindex(array.shape[1:])):
        out.reshape(-1)[n] = gather(array, d, *at)


def scatter_drop(array: Any, d: Index, source: Table) -> None:
    """Copy a table into drop d of a float array."""
    for n, at in enumerate(np.ndindex(array.shape[1:])):
        scatter(array, source.reshape(-1)[n], d, *at)


def _type_copy(array: Any, d: Any, table: Any) -> Any:
    assert array.layout == "C" and array.dtype == getattr(real_like(d), "element", types.float64)
    return types.none(array, d if isinstance(d, types.BaseTuple) else types.intp, table)


@emits(gather_drop, _type_copy)
def _emit_gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def whole(rows: list[Any], columns: list[Any]) -> None:
        block = _transposed(builder, [builder.load(row, align=8) for row in rows])
        for value, column in zip(block, columns, strict=True):
            builder.store(value, column)

    def single(rows: list[Any], column: Any) -> None:
        numbers = [builder.load(row) for row in rows]
        builder.store(assemble(builder, numbers) if len(rows) > 1 else numbers[0], column)

    return _emit_loops(context, builder, signature, values, whole, single)


@emits(scatter_drop, _type_copy)
def _emit_scatter(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def whole(rows: list[Any], columns: list[Any]) -> None:
        block = _transposed(builder, [builder.load(column) for column in columns])
        for value, row in zip(block, rows, strict=True):
            builder.store(value, row, align=8)

    def single(rows: list[Any], column: Any) -> None:
        value = builder.load(column)
        for lane, row in enumerate(rows):
            at = cgutils.int32_t(lane)
            builder.store(builder.extract_element(value, at) if len(rows) > 1 else value, row)

    return _emit_loops(context, builder, signature, values, whole, single)


def _emit_loops(
    context: Any, builder: Any, signature: Any, values: Any, whole: Any, single: Any
) -> Any:
    """Emit `whole` for each full block, and `single` for each entry that is left."""
    kind, intp = signature.args[0], cgutils.intp_t
    origin = [values[1], *[intp(0)] * (kind.ndim - 1)]
    drops = lane_pointers(context, builder, kind, values[0], origin)
    table, width = context.make_helper(builder, signature.args[2], values[2]), len(drops)
    size, done = reduce(builder.mul, cgutils.unpack_tuple(builder, table.shape)), intp(0)
    if width > 1:
        done = builder.and_(size, intp(-width))
        with cgutils.for_range_slice(builder, intp(0), done, intp(width)) as (at, _):
            rows = [builder.bitcast(builder.gep(drop, [at]), table.data.type) for drop in drops]
            for row in rows:
                _prefetch(builder, builder.gep(row, [size]))
            first = builder.gep(table.data, [at])
            whole(rows, [cgutils.gep(builder, first, n) for n in range(width)])
    with cgutils.for_range_slice(builder, done, size, intp(1)) as (at, _):
        single([builder.gep(drop, [at]) for drop in drops], builder.gep(table.data, [at]))
    return context.get_dummy_value()


def _prefetch(builder: Any, address: Any) -> None:
    """Ask for the same place in the next lanes' drops. Past the batch's end this does nothing."""
    int32 = cgutils.int32_t
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    read, second_level, data = int32(0), int32(2), int32(1)
    builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), read, second_level, data])


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Swap the off-diagonal corners of blocks of 2, then of 4, and so on."""
    width, half = len(rows), 1
    mask = ir.VectorType(cgutils.int32_t, width)
    while half < width:
        low = [n + width - half if n & half else n for n in range(width)]
        for a in (a for a in range(width) if not a & half):
            pair = rows[a], rows[a + half]
            rows[a] = builder.shuffle_vector(*pair, mask(low))
            rows[a + half] = builder.shuffle_vector(*pair, mask([n + half for n in low]))
        half *= 2
    return rows
