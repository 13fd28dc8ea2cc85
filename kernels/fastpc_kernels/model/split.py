"""The operator's split into what happens within a cell and what passes between cells.

Within cell l the powers solve N rho = need * noise, with N = I - diag(need) F[l, :, l, :]. A solve
amplifies the relative rounding of its needs by at most 1 + `amplification`, which comes from the
trace of N^-1. Vectors are plain arrays of the shape (L, K), and `groups` has a label per cell.
"""

from typing import Any

from ..runtime import Array, allocator, inline
from .kinds import by_kind
from .operator import Operator

_new_inverses = by_kind("new_inverses")
_invert_cell = by_kind("invert_cell")
_solve_cell = by_kind("solve_cell", of="inverses")
_caused = by_kind("caused")
_between = by_kind("between")
_new_copy = by_kind("new_copy")
_keep_within = by_kind("keep_within")


@allocator
def new_inverses(F: Operator) -> Any:
    return _new_inverses(F.matrix)


@inline
def invert_cell(queue: Array, F: Operator, need: Array, l: int, inverses: Any) -> float:
    """Invert cell l; return its amplification, which is infinite if a pivot is not positive."""
    return _invert_cell(F.matrix, F.transposed, queue, need, l, inverses)


@inline
def solve_cell(inverses: Any, l: int, v: Array, out: Array) -> None:
    """Write out[l] = N^-1 v, for a v of length K that is not out[l]."""
    _solve_cell(inverses, l, v, out)


@inline
def caused(F: Operator, rho: Array, out: Array) -> None:
    """Write the interference that cell i causes at user k of cell l, (L, K, L), i = l included."""
    _caused(F.matrix, F.transposed, rho, out)


@inline
def between(F: Operator, groups: Array, rho: Array, out: Array, scratch: Array) -> None:
    """Write what each user hears from the cells of other groups. scratch is (L, K, L)."""
    _between(F.matrix, F.transposed, groups, rho, out, scratch)


@allocator
def new_within(F: Operator, wanted: bool) -> Operator:
    """Allocate an operator for `keep_within`. If it is not wanted, it takes no memory."""
    return Operator(F.signal, _new_copy(F.matrix, int(wanted)), F.transposed)


@inline
def keep_within(F: Operator, groups: Array, out: Operator) -> None:
    """Copy F, but with no gains between groups."""
    _keep_within(F.matrix, groups, out.matrix)
