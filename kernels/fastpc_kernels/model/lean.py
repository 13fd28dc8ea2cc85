"""A `Lean` matrix: `Structured` while c and z fit the cache, and `Implicit` beyond that.

The choice is made at run time, so that all sizes share their machine code.
"""

from typing import NamedTuple

from ..channels import lemma_1
from ..channels.lemma_1 import Gains, Structured
from ..runtime import Array, allocator, empty, inline, step
from . import implicit, structured
from .implicit import Implicit

_MOST_STORED = 2**17  # Gains in a drop.


class Lean(NamedTuple):
    signal: Array  # (L, K), which both forms share
    is_stored: bool
    stored: Structured
    computed: Implicit


@allocator
def new_matrix(gains: Gains, packing: int) -> Lean:
    computed = implicit.new_matrix(gains)
    L, K = computed.signal.shape
    is_stored = L * K * L <= _MOST_STORED
    rows = L if is_stored else 0
    stored = Structured(computed.signal, empty(rows, K, L), empty(rows, K, L), empty(K + 5, L))
    return Lean(computed.signal, is_stored, stored, computed)


@step
def load(matrix: Lean, gains: Gains, d: int) -> None:
    if matrix.is_stored:
        lemma_1.load(matrix.stored, gains, d)
    else:
        implicit.load(matrix.computed, gains, d)


@step
def apply(matrix: Lean, rho: Array, out: Array) -> None:
    if matrix.is_stored:
        structured.apply(matrix.stored, rho, out)
    else:
        implicit.apply(matrix.computed, rho, out)


@step
def apply_transposed(matrix: Lean, y: Array, out: Array) -> None:
    if matrix.is_stored:
        structured.apply_transposed(matrix.stored, y, out)
    else:
        implicit.apply_transposed(matrix.computed, y, out)


@inline
def entry(matrix: Lean, l: int, k: int, i: int, t: int) -> float:
    if matrix.is_stored:
        return structured.entry(matrix.stored, l, k, i, t)
    return structured.entry(matrix.computed, l, k, i, t)


@inline
def costs(matrix: Lean) -> tuple[int, int]:
    return structured.costs(matrix.stored)


@allocator
def new_factors(matrix: Lean, packing: int) -> structured.Factors:
    return structured.new_factors(matrix.stored, packing)


@step
def factor(matrix: Lean, queue: Array, need: Array, factors: structured.Factors) -> bool:
    if matrix.is_stored:
        return structured.factor(matrix.stored, queue, need, factors)
    return structured.factor(matrix.computed, queue, need, factors)
