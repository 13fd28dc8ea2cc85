"""Sums, products and copies, on plain arrays or lanes. BLAS could start threads of its own."""

from ..runtime import Array, inline, step
from ..runtime.lanes import Real, Table, flat


@inline
def cell_sum(x: Array, l: int) -> float:
    """Return the sum of x, (L, K), over the users of cell l."""
    total = 0.0
    for k in range(x.shape[1]):
        total += x[l, k]
    return total


@step
def inner(a: Table, b: Table) -> Real:
    """Return a . b."""
    total = 0.0
    for n in range(a.shape[0]):
        total += a[n] * b[n]
    return total


@step
def add_multiple(weight: Real, a: Table, out: Table) -> None:
    """Add weight * a to out."""
    for n in range(a.shape[0]):
        out[n] += weight * a[n]


@step
def copy(x: Table, out: Table) -> None:
    """Copy between two arrays of one size. Numba takes seconds to compile `out[:] = x`."""
    source, target = flat(x), flat(out)
    for n in range(target.shape[0]):
        target[n] = source[n]


@step
def fill(value: float, out: Table) -> None:
    """Set every entry."""
    target = flat(out)
    for n in range(target.shape[0]):
        target[n] = value


@step
def multiply(W: Table, n: int, rows: int, x: Table, out: Table) -> None:
    """Write out = W[n, :rows] x. Four rows at once share the loads of x, and overlap their sums."""
    for a in range(0, rows, 4):
        b, c, d = four_from(a, rows)
        first, second, third, fourth = 0.0, 0.0, 0.0, 0.0
        for i in range(W.shape[2]):
            entry = x[i]
            first += W[n, a, i] * entry
            second += W[n, b, i] * entry
            third += W[n, c, i] * entry
            fourth += W[n, d, i] * entry
        out[d], out[c], out[b], out[a] = fourth, third, second, first


@step
def add_rows(W: Table, n: int, rows: int, weights: Table, out: Table) -> None:
    """Add weights' W[n, :rows] to out."""
    for a in range(0, rows, 4):
        b, c, d = four_from(a, rows)
        first, second = weights[a], weights[b] * (b - a)
        third, fourth = weights[c] * (c - b), weights[d] * (d - c)
        for i in range(W.shape[2]):
            some = out[i] + first * W[n, a, i] + second * W[n, b, i]
            out[i] = some + third * W[n, c, i] + fourth * W[n, d, i]


@inline
def four_from(first: int, count: int) -> tuple[int, int, int]:
    """Return the three indices after `first`. Those past count - 1 repeat it."""
    return _up_to(first + 1, count), _up_to(first + 2, count), _up_to(first + 3, count)


@inline
def _up_to(index: int, count: int) -> int:
    return index if index < count else count - 1


@step
def add_other_groups(groups: Array, parts: Array, out: Array) -> None:
    """Write the sum of parts[l, k, i] over the cells i that are not in the group of cell l."""
    L, K = out.shape
    for l in range(L):
        for k in range(K):
            total, group = 0.0, groups[l]
            for i in range(L):
                total += parts[l, k, i] if groups[i] != group else 0.0
            out[l, k] = total


@step
def copy_scaled(factor: float, source: Array, out: Array) -> None:
    """Copy into single precision, with zeros for what could give slow, subnormal products."""
    given, written = flat(source), flat(out)
    for n in range(len(written)):
        x = factor * given[n]
        written[n] = x if x > 1e-20 else 0.0
