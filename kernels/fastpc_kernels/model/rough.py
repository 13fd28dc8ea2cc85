"""Rough products with a large `Dense` matrix, from a copy in single precision. They prove nothing.

A product takes as long as reading the matrix, so the copy halves it. It is applied to the change
from an anchor, whose product is exact. So the error shrinks as an iteration settles near there.
"""

from typing import Any, NamedTuple

import numpy as np

from ..numerics.sums import copy, fill, multiply
from ..runtime import Array, allocator, by_type, empty, empty_of, inline, not_inlined, step
from ..runtime.lanes import Index, Real, Table, maximum
from .dense import Given
from .kinds import KINDS
from .operator import Operator, Source, apply

_WORTH_COPYING = 512  # Users. A smaller matrix is read from the cache.
_ANCHOR_AT, _MOST_STEPS = 1e-4, 200
_STAGE, _STEPS = range(2)
_FAR, _ANCHORING, _NEAR, _EXACT = range(4)


class Rough(NamedTuple):
    F: Array  # (1, n, n), float32; or (0, n, n) if it would not pay
    anchor: Array
    product: Array  # F anchor
    change: Array
    state: Array  # Its stage, and the steps so far.


@allocator
def new_rough(source: Source, packing: Index) -> Any:
    """Allocate a `Rough` for one drop of a `Given` batch. For lanes or another source, return 0."""
    return _new_by_packing(packing, source)


@allocator
def _new_for_one(packing: int, source: Source) -> Any:
    return _new_by_source(source, packing)


@allocator
def _new_copy(given: Given, packing: int) -> Rough:
    n = given.F.shape[1]
    copies = int(n >= _WORTH_COPYING and not given.transposed)
    F = empty_of(np.float32, copies, n, n)
    return Rough(F, empty(n), empty(n), empty(n), empty_of(np.int64, 2))


@inline
def _no_copy(first: Any, second: Any) -> int:
    return 0


_new_by_packing = by_type({int: _new_for_one, tuple: _no_copy})
_new_by_source = by_type(
    {kind.source: _no_copy for kind in KINDS if kind.source} | {Given: _new_copy}
)


@step
def _restart(rough: Rough, F: Operator) -> None:
    """Copy the drop that F holds, if that pays, and anchor at zero."""
    rough.state[_STAGE], rough.state[_STEPS] = _FAR if len(rough.F) else _EXACT, 0
    if len(rough.F):
        copy(F.matrix.F[int(F.matrix.drop[0])], rough.F)
        fill(0.0, rough.anchor)
        fill(0.0, rough.product)


@inline
def _apply(rough: Rough, F: Operator, rho: Array, out: Array) -> bool:
    """Write F rho, for powers that are not negative, and tell whether it is exact."""
    stage = rough.state[_STAGE]
    if stage in (_FAR, _NEAR):
        _apply_copy(rough, rho, out)
        return False
    apply(F, rho, out)
    if stage == _ANCHORING:
        copy(rho, rough.anchor)
        copy(out, rough.product)
        rough.state[_STAGE] = _NEAR
    return True


@not_inlined
def _apply_copy(rough: Rough, rho: Array, out: Array) -> None:
    for u in range(len(rho)):
        rough.change[u] = rho[u] - rough.anchor[u]
    multiply(rough.F, 0, len(rho), rough.change, out)
    for u in range(len(rho)):
        out[u] = maximum(0.0, out[u] + rough.product[u])


@step
def _follow(rough: Rough, gap: float, tol: float) -> None:
    """Choose the next product by the iteration's relative gap. Once it is closed, all are exact."""
    rough.state[_STEPS] += 1
    if not tol < gap < np.inf or rough.state[_STEPS] == _MOST_STEPS:
        rough.state[_STAGE] = _EXACT
    elif rough.state[_STAGE] == _FAR and gap < _ANCHOR_AT:
        rough.state[_STAGE] = _ANCHORING


@inline
def _apply_exactly(rough: int, F: Operator, rho: Table, out: Table) -> bool:
    apply(F, rho, out)
    return True


@inline
def _keep(rough: int, F: Operator) -> None:
    return None


@inline
def _ignore(rough: int, gap: Real, tol: float) -> None:
    return None


# Each takes a `Rough`, or 0 for none.
restart = by_type({Rough: _restart, int: _keep})
apply_roughly = by_type({Rough: _apply, int: _apply_exactly})
follow = by_type({Rough: _follow, int: _ignore})
