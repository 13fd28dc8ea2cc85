"""Solving rho = need (noise + F rho) on lists of links, by sweeps over the cells. Arrays are flat.

Each cell in turn solves for its own users, in closed form, given what they hear of the others. A
cell that wants more than its limits is cut to just over them. That keeps the iteration bounded, and
its powers then prove by their margins that the targets are infeasible.

Most of a city settles in a few sweeps, and its hot spots are slow, each in its own way. So between
sweeps, Anderson's method works on a patch around each of the cells that moved most. Whenever a
round gains little, the patches widen.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.links import (
    Linked,
    Terms,
    add_own,
    band_queue,
    band_table,
    collect,
    fill_table,
    hear,
    merge_bands,
    push,
    send,
    terms_of,
)
from ..numerics.anderson import RIDGE, Mixer, accelerate, new_mixer
from ..numerics.sums import fill
from ..runtime import (
    Array,
    allocator,
    cancelled,
    claim,
    empty,
    empty_of,
    inline,
    not_inlined,
    shared,
    step,
)
from ..runtime.lanes import maximum, minimum
from ..runtime.references import by_reference
from ..runtime.windows import window

CUT = 1.001  # The share of its limits that a cut cell gets.
_ROUNDING = 1e-5  # A change counts against a user's floor plus this share of its power.
_SEEDS = 0.02  # Patches grow from at most this share of the cells.
_DEPTH = 2.0**-7  # A patch's cells have moved at least this share of what its seed has.
_LEVELS = 256
_MEMORY, _MOST_ROUNDS, _MOST_MIXES, _TRUST = 8, 60, 40, 8.0


class System(NamedTuple):
    need: Array
    noise: Array  # If it is negative, powers are kept from going under zero.
    floor: Array  # The unit of each user's changes.
    budget: Array  # (L,) or empty
    cap: Array  # (n,) or empty
    loudest: float  # One more limit: on what a user hears.
    transposed: bool
    rho: Array
    rests: float  # A cell that has moved less is left alone. The caller must then check the result.


class Sweeps(NamedTuple):
    moved: Array  # (L,), each cell's last change
    lively: Array  # (L,), the same, unless it was small only by chance
    is_cut: Array  # (L,)
    room: Array  # (bands, 5, the largest load)
    cells: Array  # (3, L): those that moved most, a patch, and the seed of each cell's last patch
    vectors: Array  # (4, n), for the users of the cells that Anderson's method works on
    counts: Array
    mixer: Mixer


@allocator
def new_sweeps(matrix: Linked) -> Sweeps:
    first_user, n, widest = matrix.links.first_user, matrix.signal.size, 0
    L = len(first_user) - 1
    for l in range(L):
        widest = max(widest, first_user[l + 1] - first_user[l])
    room, mixer = empty(len(matrix.links.bands), 5, widest + 8), new_mixer(0, n, _MEMORY, RIDGE)
    return Sweeps(
        empty(L),
        empty(L),
        empty(L),
        room,
        empty_of(np.int64, 3, L),
        empty(4, n),
        empty_of(np.int64, _LEVELS),
        mixer,
    )


@not_inlined
def settle(
    queue: Array, matrix: Linked, system: System, goals: tuple[float, float], sweeps: Sweeps
) -> tuple[bool, bool]:
    """Go on from system.rho until no change passes goals[0], or goals[1] while a cell is cut.

    Return whether that was reached, and whether a cell is cut.
    """
    loop, depth, before, cut = matrix.links.loop, _DEPTH, np.inf, False
    fill_table(matrix, system.transposed, system.rho)
    fill(np.inf, sweeps.moved)
    fill(np.inf, sweeps.lively)
    for done in range(_MOST_ROUNDS):
        _sweep(loop, (band_queue(matrix), matrix, system, sweeps))
        merge_bands(loop, (band_queue(matrix), matrix))
        moved, cut = 0.0, False
        for l in range(len(sweeps.moved)):
            moved, cut = maximum(sweeps.moved[l], moved), cut | (sweeps.is_cut[l] > 0.0)
        goal = goals[1] if cut else goals[0]
        if not moved > goal or cancelled(queue):
            return moved <= goal, cut
        if done >= 2:
            depth *= 0.5 if done > 2 and moved > 0.3 * before else 1.0
            count = _most_moved(maximum(goal, 1e-3 * moved), sweeps)
            _mix_patches(queue, matrix, system, (count, depth, goal), sweeps)
        before = moved
    return False, cut


@shared
def _sweep(queue: Array, matrix: Linked, given: System, sweeps: Sweeps) -> None:
    terms, system, bands = by_reference(terms_of(matrix)), by_reference(given), matrix.links.bands
    for b in claim(queue, 1):
        table, room = band_table(matrix, b), sweeps.room[b]
        for l in range(bands[b, 0], bands[b, 1]):
            if not sweeps.lively[l] < system.rests:
                sweeps.is_cut[l] = solve_cell(terms, l, table, system, room)
                before, sweeps.moved[l] = sweeps.moved[l], adopt(terms, l, room[0], system, table)
                sweeps.lively[l] = maximum(sweeps.moved[l], 0.03 * before)


@not_inlined
def solve_cell(terms: Terms, l: int, table: Array, system: System, room: Array) -> bool:
    """Write a cell's powers to room[0], and tell whether they are cut.

    A user's power is a (heard + own others), where `others` is its cell's total less its pilot's
    part. In the transposed system `own` weighs the powers in that total instead.
    """
    first, stop, transposed = terms.first_user[l], terms.first_user[l + 1], system.transposed
    new, heard, a, group, inverse = room[0], room[1], room[2], room[3], room[4]
    stable, total, loop, begun, A, B = True, 0.0, 0.0, 0, 0.0, 0.0
    for j in range(stop - first):
        u = first + j
        need, own = system.need[u], terms.own[u]
        heard[j] = system.noise[u]
        if need > 0.0:
            heard[j] += collect(terms, l, u, table) if transposed else hear(terms, u, table)
        left = 1.0 - need * own * terms.turns[u]
        a[j], stable = need / left, stable & (left > 0.0) & (system.noise[u] >= 0.0)
        A, B = A + a[j] * heard[j] * (own if transposed else 1.0), B + a[j] * own
        if u + 1 == stop or terms.pilot[u + 1] != terms.pilot[u]:
            shrunk = 1.0 / (1.0 + B)
            for i in range(begun, j + 1):
                group[i], inverse[i] = A, shrunk
            total, loop, begun, A, B = total + A * shrunk, loop + B * shrunk, j + 1, 0.0, 0.0
    total, spent, fits = total / (1.0 - loop), 0.0, stable and loop < 1.0
    for j in range(stop - first):
        others = maximum(total - group[j], 0.0) * inverse[j]
        new[j] = a[j] * (heard[j] + (others if transposed else terms.own[first + j] * others))
        spent, fits = spent + new[j], fits & (new[j] <= CUT * _most(first + j, system))
    if fits and spent <= CUT * _budget(l, system):
        return False
    add_own(terms, l, transposed, system.rho, heard)
    spent = used = 0.0
    for j in range(stop - first):
        new[j] = system.need[first + j] * maximum(heard[j], 0.0)
        spent, used = spent + new[j], maximum(new[j] / _most(first + j, system), used)
    used = maximum(spent / _budget(l, system), used)
    cut = used > CUT or (used > 0.0 and system.noise[first] >= 0.0)
    for j in range(stop - first if cut else 0):
        new[j] *= CUT / used
    return cut


@inline
def _most(u: int, system: System) -> float:
    """Return a user's limit. One of zero counts as tiny, here and for a budget."""
    most = maximum(system.loudest * system.need[u], 1e-280)
    return minimum(maximum(system.cap[u], 1e-280), most) if len(system.cap) else most


