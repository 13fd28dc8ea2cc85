"""Claiming drops a group at a time: one for each lane, or a single one for plain arrays.

for first in claim_groups(queue, packing):
    d = group(packing, first, drops)
"""

from collections.abc import Iterator
from typing import Any

from numba.core import cgutils, types

from ..codegen import emits
from ..jit import by_type, inline
from ..queue import END, THREADS, Claims, claim, emit_claims
from .tables import Index, spread


def claim_groups(queue: Any, packing: Index) -> Iterator[int]:
    """Yield the first drop of each of this thread's groups."""
    width = len(packing) if isinstance(packing, tuple) else 1
    return (first for first in claim(queue, width) if first % width == 0)


@emits(claim_groups, lambda queue, packing: Claims()(queue, types.unliteral(packing)))
def _emit_claim_groups(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Lanes take long runs, which keep each thread's reads in one stream and on its own pages."""
    queue = context.make_array(signature.args[0])(context, builder, values[0]).data
    drops, threads = (builder.load(cgutils.gep(builder, queue, at)) for at in (END, THREADS))
    width = grain = drops.type(getattr(signature.args[1], "count", 1))
    if width.constant > 1:
        groups = builder.sdiv(drops, builder.mul(threads, drops.type(8 * width.constant)))
        grain = builder.mul(builder.add(groups, drops.type(1)), width)
    return emit_claims(context, builder, queue, grain, width)


@inline
def _one(packing: int, first: int, drops: int) -> int:
    return first


@inline
def _several(packing: Index, first: int, drops: int) -> Index:
    return spread(first, drops, packing)


group = by_type({int: _one, tuple: _several})
