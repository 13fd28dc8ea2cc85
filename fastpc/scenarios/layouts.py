"""Wrapped site layouts and their pilot reuse patterns. Neighbouring sites are 1 apart."""

import math
from typing import NamedTuple

import numpy as np

from fastpc_kernels.channels.random_drops import COPIES
from fastpc_kernels.runtime import Array

_HEX_RINGS = {7: 1, 19: 2, 37: 3}
_HEX_BASIS = np.array([[1.0, 0.0], [0.5, math.sqrt(3) / 2]])


class Layout(NamedTuple):
    lattice: Array  # (L, 2) whole coordinates: column and row, or axial ones for hexagons
    sites: Array  # (L, 2)
    shifts: Array  # (COPIES, 2), as in the kernels' Scene


def square_layout(rows: int, columns: int) -> Layout:
    """Return a grid of squares on a torus, numbered row by row from the origin."""
    lattice = np.array([(x, y) for y in range(rows) for x in range(columns)])
    shifts = np.array([(x * columns, y * rows) for x in (0, -1, 1) for y in (0, -1, 1)])
    return Layout(lattice, lattice + 0.5, shifts)


def hex_layout(cells: int) -> Layout:
    """Return rings of hexagons round the origin, numbered from the centre outwards."""
    if cells not in _HEX_RINGS:
        raise ValueError(f"cells is {cells}, but layout='hex' wraps only 7, 19 or 37 sites")
    n = _HEX_RINGS[cells]
    span = range(-n, n + 1)
    by_ring = sorted((max(abs(q), abs(r), abs(q + r)), q, r) for q in span for r in span)
    lattice = np.array(by_ring)[:cells, 1:]
    shifts = [(0, 0), (n + 1, n)]
    while len(shifts) < COPIES:
        q, r = shifts[-1]
        shifts.append((-r, q + r))  # A turn of 60 degrees.
    return Layout(lattice, lattice @ _HEX_BASIS, np.array(shifts) @ _HEX_BASIS)


def reuse_groups(lattice: Array, hexagonal: bool, reuse: int) -> Array:
    """Return each cell's pilot group, from 0 to reuse - 1, in the regular pattern."""
    x, y = lattice.T
    side = math.isqrt(reuse)
    if side * side == reuse:
        return x % side + side * (y % side)
    if hexagonal and reuse in (3, 7):
        return (x + (2 if reuse == 3 else 3) * y) % reuse
    side = math.isqrt(reuse // 2)
    if not hexagonal and 2 * side * side == reuse:
        return (x + side * (y // side)) % (2 * side) + 2 * side * (y % side)
    allowed = "1, 3, 4, 7, 9" if hexagonal else "1, 2, 4, 8, 9, 16"
    raise ValueError(f"pilot_reuse is {reuse}, but this layout has patterns for {allowed}, ...")