@inline
def _budget(l: int, system: System) -> float:
    return maximum(system.budget[l], 1e-280) if len(system.budget) else np.inf


@not_inlined
def adopt(terms: Terms, l: int, new: Array, system: System, table: Array) -> float:
    """Give a cell these powers, which start at its first user; return their largest change."""
    first, rho, moved = terms.first_user[l], system.rho, 0.0
    for u in range(first, terms.first_user[l + 1]):
        change, rho[u] = new[u - first] - rho[u], new[u - first]
        moved = maximum(abs(change) / (system.floor[u] + _ROUNDING * rho[u]), moved)
        if system.transposed and change != 0.0:
            push(terms, u, change, table)
    if not system.transposed:
        send(terms, l, rho, table)
    return moved


@step
def _most_moved(least: float, sweeps: Sweeps) -> int:
    """List the cells that moved most, in order, down to about `least`; return how many."""
    starts, moved, lowest, count = sweeps.counts, sweeps.moved, _LEVELS, 0
    for level in range(_LEVELS):
        starts[level] = 0
    for l in range(len(moved)):
        starts[_level(moved[l])] += 1
    while lowest > maximum(_level(least), 1) and count < maximum(_SEEDS * len(moved), 10.0):
        lowest -= 1
        starts[lowest], count = count, count + starts[lowest]
    for l in range(len(moved)):
        level, sweeps.cells[2, l] = _level(moved[l]), -1
        if level >= lowest:
            sweeps.cells[0, starts[level]] = l
            starts[level] += 1
    return count


