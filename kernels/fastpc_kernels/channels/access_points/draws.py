"""The random numbers of a chunk of each half, with a realization in each lane.

A phase for each link and realization would be far more numbers than the z are. So an AP has one run
of independent phases for a half, and each user reads it from a later start. A realization's phases
are still independent, as are a link's, and so every mean stays unbiased.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.sums import copy
from ...numerics.variates import start
from ...runtime import Array, allocator, empty, empty_of, inline, step
from ...runtime.lanes import Index, Table, numbers, table
from ...runtime.windows import window
from .groups import Scheme
from .strata import draw_phases, draw_strata

_APART = 16  # The realizations between two users' starts. Every count of lanes divides it.


class Draws(NamedTuple):
    z: Table  # (half, block, AP, tau, N) numbers
    phases: Table  # (half, AP, run) numbers exp(i phi)
    aps: int  # L, or 1 in a local scheme.
    entries: int  # tau N
    blocks: int  # In a half.
    run: int  # In blocks; 0 if no link has a line of sight.
    apart: int  # In blocks.
    packing: Index
    rows: Array  # (4, chunk and more), scratch
    state: Array


@allocator
def new_draws(scheme: Scheme, packing: Index, L: int, tau: int, waves: int) -> Draws:
    width, aps, entries = len(packing), 1 if scheme.local else L, tau * scheme.N
    blocks, apart = (scheme.chunk + width - 1) // width, _APART // width
    run = blocks + (waves - 1) * apart if waves > 0 else 0
    z, phases = table(packing, 4 * blocks * aps * entries), table(packing, 4 * aps * run)
    rows, state = empty(4, max(blocks, run) * width), empty_of(np.uint64, 1)
    return Draws(z, phases, aps, entries, blocks, run, apart, packing, rows, state)


@inline
def first_z(draws: Draws, half: int, block: int, held: int) -> int:
    """Return the number of an AP's first entry of z in a block."""
    return ((half * draws.blocks + block) * draws.aps + held) * draws.entries


@inline
def first_phase(draws: Draws, half: int, block: int, held: int) -> int:
    """Return the number of the first user's phase at an AP in a block."""
    return (half * draws.aps + held) * draws.run + block


@step
def draw(key: Array, stream: int, half: int, count: int, held: int, draws: Draws) -> None:
    """Draw one AP's numbers, for so many realizations of one half."""
    width, rows = len(draws.packing), draws.rows
    start(key, stream, draws.state)
    for entry in range(draws.entries):
        draw_strata(draws.state[0], entry, count, draws.blocks * width, rows)
        for block in range(draws.blocks):
            _to_lanes(rows, block, width, draws.z, first_z(draws, half, block, held) + entry)
    length = draws.run * width
    draw_phases(draws.state[0], 2 * draws.entries * count, rows[0, :length], rows[1, :length])
    for block in range(draws.run):
        _to_lanes(rows, block, width, draws.phases, first_phase(draws, half, block, held))


@inline
def _to_lanes(rows: Array, block: int, width: int, out: Table, n: int) -> None:
    """Write number n, from a block of real parts in the first row and imaginary ones below."""
    for part in range(2):
        lanes = window(numbers(out), (2 * n + part) * width, width)
        copy(window(rows[part], block * width, width), lanes)
