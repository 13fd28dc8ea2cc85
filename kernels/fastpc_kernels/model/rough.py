"""Rough products with a large `Dense` matrix, from a copy in single precision. They prove nothing.

A product takes as long as reading the matrix, so the copy halves it. It is applied to the change
from an anchor, whose product is exact. So the error shrinks as an iteration settles near there.
"""

from typing import Any, NamedTuple

import numpy as np

from ..channels.lemma_1 import Gains
from ..numerics.sums import copy, fill, multiply
from ..runtime import Array, allocator, by_type, empty, empty_of, inline, step
from ..runtime.lanes import Index, maximum
from .dense import Given
from .operator import Operator, Source, apply

_WORTH_COPYING = 512  # Users. A smaller matrix is read from the cache.


class Rough(NamedTuple):
    F: Array  # (1, n, n), float32; or (0, n, n) if it would not pay
    anchor: Array
    product: Array  # F anchor
    change: Array


@allocator
def new_rough(source: Source, packing: Index) -> Any:
    """Allocate a `Rough` for one drop of a `Given` batch. For lanes or `Gains`, return 0."""
    return _new_by_packing(packing, source)


@allocator
def _new_for_one(packing: int, source: Source) -> Any:
    return _new_by_source(source, packing)


@allocator
def _new_copy(given: Given, packing: int) -> Rough:
    n = given.F.shape[1]
    copies = int(n >= _WORTH_COPYING and not given.transposed)
    return Rough(empty_of(np.float32, copies, n, n), empty(n), empty(n), empty(n))


@inline
def _no_copy(first: Any, second: Any) -> int:
    return 0


_new_by_packing = by_type({int: _new_for_one, tuple: _no_copy})
_new_by_source = by_type({Given: _new_copy, Gains: _no_copy})


@step
def load_rough(F: Operator, rough: Rough) -> None:
    """Copy the drop that F holds, and anchor at zero."""
    copy(F.matrix.F[int(F.matrix.drop[0])], rough.F)
    fill(0.0, rough.anchor)
    fill(0.0, rough.product)


@step
def anchor_at(F: Operator, rho: Array, rough: Rough) -> None:
    copy(rho, rough.anchor)
    apply(F, rho, rough.product)


@step
def apply_roughly(rough: Rough, rho: Array, out: Array) -> None:
    """Write about F rho, for powers that are not negative."""
    for u in range(len(rho)):
        rough.change[u] = rho[u] - rough.anchor[u]
    multiply(rough.F, 0, len(rho), rough.change, out)
    for u in range(len(rho)):
        out[u] = maximum(0.0, out[u] + rough.product[u])