@inline
def _level(moved: float) -> int:
    return int(minimum(maximum(math.log2(moved) + _LEVELS / 2, 0.0), _LEVELS - 1.0))


@step
def _mix_patches(
    queue: Array, matrix: Linked, system: System, plan: tuple[int, float, float], sweeps: Sweeps
) -> None:
    """Mix a patch around each listed cell that is in none yet. `plan` is (count, depth, goal)."""
    terms, patch, last = terms_of(matrix), sweeps.cells[1], sweeps.cells[2]
    count, depth, goal = plan
    most = 6.0 / depth**0.3
    for seed in sweeps.cells[0, :count]:
        if last[seed] >= 0 or cancelled(queue):
            continue
        patch[0], last[seed], size, done = seed, seed, 1, 0
        least = sweeps.moved[seed] * depth
        while done < size < most:
            first, stop = terms.first_user[patch[done]], terms.first_user[patch[done] + 1]
            for n in range(terms.first_link[first], terms.first_link[stop]):
                l = terms.station[n]
                if last[l] != seed and sweeps.moved[l] > least and terms.z[n] > 0.0:
                    patch[size], last[l], size = l, seed, size + 1
            done += 1
        _mix(queue, matrix, system, patch[:size], maximum(least * 0.1, 0.3 * goal), sweeps)


@not_inlined
def _mix(
    queue: Array, matrix: Linked, given: System, cells: Array, enough: float, sweeps: Sweeps
) -> None:
    """Sweep the listed cells, with acceleration, until no change passes `enough`."""
    terms, system = by_reference(terms_of(matrix)), by_reference(given)
    table, room, m = matrix.tables[0], sweeps.room[0], 0
    for l in cells:
        for u in range(terms.first_user[l], terms.first_user[l + 1]):
            size = system.rho[u] + system.floor[u]
            sweeps.vectors[0, m], sweeps.vectors[1, m] = system.rho[u], 1.0 / size if size else 0.0
            m += 1
    x, scale = window(sweeps.vectors[0], 0, m), window(sweeps.vectors[1], 0, m)
    image, residual = window(sweeps.vectors[2], 0, m), window(sweeps.vectors[3], 0, m)
    mixer = _narrowed(sweeps.mixer, m)
    for seen in range(_MOST_MIXES):
        moved, m = 0.0, 0
        for l in cells:
            solve_cell(terms, l, table, system, room)
            moved = maximum(adopt(terms, l, room[0], system, table), moved)
            for i in range(terms.first_user[l + 1] - terms.first_user[l]):
                image[m], residual[m], m = room[0, i], (room[0, i] - x[m]) * scale[m], m + 1
        if not moved > enough or cancelled(queue):
            return
        accelerate(image, residual, seen, x, mixer)
        _safeguard(image, residual, scale, x)
        m = 0
        for l in cells[: len(cells) if seen else 0]:
            load = terms.first_user[l + 1] - terms.first_user[l]
            adopt(terms, l, window(x, m, load), system, table)
            m += load


@step
def _safeguard(image: Array, residual: Array, scale: Array, x: Array) -> None:
    """Keep a mix near its image. One that goes back seeks an unstable point, so turn it round."""
    along = 0.0
    for m in range(len(x)):
        along += ((x[m] - image[m]) * scale[m] + residual[m]) * residual[m]
    for m in range(len(x)):
        mixed = x[m] if along >= 0.0 else 2.0 * image[m] - x[m]
        x[m] = minimum(maximum(mixed, image[m] * (1.0 / _TRUST)), image[m] * _TRUST)


@inline
def _narrowed(mixer: Mixer, m: int) -> Mixer:
    """Return the mixer for vectors of the first m entries."""
    return Mixer(
        window(mixer.image, 0, m),
        window(mixer.residual, 0, m),
        window(mixer.image_steps, 0, 1, _MEMORY, m),
        window(mixer.residual_steps, 0, 1, _MEMORY, m),
        mixer.gram,
        mixer.system,
        mixer.overlaps,
        mixer.weights,
        window(mixer.newest, 0, m),
        mixer.ridge,
    )
