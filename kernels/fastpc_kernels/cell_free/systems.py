"""The least powers for fixed weights: solves with diag(signal / xi) - F.

The system gives the uplink's powers, and transposed the downlink's. A user with xi = 0 gets none.

With far more users than APs, MR's F is never formed. The system is then B - share gain', where B
has a block for each pilot. The APs' powers go last, through I - gain' inverse(B) share.
"""

from typing import NamedTuple

from ..numerics.elimination import eliminate_rows, substitute, substitute_transposed
from ..numerics.sums import add_multiple, add_rows, fill, multiply
from ..runtime import Array, allocator, cancelled, empty, inline, step
from ..runtime.windows import window
from .beams import Beams, collect, cross_of, dot_by_pair, shares_of, spread


class System(NamedTuple):
    whole: Array  # (1, K, K); or else the transposed Schur complement, (1, L, L)
    blocks: Array  # (K, crowd) or (0, crowd): each block, from its first user's row on
    wanted: Array  # (K,), 1 where xi > 0
    by_user: Array  # (K,), room
    by_ap: Array  # (L,), room


@allocator
def new_system(beams: Beams, needed: bool) -> System:
    K, L, crowd = len(beams.p), len(beams.S), beams.cross.shape[1]
    by_blocks = beams.gain.shape[1] > 0 and K > max(2 * L, 64)
    size = (L if by_blocks else K) if needed else 0
    blocks = empty(K if by_blocks and needed else 0, crowd)
    return System(empty(1, size, size), blocks, empty(K), empty(K), empty(L))


@step
def factor(beams: Beams, xi: Array, system: System) -> bool:
    """Factor the system; return whether some powers meet xi with these weights."""
    for t in range(len(xi)):
        system.wanted[t] = xi[t] > 0.0
    sound = True
    if len(system.blocks) > 0:
        sound = _factor_blocks(beams, xi, system)
        _fill_complement(beams, system)
    else:
        _fill_whole(beams, xi, system.whole)
    return _eliminate(beams.queue, system.whole) and sound


@step
def solve(beams: Beams, system: System, transposed: bool, x: Array) -> None:
    """Overwrite x, which is zero where xi is, with the solution."""
    if len(system.blocks) == 0:
        _substitute(system.whole, transposed, x)
        return
    _solve_blocks(beams, system, transposed, x)
    more, S = system.by_user, system.by_ap
    if transposed:
        spread(beams, x, S)
        _substitute(system.whole, False, S)
        multiply(beams.gain, 0, len(x), S, more)
    else:
        fill(0.0, S)
        add_rows(beams.gain, 0, len(x), x, S)
        _substitute(system.whole, True, S)
        collect(beams, S, more)
    _solve_blocks(beams, system, transposed, more)
    add_multiple(1.0, more, x)


@step
def _fill_whole(beams: Beams, xi: Array, whole: Array) -> None:
    K, L, gains = len(xi), len(beams.S), beams.gain.shape[1]
    for t in range(K):
        row, cross = window(whole, t * K, K), cross_of(beams, t)
        fill(0.0, row)
        if beams.pairs[t] == L:
            multiply(beams.gain, 0, gains, shares_of(beams, t), row)
        else:
            for k in range(gains):
                row[k] = dot_by_pair(beams, t, window(beams.gain, k * L, L))
        for a in range(len(cross)):
            row[beams.user[beams.first[t] + a]] += cross[a]
        for k in range(K):
            row[k] = -row[k] if xi[k] > 0.0 and xi[t] > 0.0 else 0.0
        row[t] += beams.signal[t] / xi[t] if xi[t] > 0.0 else 1.0


@step
def _factor_blocks(beams: Beams, xi: Array, system: System) -> bool:
    first, sound = 0, True
    while first < len(xi):
        block = _block(beams, system, first)
        for a in range(block.shape[1]):
            t = beams.user[first + a]
            for b in range(block.shape[1]):
                both = xi[t] > 0.0 and xi[beams.user[first + b]] > 0.0
                block[0, a, b] = -beams.cross[t, b] if both else 0.0
            block[0, a, a] = beams.signal[t] / xi[t] if xi[t] > 0.0 else 1.0
        sound &= _eliminate(beams.queue, block)
        first += block.shape[1]
    return sound


@step
def _fill_complement(beams: Beams, system: System) -> None:
    L, column = len(beams.S), system.by_user
    for l in range(L):
        if cancelled(beams.queue):
            break
        row = window(system.whole, l * L, L)
        fill(0.0, row)
        row[l] = -1.0
        collect(beams, row, column)
        _solve_blocks(beams, system, False, column)
        row[l] = 1.0
        add_rows(beams.gain, 0, len(column), column, row)


@step
def _solve_blocks(beams: Beams, system: System, transposed: bool, x: Array) -> None:
    first = 0
    while first < len(x):
        block = _block(beams, system, first)
        part, users = (
            window(beams.sums, 0, block.shape[1]),
            window(beams.user, first, block.shape[1]),
        )
        for a in range(len(part)):
            part[a] = x[users[a]] * system.wanted[users[a]]
        _substitute(block, transposed, part)
        for a in range(len(part)):
            x[users[a]] = part[a]
        first += len(part)


@inline
def _block(beams: Beams, system: System, first: int) -> Array:
    m = beams.group[beams.user[first]]
    return window(system.blocks, first * system.blocks.shape[1], 1, m, m)


@step
def _eliminate(queue: Array, matrix: Array) -> bool:
    return eliminate_rows(queue, matrix, 0, matrix.shape[1])


@step
def _substitute(factors: Array, transposed: bool, x: Array) -> None:
    if transposed:
        substitute_transposed(factors, 0, x)
    else:
        substitute(factors, 0, x)
