"""The operator F of SINR = signal * rho / (1 + F rho): all that an algorithm may ask of a model.

It is a matrix of one of the kinds in `kinds.py`, or the transpose of one. A vector has an entry for
each user, with the shape (L, K) or flat. `packing` and `d` are one drop's index, or one per lane.
"""

from typing import Any, NamedTuple, TypeAlias

from ..numerics.sums import copy
from ..runtime import Array, allocator, by_type, inline, step
from ..runtime.lanes import Index, Mask, Table, flat, table
from .kinds import by_kind

Source: TypeAlias = Any  # A batch as Python passes it: the `source` of some kind.

_new_matrix = by_kind("new_matrix", of="source")
_new_in_place = by_kind("new_lean", of="source")
_load = by_kind("load")
_apply = by_kind("apply")
_apply_transposed = by_kind("apply_transposed")
_entry = by_kind("entry")
_costs = by_kind("costs")
_new_factors = by_kind("new_factors")
_factor = by_kind("factor")
_solve = by_kind("solve", of="factors")
_solve_transposed = by_kind("solve_transposed", of="factors")


@allocator
def _new_for_lanes(packing: Index, source: Source) -> Any:
    return _new_matrix(source, packing)


@allocator
def _new_for_one(packing: int, source: Source) -> Any:
    return _new_in_place(source, packing)


_new_lean = by_type({tuple: _new_for_lanes, int: _new_for_one})


class Operator(NamedTuple):
    signal: Table  # (L, K)
    matrix: Any
    transposed: bool  # Known only at run time, so that both links share their machine code.


@allocator
def new_operator(source: Source, packing: Index) -> Operator:
    matrix = _new_matrix(source, packing)
    return Operator(matrix.signal, matrix, source.transposed)


@allocator
def new_lean_operator(source: Source, packing: Index) -> Operator:
    """Allocate one that reads a large drop's source in place. `split` does not take it."""
    matrix = _new_lean(packing, source)
    return Operator(matrix.signal, matrix, source.transposed)


@inline
def load(source: Source, d: Index, F: Operator) -> None:
    """Fill the operator with drop d."""
    _load(F.matrix, source, d)


@inline
def transpose(F: Operator) -> Operator:
    """Return F', which shares the memory and the factors of F."""
    return Operator(F.signal, F.matrix, not F.transposed)


@step
def apply(F: Operator, rho: Table, out: Table) -> None:
    """Write F rho. out must not be rho."""
    if F.transposed:
        _apply_transposed(F.matrix, flat(rho), flat(out))
    else:
        _apply(F.matrix, flat(rho), flat(out))


@inline
def entry(F: Operator, l: int, k: int, i: int, t: int) -> float:
    """Return the gain from user t of cell i to user k of cell l."""
    return _entry(F.matrix, i, t, l, k) if F.transposed else _entry(F.matrix, l, k, i, t)


@inline
def terms(F: Operator) -> int:
    """Return the length of the longest sum in a product, which bounds its rounding."""
    return _costs(F.matrix)[0]


@inline
def factor_cost(F: Operator) -> int:
    """Return about how many products take as long as `factor`."""
    return _costs(F.matrix)[1]


@allocator
def new_factors(F: Operator, packing: Index) -> Any:
    return _new_factors(F.matrix, packing), table(packing, F.signal.shape[0] * F.signal.shape[1])


@step
def factor(queue: Array, F: Operator, need: Table, factors: Any) -> Mask:
    """Factor I - diag(need) F; return whether its inverse is non-negative, but for rounding."""
    copy(need, factors[1])
    return _factor(F.matrix, queue, factors[1], factors[0])


@step
def solve(F: Operator, factors: Any, noise: Table, out: Table) -> None:
    """Write the powers with rho = need (noise + F rho). out may be `noise`.

    That is (diag(1 / need) - F)^-1 noise, so with `transpose(F)` it is the transposed solve.
    """
    need, given, rho = factors[1], flat(noise), flat(out)
    for u in range(need.shape[0]):
        rho[u] = given[u] if F.transposed else need[u] * given[u]
    if F.transposed:
        _solve_transposed(factors[0], rho)
        for u in range(need.shape[0]):
            rho[u] *= need[u]
    else:
        _solve(factors[0], rho)
