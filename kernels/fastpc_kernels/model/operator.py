"""The operator F of SINR = signal * rho / (1 + F rho): all that an algorithm may ask of a model.

It is a matrix that is `Structured`, `Lean` or `Dense`, or the transpose of one. A vector has an
entry for each user, with the shape (L, K) or flat. `packing` and `d` are one drop's index, or one
per lane.

To support another kind of matrix, write the functions of `dense.py` for it and list them here.
`split.py`, `digests.py`, `rough.py` and `search/single.py` choose by its type too.
"""

from typing import Any, NamedTuple, TypeAlias

from ..channels import lemma_1
from ..channels.lemma_1 import Gains, Structured
from ..numerics.sums import copy
from ..runtime import Array, allocator, by_type, inline, step
from ..runtime.lanes import Index, Mask, Table, flat, table
from . import dense, lean, structured
from .dense import Dense, Given
from .lean import Lean

Source: TypeAlias = Gains | Given  # A batch, as Python passes it.


def _by_matrix(for_structured: Any, for_lean: Any, for_dense: Any) -> Any:
    return by_type({Structured: for_structured, Lean: for_lean, Dense: for_dense})


@inline
def _load_structured(matrix: Structured, gains: Gains, d: Index) -> None:
    lemma_1.load(gains, d, matrix)


@inline
def _load_dense(matrix: Dense, given: Given, d: Index) -> None:
    dense.load(given, d, matrix)


@allocator
def _new_for_lanes(packing: Index, source: Source) -> Any:
    return _new_matrix(source, packing)


@allocator
def _new_for_one(packing: int, source: Source) -> Any:
    return _new_in_place(source, packing)


_new_matrix = by_type({Gains: lemma_1.new_matrix, Given: dense.new_matrix})
_new_in_place = by_type({Gains: lean.new_matrix, Given: dense.new_matrix})
_new_lean = by_type({tuple: _new_for_lanes, int: _new_for_one})
_load = _by_matrix(_load_structured, lean.load, _load_dense)
_apply = _by_matrix(structured.apply, lean.apply, dense.apply)
_apply_transposed = _by_matrix(
    structured.apply_transposed, lean.apply_transposed, dense.apply_transposed
)
_entry = _by_matrix(structured.entry, lean.entry, dense.entry)
_costs = _by_matrix(structured.costs, lean.costs, dense.costs)
_new_factors = _by_matrix(structured.new_factors, lean.new_factors, dense.new_factors)
_factor = _by_matrix(structured.factor, lean.factor, dense.factor)
_solve = by_type({structured.Factors: structured.solve, dense.Factors: dense.solve})
_solve_transposed = by_type(
    {structured.Factors: structured.solve_transposed, dense.Factors: dense.solve_transposed}
)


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
